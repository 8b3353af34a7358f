"""Choosing the family, the order and the smoothness by the evidence."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Seed, one_of
from lsb_bayes._support.executors import running_on
from lsb_bayes._support.progress import progress
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.processes import Process, check_process
from lsb_bayes.fits.channels import fit_of
from lsb_bayes.fits.fit import Fit, announced
from lsb_bayes.inference.budget import SECOND, Budget
from lsb_bayes.inference.estimate import NOT_SAMPLED, Options
from lsb_bayes.inference.hypotheses.tested import model_to_test
from lsb_bayes.modelling.specification import Bases, Specification
from lsb_bayes.modelling.structure import is_placed
from lsb_bayes.modelling.words import on_its_grid
from lsb_bayes.posterior.members import Member
from lsb_bayes.posterior.search import Odds, Search
from lsb_bayes.search import account, counting, moves, policy, pooling
from lsb_bayes.search.candidate import Candidate
from lsb_bayes.search.forecasters import forecasters
from lsb_bayes.search.loop import SearchState
from lsb_bayes.search.plausible import odds_of_change, plausible, told
from lsb_bayes.search.setting import Setting, as_list

_BAR = "{desc}: {percentage:3.0f}% of the budget, {remaining} left at most |{bar}|"


def _search(state: SearchState) -> Candidate:
    """Run the search, and return its winner. A basis that the user gave is not refined, and must be used."""
    if state.basis is None:
        state.run(moves.OPENING, moves.REFINING, moves.AFTER_EACH)
    for move in (*moves.OPENING, *moves.ON_A_GIVEN_BASIS) if state.basis is not None else moves.CLOSING:
        state.play(move)
    if not is_placed((winner := state.best(state.allowed)).spec):
        raise ValueError("No fit was found with so many breaks. Use a lower count, or leave it open.")
    return winner


def _to_test(state: SearchState, winner: Candidate, odds: Odds | None) -> tuple[Specification, float]:
    """The winner's own process, mean and noise for the LR test, and the penalty that allows for the search."""
    plain = state.setting.on_shape(winner.spec, winner.spec.process)
    lead = (
        odds.log_bf10
        if odds
        else winner.score - max((one.score for one in state.stationary), default=-np.inf)
    )
    penalty = float(np.log(len(state.candidates) + len(state.passed_over))) + winner.break_cost
    return model_to_test(
        winner.spec, winner.fit.theta, plain, plain, lead, penalty, policy.RESERVE * state.budget.total
    )


def auto(
    y: Any,
    *,
    method: str = "nuts",
    random_seed: Seed = None,
    processes: Iterable[Process] | None = None,
    basis: Bases | None = None,
    period: float | Sequence[float] | None = None,
    draws: int | None = None,
    chains: int | None = None,
    progressbar: bool = True,
    tune: int | None = None,
    target_accept: float | None = None,
    sampler: str = "nutpie",
    executor: Any = None,
    effort: str = "normal",
    **model_options: Any,
) -> Fit:
    """Choose a model for the series `y`, shaped (T,), and fit it.

    The search takes the series as it comes. By Laplace evidence it chooses the transform, the differences, the
    trend, the seasons, the noise, the outliers and any breaks in the level; whether a season or an effect changes; then
    the family and its order; then, for each curve, whether it is constant, smooth or jumps. Every result averages over
    the plausible models. `fit.search.table` lists what was tried and `fit.search.reason` says why the winner won.
    `fit.stationarity()` is not flattered by the search.

    Whole numbers from zero up are modelled as Poisson or negative binomial counts, and other values as having an error
    of measurement, where that has more evidence. Irregular times are taken as they come. In all three cases only
    autoregressions are tried, unless you give `processes`.

    Trials are pooled unless you pass `pool=None` or another label, and their mean may be an evoked response. The
    winner alone is then fitted with the departures of `by` and `pool`. Several channels get a `VAR`, in which each
    link and each scale changes or not.

    On a long recording that changes too often for an ordinary spline, it finds the spacing of a `Spline(every=...)`
    for an autoregression. If NUTS would then take minutes, the fit is Laplace's unless you give `draws`.

    Parameters
    ----------
    method, random_seed, draws, chains, progressbar, tune, target_accept, sampler, executor
        As in `Model.fit`, but without `draws` NUTS has a warm-up of 150, and stops as soon as R-hat and the effective
        sample size pass their checks: after 400 to 1000 draws in each chain. The search itself is deterministic.
    processes
        Try only these.
    basis
        Use this basis in place of searching for one.
    period
        The season's length in samples, or several; 1 for none. By default it comes from the dates, or else
        from the values.
    effort
        The search's budget of work. It is reckoned and not timed, so a seed gives one result on any machine. `"normal"`
        allows about ten seconds, and five more for every 100,000 values; `"quick"` a twentieth of that, and
        `"thorough"` six times as much. Most short series need less; `fit.search.reason` says if it ran out.
    model_options
        `mean`, `noise`, `outliers`, `transform`, `difference`, `fs`, `prior`, `likelihood`, `by`, `pool` and
        `observation`, as in `Model`. What is given is not searched, even if it is None or False; but a mean's effects
        and seasons may change.
        Unless a likelihood is given, ARFIMA and FEXP (and FD with gaps, and on a long series an MA factor that
        changes or meets many gaps) remember 200 values, which is quicker.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> lsb.auto(lsb.datasets.load("nile"), method="laplace").process.long_memory
    True
    """
    one_of(effort, "effort", tuple(policy.EFFORTS))
    most = 1000 if draws is None else draws
    options = Options.build(
        method, random_seed, most, chains, progressbar, tune, target_accept, sampler, executor
    )
    options = replace(options, sampling=replace(options.sampling, until_enough=draws is None))
    if processes is not None:
        processes = [check_process(one) for one in as_list(processes, Process, "processes")]
    setting = Setting.for_search(y, period, processes is not None, method == "mle", model_options)
    basis = None if basis is None else setting.resolve(basis)
    processes = processes and [one.on(setting.base.layout.channels) for one in processes]

    seconds = policy.EFFORTS[effort] * (
        policy.SECONDS + policy.SECONDS_PER_VALUE * setting.base.series.values.size
    )
    with progress("Searching", 1, progressbar) as bar, running_on(executor):
        bar.bar_format = _BAR
        budget = Budget(seconds * SECOND, told=bar.update)
        setting, first_look = counting.settled(setting, budget)
        setting = setting.prepared()
        state = SearchState(setting, processes, basis, to_be_sampled=method == "nuts", budget=budget)
        base = pooling.grouped(state)
        state.setting = pooling.shared(state, base)
        state.inherit(first_look)
        winner = _search(state)
        odds = odds_of_change(state)
        tested = _to_test(state, winner, odds)
    said = [*on_its_grid(base.series), *setting.preparation, *state.notes, account.reason(state, winner)]
    if base.grouping and not state.is_local:
        members: tuple[Member, ...] = (pooling.pooled(state, winner.fit, base, options),)
        averaged, odds = (members, members), None
        tested = pooling.regrouped(tested[0], members[0].spec), tested[1]
    else:
        members = plausible(state, options)
        with limit_threads():
            averaged = forecasters(state, winner, members), members
    said += [*told(members), *[pooling.NOT_POOLED] * bool(base.grouping and not members[0].spec.grouping)]
    reason = " ".join(said if members[0].estimate.method == method else [*said, NOT_SAMPLED])
    record = Search(account.table(state, winner), reason, *tested, *averaged, odds)
    return announced(fit_of(members[0].spec, members[0].estimate, record))
