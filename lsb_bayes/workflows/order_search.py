"""The first half of `auto`: which families and orders are worth a closer look."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lsb_bayes.core.processes import AR, ARFIMA, ARMA, EXP, FD, FEXP, MA, Process, WhiteNoise
from lsb_bayes.inference import modes
from lsb_bayes.inference.costs import is_product
from lsb_bayes.inference.series_checks import of_series
from lsb_bayes.modelling.specification import Bases, Specification
from lsb_bayes.workflows.resolution import needed_size, on_splines
from lsb_bayes.workflows.trials import Trial, Trials

# Where each family's climb starts, cheapest first, and the highest order that it may reach.
_FAMILIES: tuple[tuple[Process, int], ...] = (
    (WhiteNoise(), 0), (AR(1), 60), (FD(), 0), (MA(1), 24), (ARMA(1, 1), 12), (EXP(1), 16),
    (ARFIMA(1, 0), 6), (FEXP(1), 4),
)  # fmt: skip
_LONGEST_MEMORY = 5000
_STEEP = 50.0  # a gain in log evidence after which the order leaps
_HOPELESS = 0.1  # in log evidence per value: a slow family this far behind gets no further try
_CLOSE = 6.0  # in log evidence: a family this near the lead stays in the race

type _Run = Callable[[Process, Trial | None], Trial | None]


def _orders(process: Process) -> dict[str, int]:
    return {name: value for name, value in vars(process).items() if name in ("p", "q")}


def _neighbours(process: Process, first: Process, most: int, step: int) -> Iterator[Process]:
    """The same family with one order moved by `step`, short of becoming another family."""
    for name, order in _orders(process).items():
        if 0 <= order + step <= most:
            neighbour = dataclasses.replace(process, **{name: order + step})
            if len(neighbour.factors) >= len(first.factors):
                yield neighbour


def nearby(process: Process) -> list[Process]:
    """The family's processes an order away, and its AR or MA factor alone. The smaller ones come first."""
    first, most = next(family for family in _FAMILIES if type(family[0]) is type(process))
    lower = list(_neighbours(process, first, most, -1))
    both_lower = [one for near in lower[:1] for one in _neighbours(near, first, most, -1)][1:]
    parts = [(AR if name == "p" else MA)(order) for name, order in _orders(process).items() if order]
    alone = [one for one in parts if set(one.curves) < set(process.curves)]
    return [*both_lower, *lower, *alone, *_neighbours(process, first, most, 1)]


def _climb(run: _Run, seeds: list[Process], first: Process, most: int, lead: float) -> list[Trial]:
    """From the best seed, move to better neighbours for as long as that gains enough to catch up with `lead`."""
    tried = {process: run(process, None) for process in dict.fromkeys(seeds)}

    def best() -> Trial | None:
        return max(filter(None, tried.values()), key=lambda trial: trial.promise, default=None)

    gain = 0.0
    while here := best():
        behind = lead - here.promise
        if here.slow and behind > _HOPELESS * here.spec.observed:
            break
        # A step of two passes over a lag that happens to be useless.
        alone = len(first.factors) == 1 and behind <= 0  # a leading family with one order can afford to jump
        wide = alone or (behind <= 0 and not here.odds)
        steps = [1, -1, 2] if wide else [1, -1] if behind < 3 * _CLOSE else [1]
        leap = len(here.spec.process.curves) // 2
        for step in [leap, *steps] if gain > _STEEP and leap > 1 and alone else steps:
            for process in _neighbours(here.spec.process, first, most, step):
                if process not in tried and best() is here:
                    tried[process] = run(process, here)
        gain = (best() or here).promise - here.promise
        if gain <= 0 or 4 * gain < behind - _CLOSE or (behind > 0 and (best() or here).slow):
            break
    return list(filter(None, tried.values()))


def _room(trials: Trials) -> int:
    """The most curves that the series could support."""
    return trials.observed // 8


def _runner(trials: Trials, build: Callable[[Process], Specification]) -> _Run:
    trials.next_stage()

    def run(process: Process, neighbour: Trial | None) -> Trial | None:
        if trials.exhausted():
            return None
        try:
            spec = build(process)
        except ValueError as error:
            trials.failed.append((process, str(error)))
            return None
        near = [neighbour] if neighbour else []
        same = [trial for trial in trials.done if trial.spec.process == process]
        if same and same[-1].spec.bases == spec.bases:
            return same[-1]
        if near and not modes.has_several_modes(process):
            return trials.run(spec, near)
        if same:
            return trials.run(spec, near + same[:1])
        return trials.run(spec, near, [modes.at_levels(spec, modes.stationary_modes(spec, False)[0].theta)])

    return run


def _out_of_reach(trials: Trials, family: Process) -> bool:
    """Roots near the unit circle make a product slower still, and a series with warnings drives them there."""
    if not (is_product(family) and trials.done):
        return False
    lead = trials.best()
    spec, theta = lead.spec, lead.fit.theta
    return (
        spec.process.memory(theta[spec.design.blocks[:, :1]]) > _LONGEST_MEMORY
        or not of_series(spec, theta).ok
    )


def stationary(trials: Trials, given: list[Process] | None) -> Trial:
    """The best model with constant curves."""
    run = _runner(trials, trials.spec)
    for process in given or []:
        run(process, None)
    for first, most in _FAMILIES if given is None else ():
        most, seeds = min(most, _room(trials)), [first]
        if first == AR(1):  # a seasonal lag lies beyond a run of useless ones, where no climb would find it
            seeds.append(AR(modes.autoregressive_order(trials.spec(WhiteNoise()), most)))
        if len(first.curves) <= _room(trials) + 1 and not _out_of_reach(trials, first):
            _climb(run, seeds, first, most, max((trial.promise for trial in trials.done), default=-np.inf))
    return trials.best()


def changing(trials: Trials, given: list[Process] | None, basis: Bases | None) -> list[Trial]:
    """Models whose curves all change, most promising first. Call it after `stationary`."""
    still, found = list(trials.done), list[Trial]()
    leader = trials.best()
    if basis is None:
        run = _runner(trials, partial(on_splines, trials, size=needed_size(trials)))
    else:
        run = _runner(trials, partial(trials.spec, basis=basis))
    found += filter(None, (run(process, None) for process in given or []))
    for first, most in _FAMILIES if given is None else ():
        family = [trial for trial in still if type(trial.spec.process) is type(first)]
        front = max([leader, *found], key=lambda trial: trial.promise)
        # Products with long memory are dear, so they need a sign that they could win.
        dear = is_product(first) and not front.spec.process.long_memory
        if not family or (dear and trials.best(family).score < leader.score - _CLOSE):
            continue
        # A stationary fit blurs change into a higher order, so its order is only a second guess.
        size = len(max(found, key=lambda trial: trial.promise, default=leader).spec.process.curves)
        modest = [trial for trial in family if len(trial.spec.process.curves) <= size + 1]
        seeds = [trials.best(modest).spec.process] if modest else []
        seeds += [first] * (len(first.factors) == 1 or not seeds)
        climbed = _climb(
            run, seeds, first, min(most, _room(trials)), -np.inf if first == AR(1) else front.promise
        )
        best = trials.best(family)
        tried = [trial.spec.process for trial in climbed]
        if best.spec.process not in tried and (first == AR(1) or best.score > front.promise - 3 * _CLOSE):
            lead = max(trial.promise for trial in [front, *climbed])
            climbed += _climb(run, [best.spec.process], first, min(most, _room(trials)), lead)
        found += climbed
    return sorted(dict.fromkeys(found), key=lambda trial: (-trial.promise, trial.spec.size))
