"""Conditions across subjects: whether the band of the population's contrast holds the truth, and what pooling gains.

A subject's signal is a rhythm near 10 Hz on a red background, at 80 Hz. Subjects differ in their power, in the rhythm's
frequency and strength, and in how far a task weakens it. The contrast is that of the power from 8 to 13 Hz, and the
truth is its mean over the population, in dB. With `LSB_BAYES_DATA`, real resting epochs are also labelled at random.
"""

import os
from functools import cache
from pathlib import Path

import _study
import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, stats

import lsb_bayes as lsb

FS, ALPHA, BURN = 80, {"alpha": (8, 13)}, 300
REST, TASK = {"condition": "rest"}, {"condition": "task"}
_RADIUS, _BACKGROUND = 0.95, [1, -0.7]


def _subject(rng: np.random.Generator, effect: float) -> tuple[float, list[float], np.ndarray]:
    """Its gain, its rhythm's polynomial, and that rhythm's innovation sd at rest and in the task."""
    angle, strength = 2 * np.pi * rng.normal(10, 0.8) / FS, 0.35 * np.exp(rng.normal(0, 0.4))
    swing = np.exp(np.array([-0.5, 0.5]) * rng.normal(effect, 0.25))
    return np.exp(rng.normal(0, 0.5)), [1, -2 * _RADIUS * np.cos(angle), _RADIUS**2], strength * swing


def _contrast(rhythm: list[float], sds: np.ndarray) -> float:
    at = np.linspace(*ALPHA["alpha"], 200)
    peak, floor = (np.mean(np.abs(signal.freqz(1, one, at, fs=FS)[1]) ** 2) for one in (rhythm, _BACKGROUND))
    return float(np.diff(10 * np.log10(floor + sds**2 * peak))[0])


@cache
def truth(effect: float) -> float:
    rng = np.random.default_rng(0)
    return float(np.mean([_contrast(*_subject(rng, effect)[1:]) for _ in range(4000)])) if effect else 0.0


def study(
    rng: np.random.Generator, subjects: int, seconds: int, effect: float
) -> tuple[xr.DataArray, np.ndarray]:
    """Both recordings of each subject, and each one's true contrast."""
    rows, contrasts = [], []
    for _ in range(subjects):
        gain, rhythm, sds = _subject(rng, effect)
        shocks = rng.standard_normal((2, 2, BURN + seconds * FS))
        both = signal.lfilter([1], _BACKGROUND, shocks[0]) + sds[:, None] * signal.lfilter(
            [1], rhythm, shocks[1]
        )
        rows += list(gain * both[:, BURN:])
        contrasts.append(_contrast(rhythm, sds))
    labels = {"subject": np.repeat(range(subjects), 2), "condition": ["rest", "task"] * subjects}
    coords = {name: ("trial", own) for name, own in labels.items()}
    return xr.DataArray(rows, coords, ("trial", "time"), attrs={"fs": FS}), np.array(contrasts)


def fitted(y: xr.DataArray, seed: int, pool: str | None) -> lsb.Fit:
    model = lsb.Model(y, lsb.AR(12), basis=lsb.Constant(), by="condition", pool=pool)
    return model.fit("laplace", random_seed=seed, progressbar=False)


def simulated(seed: int, subjects: int, seconds: int, effect: float, design: str) -> _study.Row:
    """In an "unbalanced" design a third of the subjects miss the task; in a "between" one, each has one condition."""
    y, contrasts = study(np.random.default_rng(seed), subjects, seconds, effect)
    lacks = {"within": False, "unbalanced": y.subject % 3 == 2, "between": y.subject % 2 == 0}[design]
    kept = (
        (y.condition == "task") != lacks
        if design == "between"
        else (y.condition == "rest") | np.logical_not(lacks)
    )
    fit = fitted(y[kept.to_numpy()], seed, "subject")
    found = fit.contrast(REST, TASK, ALPHA).squeeze()
    whole = fit.contrast(REST, TASK, frequency=np.arange(1, 40), simultaneous=True)
    row = {
        "covered": float(found.lower) < truth(effect) < float(found.upper),
        "found": not float(found.lower) < 0 < float(found.upper),
        "found_anywhere": bool(((whole.lower > 0) | (whole.upper < 0)).any()),
    }
    if design != "within":
        return row | {"pooled": np.nan, "alone": np.nan}
    own = [(fit.sel(subject=one), fitted(y[2 * one : 2 * one + 2], seed, None)) for one in range(2)]
    estimates = [[one.contrast(REST, TASK, ALPHA, draws=20).estimate.item() for one in pair] for pair in own]
    return row | dict(zip(("pooled", "alone"), ((estimates - contrasts[:2, None]) ** 2).mean(0), strict=True))


