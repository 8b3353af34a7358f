"""The log densities of a user's own priors, as tensors."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.tensor as pt

from lsb_bayes.graph.ops import Tensor
from lsb_bayes.kernels.noise import DF_SCALE
from lsb_bayes.modelling.laws import Law
from lsb_bayes.modelling.own_priors import DegreesOfFreedom, GarchWeights, Level, OwnTerm


def law_logp(law: Law, x: Tensor) -> Tensor:
    table = np.column_stack([law.edges[:-1], np.diff(law.edges) / 2, law.coefs])
    row = pt.as_tensor(table)[(x[..., None] >= law.edges[1:-1]).sum(-1)]
    t, value = (x - row[..., 0]) / row[..., 1] - 1, row[..., 2]
    for column in range(3, table.shape[1]):
        value = value * t + row[..., column]
    return pt.where((x > law.edges[0]) & (x < law.edges[-1]), value, -np.inf)


def with_laws(logp: Tensor, x: Tensor, laws: Mapping[int, Law]) -> Tensor:
    """`logp`, with those entries of x that have one of `laws` scored by it. Entries that share one share a graph."""
    entries = defaultdict(list)
    for at, law in laws.items():
        entries[law].append(at)
    for law, some in entries.items():
        logp = logp[..., some].set(law_logp(law, x[..., some]))
    return logp


def _garch_logp(term: GarchWeights, free: Tensor) -> Tensor:
    """What the pair's own laws add to the default's log density."""
    persistence = pt.sigmoid(free[..., 0])
    weights = persistence * pt.sigmoid(free[..., 1]), persistence * pt.sigmoid(-free[..., 1])
    given = [(law, weight) for law, weight in zip(term.laws, weights, strict=True) if law]
    default = -pt.log(persistence / term.mass) if len(given) == 2 else pt.log(-pt.log(given[0][1]))
    return sum(law_logp(law, weight) for law, weight in given) - default


def with_terms(logp: Tensor, value: Tensor, size: int, terms: Mapping[int, OwnTerm]) -> Tensor:
    """From the default `logp` of the `size` entries of `value`, that under terms which start at these entries."""
    if levels := {at: term for at, term in terms.items() if isinstance(term, Level)}:
        offset, scale = np.zeros(size), np.ones(size)
        for at, level in levels.items():
            offset[at], scale[at] = level.offset, level.scale
        logp = with_laws(logp, offset + scale * value, {at: one.law for at, one in levels.items()}) + np.log(
            scale
        )
    for at, term in terms.items():
        if isinstance(term, DegreesOfFreedom):
            excess = DF_SCALE * pt.exp(value[..., at])
            logp = logp[..., at].set(law_logp(term.law, 2 + excess) + pt.log(excess))
        elif isinstance(term, GarchWeights):
            logp = logp[..., at].inc(_garch_logp(term, value[..., at:]))
    return logp


def families(default: str, laws: Sequence[Law | None]) -> str:
    """What a graph calls a vector whose entries have these laws, or the default."""
    return " / ".join(dict.fromkeys(law.family if law else default for law in laws))
