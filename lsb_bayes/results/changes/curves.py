"""The changes that a model's own curves show: their drifts, and the jumps that its author placed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import sample_times
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.changes import wording
from lsb_bayes.results.changes.record import Change, Changes, What

_TIMES = 201
PRIOR_ODDS = 0.25
WHAT: dict[str, What] = {"sigma": "amplitude", "delta": "memory", "mean": "level"}


def log_bayes_factor(estimate: Array, cov: Array, observed: int) -> float:
    """For coefficients against zero, under Zellner's prior, averaged over sizes from just visible to large."""
    spread = np.sqrt(np.diag(cov)) + 1e-300
    values, vectors = np.linalg.eigh(cov / np.outer(spread, spread))
    kept = values > 1e-9
    wald = np.sum(((estimate / spread) @ vectors[:, kept]) ** 2 / values[kept])
    g = np.geomspace(2, max(observed, 16), 6) / np.sqrt(max(int(kept.sum()), 1))
    return float(special.logsumexp(wald / 2 * g / (1 + g) - kept.sum() / 2 * np.log1p(g), b=1 / len(g)))


@dataclass(frozen=True)
class Reading:
    spec: Specification
    estimate: Estimate

    @cached_property
    def draws(self) -> Array:
        return self.estimate.sample(wording.DRAWS)

    def split(self, name: str, at: Array) -> tuple[Array, dict[int, Array]]:
        """The maps from a curve's part of theta to its smooth part at `at`, and to each jump by its first sample."""
        spec, part = self.spec, self.spec.design.slices[name]
        basis, length = spec.bases[name], len(spec.series)
        to_written = spec.design.to_written[part, part]
        smooth, jumps, first = np.zeros(len(basis), bool), dict[int, Array](), 1
        for term in basis.terms:
            breaks, stop = getattr(term, "breaks", ()), first + len(term) - 1
            smooth[first : stop - len(breaks)] = not (term.regressor or term.steady)
            starts = np.searchsorted(sample_times(length), breaks, side="right").tolist()
            jumps |= dict(zip(starts, to_written[stop - len(breaks) : stop], strict=True))
            first = stop
        if not smooth.any():
            return np.zeros((len(at), len(basis))), jumps
        return basis.matrix(length)[at][:, smooth] @ to_written[smooth], jumps

    def log_odds(self, maps: dict[str, Array]) -> float:
        """That these linear functions of the named curves are not all zero: those of the first 1, 2, 4, .. curves."""
        rows, counts = [], []
        for name, matrix in maps.items():
            rows.append(np.zeros((len(matrix), self.spec.size)))
            rows[-1][:, self.spec.design.slices[name]] = matrix
            counts.append(len(matrix))
        whole, ends = np.vstack(rows), np.cumsum(counts)
        mean, cov = whole @ self.estimate.theta, whole @ self.estimate.cov @ whole.T
        sizes = {ends[min(2**power, len(ends)) - 1] for power in range(9)}
        factors = [log_bayes_factor(mean[:n], cov[:n, :n], self.spec.data.observed) for n in sizes]
        return float(special.logsumexp(factors, b=PRIOR_ODDS / len(factors)))

    def size(self, what: What, sample: int, rises: dict[str, Array]) -> tuple[What, str]:
        """The words for curves that leave their values at `sample` by `rises`, one for each draw."""
        spec, (centre, scale) = self.spec, self.spec.data.units
        before = spec.design.curves(self.draws, np.array([sample]))[..., 0]
        after = before.copy()
        for name, rise in rises.items():
            after[spec.layout.rows[name]] += rise
        if what == "level":
            ends = [centre + scale * spec.layout.mean(eta) for eta in (before, after)]
            if not spec.difference:
                return what, wording.level(spec.series, spec.transform, *ends)
            if len(spec.difference) > 1:
                return "slope", f"The mean of the differenced series {wording.moved(ends[1] - ends[0])}"
            turn = (ends[1] - ends[0]) / spec.difference[0]
            return "slope", wording.slope(spec.series, spec.transform, spec.data.filled[sample], turn)
        if what == "amplitude":
            return what, wording.amplitude(2 * rises["sigma"])
        if what == "memory":
            row = spec.layout.rows["delta"]
            return what, wording.memory(*(spec.layout.curves[row].value(eta[row]) for eta in (before, after)))
        powers = [spec.process.log_power(eta, wording.ANGLES) for eta in (before, after)]
        return what, wording.spectrum(spec.series, powers[1] - powers[0])

    def drawn(self, name: str, matrix: Array) -> Array:
        return self.draws[:, self.spec.design.slices[name]] @ matrix.T

    def drift(self, what: What, at: Array, smooth: dict[str, Array]) -> Change:
        # A large basis has many idle functions, which would drown the evidence in its smoothest few.
        shapes = np.linalg.qr(np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, len(at)), 32))[0].T[1:]
        most = max(len(self.spec.bases[name]) for name in smooth) - 1
        odds = [
            self.log_odds({name: shapes[:count] @ matrix for name, matrix in smooth.items()})
            for count in {min(count, most) for count in (1, 2, 4, 8, 32)}
        ]
        courses = {name: self.drawn(name, matrix) for name, matrix in smooth.items()}
        first, last = span(np.array([course.mean(0) for course in courses.values()]).T)
        rises = {name: course[:, last] - course[:, first] for name, course in courses.items()}
        what, size = self.size(what, at[first], rises)
        probability = special.expit(special.logsumexp(odds, b=1 / len(odds)))
        return Change.drift(what, int(at[first]), int(at[last]), probability, size)

    def changes(self, what: What, names: list[str]) -> Iterator[Change]:
        at = self.spec.design.samples(_TIMES)
        parts = {name: self.split(name, at) for name in names}
        if smooth := {name: matrix for name, (matrix, _) in parts.items() if matrix.any()}:
            yield self.drift(what, at, smooth)
        for start in sorted({start for _, jumps in parts.values() for start in jumps}):
            maps = {name: jumps[start][None] for name, (_, jumps) in parts.items() if start in jumps}
            rises = {name: self.drawn(name, matrix)[:, 0] for name, matrix in maps.items()}
            named, size = self.size(what, start - 1, rises)
            chance = special.expit([self.log_odds(maps)])
            yield Change.abrupt(named, start, chance, size, len(self.spec.series))


def span(course: Array) -> tuple[int, int]:
    """The stretch over which a course, shaped (times, curves), makes its largest move, less any idle ends."""
    centred = course - course.mean(0)
    main = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
    first, last = sorted((int(main.argmin()), int(main.argmax())))
    if first == last:
        return 0, len(main) - 1
    done = (main[first : last + 1] - main[first]) / (main[last] - main[first])
    # A steady slope keeps its ends: an end is idle only where it moves at under a third of the average pace.
    lead = done - np.linspace(0, 1, len(done)) / 3
    start = int(lead.argmin())
    return first + start, first + start + max(1, int(lead[start:].argmax()))


def read_curves(spec: Specification, estimate: Estimate) -> Changes:
    groups: dict[What, list[str]] = {}
    for name, basis in spec.bases.items():
        if len(basis) > 1:
            groups.setdefault(WHAT.get(name, "spectrum"), []).append(name)
    reading = Reading(spec, estimate)
    return Changes(spec.series, tuple(one for group in groups.items() for one in reading.changes(*group)))
