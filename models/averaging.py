"""What does `auto` gain by averaging over models and the places of breaks?

`stationary`: its mean squared error of the log spectrum, over that of the MLE of the true order with constant curves.
`breaks`: how much of the true spectrum its 95% band holds within 20 samples of a break.
`contrasts`: how often the 95% band of the last third against the first holds the truth.

Series have 1024 values, from difference equations with coefficients drawn afresh for each.
"""

import numpy as np
import pandas as pd
from _study import Row, averages, finish, options, replicate, show
from scipy import signal

import lsb_bayes as lsb

LENGTH, BURN_IN = 1024, 300
FREQUENCY = np.linspace(0, 0.5, 101)
ORDERS = ((0, 0), (1, 0), (2, 0), (3, 0), (0, 1), (0, 2), (1, 1), (2, 1), (1, 2))
JUMPS = ("amplitude", "correlation", "peak", "two jumps")
EARLY, LATE, BANDS = (
    slice(0, 340),
    slice(683, 1023),
    {"low": (0, 0.1), "middle": (0.1, 0.25), "high": (0.25, 0.5)},
)


def _polynomial(order: int, rng: np.random.Generator) -> np.ndarray:
    """One whose reflection coefficients are between 0.3 and 0.8 in size."""
    taps = np.ones(1)
    for reflection in rng.uniform(0.3, 0.8, order) * rng.choice([-1, 1], order):
        taps = np.r_[taps, 0] + reflection * np.r_[0, taps[::-1]]
    return taps


def _apart(ar: np.ndarray, ma: np.ndarray) -> bool:
    """Roots that nearly cancel would spoil the MLE, and so flatter its rival."""
    return bool((np.abs(np.roots(ar)[:, None] - np.roots(ma)) > 0.3).all())


def _error(fit: lsb.Fit, true: np.ndarray) -> float:
    estimate = fit.spectrum(FREQUENCY, time=np.arange(4, LENGTH, 8), draws=20).estimate
    return float(np.mean(np.log(estimate / true) ** 2))


def _auto(y: np.ndarray, seed: int) -> lsb.Fit:
    return lsb.auto(y, method="laplace", random_seed=seed, progressbar=False)


def stationary(seed: int, p: int, q: int) -> Row:
    rng = np.random.default_rng(seed)
    while not _apart(ar := _polynomial(p, rng), ma := _polynomial(q, rng)):
        pass
    y = signal.lfilter(ma, ar, rng.standard_normal(BURN_IN + LENGTH))[BURN_IN:]
    true = 2 * np.abs(signal.freqz(ma, ar, FREQUENCY, fs=1)[1]) ** 2
    fit, told = (
        _auto(y, seed),
        lsb.Model(y, lsb.ARMA(p, q), basis=lsb.Constant()).fit("mle", progressbar=False),
    )
    return {"auto": _error(fit, true), "true_order": _error(told, true)}


def _curves(kind: str, rng: np.random.Generator) -> tuple[np.ndarray, list[int]]:
    """phi1, phi2 and sigma at each time, and the first sample after each break."""
    t, size = np.arange(LENGTH), rng.uniform(0.5, 1)
    starts = [int(rng.integers(200, 824))]
    after, curves = t >= starts[0], np.outer([0.9, -0.5, 1], np.ones(LENGTH))
    if kind == "amplitude":
        curves[2] += size * after
    elif kind == "correlation":
        curves[:2] = [size * (0.7 - after), 0 * t]
    elif kind == "peak":
        curves[:2] = [1.2 - 0.6 * size * after, 0 * t - 0.8]
    elif kind == "two jumps":
        starts = [int(rng.integers(200, 450)), int(rng.integers(600, 850))]
        curves[0] -= 0.8 * size * (t >= starts[0])
        curves[2] += size * (t >= starts[1])
    else:
        starts = []
        curves[[0, 2]] += size * np.array([-0.6 * t / LENGTH, 0.5 * np.sin(2 * t / LENGTH)])
    return curves, starts


def _density(curves: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    (phi1, phi2, sigma), z = curves[..., None], np.exp(-2j * np.pi * frequency)
    return 2 * sigma**2 / np.abs(1 - phi1 * z - phi2 * z**2) ** 2


def _held(band, true: np.ndarray) -> np.ndarray:
    return ((band.lower <= true + 1e-9) & (true - 1e-9 <= band.upper)).to_numpy()


def _contrasts(fit: lsb.Fit, curves: np.ndarray) -> Row:
    def ratio(power: np.ndarray) -> np.ndarray:
        return 10 * np.log10(power[LATE.start :].mean(0) / power[: EARLY.stop + 1].mean(0))

    grids = [np.linspace(*ends, 200) for ends in BANDS.values()]
    powers = np.column_stack([np.trapezoid(_density(curves, grid), grid) for grid in grids])
    true, frequency = ratio(_density(curves, FREQUENCY[::4])), FREQUENCY[::4]
    return {
        "frequencies": _held(fit.contrast(EARLY, LATE, frequency=frequency), true).mean(),
        "bands": _held(fit.contrast(EARLY, LATE, BANDS), ratio(powers)).mean(),
        "simultaneous": _held(fit.contrast(EARLY, LATE, frequency=frequency, simultaneous=True), true).all(),
    }


def changing(seed: int, kind: str) -> list[Row]:
    rng = np.random.default_rng(seed)
    curves, starts = _curves(kind, rng)
    x = np.zeros(BURN_IN + LENGTH)
    for t, (phi1, phi2, sigma) in enumerate(np.pad(curves, ((0, 0), (BURN_IN, 0)), "edge").T):
        x[t] = phi1 * x[t - 1] + phi2 * x[t - 2] + sigma * rng.standard_normal()
    y, near = x[BURN_IN:], np.add.outer(starts, np.arange(-20, 20)).ravel().astype(int)
    fit = _auto(y, seed)
    basis = lsb.Piecewise([(start + 0.5) / LENGTH for start in starts]) if starts else lsb.Spline(3)
    fits = {"auto": fit}
    fits["MLE, told the basis"] = lsb.Model(y, lsb.AR(2), basis=basis).fit("mle", progressbar=False)
    rows = [{"fit": name, "near_break": np.nan, **_contrasts(one, curves)} for name, one in fits.items()]
    for row, one in zip(rows, fits.values() if starts else (), strict=False):
        row["near_break"] = _held(
            one.spectrum(FREQUENCY[::4], time=near), _density(curves[:, near], FREQUENCY[::4])
        ).mean()
    return rows


if __name__ == "__main__":
    args = options(__doc__, replicates=(20, 1))
    orders, kinds = (ORDERS[1:2], JUMPS[:1]) if args.quick else (ORDERS, (*JUMPS, "drift"))
    steady = replicate(stationary, [{"p": p, "q": q} for p, q in orders], args.replicates, args.workers)
    errors = averages(steady, ["p", "q"], ["auto", "true_order"])
    show(errors.assign(ratio=errors.auto / errors.true_order), args.out / "stationary.csv")
    print(
        f"Over all orders, against the true order's error: {errors.auto.sum() / errors.true_order.sum():.2f}"
    )
    runs = replicate(changing, [{"kind": kind} for kind in kinds], args.replicates, args.workers)
    columns = ["near_break", "frequencies", "bands", "simultaneous"]
    show(averages(runs, ["fit", "kind"], columns).sort_index(), args.out / "coverage_by_kind.csv", 3)
    show(averages(runs, ["fit"], columns), args.out / "coverage.csv", 3)
    finish(pd.concat([steady, runs]), args.out)
