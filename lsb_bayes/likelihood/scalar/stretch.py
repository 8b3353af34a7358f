"""One stretch of a long run, and the information that it holds on its coefficients.

That is Fisher's, except that the values' own second moments replace the model's where that is cheap. On a series that
the model fits badly, such as speech, the two can differ by orders of magnitude, and Newton's steps would overshoot.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import noise_information
from lsb_bayes.core.precision import Entries
from lsb_bayes.core.processes import AR, Process
from lsb_bayes.data.modelled import Observations
from lsb_bayes.kernels.information import local_information
from lsb_bayes.kernels.layout import pad_columns
from lsb_bayes.kernels.predictors import interpolated
from lsb_bayes.likelihood.cells import Cells, among, summed_products
from lsb_bayes.likelihood.evaluators import addresses, steps_for
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.likelihood.predictors import NO_PIECES, kernels_for
from lsb_bayes.likelihood.stretch import STRETCH, Stretch

_LONGEST_RESPONSE = 2048


def check_local(process: Process, likelihood: Likelihood, design: Design) -> None:
    """Refuse what cannot be scored in stretches."""
    spline = next(iter(design.splines.values()))[0]
    many = f"{spline!r}, which has {spline.intervals + 1:,} knots here"
    if not likelihood.is_sequential:
        raise ValueError(f"{likelihood!r} cannot take {many}. Use LevinsonDurbin(), the default.")
    if kernels_for(process.shape()) is interpolated and design.shape_changes:
        raise ValueError(
            f"The spectrum of {process!r} cannot change beside {many}. Use AR(p), ARMA(p, q) or FD()."
        )
    if process.long_memory and likelihood.predictor_memory is None:
        raise ValueError(f"With {many}, {process!r} needs likelihood=LevinsonDurbin(memory=200) or the like.")


@dataclass(frozen=True, eq=False)
class RunStretch(Stretch):
    process: Process
    likelihood: Likelihood
    data: Observations
    shape_changes: bool
    run: int

    def pieces(self, count: int) -> Array:
        return NO_PIECES if self.shape_changes else np.array([[0, count, 1]])

    def _head(self, eta: Array, free: Array, count: int) -> tuple[float, Array, Array]:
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

    def innovations(self, coef: Array) -> tuple[Array, Array]:
        """The prediction errors of its scored values, and their log variances."""
        return self.errors_under(self.curves(coef))

    def errors_under(self, eta: Array) -> tuple[Array, Array]:
        mean = eta[len(self.process.curves) :].sum(0)
        error, log_var = self.likelihood.innovations(
            self.process, eta, self.data.with_values(self.data.x - mean), self.pieces(len(mean))
        )
        return error[self.lead :], log_var[self.lead :]

    def _information(self, eta: Array, free: Array) -> Iterator[Entries]:
        (factor, joint), (error, log_var) = noise_information(self.noise, free, True), self.errors_under(eta)
        shocks = error * np.exp(-log_var / 2)
        yield from _of_sigma(self, shocks, joint)
        yield from _of_mean(self, eta, factor)
        if self.process.factors:
            yield from _of_shape(self, eta, np.exp(log_var) * self.noise.variances(shocks, free)[:-1], factor)


def _of_sigma(stretch: RunStretch, shocks: Array, joint: Array) -> Iterator[Entries]:
    """And of the noise's constants. `joint` is the information of one value on log sigma and on those."""
    row = stretch.process.layout.rows["sigma"]
    cells = Cells(stretch, curves := range(row, row + 1))
    weights = cells.counts
    if stretch.noise.is_gaussian:
        # Halfway between the expected and the observed, Newton's step is about the log of the shocks' size.
        weights = (weights + cells.sums(np.nan_to_num(shocks**2))) / 2
    return among(cells, curves, weights[:, None, None] * joint)


def _lag_moments(cells: Cells, seen: Array, centred: Array, variances: Array, order: int) -> Array:
    """Each cell's mean products of the lagged values, over the errors' variance. NaN near a gap."""
    x = np.r_[np.zeros(order), np.where(seen, centred, np.nan)[:-1]]
    lags = np.lib.stride_tricks.sliding_window_view(x, order)[cells.stretch.lead :, ::-1]
    lengths = np.diff(cells.starts, append=len(lags))
    scaled = np.zeros((len(lengths), lengths[0], order))
    np.divide(lags, np.sqrt(variances)[:, None], out=scaled.reshape(-1, order)[: len(lags)])
    return scaled.mT @ scaled / lengths[:, None, None]


def _of_shape(stretch: RunStretch, eta: Array, variances: Array, factor: float) -> Iterator[Entries]:
    process, curves = stretch.process, range(len(stretch.process.layout.shaping))
    cells, coarse = Cells(stretch, curves), Cells(stretch)
    points = eta[: len(curves), coarse.at if stretch.shape_changes else coarse.at[:1]].T.clip(-30, 30).copy()
    moments, jacobian = np.full((2, len(points), len(curves), len(curves)), np.nan)
    if stretch.shape_changes and isinstance(process, AR):
        moments = _lag_moments(
            coarse,
            stretch.data.seen,
            stretch.data.x - eta[len(process.curves) :].sum(0),
            variances,
            len(curves),
        )
        jacobian = local_information(points, process.shape(), 1)[1]
    left = ~np.isfinite(moments).all((1, 2))
    moments[left], jacobian[left] = local_information(points[left], process.shape(), _LONGEST_RESPONSE)
    nearest = np.searchsorted(coarse.at, cells.at).clip(max=len(moments) - 1)
    local = (jacobian @ moments @ jacobian.mT)[nearest] * (factor * cells.counts)[:, None, None]
    return among(cells, curves, local)


def _of_mean(stretch: RunStretch, eta: Array, factor: float) -> Iterator[Entries]:
    """Slow functions meet the spectrum at a low frequency. Seasons and covariates are whitened exactly."""
    process, row = stretch.process, len(stretch.process.curves)
    for g, group in enumerate(stretch.groups):
        if row not in group.curves:
            continue
        cells = Cells(stretch, range(row, row + 1))
        index, values = cells.functions(g)
        lowest = np.array([1 / (group.spline.spacing if group.spline else STRETCH)])
        values *= np.exp(-process.log_power(eta[:, cells.at], lowest).clip(-200, 200) / 2)
        for j in range(1, group.dense.shape[1] if group.rough else 0):
            data = stretch.data.with_values(group.dense[:, j])
            error, log_var = stretch.likelihood.innovations(process, eta, data, stretch.pieces(eta.shape[1]))
            values[:, j] = np.nan_to_num(error * np.exp(-log_var / 2))[cells.at]
        whitened, weights = (index, values), factor * cells.counts[:, None]
        if group.spline:
            yield summed_products(whitened, whitened, (group.part, group.part), weights[..., None])
        else:
            rows, columns = np.tril_indices(len(group.part))
            yield group.part[rows, 0], group.part[columns, 0], (values.T @ (values * weights))[rows, columns]
