"""What the search for a VAR has tried, and how it makes and fits one more model."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes.core.bases import Basis
from lsb_bayes.core.vector import VAR
from lsb_bayes.inference import health
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.inference.vector import radii
from lsb_bayes.modelling.priors import AdaptivePrior
from lsb_bayes.modelling.specification import Bases
from lsb_bayes.modelling.vector import VectorSpecification
from lsb_bayes.search import policy
from lsb_bayes.search.channels.tried import Shapes, Tried, best_of, breaks_of
from lsb_bayes.search.setting import Setting

MOST_COEFFICIENTS = 1500
_UNSTABLE_COST = 10.0
_WORK = 6e7  # in squared coefficients, summed over the fits: about a minute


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
        cost = sum(self.break_costs.get(one, 0) for one in breaks_of(spec)) + policy.NOISE_COST * len(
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
        # If sigma can dip over fewer values than an equation has lags, those are fitted exactly and it falls to zero.
        finest = max(len(spec.bases[name]) for name in spec.layout.names("sigma"))
        steady = finest * (spec.process.p * len(channels) + 1) <= 2 * min(map(spec.scored, channels))
        return enough and steady and spec.size <= MOST_COEFFICIENTS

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
                spec, start = build(order), parent if nearest is None else found[nearest]
                allowed = self.orders or not any(found.values()) or self.has_room(spec)
                found[order] = self.tried(spec, start) if allowed else None
            if not any(found.values()):
                return None
            here = best_of(found.values()).spec.process.p
            step = 1 + here // 6
            near = {here - step, here + step, here + 2 * step} if here else {1, 2}
            due = set() if self.orders else {one for one in near if 0 <= one <= self.highest} - set(found)
        return best_of(found.values())

    @cached_property
    def highest(self) -> int:
        count, base = len(self.base.layout.channels), self.base
        room = min(map(base.scored, range(count))) // (policy.VALUES_PER_CURVE * count)
        return max(1, min(policy.HIGHEST_VAR, room, len(base.series) // 4, MOST_COEFFICIENTS // count**2))
