"""How well does `auto`, told nothing, recover a changing spectrum from 1024 values?

The score (ASE) is the mean squared error of the log spectrum over every time and the frequencies 0, 0.005,
..., 0.5. The series come from plain difference equations, not from the library's simulator.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from _processes import times
from _study import Row, averages, finish, options, panels, replicate, show

import lsb_bayes as lsb

LENGTH, BURN_IN = 1024, 500
U, FREQUENCY = times(LENGTH), np.linspace(0, 0.5, 101)


def _three_peaks(u: float) -> np.ndarray:
    poles = np.exp(2j * np.pi * np.array([0.05 + 0.1 * u, 0.25, 0.45 - 0.1 * u])) / [1.1, 1.12, 1.1]
    return -np.poly([*poles, *poles.conj()])[1:].real


# From u to (phi, theta) of x[t] = phi1 x[t-1] + ... + e[t] + theta1 e[t-1] + ...
EQUATIONS = {
    "tvar2": lambda u: ([0.8 * (1 - 0.5 * np.cos(np.pi * u)), -0.81], []),
    "tvar6": lambda u: (_three_peaks(u), []),
    "piecewise": lambda u: ([0.9, 0] if u <= 0.5 else [1.69, -0.81] if u <= 0.75 else [1.32, -0.81], []),
    "tvma1": lambda u: ([], [1.1 * np.cos(1.5 - np.cos(4 * np.pi * u))]),
    "white noise": lambda u: ([], []),
    "AR(2)": lambda u: ([0.9, -0.5], []),
    "ARMA(1, 1)": lambda u: ([0.7], [0.4]),
}
TRUE_ORDER = {"white noise": lsb.WhiteNoise(), "AR(2)": lsb.AR(2), "ARMA(1, 1)": lsb.ARMA(1, 1)}
BEST_PEER = {"tvar2": 0.018, "tvar6": 0.034, "piecewise": 0.075, "tvma1": 0.085}


def simulate(process: str, seed: int) -> np.ndarray:
    """The series, after a burn-in at the first coefficients."""
    noise = np.random.default_rng(seed).standard_normal(BURN_IN + LENGTH)
    x, equations = np.zeros_like(noise), [EQUATIONS[process](u) for u in U]
    for t in range(10, len(x)):
        phi, theta = equations[max(t - BURN_IN, 0)]
        x[t] = (
            noise[t] + np.dot(phi, x[t - len(phi) : t][::-1]) + np.dot(theta, noise[t - len(theta) : t][::-1])
        )
    return x[BURN_IN:]


def true_spectrum(process: str) -> np.ndarray:
    """The one-sided density, shaped (time, frequency)."""
    z, polyval = np.exp(-2j * np.pi * FREQUENCY), np.polynomial.polynomial.polyval
    gains = [
        polyval(z, [1, *theta]) / polyval(z, [1, *np.negative(phi)])
        for phi, theta in map(EQUATIONS[process], U)
    ]
    return 2 * np.abs(gains) ** 2


def _estimate(fit: lsb.Fit) -> np.ndarray:
    return fit.spectrum(FREQUENCY, draws=20).estimate.to_numpy()  # a plug-in value, whatever the draws


def _auto(y: np.ndarray, seed: int) -> lsb.Fit:
    return lsb.auto(y, method="laplace", random_seed=seed, progressbar=False)


def trial(seed: int, process: str) -> Row:
    y, true = simulate(process, seed), true_spectrum(process)
    fit, at = _auto(y, seed), np.arange(4, LENGTH, 8)
    band = fit.spectrum(FREQUENCY, time=at)
    row = {
        "chosen": repr(fit.process),
        "ase": np.mean(np.log(_estimate(fit) / true) ** 2),
        "coverage": float(((band.lower <= true[at]) & (true[at] <= band.upper)).mean()),
        "ase_true_order": np.nan,
    }
    if process in TRUE_ORDER:
        told = lsb.Model(y, TRUE_ORDER[process], basis=lsb.Constant()).fit("mle", progressbar=False)
        row["ase_true_order"] = np.mean(np.log(_estimate(told) / true) ** 2)
    return row


def study(count: int, workers: int = 1, processes: tuple[str, ...] = tuple(EQUATIONS)) -> pd.DataFrame:
    return replicate(trial, [{"process": name} for name in processes], count, workers, same_seeds=True)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    table = averages(runs, ["process"], ["ase", "coverage", "ase_true_order"])
    return table.assign(best_peer=pd.Series(BEST_PEER))


def draw(processes: list[str], path: Path) -> None:
    """The true spectra, above the estimates from the first series of each."""
    figure, axes = panels(2, len(processes), sharex=True, sharey=True, squeeze=False)
    for column, process in zip(axes.T, processes, strict=True):
        fit, true = _auto(simulate(process, 0), 0), 10 * np.log10(true_spectrum(process))
        limits = dict(zip(("vmin", "vmax"), np.quantile(true, [0.005, 1]), strict=True))
        pictures = {process: true, f"auto chose {fit.process!r}": 10 * np.log10(_estimate(fit))}
        for ax, (title, decibels) in zip(column, pictures.items(), strict=True):
            mesh = ax.pcolormesh(U, FREQUENCY, decibels.T, **limits)
            ax.set_title(title)
        figure.colorbar(mesh, ax=column, label="dB", aspect=40)
    figure.supxlabel("rescaled time u")
    figure.supylabel("cycles per sample")
    figure.savefig(path)


if __name__ == "__main__":
    args = options(__doc__, replicates=(20, 1))
    processes = ("tvar2", "white noise") if args.quick else tuple(EQUATIONS)
    runs = study(args.replicates, args.workers, processes)
    show(summary(runs), args.out / "errors.csv")
    draw([name for name in processes if name in BEST_PEER], args.out / "spectra.png")
    finish(runs, args.out)
