"""The terms of one run's mean, for many draws, each with its own breaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core.bases import Basis, Constant, Covariates, Movable, Product
from lsb_bayes.data.modelled import Run
from lsb_bayes.modelling.structure import families
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.draws import chosen

MOST_ENTRIES = 300_000_000
_CHUNK_ENTRIES = 2_000_000
_PLUG_INS = 100  # places of the breaks, over which the point estimate is averaged


def _components_of(term: Basis, by_period: bool) -> list[str]:
    """That of each of a term's departures."""
    if term.carrier:
        return _components_of(term.carrier, by_period)[:1] * (len(term) - 1)
    if isinstance(term, Covariates):
        return [f"{name} (covariate)" if name in ("trend", "season") else name for name in term.names]
    season = f"season {term.season}" if by_period else "season"
    return [season if term.season else "trend"] * (len(term) - 1)


def owners_of(basis: Basis, by_period: bool) -> Array:
    """The component that each function of the mean belongs to; none for a break, which each draw places anew."""
    each = (
        [""] * (len(term) - 1) if term.movable else _components_of(term, by_period) for term in basis.terms
    )
    return np.array(["trend", *(name for names in each for name in names)])


@dataclass(frozen=True)
class MeanOfRun:
    """The curve `name`, whose coefficients `coef` are shaped (size, n). The first `plug_ins` are point estimates."""

    member: Member
    run: Run
    name: str
    coef: Array
    starts: Array
    plug_ins: int

    @classmethod
    def each(cls, member: Member, which: Array | int | None, count: int) -> list["MeanOfRun"]:
        """For the first `count` runs, and the draws that `Bands.choices` gives this member."""
        spec, centres = member.spec, member.plug_ins(_PLUG_INS)
        thetas, starts = map(np.vstack, zip(centres, chosen(member, which), strict=True))
        coef, means = member.coef(thetas, starts), spec.layout.with_mean(True).names("mean")
        return [
            cls(member, run, name, coef.get(name, np.zeros((len(thetas), 1))).T, starts, len(centres[0]))
            for run, name in zip(spec.data.runs[:count], cycle(means))
        ]

    @property
    def basis(self) -> Basis:
        return self.member.spec.bases.get(self.name, Constant())

    def _breaks(self, at: Array, some: Array | slice = slice(None)) -> Iterator[tuple[Movable, Array]]:
        """Each term of breaks, with what it adds to the level or to its carrier's coefficients: (times, width, n)."""
        first = 0
        for family in families(self.member.spec):
            term, own = family.term, self.starts[some, first : first + len(family.starts)]
            first += len(family.starts)
            if self.name in family.names and family.starts:
                sizes = self.coef[dict(self.basis.slices())[term], some].reshape(
                    term.width, len(term.starts), -1
                )
                places = own.T if self.member.placing else np.array(term.starts)[:, None]
                each = (term.shape(at[:, None, None] - start) * sizes[:, j] for j, start in enumerate(places))
                yield term, sum(each, np.zeros(1))

    def _of_breaks(
        self, at: Array, by_period: bool, some: Array | slice = slice(None)
    ) -> Iterator[tuple[str, Array]]:
        """What each term of breaks adds to a component, shaped (times, n)."""
        for term, added in self._breaks(at, some):
            if term.carrier:
                added = added * term.carrier.matrix(len(self.member.spec.series))[at, 1:, None]
            yield _components_of(term, by_period)[0], added.sum(1)

    def coefficients(self, term: Basis, at: Array) -> Array:
        """Those of a season or of covariates at these samples, shaped (times, functions, n)."""
        slices, length = dict(self.basis.slices()), len(self.member.spec.series)
        result = np.repeat(self.coef[None, slices[term]], len(at), 0)
        courses = [(one.carrier, added) for one, added in self._breaks(at)]
        for one, part in slices.items():
            if isinstance(one, Product) and term.positions(one.carrier):
                weights = self.coef[part].reshape(len(one.carrier) - 1, len(one.course) - 1, -1)
                courses.append((one.carrier, np.tensordot(one.courses(length)[at], weights, (1, 1))))
        for carrier, added in courses:
            if carrier and (own := term.positions(carrier)):
                result[:, own] += added
        return result

    def parts(self, at: Array, by_period: bool) -> dict[str, Array]:
        """Each component of the transformed series, shaped (times, n)."""
        spec = self.member.spec
        matrix, owners = self.basis.table_of(len(spec.series)), owners_of(self.basis, by_period)
        names = filter(None, dict.fromkeys(owners.tolist()))
        parts = {name: matrix[at][:, owners == name] @ self.coef[owners == name] for name in names}
        if spec.difference:
            parts["trend"], *season = self._wandering(matrix, owners, at)
            if season:
                name = f"season {max(spec.difference)}" if by_period else "season"
                parts = {"trend": parts["trend"], name: season[0] + parts.pop(name, 0)} | parts
        for name, added in self._of_breaks(at, by_period):
            parts[name] += added
        return parts

    def about_usual_values(self, at: Array, by_period: bool) -> dict[str, Array]:
        """As `parts`, but a covariate that never comes near zero counts from its mean, and the rest is trend.

        Transformed back, a trend at values that the covariates never take would be nowhere near the series.
        """
        parts = self.parts(at, by_period)
        for term in (term for term in self.basis.terms if isinstance(term, Covariates)):
            columns, weights = term.values[: len(self.member.spec.series)].T, self.coefficients(term, at)
            for i, (name, column) in enumerate(zip(_components_of(term, False), columns, strict=True)):
                usual = weights[:, i] * column.mean() * (max(column.min(), -column.max()) > column.std())
                parts["trend"], parts[name] = parts["trend"] + usual, parts[name] - usual
        return parts

    def _wandering(self, matrix: Array, owners: Array, at: Array) -> Array:
        """The trend and any season of what the regressors and the breaks leave, shaped (1 or 2, times, n)."""
        from lsb_bayes.results.unit_roots import Wandering

        member, count, every = self.member, len(self.starts), np.arange(matrix.shape[0])
        whole_number(
            count * len(every), "Draws times values, to take a differenced series apart,", 1, MOST_ENTRIES
        )
        wandering, chunks = Wandering(member.spec, member.estimate.theta, self.run), list[Array]()
        rng, scale = np.random.default_rng(member.estimate.seed + 4 + self.run.number), self.run.units[1]
        drifts, regressors = owners == "trend", ~np.isin(owners, ["trend", ""])
        for some in np.array_split(np.arange(count), min(count, 1 + count * len(every) // _CHUNK_ENTRIES)):
            noise = rng.standard_normal((len(some), wandering.equations.shape[0])).T * (some >= self.plug_ins)
            coef = self.coef[:, some]
            known = matrix[:, regressors] @ coef[regressors]
            known += sum(added for _, added in self._of_breaks(every, False, some))
            drift = matrix[:, drifts] @ coef[drifts]
            parts = wandering.split((self.run.levels[:, None] - known) / scale, drift / scale, noise)
            chunks.append(np.array([scale * part[at] for part in parts]))
        return np.concatenate(chunks, axis=2)
