"""From the search for a VAR to its fit and its record."""

import numpy as np
import pandas as pd

from lsb_bayes._support.progress import progress
from lsb_bayes.core.processes import Process
from lsb_bayes.inference.estimate import Options, estimate
from lsb_bayes.inference.findings import listed
from lsb_bayes.modelling.specification import Bases
from lsb_bayes.results import display
from lsb_bayes.results.channels.fit import ChannelFit
from lsb_bayes.results.channels.words import describe_bases
from lsb_bayes.results.search import Search, model_to_test
from lsb_bayes.search import policy
from lsb_bayes.search.channels import moves
from lsb_bayes.search.channels.plausible import members
from lsb_bayes.search.channels.state import ChannelSearch
from lsb_bayes.search.channels.tried import Tried, breaks_of
from lsb_bayes.search.setting import Setting


def _account(search: ChannelSearch, winner: Tried, stationary: Tried) -> tuple[pd.DataFrame, str]:
    """The table of what was tried, and why the winner won."""
    rows = [
        {
            "process": repr(one.spec.process),
            "basis": describe_bases(one.spec),
            "noise": repr(one.spec.noise),
        }
        | {
            "coefficients": one.spec.size,
            "log_evidence": one.fit.log_evidence,
            "score": one.score,
            "error": "",
        }
        for one in sorted(search.models, key=lambda one: (one is not winner, -one.score))
    ]
    spec = winner.spec
    moving = [block for block in winner.shapes if block in spec.process.layout.blocks]
    starts = sorted(int(at * len(spec.series)) for breaks in breaks_of(spec) for at in breaks)
    text = f"Tried {len(rows)} models. {spec.process!r} with "
    text += f"change in {listed(moving, 10)}" if moving else "constant curves"
    text += f" (abrupt at {listed(display.time_labels(spec, starts), 8)})" if starts else ""
    text += " has the highest log evidence, after allowing for the choice of curves and breaks"
    lead = (
        f": {winner.score - stationary.score:.1f} over the best stationary model, {stationary.spec.process!r}"
    )
    text += f"{lead}." if moving else "."
    if features := display.steady_features(spec, winner.fit.theta):
        text += f" It allows for {listed(features, 9)}."
    if search.cut_short:
        text += " The search stopped at its limit of work, so a better model may exist."
    return pd.DataFrame(rows), text


def auto_channels(
    setting: Setting, processes: list[Process] | None, basis: Bases | None, options: Options
) -> ChannelFit:
    orders = [vars(setting.base.adopted(one))["p"] for one in processes] if processes else None
    search = ChannelSearch(setting, orders, basis)
    with progress("Searching", None, options.progressbar):
        winner = moves.run(search)
        stationary = max((one for one in search.models if not one.changes), key=lambda one: one.score)
        penalty = np.log(len(search.models)) + sum(
            search.break_costs.get(one, 0) for one in breaks_of(winner.spec)
        )
        odds = winner.score - stationary.score - np.log(policy.CONTENDERS)
        plain = search.shaped(winner.spec, winner.spec.process.p, {})
        tested = model_to_test(winner.spec, winner.fit.theta, plain, stationary.spec, odds, float(penalty))
    fitted = estimate(winner.spec, options, [winner.fit.theta])
    with progress("Averaging", None, False):
        averaged = members(search, winner, fitted)
    return ChannelFit(
        winner.spec, fitted, Search(*_account(search, winner, stationary), *tested, plausible=averaged)
    )
