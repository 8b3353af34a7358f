"""One stretch of a long recording, scored given a lead-in of the values before it."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import LocalSpline
from lsb_bayes.core.bases.local import as_sparse
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.processes import Process
from lsb_bayes.data.modelled import Observations
from lsb_bayes.kernels.layout import pad_columns
from lsb_bayes.likelihood.evaluators import addresses, steps_for
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.likelihood.predictors import NO_PIECES


@dataclass(frozen=True)
class Group:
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
    groups: list[Group]
    index: Array
    shape_changes: bool

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def rows(self) -> list[sparse.csr_array]:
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

    def curves(self, coef: Array) -> Array:
        eta = np.empty((sum(len(one.curves) for one in self.groups), len(self.data.x)))
        for group, rows in zip(self.groups, self.rows, strict=True):
            if len(group.part) == 1:
                eta[group.curves] = coef[group.part].T
            else:
                eta[group.curves] = (rows @ coef[group.part]).T
        return eta

    def constants(self, coef: Array) -> Array:
        return coef[len(coef) - len(self.noise.parameters) :]

    def pieces(self, count: int) -> Array:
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
            self.pieces(count),
            *series,
            self.noise.fixed,
            addresses(steps),
        )
        return value, eta_bar[:, :count], free_bar

    def score(self, coef: Array) -> tuple[float, Array]:
        """Its share of the log-likelihood, and the gradient in its part of theta."""
        eta, free, gradient = self.curves(coef), np.array(self.constants(coef)), np.empty(len(coef))
        value, eta_bar, free_bar = self._head(eta, free, len(self.data.x))
        if self.lead:
            lead, lead_bar, lead_free_bar = self._head(eta, free, self.lead)
            value, free_bar = value - lead, free_bar - lead_free_bar
            eta_bar[:, : self.lead] -= lead_bar
        for group, rows in zip(self.groups, self.rows, strict=True):
            bar = eta_bar[group.curves]
            gradient[group.part] = bar.sum(1) if len(group.part) == 1 else rows.T @ bar.T
        self.constants(gradient)[:] = free_bar
        return value, gradient

    def innovations(self, coef: Array) -> tuple[Array, Array]:
        """The prediction errors of its scored values, and their log variances."""
        return self.errors_under(self.curves(coef))

    def errors_under(self, eta: Array) -> tuple[Array, Array]:
        mean = eta[len(self.process.curves) :].sum(0)
        error, log_var = self.likelihood.innovations(
            self.process, eta, self.data.with_values(self.data.x - mean), self.pieces(len(mean))
        )
        return error[self.lead :], log_var[self.lead :]
