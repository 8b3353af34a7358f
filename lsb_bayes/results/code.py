"""A model as the Python that builds it."""

import re
from collections import Counter
from itertools import groupby

from lsb_bayes._support.printing import Code, listed
from lsb_bayes.core.bases import Basis, Constant, Covariates, Tabulated
from lsb_bayes.core.noise import Gaussian
from lsb_bayes.core.observation import Observation
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.modelling.priors import AdaptivePrior
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.words import time_labels

_CALL = re.compile(r"""("[^"]*"|'[^']*')|\b(?=[A-Z]\w*\()""")


def _qualified(value: object) -> str:
    """Its repr, with `lsb.` before each class."""
    return _CALL.sub(lambda found: found[1] or "lsb.", repr(value))


def _basis(basis: Basis) -> str:
    """A table or a function is the user's own, and goes by a name."""

    def term(one: Basis) -> str:
        if one.carrier:
            return f"{term(one.carrier)} * {term(one.course)}"
        if isinstance(one, Covariates):
            return f"lsb.Covariates(covariates[{list(one.names)!r}])"
        return "lsb.Custom(function)" if isinstance(one, Tabulated) else _qualified(one)

    return " + ".join(map(term, basis.as_written)) or _qualified(Constant())


def _observation(observation: Observation) -> str:
    """The user's own numbers for each value go by a name."""
    return "" if observation.is_exact else re.sub(r"(\w+)=<.*>", r"\1=\1", _qualified(observation))


def _by_curve(spec: Specification, texts: dict[str, str], default: str) -> str:
    """One for all, or a dict by group where a group's curves agree."""
    if len(set(texts.values())) == 1:
        return next(iter(texts.values()))
    entries: dict[str, str] = {}
    for group, curves in groupby(
        (one for one in spec.layout.curves if one.name in texts), lambda one: one.group
    ):
        own = {curve.name: texts[curve.name] for curve in curves}
        usual = Counter(own.values()).most_common(1)[0][0]
        if len(own) == 1 or usual == default:
            entries |= {name: text for name, text in own.items() if text != default}
        else:
            entries |= {group: usual} | {name: text for name, text in own.items() if text != usual}
    return "{\n" + "".join(f"        {key!r}: {text},\n" for key, text in entries.items()) + "    }"


def python(spec: Specification) -> Code:
    """The call of `Model` on the series `y`, with every option that is not the default."""
    constant, usual = _qualified(Constant()), _qualified(AdaptivePrior())
    means = [curve.name for curve in spec.layout.curves if curve.group == "mean"]
    bases = {name: _basis(basis) for name, basis in spec.bases.items() if name not in means}
    priors = {name: _qualified(prior) for name, prior in spec.priors.items()}
    outliers = list(dict.fromkeys(time_labels(spec, spec.outliers)))
    own_rate = spec.series.frequency_units == "Hz" or spec.series.irregular
    options = {
        "basis": (_by_curve(spec, bases, constant), ""),
        "mean": (_basis(spec.bases[means[0]]) if means else "None", constant),
        "fs": (repr(float(spec.series.fs)) if own_rate else "", ""),
        "prior": (_by_curve(spec, priors, usual), usual),
        "likelihood": (_qualified(spec.likelihood), _qualified(LevinsonDurbin())),
        "noise": (_qualified(spec.noise), _qualified(Gaussian())),
        "outliers": (repr(outliers) if spec.series.dated else f"[{', '.join(outliers)}]", "[]"),
        "transform": (repr(spec.transform), "None"),
        "difference": (repr(spec.difference), "()"),
        "observation": (_observation(spec.observation), ""),
        "by": (repr(list(spec.grouping.by)), "[]"),
        "pool": (repr(list(spec.grouping.pool)), "[]"),
    }
    lines = [
        "y",
        _qualified(spec.process),
        *(f"{key}={text}" for key, (text, default) in options.items() if text != default),
    ]
    unsaid = {
        "the noise floor": spec.floor,
        "the stretches left out": spec.skipped,
        "the removal of hum": spec.hum,
        "Priors()": spec.laws.entries,
    }
    lacking = [name for name, present in unsaid.items() if present]
    comment = f"  # without {listed(lacking)}" if lacking else ""
    return Code("lsb.Model(\n" + "".join(f"    {line},\n" for line in lines) + ")" + comment)
