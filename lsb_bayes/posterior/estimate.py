"""What a method of fitting found for one structure."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Covariance
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.spreads import FREEDOM
from lsb_bayes.posterior.findings import Finding

_BLOCK = 500  # normal draws, which their mirror images then follow

_USUAL = 4000
_MOST_HELD = 3_000_000  # numbers, in the draws that every result starts from


@dataclass(frozen=True)
class Departures:
    """How conditions and pooled levels depart from theta. The last axes have the estimate, then each numbered draw.

    Attributes
    ----------
    effects
        (levels, coefficients, n), for the conditions and then for each of the study's strata.
    spreads
        (curves, n) for each stratum: by how much a level's curve departs, in root mean square on the link scale.
    """

    effects: tuple[Array, ...] = ()
    spreads: tuple[Array, ...] = ()

    @classmethod
    def of(
        cls, spec: Specification, effects: list[Array], sds: list[Array], rng: np.random.Generator
    ) -> "Departures":
        """From the effects of the contrasts and of each stratum; and each stratum's prior sds (width, draws).

        A variance is inverse chi-squared given those, and is drawn here.
        """
        spreads, units = [], spec.coordinates.in_units[1][:, None]
        for own, sd in zip(effects[1:], sds, strict=True):
            squares = FREEDOM * sd**2 + (own[..., 1:] ** 2).sum(0)
            variances = squares / rng.chisquare(FREEDOM + len(own), squares.shape)
            drawn = units * np.sqrt(np.add.reduceat(variances, spec.design.levels))
            spreads.append(np.column_stack([np.median(drawn, 1), drawn]))
        of_conditions = np.tensordot(spec.hierarchy.contrasts, effects[0], 1)
        return cls(tuple(one.astype(np.float32) for one in (of_conditions, *effects[1:])), tuple(spreads))


@dataclass(frozen=True)
class Estimate:
    """What a method found, in the coordinates theta.

    Attributes
    ----------
    theta, cov
        The point estimate, shaped (k,), and its covariance.
    tau
        The learned scales; under NUTS their draws, shaped (chain, draw, scales).
    draws
        (chain, draw, k), for all but "map" and "mle".
    log_evidence, log_evidence_se
        None for "mle", which has no use for a prior until it is asked.
    mixing
        Each coefficient's R-hat and bulk ESS, shaped (2, k), if the sampler has just found them.
    paired
        Whether a normal method's `draws` are all that it may give, since they go with those of other estimates,
        or were screened.
    penalties
        For a mode with local splines, each one's tau, order and reach, shaped (splines, 3).
    """

    method: str
    seed: int
    theta: Array
    cov: Covariance
    findings: tuple[Finding, ...]
    tau: Array = field(default_factory=lambda: np.zeros(0))
    draws: Array | None = None
    stats: dict[str, Array] = field(default_factory=dict)
    log_evidence: float | None = None
    log_evidence_se: float = 0.0
    progressbar: bool = True  # the default for later work on the fit
    sampler: str = "nutpie"
    mixing: Array | None = None
    departures: Departures = Departures()
    paired: bool = False
    penalties: Array | None = None

    def __post_init__(self) -> None:
        """Programs and pickles for earlier releases give a plain matrix."""
        if isinstance(self.cov, np.ndarray):
            vars(self)["cov"] = Covariance.of(self.cov)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_first_block"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def is_normal(self) -> bool:
        """Whether the uncertainty is a normal distribution, not a sample."""
        return self.method in ("laplace", "map", "mle")

    @property
    def kept(self) -> Array | None:
        """The draws, if no others can be made."""
        return self.draws if self.paired or not self.is_normal else None

    @property
    def is_chains(self) -> bool:
        """Whether the draws are Markov chains on the exact posterior."""
        return self.method in ("nuts", "mcmc")

    @property
    def refit_method(self) -> str:
        """The nearest of `METHODS`."""
        return {"mcmc": "nuts", "advi": "laplace"}.get(self.method, self.method)

    def _mirrored(self, count: int, rng: np.random.Generator) -> Array:
        errors = self.cov.errors((count + 1) // 2, rng)
        draws = np.empty((count, len(self.theta)))
        np.add(self.theta, errors, out=draws[: len(errors)])
        np.subtract(self.theta, errors[: count // 2], out=draws[len(errors) :])
        return draws

    def sample(self, count: int | None = None) -> Array:
        """(n, k) draws of theta, the same at every call: at most `count` of NUTS's, or that many normal ones.

        With very many coefficients there are fewer, so that they fit in memory.
        """
        if self.kept is None:
            return self._mirrored(self.cov.room_for(count or _USUAL), np.random.default_rng(self.seed))
        flat = self.kept.reshape(-1, len(self.theta))
        return flat[np.linspace(0, len(flat) - 1, min(len(flat), count or len(flat))).astype(int)]

    @cached_property
    def _first_block(self) -> Array:
        return self._mirrored(self.cov.room_for(2 * _BLOCK), np.random.default_rng(self.seed))

    def numbered(self, count: int) -> Array:
        """The first `count` draws of theta, (n, k), or as many as there are. Unlike in `sample`, draw k is the same
        whatever the count. The numbers run through the chains first.
        """
        if self.kept is not None:
            return self.kept.swapaxes(0, 1).reshape(-1, len(self.theta))[:count]
        rng, size = np.random.default_rng(self.seed), self.cov.room_for(2 * _BLOCK)
        if (count := self.cov.room_for(count)) <= size and size * len(self.theta) <= _MOST_HELD:
            return self._first_block[:count].copy()
        return np.vstack([self._mirrored(size, rng) for _ in range(0, count, size)])[:count]


def sampled(
    method: str, seed: int, theta: Array, tau: Array | None = None, cov: Covariance | None = None
) -> Estimate:
    """From draws shaped (chain, draw, k). Their own covariance is taken, unless one is given."""
    flat = theta.reshape(-1, theta.shape[2])
    cov = cov or Covariance.of(np.atleast_2d(np.cov(flat.T)))
    return Estimate(method, seed, flat.mean(0), cov, (), np.zeros(0) if tau is None else tau, theta)
