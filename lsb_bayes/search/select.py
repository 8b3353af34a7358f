"""Choosing among a grid of processes and bases."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lsb_bayes._support.checks import Array, Seed, one_of
from lsb_bayes._support.executors import check_executor, completed
from lsb_bayes._support.printing import Block, Printable
from lsb_bayes._support.progress import progress
from lsb_bayes.core.bases import Basis, Constant
from lsb_bayes.core.processes import Process, check_process
from lsb_bayes.fits.channels import fit_from
from lsb_bayes.fits.fit import Fit, announced
from lsb_bayes.inference import health, modes
from lsb_bayes.inference.changepoints.climb import weigh
from lsb_bayes.inference.estimate import Options
from lsb_bayes.inference.fitting import posterior
from lsb_bayes.inference.hypotheses.tested import model_to_test
from lsb_bayes.inference.laplace import laplace
from lsb_bayes.likelihood.scalar.guesses import has_several_modes
from lsb_bayes.modelling.building import check_model
from lsb_bayes.modelling.specification import Bases, Specification
from lsb_bayes.modelling.structure import families as break_families
from lsb_bayes.posterior.search import Search
from lsb_bayes.results import criteria
from lsb_bayes.search.setting import Setting, as_list

_COLUMNS = {"nic": "nic", "bic": "bic", "evidence": "log_evidence"}
_TOLERANCE = 1e-6

type _Outcome = tuple[dict[str, Any], Array | None]


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Printable):
    """The result of `select`: `table` has a row for each candidate, best first, and `best` is the winner's fit."""

    table: pd.DataFrame
    best: Fit

    def blocks(self) -> list[Block]:
        shown = self.table.head(10)
        return [self.best.search.reason if self.best.search else "", shown.loc[:, (shown != "").any()]]


def _score(spec: Specification, starts: list[Array], by_evidence: bool) -> _Outcome:
    if break_families(spec):
        structures = weigh(spec, starts)
        row, _ = _score_placed(structures[0].spec, [structures[0].fit.theta], by_evidence)
        whole = special.logsumexp([one.log_evidence for one in structures])
        return row | ({"log_evidence": float(whole)} if by_evidence else {}), spec.carry(
            structures[0].spec, structures[0].fit.theta
        )
    return _score_placed(spec, starts, by_evidence)


def _score_placed(spec: Specification, starts: list[Array], by_evidence: bool) -> _Outcome:
    if by_evidence:
        approximation = laplace(spec, starts)
        found, evidence = approximation.mode, {"log_evidence": approximation.log_evidence}
    else:
        found, evidence = modes.maximum_likelihood(spec, starts, _TOLERANCE), {}
    health.refuse_degenerate(spec, found.theta)
    loglik = float(spec.evaluate(found.theta)[0] + spec.density.log_jacobian)
    row: dict[str, Any] = {"coefficients": spec.size, "loglik": loglik, "nic": criteria.nic(spec, loglik)}
    row |= {"bic": criteria.bic(spec, loglik), **evidence, "converged": found.converged, "error": ""}
    return row, found.theta


def _failure(error: Exception) -> _Outcome:
    return {"converged": False, "error": str(error) or type(error).__name__}, None


def _fit_process(job: tuple[Setting, Process, list[Bases], bool]) -> list[_Outcome]:
    """One process on each basis in turn, each starting from the last one's curves."""
    setting, process, bases, by_evidence = job
    outcomes, fitted = [], list[tuple[Specification, Array]]()
    for basis in bases:
        try:
            spec = setting.recast(setting.base, process, basis)
            check_model(spec)
            starts = [spec.carry(*fitted[-1])] if fitted else []
            if len(fitted) > 1 and has_several_modes(process):
                starts.append(spec.carry(*fitted[0]))
            outcomes.append(_score(spec, starts, by_evidence))
        except (ValueError, ArithmeticError) as error:
            outcomes.append(_failure(error))
        if (theta := outcomes[-1][1]) is not None:
            fitted = [*fitted[:1], (spec, theta)]
    return outcomes


