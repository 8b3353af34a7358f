"""The sets of places over which a sampler's likelihood is summed."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.changepoints.placing import ROWS
from lsb_bayes.modelling.mixture import Mixture
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families
from lsb_bayes.posterior.members import Placing

_MOST_ENTRIES, _FEWEST_ROWS = 30_000_000, 8  # in the designs of all the rows
_LEFT_OUT = 1e-4  # the chance of a place that is not summed over


def _rows(placing: Placing | None, most: int) -> tuple[Array, Array]:
    """Sets of places, each with the log of the number that it stands for. One break's are all listed, if they are few;
    otherwise they are an importance sample.
    """
    if placing is None:
        return np.zeros((1, 0), int), np.zeros(1)
    if len(placing.chances) == 1 and len(places := np.flatnonzero(placing.chances[0] > _LEFT_OUT)) <= most:
        return places[:, None], np.zeros(len(places))
    rows, counts = np.unique(placing.starts[:most], axis=0, return_counts=True)
    proposed = np.log(placing.chances[np.arange(rows.shape[1]), rows]).sum(1)
    return rows, np.log(counts / counts.sum()) - proposed


def mixture(structures: Sequence[tuple[Specification, Placing | None]], weights: Array) -> Mixture:
    """A structure with fewer breaks than the most uses the sizes of the nearest ones."""
    whole = structures[0][0]
    for same in zip(*(families(spec) for spec, _ in structures), strict=True):
        whole = same[0].put_on(whole, max((one.starts for one in same), key=len))
    length, starts, log_weights = len(whole.series), [], []
    room = np.clip(_MOST_ENTRIES // (length * whole.size), _FEWEST_ROWS, ROWS)
    for (spec, placing), weight in zip(structures, weights, strict=True):
        rows, logs = _rows(placing, max(_FEWEST_ROWS, int(room * np.sqrt(weight))))
        columns, first = [], 0
        for own, largest in zip(families(spec), families(whole), strict=True):
            distances = np.abs(np.subtract.outer(own.starts, largest.starts))
            columns += (first + optimize.linear_sum_assignment(distances)[1]).tolist()
            first += len(largest.starts)
        starts.append(np.full((len(rows), first), length))
        starts[-1][:, columns] = rows
        log_weights.append(logs + sum(family.log_prior(spec) for family in families(spec)))
    return Mixture(whole, np.vstack(starts), np.concatenate(log_weights))
