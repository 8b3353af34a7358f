"""A VAR and its links in words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Seasonal
from lsb_bayes.core.noise import Gaussian
from lsb_bayes.inference.findings import listed
from lsb_bayes.modelling.vector import VectorSpecification
from lsb_bayes.results import display
from lsb_bayes.results.verdict import LEVEL, leaning


def _by_block(spec: VectorSpecification, labels: dict[str, str]) -> str:
    """Each label once, after the groups or else the links and curves that have it."""
    shown: dict[str, list[str]] = {label: [] for label in labels.values()}
    for group in spec.layout.parts:
        names = spec.layout.names(group)
        blocks = {group: names}
        if len({labels.get(name) for name in names}) > 1:
            blocks = {block: own for block, own in spec.layout.blocks.items() if own[0] in names}
        for block, own in blocks.items():
            for label in dict.fromkeys(labels[name] for name in own if name in labels):
                shown[label].append(block)
    return "; ".join(f"{listed(blocks, 10)}: {label}" for label, blocks in shown.items())


def describe_bases(spec: VectorSpecification) -> str:
    return _by_block(spec, {name: repr(basis) for name, basis in spec.bases.items()})


@display.describe_model.register
def _describe_model(spec: VectorSpecification, priors: bool = True) -> dict[str, str]:
    named = map(display.with_units, map(str, spec.series.channels), spec.series.channel_units)
    facts = {
        "series": display.describe_series(spec),
        "channels": ", ".join(named),
        "process": f"{spec.process!r}:  {spec.process.equation(spec.layout.means)}",
        **({} if spec.noise == Gaussian() else {"noise": repr(spec.noise)}),
        "bases": describe_bases(spec),
    }
    if priors and spec.varying:
        facts["priors"] = _by_block(spec, {name: repr(spec.priors[name]) for name in spec.varying})
    return facts


@display.steady_features.register
def _steady_features(spec: VectorSpecification, theta: Array) -> list[str]:
    terms = dict.fromkeys(term for name in spec.layout.names("mean") for term in spec.bases[name].terms)
    trend = "an evoked response" if spec.series.trials else "a trend"
    return [
        *[trend for term in terms if not term.regressor][:1],
        *(f"a steady season of {term.period:g} samples" for term in terms if isinstance(term, Seasonal)),
        *spec.noise.described(spec.density.constants(theta)),
    ]


def arrows(table: pd.DataFrame) -> list[str]:
    return [f"{source} → {target}" for source, target in zip(table["source"], table["target"], strict=True)]


def by_arrow(table: pd.DataFrame) -> pd.DataFrame:
    """`connections()` to be read: the best supported link first."""
    named = table.set_axis(arrows(table)).drop(columns=["source", "target"])
    return named.dropna(axis=1, how="all").sort_values("log_bf10", ascending=False)


def found_links(table: pd.DataFrame) -> pd.DataFrame:
    """Those on which the two tests agree, after allowing for the number of pairs."""
    return table[(table["p_adjusted"] < LEVEL) & (table["log_bf10"] > np.log(3))]


def describe_links(table: pd.DataFrame) -> Iterator[str]:
    found = found_links(table).sort_values("log_bf10", ascending=False)
    if not len(found):
        yield "No directed link is found: no channel's past clearly helps to predict another."
        return
    yield f"Directed links, where the first channel's past helps to predict the second: {listed(arrows(found), 12)}."
    changing = found[(found["change_p_value"] < LEVEL) & (found["change_log_bf10"].map(leaning) == "change")]
    if len(changing):
        yield f"Change over time is found in {listed(arrows(changing), 12)}."
    elif found["change_p_value"].notna().all():
        yield "No link is found to change over time."
