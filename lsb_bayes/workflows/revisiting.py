"""The last step of `auto`'s search: the family and the order again, now that the shapes are known."""

import dataclasses
from collections.abc import Sequence

from lsb_bayes.core.processes import Process
from lsb_bayes.inference.costs import is_product
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.workflows.order_search import nearby
from lsb_bayes.workflows.resolution import USUAL_SIZE
from lsb_bayes.workflows.shape_search import prune
from lsb_bayes.workflows.trials import Trial, Trials

_NEWS = 6.0  # in log evidence: shapes that gained less than this would hardly have changed the order
_RIVALS = 3
_FEW_CURVES = 4


def _like(trials: Trials, lead: Trial, process: Process) -> Specification:
    """Another process on the lead's bases and priors. A curve that the lead lacks follows its strongest one."""
    spec, shaping = trials.spec(process), [name for name in lead.odds if name != "sigma"]
    strongest = max(shaping, key=lead.odds.__getitem__, default=None)
    # With few curves, one that the lead held constant may have to carry the change.
    known = ["sigma", *shaping] if len(process.curves) <= _FEW_CURVES else lead.spec.bases
    sources = {curve.name: curve.name if curve.name in known else strongest for curve in process.curves}
    bases = {name: lead.spec.bases[source] for name, source in sources.items() if source}
    priors = {name: lead.spec.priors[source] for name, source in sources.items() if source}
    return dataclasses.replace(spec.with_bases(bases), priors=spec.priors | priors)


def revisit(trials: Trials, ranked: Sequence[Trial], climb: bool) -> None:
    """Give the best model's shapes to the leading families in `ranked`, and with `climb` to the orders around it."""
    lead = trials.best()
    fine = any(len(lead.spec.bases[name]) > USUAL_SIZE for name in lead.odds)
    if not (lead.odds and ranked and (fine or lead.score > ranked[0].promise + _NEWS)):
        return
    trials.next_stage()
    tried = {lead.spec.process}
    by_family: dict[type, Process] = {}
    for trial in ranked:
        by_family.setdefault(type(trial.spec.process), trial.spec.process)
    rivals = [one for one in by_family.values() if not is_product(one)][:_RIVALS]
    while process := next(
        (one for one in [*(nearby(lead.spec.process) if climb else ()), *rivals] if one not in tried), None
    ):
        tried.add(process)
        own = [trial for trial in trials.done if trial.spec.process == process][-1:]
        rival = trials.run(_like(trials, lead, process), [lead, *own], break_cost=lead.break_cost)
        if rival and rival.promise > lead.score:
            lead = trials.best([lead, prune(trials, rival)])