def select(
    y: Any,
    processes: Iterable[Process] | Process,
    bases: Iterable[Bases] | Bases,
    *,
    criterion: str = "nic",
    executor: Any = None,
    method: str | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    draws: int = 1000,
    chains: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    sampler: str = "nutpie",
    **model_options: Any,
) -> Selection:
    """Fit every process on every basis to the same observations, and rank them.

    Parameters
    ----------
    y
        The series, shaped (T,).
    criterion
        "nic" or "bic" of the MLE, or "evidence" by Laplace.
    executor
        A `concurrent.futures.Executor` or a Dask `Client`; each process is one job.
    method
        How `best` is fitted: by default "mle", or "laplace" for the evidence.
    random_seed, progressbar, draws, chains, tune, target_accept, sampler
        As in `Model.fit`, for `best`.
    model_options
        `mean`, `noise`, `transform` and the other options of `Model`, the same for every candidate.

    Returns
    -------
    Selection
        `table`, best first, in which a candidate that failed has its reason under `error`; and `best`, whose
        `stationarity()` allows for the search.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> nile = lsb.datasets.load("nile")
    >>> lsb.select(nile, [lsb.AR(1), lsb.FD()], [lsb.Constant(), lsb.Spline(3)], criterion="bic").best.process
    FD()
    """
    column, by_evidence = _COLUMNS[one_of(criterion, "criterion", _COLUMNS)], criterion == "evidence"
    method = method or ("laplace" if by_evidence else "mle")
    options = Options.build(method, random_seed, draws, chains, progressbar, tune, target_accept, sampler)
    check_executor(executor)
    setting = Setting.build(y, **model_options)
    families = [
        check_process(process).on(setting.base.layout.channels)
        for process in as_list(processes, Process, "processes")
    ]
    # Each process is first fitted with constant curves: a start for the others, and the null of the test.
    grid = [
        Constant(),
        *(setting.resolve(one) for one in as_list(bases, Basis | Mapping, "bases")),
    ]

    outcomes: dict[tuple[int, int], _Outcome] = {}
    jobs = [(setting, process, grid, by_evidence) for process in families]
    with progress("Fitting the grid", len(families) * (len(grid) - 1), progressbar, "model") as bar:
        for i, result in completed(_fit_process, jobs, executor):
            results = [_failure(result)] * len(grid) if isinstance(result, Exception) else result
            outcomes |= {(i, j): outcome for j, outcome in enumerate(results)}
            bar.update(len(grid) - 1)
    keys = sorted(outcomes)
    rows = pd.DataFrame(
        [{"process": repr(families[i]), "basis": repr(grid[j]), **outcomes[i, j][0]} for i, j in keys]
    )
    if not any(j and outcomes[i, j][1] is not None for i, j in keys):
        raise ValueError(f"No candidate could be fitted. The first failed thus: {outcomes[0, 1][0]['error']}")
    rows = rows[[*(name for name in rows if name not in ("converged", "error")), "converged", "error"]]
    rows = rows.astype({"coefficients": "Int64"}).sort_values(
        column, ascending=not by_evidence, kind="stable"
    )
    in_grid = rows.index % len(grid) > 0
    table, stationary = rows[in_grid], rows[~in_grid]

    i, j = keys[table.index[0]]
    winner, theta = setting.recast(setting.base, families[i], grid[j]), outcomes[i, j][1]
    members = posterior(winner, options, [] if theta is None else [theta])
    winner, fitted = members[0].spec, members[0].estimate
    null = setting.recast(setting.base, families[keys[stationary.index[0]][0]])
    evidence = rows["log_evidence"] if by_evidence else -rows["bic"] / 2
    penalty = float(np.log(len(table)))
    with progress("Choosing the test", None, False):
        odds = evidence[table.index[0]] - evidence[stationary.index].max() - penalty
        tested = model_to_test(winner, fitted.theta, winner, null, odds, penalty)
    table = table.reset_index(drop=True)
    reason = f"{families[i]!r} on {grid[j]!r} is best of {len(table)} by {column}: {table[column][0]:.6g}"
    reason += f", against {table[column][1]:.6g} for the next." if len(table) > 1 else "."
    return Selection(table, announced(fit_from(members, Search(table, reason, *tested))))
