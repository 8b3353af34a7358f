"""The log-likelihood of a long recording and its information, as sums over stretches that can run anywhere.

Each stretch is scored given a lead-in of the values before it. The stretches do not depend on where they run.
"""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from lsb_bayes._support.checks import Array
from lsb_bayes._support.executors import completed
from lsb_bayes._support.threads import in_parallel
from lsb_bayes.core.bases import Basis, LocalSpline
from lsb_bayes.core.bases.local import as_sparse
from lsb_bayes.core.local_design import LocalDesign
from lsb_bayes.core.noise import GARCH, Noise
from lsb_bayes.core.processes import Process
from lsb_bayes.data.modelled import Observations
from lsb_bayes.kernels.information import local_information
from lsb_bayes.kernels.layout import pad_columns
from lsb_bayes.kernels.predictors import autoregressive, interpolated
from lsb_bayes.likelihood.density import Density, noise_information
from lsb_bayes.likelihood.evaluators import Evaluator, addresses, steps_for
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin, Likelihood
from lsb_bayes.likelihood.predictors import NO_PIECES, kernels_for

STRETCH = 2**14
_LEAD, _LEAD_SEASONS = 1024, 64  # in which a predictor that is not a plain autoregression forgets its start
_PER_JOB = 4  # stretches
_POINTS = 3  # at which the information is taken, between two knots
_LONGEST_RESPONSE = 2048

type Entries = tuple[Array, Array, Array]  # the rows, columns and values of a symmetric matrix's lower half


def check_local(process: Process, likelihood: Likelihood, design: LocalDesign) -> None:
    """Refuse what cannot be scored in stretches."""
    spline = next(iter(design.splines.values()))[0]
    many = f"{spline!r}, which has {spline.intervals + 1:,} knots here"
    if not isinstance(likelihood, LevinsonDurbin):
        raise ValueError(f"{likelihood!r} cannot take {many}. Use LevinsonDurbin(), the default.")
    if kernels_for(process.shape()) is interpolated and design.shape_changes:
        raise ValueError(
            f"The spectrum of {process!r} cannot change beside {many}. Use AR(p), ARMA(p, q) or FD()."
        )
    if process.long_memory and likelihood.memory is None:
        raise ValueError(f"With {many}, {process!r} needs likelihood=LevinsonDurbin(memory=200) or the like.")


@dataclass(frozen=True)
class _Group:
    """The `curves` on one basis: its `dense` functions (samples, few), then any `spline`'s.

    `part` (functions, curves) is where their coefficients are among the stretch's. A `rough` basis must be read at
    every sample.
    """

    curves: list[int]
    dense: Array
    spline: LocalSpline | None
    part: Array
    rough: bool


