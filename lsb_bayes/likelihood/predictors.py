"""The best linear predictors of a time-varying process: their kernels, and what follows from them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import smooth_pieces
from lsb_bayes.core.processes import Process, flattened
from lsb_bayes.kernels import layout, simulation
from lsb_bayes.kernels.lanes import WIDTH
from lsb_bayes.kernels.predictors import arma, autoregressive, exponential, fractional, interpolated, schur
from lsb_bayes.likelihood import fractional_table

_CHUNK_ENTRIES = 8_000_000
_TABLE_FROM = 3000  # the length from which FFTs beat fractional noise's direct sums

NO_PIECES = np.zeros((0, 3), np.int64)


def kernels_for(shape: Array) -> ModuleType:
    """The fastest kernels that handle these factors. The interpolated ones handle any."""
    p, q, cepstra, delta = shape[: layout.FRACTIONAL + 1]
    if delta:
        return interpolated if p or q or cepstra else fractional
    if cepstra:
        return interpolated if p or q else exponential
    return arma if q else autoregressive


@dataclass
class Predictors:
    """The predictors at `count` consecutive times, the first of which has `before` values behind it.

    `eta` holds the link-scale curves at those times, at least up to sigma, and may be padded. Without
    `pieces`, smooth stretches are found from `eta` itself, which is enough for anything but a gradient.
    """

    process: Process
    eta: Array
    count: int
    memory: int | None = None
    before: int = 0
    pieces: Array | None = None
    shape: Array = field(init=False)

    def __post_init__(self) -> None:
        if (
            len(self.eta) < len(self.process.curves) or self.eta.shape[1] < self.count
        ):  # the kernels check no index
            raise ValueError(
                f"{self.process!r} needs all its curves at {self.count} times, not {self.eta.shape}."
            )
        self.shape = self.process.shape(self.memory)
        self.kernels = kernels_for(self.shape)
        self.log_sigma = self.process.layout.log_sigma(self.eta)[: self.count]
        self.flat = flattened(self.eta[: len(self.process.curves), : self.count], self.shape)
        self.shaping = self.flat[:-1]
        if self.pieces is None:
            self.pieces = NO_PIECES
            if self.kernels is interpolated:
                self.pieces = np.array(smooth_pieces(self.shaping, 0, self.count))

    def forward(self, x: Array) -> tuple[Array, Array, Array]:
        """Errors and log variances at the last `count` values of `x`, and the kernels' plan."""
        error, log_var = np.zeros((2, self.flat.shape[1]))
        data, lags = layout.pad_series(np.array(x, float), self.shape, self.before)
        plan = self.kernels.forward(self.flat, self.shape, self.pieces, data, lags, error, log_var)
        return error[: self.count], log_var[: self.count] + 2 * self.log_sigma, plan

    def errors(self, x: Array) -> tuple[Array, Array]:
        """Prediction errors and their log variances, for a series without gaps."""
        if self.kernels is fractional and self.memory is None and self.count == len(x) >= _TABLE_FROM:
            error, log_var = fractional_table.errors(x, self.shaping[0, : self.count])
            return error, log_var + 2 * self.log_sigma
        return self.forward(x)[:2]

    def reach(self, plan: Array) -> int:
        """The largest lag that the kernels read under `plan`."""
        return int(layout.reach_of(self.shape, plan, self.before, self.flat.shape[1]))

    def weights(self, plan: Array) -> Array:
        """(reach + 1, padded count): row j multiplies the value j steps back, in each time's error."""
        columns = self.flat.shape[1]
        result, ones = (
            np.zeros((self.reach(plan) + 1, columns)),
            (np.arange(columns) < self.count).astype(float),
        )
        lags, unused = np.array([0, columns, self.before, self.count]), np.zeros_like(self.flat)
        self.kernels.backward(
            self.flat,
            self.shape,
            plan,
            np.zeros(result.size),
            lags,
            ones,
            np.zeros(columns),
            unused,
            result.ravel(),
        )
        return result

    def _chunks(self, values: Array) -> Iterator[tuple["Predictors", Array, Array]]:
        """Consecutive parts whose weights fit in memory, each with its log variances and plan."""
        first = 0
        while first < self.count:
            size = min(self.count - first, 2**16)
            while True:
                before = self.before + first
                part = Predictors(self.process, self.eta[:, first : first + size], size, self.memory, before)
                if size == self.count:
                    part.pieces = self.pieces
                _, log_var, plan = part.forward(values[: before + size])
                if part.reach(plan) * size <= _CHUNK_ENTRIES or size <= WIDTH:
                    break
                size = max(WIDTH, min(size // 2, _CHUNK_ENTRIES // (before + 3000)))
            yield part, log_var, plan
            first += size

    def simulate(self, shocks: Array, past: Array | None = None) -> Array:
        """The `count` centred values that follow `past`, driven by standardised shocks. Each row is one series."""
        # The interpolated kernels choose their nodes by the errors, so they need data of a realistic size.
        values = (
            np.array(shocks, float, order="C")
            if past is None
            else np.ascontiguousarray(np.concatenate([past, shocks], axis=-1))
        )
        rows = np.atleast_2d(values)
        exact_product = self.kernels is interpolated and self.process.long_memory and self.memory is None
        if exact_product and (self.shaping == self.shaping[:, :1]).all():  # one pass, without the weights
            rows[:, self.before :] *= np.exp(self.log_sigma)
            for row in rows:
                schur.continue_series(self.shaping[:, 0].copy(), self.shape, row, self.before)
            return values[..., self.before :]
        for part, log_var, plan in self._chunks(rows[0]):
            weights, sd = part.weights(plan), np.exp(log_var / 2)
            for row in rows:
                simulation.run_forwards(
                    weights, sd * row[part.before : part.before + part.count], row, part.before
                )
        return values[..., self.before :]
