"""The information in measured values, from how their one-step predictions move with the curves.

A curve changes little within the reach of a prediction, so one shift of the whole curve stands for each of its
functions. Those of the mean may be rough, and are filtered exactly.
"""

from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.kernels.latent.one_step import ERROR, MEANS, SIGNAL, one_step
from lsb_bayes.likelihood.latent.measurements import Trial
from lsb_bayes.likelihood.latent.nodes import Nodes

_NUDGE = 1e-5  # on the link scale
_CHUNK = 4096  # values


def predictions(rows: Array, mean: Array, free: Array, trial: Trial, more: Array | None = None) -> Array:
    """As `one_step` gives them."""
    more = np.zeros((0, len(trial.nodes))) if more is None else np.ascontiguousarray(more)
    return one_step(rows, trial.lines(mean), np.array(free), *trial.arrays, more)


def _mean_functions(design: Design, trial: Trial) -> dict[str, Array]:
    """Each mean's tabulated functions at the values, of which the first is its constant."""
    count, functions = design.layout.count, {}
    for k, name in enumerate(design.layout.names("mean")):
        at_nodes = np.zeros((len(design.rows(name)), design.length, count))
        at_nodes[..., k] = design.rows(name)
        functions[name] = trial.lines(at_nodes.reshape(len(at_nodes), -1))
    return functions


def _products(
    design: Design, slopes: dict[str, Array], whitened: dict[str, Array], of_free: Array, at: Array
) -> Iterator:
    """Of the Jacobian with itself, a few thousand values at a time."""
    size = design.size + len(of_free)
    for part in (slice(first, first + _CHUNK) for first in range(0, len(at), _CHUNK)):
        index, columns = [], []
        for name in design.bases:
            own, functions = design.entries(name, at[part])
            index.append(own)
            columns.append(slopes[name][:, part, None] * functions)
            if name in whitened:
                columns[-1][0, :, : len(whitened[name])] = whitened[name][:, part].T
        jacobian = np.concatenate([*columns, of_free[..., part].transpose(1, 2, 0)], 2)
        jacobian = jacobian.reshape(-1, jacobian.shape[2])
        if design.splines:
            constants = np.tile(np.arange(design.size, size), (len(at[part]), 1))
            places = np.tile(np.hstack([*index, constants]), (2, 1)).ravel()
            starts = jacobian.shape[1] * np.arange(len(jacobian) + 1)
            jacobian = sparse.csr_array((jacobian.ravel(), places, starts), (len(jacobian), size))
        yield jacobian.T @ jacobian


def information(nodes: Nodes, design: Design, theta: Array, trials: list[Trial]) -> Array:
    """That of all the values on theta: a sparse matrix if there are local splines."""
    eta, free, total = design.curves(theta), theta[design.size :], list[Array]()
    rows, mean = nodes.rows(eta), nodes.mean(eta)
    for trial in trials:
        functions = _mean_functions(design, trial)
        more = np.vstack([np.zeros((0, len(trial.nodes))), *functions.values()])
        here = predictions(rows, mean, free, trial, more)
        variance = here[SIGNAL] + here[ERROR]
        units = _NUDGE * np.array([np.sqrt(variance), np.sqrt(2) * variance])
        errors = (more - here[MEANS + 1 :]) / np.sqrt(variance)
        ends = np.cumsum([len(one) for one in functions.values()], dtype=int)
        whitened = dict(zip(functions, np.split(errors, ends), strict=False))
        slopes = {name: np.array([own[0], 0 * own[0]]) for name, own in whitened.items()}
        for row, name in enumerate(design.bases):
            if name not in slopes:
                there = predictions(
                    nodes.rows(eta + _NUDGE * np.eye(len(eta))[row, :, None]), mean, free, trial
                )
                slopes[name] = (there[[MEANS, SIGNAL]] - here[[MEANS, SIGNAL]]) / units
        of_free = np.empty((len(free), *units.shape))
        for own, step in zip(of_free, _NUDGE * np.eye(len(free)), strict=True):
            there = predictions(rows, mean, free + step, trial)
            own[:] = np.array([there[MEANS] - here[MEANS], there[SIGNAL] + there[ERROR] - variance]) / units
        total.append(reduce(add, _products(design, slopes, whitened, of_free, trial.cells % design.length)))
    return reduce(add, total)