@dataclass(frozen=True, eq=False)
class Stretch:
    """Values from the sample `first` on, of which the first `lead` are not scored. `index` is its part of theta."""

    process: Process
    noise: Noise
    likelihood: Likelihood
    data: Observations
    first: int
    lead: int
    groups: list[_Group]
    index: Array
    shape_changes: bool

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def _rows(self) -> list[sparse.csr_array]:
        """Each group's functions, shaped (samples, functions)."""
        tables = []
        for group in self.groups:
            index, values = np.broadcast_to(np.arange(group.dense.shape[1]), group.dense.shape), group.dense
            if group.spline:
                own, local = group.spline.entries(self.first + np.arange(len(values)))
                index, values = (
                    np.hstack([index, own - own[0, 0] + index.shape[1]]),
                    np.hstack([values, local]),
                )
            tables.append(as_sparse(index, values, len(group.part)))
        return tables

    def _curves(self, coef: Array, at: Array | None = None) -> Array:
        eta = np.empty((sum(len(one.curves) for one in self.groups), len(self.data.x if at is None else at)))
        for group, rows in zip(self.groups, self._rows, strict=True):
            if len(group.part) == 1:
                eta[group.curves] = coef[group.part].T
            else:
                eta[group.curves] = ((rows if at is None else rows[at]) @ coef[group.part]).T
        return eta

    def _constants(self, coef: Array) -> Array:
        return coef[len(coef) - len(self.noise.parameters) :]

    def _pieces(self, count: int) -> Array:
        return NO_PIECES if self.shape_changes else np.array([[0, count, 1]])

    def _head(self, eta: Array, free: Array, count: int) -> tuple[float, Array, Array]:
        """The log density of the first `count` values, and its gradients in the curves and the constants."""
        shape, gaps = self.process.shape(self.likelihood.predictor_memory), self.data.gaps
        steps = steps_for(shape, self.noise, bool((gaps < count).any()))
        series = np.array(self.data.x[:count]), gaps[gaps < count], np.array(self.data.taps)
        value, eta_bar, free_bar = steps[0](
            pad_columns(eta[:, :count]),
            free,
            shape,
            self._pieces(count),
            *series,
            self.noise.fixed,
            addresses(steps),
        )
        return value, eta_bar[:, :count], free_bar

    def score(self, coef: Array) -> tuple[float, Array]:
        """Its share of the log-likelihood, and the gradient in its part of theta."""
        eta, free, gradient = self._curves(coef), np.array(self._constants(coef)), np.empty(len(coef))
        value, eta_bar, free_bar = self._head(eta, free, len(self.data.x))
        if self.lead:
            lead, lead_bar, lead_free_bar = self._head(eta, free, self.lead)
            value, free_bar = value - lead, free_bar - lead_free_bar
            eta_bar[:, : self.lead] -= lead_bar
        for group, rows in zip(self.groups, self._rows, strict=True):
            bar = eta_bar[group.curves]
            gradient[group.part] = bar.sum(1) if len(group.part) == 1 else rows.T @ bar.T
        self._constants(gradient)[:] = free_bar
        return value, gradient

    def innovations(self, coef: Array) -> tuple[Array, Array]:
        """The prediction errors of its scored values, and their log variances."""
        eta = self._curves(coef)
        mean = eta[len(self.process.curves) :].sum(0)
        error, log_var = self.likelihood.innovations(
            self.process, eta, self.data.with_values(self.data.x - mean), self._pieces(len(mean))
        )
        return error[self.lead :], log_var[self.lead :]

    def _points(self, rough: bool) -> tuple[Array, Array]:
        """Samples that stand for those that are scored, and for how many each."""
        finest = min(group.spline.spacing for group in self.groups if group.spline)
        step = 1 if rough else max(1, int(min(finest, STRETCH / 8) / _POINTS))
        edges = np.r_[self.lead : len(self.data.x) : step, len(self.data.x)]
        return (edges[:-1] + edges[1:] - 1) // 2, np.add.reduceat(self.data.seen.astype(float), edges[:-1])

    def _slopes(self, curves: range, at: Array) -> sparse.csr_array:
        """The derivatives of these curves in the stretch's coefficients, shaped (points × curves, coefficients)."""
        found: dict[int, tuple[Array, Array]] = {}
        for group, rows in zip(self.groups, self._rows, strict=True):
            own, values = (one.reshape(len(self.data.x), -1)[at] for one in (rows.indices, rows.data))
            found |= {j: (group.part[own, i], values) for i, j in enumerate(group.curves) if j in curves}
        index, values = (np.hstack([found[j][side] for j in curves]) for side in (0, 1))
        starts = np.r_[0, np.tile([found[j][0].shape[1] for j in curves], len(at)).cumsum()]
        return sparse.csr_array((values.ravel(), index.ravel(), starts), (len(starts) - 1, len(self.index)))

    def _is_rough(self, curves: range) -> bool:
        return any(group.rough for group in self.groups if set(group.curves) & set(curves))

    def _of_shape(self, coef: Array) -> sparse.csr_array:
        curves = range(len(self.process.layout.shaping))
        (at, counts), cells = self._points(self._is_rough(curves)), self._points(False)[0]
        eta = self._curves(coef, cells if self.shape_changes else cells[:1])[: len(curves)]
        information, jacobian = local_information(
            np.ascontiguousarray(eta.T).clip(-30, 30), self.process.shape(), _LONGEST_RESPONSE
        )
        nearest = np.searchsorted(cells, at).clip(max=len(information) - 1)
        local = (jacobian @ information @ jacobian.mT)[nearest] * counts[:, None, None]
        blocks = sparse.bsr_array((local, np.arange(len(at)), np.arange(len(at) + 1))).tocsr()
        slopes = self._slopes(curves, at)
        return slopes.T.tocsr() @ (blocks @ slopes)

    @cached_property
    def _sigma_moments(self) -> tuple[sparse.csr_array, Array]:
        """The sums of the products of sigma's functions, and of the functions."""
        curves = range(len(self.process.curves) - 1, len(self.process.curves))
        at, counts = self._points(self._is_rough(curves))
        slopes = self._slopes(curves, at)
        return slopes.T @ (slopes * counts[:, None]), slopes.T @ counts

    def _of_mean(self, coef: Array, row: int) -> sparse.csr_array:
        """Slow functions meet the spectrum at a low frequency. Seasons and covariates are whitened exactly."""
        group = next(group for group in self.groups if row in group.curves)
        at, counts = self._points(group.rough)
        eta, slopes = self._curves(coef, at), self._slopes(range(row, row + 1), at)
        lowest = np.array([1 / (group.spline.spacing if group.spline else STRETCH)])
        gain = np.exp(-self.process.log_power(eta, lowest).clip(-200, 200) / 2)
        values = slopes.data.reshape(len(at), -1) * gain
        if group.rough:
            whole, pieces = self._curves(coef), self._pieces(len(self.data.x))
            for j in range(1, group.dense.shape[1]):
                data = self.data.with_values(group.dense[:, j])
                error, log_var = self.likelihood.innovations(self.process, whole, data, pieces)
                values[:, j] = np.nan_to_num(error * np.exp(-log_var / 2))[at]
        slopes.data = (values * np.sqrt(counts)[:, None]).ravel()
        return slopes.T @ slopes

    def information(self, coef: Array) -> Entries:
        """Its share of the Fisher information, by position in theta."""
        factor, joint = noise_information(self.noise, tuple((4 * self._constants(coef)).round() / 4))
        (products, sums), curves = self._sigma_moments, len(self.process.curves)
        total = joint[0, 0] * products
        if curves > 1:
            total = total + factor * self._of_shape(coef)
        if any(curves in group.curves for group in self.groups):
            total = total + factor * self._of_mean(coef, curves)
        if count := len(self.noise.parameters):
            rows = np.outer(joint[1:, 0], sums)
            rows[:, -count:] = joint[1:, 1:] * self.data.seen[self.lead :].sum()
            total = total + sparse.vstack([sparse.csr_array((len(coef) - count, len(coef))), rows])
        lower = sparse.tril(total, format="coo")
        return self.index[lower.row], self.index[lower.col], lower.data


