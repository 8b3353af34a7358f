"""What a search tried, and the model on which its winner is tested."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsb_bayes.core.bases import Spline
from lsb_bayes.core.processes import Process
from lsb_bayes.modelling.specification import Specification


@dataclass(frozen=True, eq=False)
class Search:
    """The record of `auto` or `select`.

    Attributes
    ----------
    table
        Every candidate, best first.
    reason
        Why the winner won.
    tested
        The model that `stationarity` tests. The winner's own bases were picked for showing change, so testing
        them would flatter it.
    log_penalty
        Where `tested` is the winner after all, the log of the number of models that it was picked from.
    """

    table: pd.DataFrame
    reason: str
    tested: Specification
    log_penalty: float = 0.0


def on_test_basis(spec: Specification, process: Process) -> Specification:
    """`process` with each curve on a spline whose size depends on the series' length alone."""
    size = int(np.clip(round(spec.observed ** (1 / 3) / 2), 2, 8))
    size = max(2, min(size, spec.observed // (10 * len(process.curves))))
    return spec.recast(process, Spline(size))