def own_drifts(seed: int, subjects: int) -> _study.Row:
    """Each recording's amplitude drifts at random, and the population's does not. Nor do the conditions differ."""
    rng = np.random.default_rng(seed)
    y, _ = study(rng, subjects, 10, 0.0)
    y *= np.exp(
        rng.normal(0, 0.2, (len(y), 3)) @ np.cos(np.pi * np.outer([1, 2, 3], np.linspace(0, 1, y.shape[1])))
    )
    model = lsb.Model(y, lsb.AR(6), basis=lsb.Spline(4), by="condition", pool="subject")
    fit = model.fit("laplace", random_seed=seed, progressbar=False)
    return {"rejects": fit.stationarity().p_value < 0.05, "told": fit.describe().startswith("Power is")}


def evoked(seed: int) -> _study.Row:
    """Two independent channels in 60 trials, with peaks 30 ms apart whose size varies by trial."""
    rng, time = np.random.default_rng(seed), np.arange(200) / 200
    peaks = 6 * np.exp(-(((time - np.array([[0.3], [0.33]])) / 0.03) ** 2) / 2)
    y = signal.lfilter([1], [1, -0.5], rng.standard_normal((60, 2, 300)))[..., 100:]
    y += rng.normal(1, 0.5, (60, 1, 1)) * peaks
    options = {"basis": lsb.Constant(), "mean": lsb.Spline(32), "dims": ("trial", "channel", "time")}
    fits = {
        pool: lsb.Model(y, lsb.VAR(3), pool=pool, **options).fit("map", progressbar=False)
        for pool in ("trial", None)
    }
    return {f"pool={pool}": fit.connections()["p_adjusted"].min() < 0.05 for pool, fit in fits.items()}


def split_at_random(seed: int, recording: int) -> _study.Row:
    """A real minute of rest, as 30 epochs with labels that mean nothing."""
    eeg = xr.load_dataarray(Path(os.environ["LSB_BAYES_DATA"], "arithmetic.nc"))
    epochs = eeg[eeg.condition == "rest"][recording].to_numpy().reshape(30, -1)
    labels = np.random.default_rng(seed).permutation(["rest", "task"] * 15)
    y = xr.DataArray(epochs, {"condition": ("trial", labels)}, ("trial", "time"), attrs={"fs": FS})
    found = {
        str(pool): fitted(y, seed, pool).contrast(REST, TASK, ALPHA).squeeze() for pool in ("trial", None)
    }
    frequency, power = signal.periodogram(epochs, FS, "hann")
    alpha = np.log(power[:, (frequency >= 8) & (frequency <= 13)].sum(1))
    t_test = stats.ttest_ind(alpha[labels == "rest"], alpha[labels == "task"]).pvalue < 0.05
    return {f"pool={name}": not one.lower < 0 < one.upper for name, one in found.items()} | {"t_test": t_test}


if __name__ == "__main__":
    args = _study.options(__doc__, replicates=(200, 1))
    sizes = [(6, 20, "within"), (12, 20, "within"), (30, 20, "within"), (12, 4, "within")]
    sizes += [(12, 20, "unbalanced"), (12, 20, "between")]
    keys = ["subjects", "seconds", "design", "effect"]
    cases = [dict(zip(keys, (*size, effect), strict=True)) for size in sizes for effect in (0.0, -0.4)]
    runs = _study.replicate(simulated, cases[:1] if args.quick else cases, args.replicates, args.workers)
    _study.show(
        _study.averages(runs, keys, ["covered", "found", "found_anywhere"]), args.out / "bands.csv", 3
    )
    errors = _study.root_averages(runs.query("design == 'within'"), keys[:2], ["pooled", "alone"])
    _study.show(errors, args.out / "own_contrasts.csv", 3)
    if not args.quick:
        drifts = _study.replicate(
            own_drifts, [{"subjects": 6}, {"subjects": 12}], -(-args.replicates // 4), args.workers
        )
        _study.show(_study.averages(drifts, ["subjects"], ["rejects", "told"]), args.out / "drifts.csv", 3)
        links = _study.replicate(evoked, [{}], -(-args.replicates // 5), args.workers).assign(data="evoked")
        _study.show(_study.averages(links, ["data"], ["pool=trial", "pool=None"]), args.out / "links.csv", 3)
        runs = pd.concat([runs, drifts, links])
    if "LSB_BAYES_DATA" in os.environ and not args.quick:
        recordings = [{"recording": one} for one in range(18)]
        real = _study.replicate(split_at_random, recordings, -(-args.replicates // 10), args.workers).assign(
            data="rest"
        )
        _study.show(
            _study.averages(real, ["data"], ["pool=trial", "pool=None", "t_test"]), args.out / "splits.csv", 3
        )
        runs = pd.concat([runs, real])
    _study.finish(runs, args.out)
