"""`auto` for several channels: the order of the VAR, and which links and scales are constant, smooth or jump.

A VAR has too many curves to try one by one. They are taken in the blocks that share a learned scale, and each fit
gives every block's odds of changing.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lsb_bayes._support.progress import progress
from lsb_bayes.core.bases import Basis, Constant, Piecewise, Spline
from lsb_bayes.core.noise import StudentT
from lsb_bayes.core.processes import Process
from lsb_bayes.core.vector import VAR
from lsb_bayes.inference import health
from lsb_bayes.inference.estimate import Estimate, Options, estimate
from lsb_bayes.inference.findings import listed
from lsb_bayes.inference.laplace import Laplace, quick_laplace
from lsb_bayes.inference.optimiser import cholesky
from lsb_bayes.inference.residual_signs import heaviness
from lsb_bayes.inference.vector import radii
from lsb_bayes.modelling.priors import AdaptivePrior
from lsb_bayes.modelling.specification import Bases
from lsb_bayes.modelling.vector import VectorSpecification
from lsb_bayes.results import display
from lsb_bayes.results.averaging import Member, reweighted
from lsb_bayes.results.channels.connections import change_odds
from lsb_bayes.results.channels.fit import ChannelFit
from lsb_bayes.results.channels.words import describe_bases
from lsb_bayes.results.search import Search, model_to_test
from lsb_bayes.search import panel_breaks, plausible, policy
from lsb_bayes.search.setting import Setting

_MOST_COEFFICIENTS = 1500
_FIRST_SIZE, _LEAST_SIZE = 6, 3
_SHAPES = ((4, policy.SMOOTH), (7, policy.SMOOTH), (12, policy.USUAL), (12, policy.ROUGH))
_UNSTABLE_COST = 10.0
_TOGETHER = 1.0
_WORK = 6e7  # in squared coefficients, summed over the fits: about a minute
_MOST_RIVALS, _LEAST_WEIGHT, _TEMPERATURE = 6, 0.03, 4.0

type Shapes = Mapping[str, tuple[Basis, float]]  # the basis and the decay of each changing block


@dataclass(frozen=True, eq=False)
class Tried:
    """A fitted VAR. `cost` is what its breaks, its noise and any instability take from the log evidence."""

    fit: Laplace
    cost: float

    @property
    def spec(self) -> Any:
        return self.fit.spec

    @cached_property
    def shapes(self) -> Shapes:
        spec, changing = self.spec, set(self.spec.changing)
        firsts = {block: names[0] for block, names in spec.layout.blocks.items() if names[0] in changing}
        return {
            block: (spec.bases[name], getattr(spec.priors[name], "decay", 0))
            for block, name in firsts.items()
        }

    @cached_property
    def odds(self) -> dict[str, float]:
        """The log posterior odds of each changing block, given the others."""
        return {
            one: change_odds(self.fit, self.spec.layout.blocks[one]) - policy.CURVE_COST
            for one in self.shapes
        }

    @property
    def score(self) -> float:
        """Blocks tend to change together, or else only a few do."""
        blocks = self.spec.process.layout.blocks
        subsets = np.log(special.comb(len(blocks), len(blocks.keys() & self.shapes.keys())))
        return self._evidence - _TOGETHER * subsets

    @property
    def _evidence(self) -> float:
        return self.fit.log_evidence - self.cost - policy.CURVE_COST * len(self.shapes)

    @property
    def hope(self) -> float:
        """An estimate of the score once the blocks that hardly change are held constant."""
        return self._evidence - sum(min(odds, 0) for odds in self.odds.values())

    @property
    def changes(self) -> bool:
        return bool(set(self.spec.changing) - set(self.spec.layout.names("mean")))


def _best(models: Iterable[Tried | None]) -> Tried:
    return max(filter(None, models), key=lambda one: one.hope)


def _breaks(spec: VectorSpecification) -> set[tuple[float, ...]]:
    return {getattr(basis, "breaks", ()) for basis in spec.bases.values()} - {()}


@dataclass
class ChannelSearch:
    setting: Setting
    orders: list[int] | None
    basis: Bases | None
    break_costs: dict[tuple[float, ...], float] = field(default_factory=dict)
    models: list[Tried] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    cut_short: bool = False
    _known: dict[Hashable, Tried | None] = field(default_factory=dict)
    _work: float = 0.0

    @property
    def base(self) -> Any:
        return self.setting.base

    def _fitted(self, spec: VectorSpecification, parent: Tried | None) -> Tried:
        spec.check()
        start = [spec.carry(parent.spec, parent.fit.theta)] if parent else []
        fit = quick_laplace(spec, start, parent.fit.tau_for(spec) if parent else None)
        health.refuse_degenerate(spec, fit.theta)
        if not np.isfinite(fit.log_evidence):
            raise ValueError("Its evidence is not finite.")
        cost = sum(self.break_costs.get(one, 0) for one in _breaks(spec)) + policy.NOISE_COST * len(
            spec.noise.parameters
        )
        return Tried(fit, cost + _UNSTABLE_COST * (radii(spec, fit.theta, 40).max() >= 1))

    def tried(self, spec: VectorSpecification, parent: Tried | None, probe: bool = False) -> Tried | None:
        """None if the model cannot be fitted, or is more than is left of the work. A `probe` cannot win."""
        key = (
            spec.process,
            spec.noise,
            tuple(spec.bases.values()),
            tuple(map(spec.priors.get, spec.varying)),
            probe,
        )
        if key not in self._known:
            if self._work > _WORK and spec.size > max(one.spec.size for one in self.models) / 2:
                self.cut_short = True
                return None
            self._known[key], self._work = None, self._work + spec.size**2
            try:
                self._known[key] = found = self._fitted(spec, parent)
            except ValueError as error:
                self.failures.append(str(error))
                return None
            self.models += [] if probe else [found]
        return self._known[key]

    def shaped(self, like: VectorSpecification, order: int, shapes: Shapes) -> VectorSpecification:
        """`like` at this order, with these shapes. Other blocks are constant, but for the means."""
        spec: Any = self.setting.recast(like, VAR(order))
        own = {name: shape for block, shape in shapes.items() for name in spec.layout.blocks.get(block, ())}
        means = set(spec.layout.names("mean") if "mean" in self.setting.fixed else ())
        free = [name for name in own if spec.priors[name].learned and "prior" not in self.setting.fixed]
        return replace(
            spec,
            bases=spec.bases | {name: basis for name, (basis, _) in own.items() if name not in means},
            priors=spec.priors | {name: AdaptivePrior(decay=own[name][1]) for name in free},
        )

    def has_room(self, spec: VectorSpecification) -> bool:
        channels = range(len(spec.layout.channels))
        enough = all(
            policy.VALUES_PER_COEFFICIENT * spec.equation_size(k) <= spec.scored(k) for k in channels
        )
        return enough and spec.size <= _MOST_COEFFICIENTS

    def reshape(self, model: Tried, shapes: Shapes, probe: bool = False) -> Tried | None:
        spec = self.shaped(model.spec, model.spec.process.p, shapes)
        return self.tried(spec, model, probe) if self.has_room(spec) or spec.size <= model.spec.size else None

    def everywhere(self, like: VectorSpecification, order: int, basis: Basis, decay: float) -> Shapes:
        """One shape for all the blocks that there is room for: the links go first, then each channel's own lags."""
        layout = replace(like.process, p=order).layout
        own = [f"{name}->{name}" for name in layout.channels]
        scales = layout.names("mix") + layout.names("sigma")
        for blocks in (list(layout.blocks), own + scales, scales, layout.names("sigma")):
            if self.has_room(self.shaped(like, order, shapes := dict.fromkeys(blocks, (basis, decay)))):
                return shapes
        return {}

    def climb(
        self, build: Callable[[int], VectorSpecification], seeds: Iterable[int], parent: Tried | None
    ) -> Tried | None:
        """The best order: from the seeds, in steps that grow with the order, until no neighbour is better."""
        found: dict[int, Tried | None] = {}
        due = set(self.orders or seeds)
        while due:
            for order in sorted(due):
                nearest = min(filter(found.get, found), key=lambda other: abs(other - order), default=None)
                found[order] = self.tried(build(order), parent if nearest is None else found[nearest])
            if not any(found.values()):
                return None
            here = _best(found.values()).spec.process.p
            step = 1 + here // 6
            near = {here - step, here + step, here + 2 * step} if here else {1, 2}
            due = set() if self.orders else {one for one in near if 0 <= one <= self.highest} - set(found)
        return _best(found.values())

    @cached_property
    def highest(self) -> int:
        count, base = len(self.base.layout.channels), self.base
        room = min(map(base.scored, range(count))) // (policy.VALUES_PER_CURVE * count)
        return max(1, min(policy.HIGHEST_VAR, room, len(base.series) // 4, _MOST_COEFFICIENTS // count**2))

    def _orders_by_least_squares(self) -> list[int]:
        """Those that BIC and AIC favour, which also see past a few useless lags."""
        spec: Any = self.setting.recast(self.base, VAR(self.highest))
        count, products = len(spec.layout.channels), spec.density.rough_information.products.sum(0)
        sizes = count * np.arange(1, self.highest + 2)
        logs = [2 * np.log(cholesky(products[-size:, -size:]).diagonal()[-count:]).sum() for size in sizes]
        values = spec.scored(0)
        return [
            int(np.argmin(values * np.array(logs) + price * count * sizes)) for price in (np.log(values), 2)
        ]

    def _noise(self, model: Tried) -> Tried:
        if "noise" in self.setting.fixed:
            return model
        heavy = model.spec.noise != self.base.noise
        if not heavy and heaviness(model.spec.density.residuals(model.fit.theta)) < policy.SIGNAL:
            return model
        return _best(
            [model, self.tried(replace(model.spec, noise=self.base.noise if heavy else StudentT()), model)]
        )

    def _mean(self, model: Tried) -> Tried:
        """A trend or, with trials, an evoked response, in the channels that have one."""
        names, length = model.spec.layout.names("mean"), len(model.spec.series)
        if "mean" in self.setting.fixed:
            return model
        sizes = policy.EVOKED_SIZES if model.spec.series.trials else (policy.TREND_SIZE,)
        decay = policy.ROUGH if model.spec.series.trials else policy.USUAL
        shapes = (dict.fromkeys(names, (Spline(size), decay)) for size in sizes if 3 * size <= length)
        best = _best([model, *(self.reshape(model, {**model.shapes, **one}) for one in shapes)])
        if best.hope < model.hope + policy.TREND_COSTS[Spline]:
            return model
        flat = {name: (Constant(), decay) for name in names if best.odds.get(name, 0) < 0}
        return self.reshape(best, {**best.shapes, **flat}) or best

    def _smoothness(self, model: Tried) -> Tried:
        """Other splines for every block, and finer ones for as long as they gain."""
        like, order = model.spec, model.spec.process.p
        found = [
            model,
            *(self.reshape(model, self.everywhere(like, order, Spline(n), decay)) for n, decay in _SHAPES),
        ]
        best, size = _best(found), 2 * _SHAPES[-1][0]
        while size <= policy.LARGEST_SIZE:
            clear = {
                one: shape
                for one, shape in best.shapes.items()
                if best.odds[one] > 0 and one in like.process.layout.blocks
            }
            finer = self.reshape(best, dict.fromkeys(clear, (Spline(size), policy.ROUGH)))
            if not finer or finer.hope < best.hope + policy.OWN_SHAPE:
                break
            best, size = finer, 2 * size
        return best

    def _jumps(self, model: Tried) -> Tried | None:
        """One break, and one more for as long as that gains; then the best on top of a smooth change."""
        like, order, length = model.spec, model.spec.process.p, len(model.spec.series)
        x = like.data.x - like.density.matrices(model.fit.theta).mean[..., None]
        best: Tried | None = None

        def stepped(parent: Tried, basis: Basis, decay: float, probe: bool = False) -> Tried | None:
            shapes = self.everywhere(like, order, basis, decay)
            return self.reshape(parent, shapes, probe) if shapes else None

        for starts in panel_breaks.suggested(x, order, policy.MOST_PANEL_BREAKS):
            if not (
                coarse := stepped(model, panel_breaks.steps_at(starts, length), policy.ROUGH, probe=True)
            ):
                break
            starts, cost = panel_breaks.refined(coarse.fit, starts)
            basis = panel_breaks.steps_at(starts, length)
            self.break_costs.setdefault(tuple(basis.breaks), cost)
            if not (found := stepped(coarse, basis, policy.ROUGH)):
                break
            if best and found.hope < best.hope and len(starts) > 2:
                break
            best = _best([best, found])
        if best and best.hope > model.hope - policy.FAR:
            drifting = Piecewise(_breaks(best.spec).pop(), Spline(policy.DRIFT_SIZE))
            return _best([best, stepped(best, drifting, policy.DRIFT_DECAY)])
        return best

    def _combined(self, model: Tried) -> Tried:
        """Each block in the shape that has had the best odds at this order, or else constant."""
        means = model.spec.layout.names("mean")
        pool = [
            one
            for one in self.models
            if one.spec.process == model.spec.process and one.spec.noise == model.spec.noise
        ]
        pool = [one for one in pool if _breaks(one.spec) <= _breaks(model.spec)]

        def shapes(sources: list[Tried]) -> Shapes:
            chosen = {}
            for block in model.spec.process.layout.blocks:
                merits = [
                    one.odds.get(block, -np.inf) - policy.OWN_SHAPE * (one is not model) for one in sources
                ]
                if max(merits) > 0:
                    chosen[block] = sources[int(np.argmax(merits))].shapes[block]
            return chosen | {name: shape for name, shape in model.shapes.items() if name in means}

        found = [model, *(self.reshape(model, shapes(sources)) for sources in (pool, [model]))]
        return max(filter(None, found), key=lambda one: one.score)

    def run(self) -> Tried:
        """The winner."""
        plain = self.climb(
            lambda order: self.shaped(self.base, order, {}), self._orders_by_least_squares(), None
        )
        if plain is None:
            raise ValueError(f"No model could be fitted. {self.failures[-1]}")
        plain = self._noise(self._mean(plain))
        like, order = plain.spec, plain.spec.process.p
        seeds = {max(order, 1), max(order // 2, 1)}
        if (basis := self.basis) is not None:
            given = self.climb(lambda p: self.setting.recast(like, VAR(p), basis), seeds, plain)  # type: ignore[arg-type,return-value]
            if given is None:
                raise ValueError(f"No model could be fitted on this basis. {self.failures[-1]}")
            return self._noise(given)
        spline = Spline(
            int(np.clip(like.scored(0) // (2 * policy.VALUES_PER_KNOT), _LEAST_SIZE, _FIRST_SIZE))
        )
        model = self.climb(
            lambda p: self.shaped(like, p, self.everywhere(like, p, spline, policy.USUAL)), seeds, plain
        )
        model = self._smoothness(self._noise(model or plain))
        model = self._combined(_best([model, self._jumps(model)]))
        shapes, like = model.shapes, model.spec
        model = self.climb(lambda p: self.shaped(like, p, shapes), [like.process.p], model) or model
        model = self._combined(self._noise(self._mean(model)))
        if not self.orders and model.spec.process.p < (longer := min(2 * model.spec.process.p, self.highest)):
            self.tried(self.shaped(model.spec, longer, model.shapes), model)
        return max(self.models, key=lambda one: one.score)

    def _weighted(self, winner: Tried) -> list[tuple[Tried, float]]:
        """The winner, then its heaviest rivals.

        The evidence picks the order that predicts best. Where no order is right, the others err differently, so
        the weights between orders are tempered.
        """
        weights: dict[Tried, float] = {}
        for process in dict.fromkeys(one.spec.process for one in self.models):
            same = [one for one in self.models if one.spec.process == process]
            scores = np.array([one.score for one in same])
            share = np.exp((scores.max() - winner.score) / _TEMPERATURE)
            weights |= dict(zip(same, share * special.softmax(scores), strict=True))
        least = _LEAST_WEIGHT * sum(weights.values())
        rivals = [one for one in weights if one is not winner and one.spec.size <= _MOST_COEFFICIENTS / 2]
        rivals = sorted(rivals, key=lambda one: -weights[one])[:_MOST_RIVALS]
        return [(one, weights[one]) for one in (winner, *rivals) if one is winner or weights[one] > least]

    def members(self, winner: Tried, fitted: Estimate) -> tuple[Member, ...]:
        """What the bands average over. Weights come from priors, so an MLE has no rivals."""
        alone, members = fitted.method == "mle" or self.basis is not None, []
        for i, (one, weight) in enumerate([(winner, 1.0)] if alone else self._weighted(winner)):
            own = Estimate("map", fitted.seed + i, one.fit.theta, one.fit.cov, ()) if i else fitted
            placed = [at for breaks in _breaks(one.spec) & set(self.break_costs) for at in breaks]
            starts = [int(at * len(one.spec.series)) for at in placed]
            members.append(
                Member(one.spec, own, weight, plausible.places(one.spec, own, starts) if starts else None)
            )
        return reweighted(members)

    def account(self, winner: Tried, stationary: Tried) -> tuple[pd.DataFrame, str]:
        """The table of what was tried, and why the winner won."""
        rows = [
            {
                "process": repr(one.spec.process),
                "basis": describe_bases(one.spec),
                "noise": repr(one.spec.noise),
            }
            | {
                "coefficients": one.spec.size,
                "log_evidence": one.fit.log_evidence,
                "score": one.score,
                "error": "",
            }
            for one in sorted(self.models, key=lambda one: (one is not winner, -one.score))
        ]
        spec = winner.spec
        moving = [block for block in winner.shapes if block in spec.process.layout.blocks]
        starts = sorted(int(at * len(spec.series)) for breaks in _breaks(spec) for at in breaks)
        text = f"Tried {len(rows)} models. {spec.process!r} with "
        text += f"change in {listed(moving, 10)}" if moving else "constant curves"
        text += f" (abrupt at {listed(display.time_labels(spec, starts), 8)})" if starts else ""
        text += " has the highest log evidence, after allowing for the choice of curves and breaks"
        lead = f": {winner.score - stationary.score:.1f} over the best stationary model, {stationary.spec.process!r}"
        text += f"{lead}." if moving else "."
        if features := display.steady_features(spec, winner.fit.theta):
            text += f" It allows for {listed(features, 9)}."
        if self.cut_short:
            text += " The search stopped at its limit of work, so a better model may exist."
        return pd.DataFrame(rows), text


def auto_channels(
    setting: Setting, processes: list[Process] | None, basis: Bases | None, options: Options
) -> ChannelFit:
    orders = [vars(setting.base.adopted(one))["p"] for one in processes] if processes else None
    search = ChannelSearch(setting, orders, basis)
    with progress("Searching", None, options.progressbar):
        winner = search.run()
        stationary = max((one for one in search.models if not one.changes), key=lambda one: one.score)
        penalty = np.log(len(search.models)) + sum(
            search.break_costs.get(one, 0) for one in _breaks(winner.spec)
        )
        odds = winner.score - stationary.score - np.log(policy.CONTENDERS)
        plain = search.shaped(winner.spec, winner.spec.process.p, {})
        tested = model_to_test(winner.spec, winner.fit.theta, plain, stationary.spec, odds, float(penalty))
    fitted = estimate(winner.spec, options, [winner.fit.theta])
    with progress("Averaging", None, False):
        members = search.members(winner, fitted)
    return ChannelFit(
        winner.spec, fitted, Search(*search.account(winner, stationary), *tested, plausible=members)
    )
