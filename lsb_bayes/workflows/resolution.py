"""How fine a spline `auto` compares the families on.

A change in the spectrum's shape that a spline is too coarse to follow passes for a higher order, so this is
settled before the orders are. A coarse sigma does far less harm, and is refined later.
"""

import numpy as np

from lsb_bayes.core.bases import Spline
from lsb_bayes.core.processes import AR, Process
from lsb_bayes.inference.costs import is_product
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.workflows.shape_search import LARGEST_SPLINE, ROUGH, jumps_do_better, shaped
from lsb_bayes.workflows.trials import Trial, Trials, worth_changing

USUAL_SIZE = 12  # rich enough for most curves, since the prior shrinks what is not needed
_MOST_COEFFICIENTS = 200
_SHORTEST = 200
_GAIN = 15.0  # in log evidence: what a finer spline must add, to be worth a slower search


def on_splines(trials: Trials, process: Process, size: int) -> Specification:
    """The process with its shape on splines of this size, or as near as the series and the cost allow."""
    observed, count = trials.observed, len(process.curves)
    usual = int(np.clip(min(observed // 30, observed // (4 * count)), 2, USUAL_SIZE))
    spec = trials.spec(process, Spline(usual))
    fine = min(size, min(observed // 6, _MOST_COEFFICIENTS) // max(count - 1, 1))
    if fine <= USUAL_SIZE or is_product(process):
        return spec
    names = [curve.name for curve in process.curves if curve.name != "sigma"]
    return shaped(trials, spec, Spline(fine), ROUGH, names) if names else spec


def _shape_odds(trial: Trial) -> float:
    odds = {name: value for name, value in trial.odds.items() if name != "sigma"}
    return worth_changing(odds, len(odds))[1]


def needed_size(trials: Trials) -> int:
    """Double a short autoregression's splines while that gains. Call it after the stationary search."""
    if trials.observed < _SHORTEST:
        return USUAL_SIZE
    trials.next_stage()
    still = trials.best()
    process = AR(int(np.clip(len(still.spec.process.curves) - 1, 2, 4)))
    if not (lead := trials.run(on_splines(trials, process, USUAL_SIZE), [still], record=False)):
        return USUAL_SIZE
    chosen = size = USUAL_SIZE
    # Quick change can hide from the first doubling, so the second is always tried.
    while (size := 2 * size) <= min(LARGEST_SPLINE, max(4 * USUAL_SIZE, 2 * chosen)):
        finer = trials.run(on_splines(trials, process, size), [lead], record=False)
        if finer and _shape_odds(finer) > _shape_odds(lead) + _GAIN:
            chosen, lead = size, finer
    # No spline is fine enough for a jump, and breaks have their own search.
    return USUAL_SIZE if chosen == USUAL_SIZE or jumps_do_better(trials, lead) else chosen