def _run(job: tuple[str, list[tuple[Stretch, Array]]]) -> list[Any]:
    return [getattr(stretch, job[0])(coef) for stretch, coef in job[1]]


@dataclass(frozen=True, eq=False)
class LocalDensity(Density):
    """The density of a model with local splines. Its stretches run on the `executor`, or else on threads."""

    design: LocalDesign
    executor: Any = None

    @cached_property
    def lead(self) -> int:
        """How many observed values before a stretch its predictions need."""
        lags = [one.lags for one in self.process.factors if len(one.lags)]
        longest = sum(int(one[-1]) for one in lags)
        plain = kernels_for(self.process.shape()) is autoregressive and not isinstance(self.noise, GARCH)
        if plain and not self.data.has_gaps:
            return longest
        seasons = _LEAD_SEASONS * max((int(one[0]) for one in lags), default=1)
        return longest + max(_LEAD, min(seasons, STRETCH), self.likelihood.predictor_memory or 0)

    def window(self, start: int, stop: int) -> tuple[int, Observations]:
        """The scored values from `start` to `stop` after their lead-in, and where that begins."""
        data, seen = self.data.observations, self._seen
        rank, used = int(np.searchsorted(seen, start)) - self.lead, len(data.taps) - 1
        while rank > used and used and self.lead and seen[rank] - seen[rank - used] != used:
            rank -= 1  # no difference in the window may reach a gap before it
        first = start if not self.lead else int(seen[rank]) if rank > used else 0
        gaps = data.gaps[(data.gaps >= (first or -used)) & (data.gaps < stop)]
        return first, Observations(data.x[first:stop], gaps - first, data.taps)

    @cached_property
    def _seen(self) -> Array:
        return np.flatnonzero(self.data.observations.seen)

    def _stretch(self, start: int, stop: int) -> Stretch:
        design, (first, data) = self.design, self.window(start, stop)
        lead, first = start - first, first + self.data.start
        members: dict[tuple[Basis, bool], list[str]] = {}
        for name, basis in design.bases.items():
            members.setdefault((basis, name == "mean"), []).append(name)
        groups, index, size = [], [], 0
        for (basis, _), names in members.items():
            columns, spline = [design.dense_part(name) for name in names], None
            if names[0] in design.splines:
                spline = design.splines[names[0]][0]
                ends = spline.entries(np.array([first, first + len(data.x) - 1]))[0]
                own = np.arange(ends[0, 0], ends[1, -1] + 1)
                columns = [
                    np.r_[design.dense_part(name), design.splines[name][1].start + own] for name in names
                ]
            index.append(np.transpose(columns))
            part, size = size + np.arange(index[-1].size).reshape(index[-1].shape), size + index[-1].size
            dense = design.dense.rows(names[0])[:, first : first + len(data.x)].T
            rough = any(not term.local for term in basis.terms)
            groups.append(_Group([design.layout.rows[name] for name in names], dense, spline, part, rough))
        whole = np.r_[*map(np.ravel, index), design.size + np.arange(len(self.noise.parameters))]
        model = self.process, self.noise, self.likelihood
        return Stretch(*model, data, first, lead, groups, whole, design.shape_changes)

    @cached_property
    def stretches(self) -> list[Stretch]:
        seen = self.data.observations.seen
        edges = np.linspace(0, len(seen), -(-len(seen) // STRETCH) + 1).astype(int).tolist()
        return [self._stretch(start, stop) for start, stop in pairwise(edges) if seen[start:stop].any()]

    def _each(self, method: Callable[[Stretch, Array], Any], theta: Array) -> Iterator[Any]:
        """What `method` gives for each stretch, in their order."""
        pairs = [(stretch, theta[stretch.index]) for stretch in self.stretches]
        if self.executor is None:
            return iter(in_parallel(lambda pair: method(*pair), pairs))
        jobs = [(method.__name__, pairs[i : i + _PER_JOB]) for i in range(0, len(pairs), _PER_JOB)]
        done = {}
        with closing(completed(_run, jobs, self.executor)) as results:
            for position, result in results:
                if isinstance(result, Exception):
                    raise result
                done[position] = result
        return (one for position in sorted(done) for one in done[position])

    @cached_property
    def evaluate(self) -> Evaluator:
        def evaluate(theta: Array) -> tuple[float, Array]:
            total, gradient = 0.0, np.zeros(len(theta))
            for stretch, (value, part) in zip(self.stretches, self._each(Stretch.score, theta), strict=True):
                total += value
                gradient[stretch.index] += part
            return total, gradient

        return evaluate

    def innovations(self, theta: Array) -> tuple[Array, Array]:
        whole = np.full((2, self.design.length), np.nan)
        for one, part in zip(self.stretches, self._each(Stretch.innovations, theta), strict=True):
            whole[:, one.first + one.lead : one.first + len(one.data.x)] = part
        return whole[0], whole[1]

    def information(self, theta: Array) -> Iterator[Entries]:
        """The Fisher information of all the values, as parts to be summed."""
        return self._each(Stretch.information, theta)

    def fisher(self, theta: Array, quick: bool = False, exact_mean: bool = False) -> Array:
        raise ValueError("With so many knots the information is banded, and is never held as a square array.")
