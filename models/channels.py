"""How well does `auto(method="laplace")`, told nothing, recover several channels and their links?

`errors`: mean squared errors of the log spectra and of the squared coherence. Beside them are those of two rivals,
least-squares VARs in a sliding window and on splines, each with the settings that the truth shows to be best.
`coverage` is that of the 95% band of the coherence, where the truth is above 0.1. `reordered` is the root mean
square by which the coherence moves when the channels are reversed.

`links`: how often `connections()` finds absent links and present ones.
"""

from functools import partial

import _coupled_processes as coupled
import numpy as np
import pandas as pd
from _study import Row, averages, finish, options, replicate, show
from scipy.interpolate import CubicSpline

import lsb_bayes as lsb

ORDERS, WINDOWS, SIZES = (1, 2, 3, 4, 6, 8), (96, 160, 256, 400), (2, 3, 4, 6, 9)
STRIDE = 8  # between the times that are scored


def _auto(y: np.ndarray, seed: int) -> lsb.Fit:
    return lsb.auto(y, dims=("time", "channel"), method="laplace", random_seed=seed, progressbar=False)


def _regression(y: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    return np.hstack([y[order - lag : -lag] for lag in range(1, order + 1)]), y[order:]


def _sliding(y: np.ndarray, at: np.ndarray, order: int, window: int) -> tuple[np.ndarray, np.ndarray]:
    past, now = _regression(y, order)
    inside = abs(np.arange(order, len(y)) - at[:, None])[:, None] <= window // 2
    weights = np.linalg.solve(past.T * inside @ past, past.T * inside @ now)
    left = now - past @ weights
    return weights, left.mT * inside @ left / (inside.sum(2, keepdims=True) - past.shape[1])


def _on_splines(y: np.ndarray, at: np.ndarray, order: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    past, now = _regression(y, order)
    basis = CubicSpline(np.linspace(0, len(y), size), np.eye(size), bc_type="natural")(np.arange(len(y)))
    design = (basis[order:, :, None] * past[:, None]).reshape(len(past), -1)
    solution = np.linalg.solve(design.T @ design, design.T @ now)
    left = now - design @ solution
    cov = left.T @ left / (len(left) - design.shape[1])
    return np.tensordot(basis[at], solution.reshape(size, -1, y.shape[1]), 1), np.tile(cov, (len(at), 1, 1))


def _truth(process: str) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    at = np.arange(STRIDE // 2, coupled.PROCESSES[process][1], STRIDE)
    return at, coupled.spectra(*(one[at] for one in coupled.matrices(process)))


def _errors(found: tuple[np.ndarray, ...], true: tuple[np.ndarray, ...]) -> Row:
    return {"spectra": np.mean((found[0] - true[0]) ** 2), "coherence": np.mean((found[1] - true[1]) ** 2)}


def rivals(seed: int, process: str) -> list[Row]:
    y, (at, true), rows = coupled.simulate(process, seed), _truth(process), []
    fitters = {f"window {one}": partial(_sliding, window=one) for one in WINDOWS}
    fitters |= {f"spline {one}": partial(_on_splines, size=one) for one in SIZES}
    for name, fitter in fitters.items():
        for order in ORDERS:
            weights, cov = fitter(y, at, order)
            lags = weights.reshape(len(at), order, *cov.shape[1:]).mT
            rows.append(
                {"rival": f"{name}, order {order}"} | _errors(coupled.spectra(lags, lags[:, :0], cov), true)
            )
    return rows


def _coherence(fit: lsb.Fit, at: np.ndarray, draws: int, turn: int = 1) -> np.ndarray:
    """The estimate and the band's two ends, for each pair."""
    band = fit.coherence(frequency=coupled.FREQUENCY, time=at, draws=draws)
    values = band[["estimate", "lower", "upper"]].to_dataarray().to_numpy()[..., ::turn, ::turn]
    return values[..., *np.triu_indices(values.shape[-1], 1)]


def recovery(seed: int, process: str) -> Row:
    y, (at, true) = coupled.simulate(process, seed), _truth(process)
    fit = _auto(y, seed)
    estimate, lower, upper = _coherence(fit, at, 400)
    row = _errors(
        (np.log(fit.spectrum(coupled.FREQUENCY, time=at, draws=20).estimate.to_numpy()), estimate), true
    )
    held = ((lower <= true[1]) & (true[1] <= upper))[true[1] > 0.1]
    row |= {"coverage": held.mean() if held.size else np.nan, "reordered": np.nan}
    if seed % 4 == 0:
        row["reordered"] = np.sqrt(
            np.mean((_coherence(_auto(y[:, ::-1], seed), at, 20, -1)[0] - estimate) ** 2)
        )
    return row


def links(seed: int, process: str) -> list[Row]:
    true, table = coupled.links(process), _auto(coupled.simulate(process, seed), seed).connections()
    return [
        {
            "link": "present" if true[one.source, one.target] else "absent",
            "pair": f"{'ABC'[one.source]} → {'ABC'[one.target]}",
            "p_below_0.05": one.p_value < 0.05,
            "bf_above_10": one.log_bf10 > np.log(10),
        }
        for one in table.itertuples()
    ]


def _cases(*names: str) -> list[Row]:
    return [{"process": name} for name in names]


if __name__ == "__main__":
    args = options(__doc__, replicates=(20, 1))
    cases = _cases("driven") if args.quick else _cases(*coupled.PUBLISHED, *coupled.OWN)
    runs = replicate(recovery, cases, args.replicates, args.workers, same_seeds=True)
    table = averages(runs, ["process"], ["spectra", "coherence", "coverage", "reordered"])
    others = replicate(rivals, cases, args.replicates, args.workers, same_seeds=True)
    best = others.groupby(["process", "rival"])[["spectra", "coherence"]].mean().groupby("process").min()
    show(table.join(best.add_prefix("best_rival_")), args.out / "errors.csv")
    cases = _cases("driven") if args.quick else _cases("independent", "chain", "apart", "driven")
    tests = replicate(links, cases, 1 if args.quick else 3 * args.replicates, args.workers)
    rates = ["p_below_0.05", "bf_above_10"]
    show(averages(tests, ["process", "link", "pair"], rates), args.out / "links_by_pair.csv", 3)
    show(averages(tests, ["process", "link"], rates), args.out / "links.csv", 3)
    finish(pd.concat([runs, others, tests]), args.out)
