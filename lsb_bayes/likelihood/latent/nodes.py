"""A process as the rows of `kernels.latent`, for one channel and for several."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import Layout
from lsb_bayes.core.design import Design
from lsb_bayes.core.processes import Process
from lsb_bayes.kernels.latent import scalar
from lsb_bayes.kernels.latent.marginal import marginal
from lsb_bayes.kernels.layout import PRODUCT, pad_columns
from lsb_bayes.kernels.predictors import autoregressive
from lsb_bayes.likelihood.evaluators import Compiled, addresses
from lsb_bayes.likelihood.latent.measurements import Trial
from lsb_bayes.likelihood.predictors import Predictors, kernels_for
from lsb_bayes.likelihood.vector.scoring import Scoring

_MEMORY, _MEMORY_IN_SEASONS = 50, 4


def limited_memory(process: Process) -> int | None:
    """How many values predict the next, for a process that is no finite autoregression."""
    if process.layout.channels or kernels_for(process.shape()) is autoregressive:
        return None
    return _MEMORY + _MEMORY_IN_SEASONS * max(
        int(one.lags[-1]) if len(one.lags) else 0 for one in process.factors
    )


class Nodes(ABC):
    """Methods take curves shaped (curves, T)."""

    layout: Layout

    @abstractmethod
    def rows(self, eta: Array) -> Array: ...

    @abstractmethod
    def loglik(self, eta: Array, free: Array, trial: Trial) -> tuple[float, Array, Array]:
        """That of one trial, and its gradients in the curves and in the constants."""

    def compiled(self, design: Design, size: int, trial: Trial) -> Compiled | None:
        """The same as a function of theta, if it is one kernel."""
        return None

    def mean(self, eta: Array) -> Array:
        return np.array(np.broadcast_to(self.layout.means(eta), (self.layout.count, eta.shape[1])).T).ravel()


@dataclass(frozen=True, eq=False)
class ScalarNodes(Nodes):
    """`typical` is a series of about the right size, to which some predictors suit their accuracy."""

    process: Process
    layout: Layout
    memory: int | None
    typical: Array
    pieces: Array

    def rows(self, eta: Array) -> Array:
        count = eta.shape[1]
        steady = (shape := self.layout.shape(eta)).size and (shape == shape[:, :1]).all()
        predictors = Predictors(
            self.process, eta, count, self.memory, 0, np.array([[0, count, 1]]) if steady else None
        )
        _, log_var, plan = predictors.forward(np.resize(self.typical, count))
        rows = predictors.weights(plan)[:, :count] * np.exp(-log_var / 2)
        return np.vstack([rows, np.zeros((max(2 - len(rows), 0), count))])

    @cached_property
    def _model(self) -> tuple[Array, Array, Array]:
        return self.process.shape(self.memory), self.pieces, np.array(self.typical)

    @property
    def _steps(self) -> tuple[Any, ...]:
        shape = self._model[0]
        own, predictors = scalar.multiplied_out if shape[PRODUCT] else scalar.of_flat, kernels_for(shape)
        return own, scalar.of_flat, predictors.forward, predictors.backward, marginal

    def loglik(self, eta: Array, free: Array, trial: Trial) -> tuple[float, Array, Array]:
        arguments = *self._model, *trial.arrays, addresses(self._steps)
        value, eta_bar, free_bar = self._steps[0](pad_columns(eta), np.array(free), *arguments)
        return value, eta_bar[:, : eta.shape[1]], free_bar

    def compiled(self, design: Design, size: int, trial: Trial) -> Compiled:
        arrays = design.matrix, design.blocks, *self._model, *trial.arrays
        return Compiled(scalar.of_theta, size, arrays, self._steps)


@dataclass(frozen=True, eq=False)
class VectorNodes(Nodes):
    """`scoring` has the law of the first times."""

    scoring: Scoring

    @property
    def layout(self) -> Any:  # type: ignore[override]
        return self.scoring.layout

    @cached_property
    def _places(self) -> tuple[Array, Array, Array]:
        """For each weight in a time's window: its channel, its place in the window, and how many nodes back that is."""
        count, order = self.layout.count, self.layout.order
        channel, place = np.nonzero(
            np.arange((order + 1) * count) <= order * count + np.arange(count)[:, None]
        )
        return channel, place, order * count + channel - place

    def rows(self, eta: Array) -> Array:
        (channel, place, back), count, length = self._places, self.layout.count, eta.shape[1]
        windows = self.scoring.gap_rows(self.layout.matrices(eta), np.arange(length))
        rows = np.zeros((max(back.max(), count) + 1, length, count))
        rows[back, :, channel] = windows[:, channel, place].T
        return rows.reshape(len(rows), -1)

    def loglik(self, eta: Array, free: Array, trial: Trial) -> tuple[float, Array, Array]:
        (channel, place, back), layout, length = self._places, self.layout, eta.shape[1]
        value, rows_bar, mean_bar, free_bar = marginal(
            self.rows(eta), self.mean(eta), np.array(free), *trial.arrays
        )
        windows_bar = np.zeros((length, layout.count, (layout.order + 1) * layout.count))
        windows_bar[:, channel, place] = rows_bar.reshape(-1, length, layout.count)[back, :, channel].T
        of_process = self.scoring.pulled_back(layout.matrices(eta), np.arange(length), windows_bar)
        return value, np.hstack([of_process, mean_bar.reshape(length, -1)]).T[: len(eta)], free_bar
