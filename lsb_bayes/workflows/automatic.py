"""Choosing the family, the order and the smoothness by the evidence."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lsb_bayes.core.bases import check_basis
from lsb_bayes.core.checks import Seed
from lsb_bayes.core.processes import Process, check_process
from lsb_bayes.core.progress import progress
from lsb_bayes.inference.estimate import Options, estimate
from lsb_bayes.inference.findings import listed
from lsb_bayes.modelling.priors import FixedPrior
from lsb_bayes.modelling.specification import Bases, Specification
from lsb_bayes.results.display import span
from lsb_bayes.results.fit import Fit, announced
from lsb_bayes.results.search import Search, model_to_test
from lsb_bayes.workflows import order_search, shape_search
from lsb_bayes.workflows.candidates import Setting, as_list, check_keys
from lsb_bayes.workflows.revisiting import revisit
from lsb_bayes.workflows.trials import Trial, Trials

_FINALISTS = 3
_WITHIN_REACH = 6.0  # in log evidence: what a better basis might make up


def _jumps(spec: Specification) -> str:
    """Where the curves jump, in the series' own time."""
    breaks = sorted({at for basis in spec.bases.values() for at in getattr(basis, "breaks", ())})
    time = spec.series.time[[int(at * len(spec.series)) for at in breaks]]
    labels = time.astype(str) if spec.series.dated else [f"{at:g}" for at in time]
    return f" (abrupt at {listed(labels, 8)})" * bool(breaks)


def _reason(trials: Trials, winner: Trial, still: Trial) -> str:
    process = winner.spec.process
    families = ", ".join(dict.fromkeys(type(trial.spec.process).__name__ for trial in trials.done))
    changing = set(winner.spec.varying) - {"mean"}
    shape = f"change in {span(winner.odds)}{_jumps(winner.spec)}" if changing else "constant curves"
    rivals = [trial for trial in trials.done if trial.spec.process != process]
    leads = []
    if rivals:
        rival = max(rivals, key=lambda trial: trial.score)
        leads.append(f"{winner.score - rival.score:.1f} over the best other process, {rival.spec.process!r}")
    if changing:
        leads.append(
            f"{winner.score - still.score:.1f} over the best stationary model, {still.spec.process!r}"
        )
    reason = (
        f"Tried {len(trials.done)} models ({families}). {process!r} with {shape} has the highest log evidence"
    )
    return (
        f"{reason}, after allowing for the choice of curves and breaks"
        + f": {', and '.join(leads)}" * bool(leads)
        + "."
    )


def auto(
    y: Any,
    *,
    method: str = "nuts",
    random_seed: Seed = None,
    processes: Iterable[Process] | None = None,
    basis: Bases | None = None,
    draws: int = 1000,
    chains: int | None = None,
    progressbar: bool = True,
    tune: int | None = None,
    target_accept: float | None = None,
    **model_options: Any,
) -> Fit:
    """Choose a model for the series `y`, shaped (T,), and fit it.

    The search ranks short- and long-memory families and their orders by Laplace evidence, then decides for
    each curve whether it is constant, smooth or jumps. `fit.search.table` lists what was tried and
    `fit.search.reason` says why the winner won. `fit.stationarity()` is not flattered by the search.

    Parameters
    ----------
    method, random_seed, draws, chains, progressbar, tune, target_accept
        As in `Model.fit`. The search itself is deterministic.
    processes
        Try only these.
    basis
        Use this basis in place of searching for one.
    model_options
        `mean`, `fs`, `prior` and `likelihood`, as in `Model`. Unless a likelihood is given, ARFIMA and FEXP
        (and FD with gaps) remember 200 values, which is quicker.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> lsb.auto(lsb.datasets.load("nile"), method="laplace").process.long_memory
    True
    """
    options = Options.build(method, random_seed, draws, chains, progressbar, tune, target_accept)
    given = (
        None
        if processes is None
        else [check_process(one) for one in as_list(processes, Process, "processes")]
    )
    if basis is not None:
        check_keys(basis, check_basis)
    own_prior = "prior" in model_options
    if method == "mle" and not own_prior:
        model_options["prior"] = FixedPrior()  # nothing will shrink the fit, so unused functions must cost
    setting = Setting.build(y, **model_options)

    with progress("Searching", None, progressbar):
        trials = Trials(setting, "likelihood" not in model_options, method == "nuts", own_prior)
        still = order_search.stationary(trials, given)
        changing = order_search.changing(trials, given, basis)
        if basis is None:
            trials.next_stage()
            for trial in changing[:_FINALISTS]:
                if trial.promise > max(changing[0].promise, still.score) - _WITHIN_REACH:
                    shape_search.improve(trials, trial)
            shape_search.try_breaks(trials, [trial.spec.process for trial in changing])
            shape_search.try_quick_sigma(trials)
            revisit(trials, changing, climb=given is None)
        winner = trials.best() if basis is None else trials.best(changing)
        plain = trials.spec(winner.spec.process)
        penalty = float(np.log(len(trials.done))) + winner.break_cost
        odds = winner.score - still.score - np.log(_FINALISTS)
        tested = model_to_test(winner.spec, winner.fit.theta, plain, still.spec, odds, penalty)
        spec, doubtful = winner.spec, list[str]()
        if basis is None and "prior" not in model_options:
            spec, doubtful = shape_search.hedge(trials, winner)
    reason = _reason(trials, winner, still)
    if any(trial.slow and trial.fit.log_evidence > winner.fit.log_evidence for trial in trials.done):
        reason += " A model with more evidence was too slow to sample: see the table." * trials.to_be_sampled
    if trials.cut_short:
        reason += " The search stopped at its limit of work, so a better model may exist."
    if doubtful:
        reason += f" Change in {span(doubtful)} is in doubt, and is allowed under a tighter prior."
    fitted = estimate(spec, options, [spec.carry(winner.spec, winner.fit.theta)])
    return announced(Fit(spec, fitted, Search(trials.table(winner), reason, *tested)))
