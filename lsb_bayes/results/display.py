"""How results print, in a terminal and in a notebook."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import singledispatch
from html import escape
from itertools import groupby

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, Movable, Seasonal
from lsb_bayes.core.curves import Curve
from lsb_bayes.core.noise import Gaussian
from lsb_bayes.core.processes import SARMA
from lsb_bayes.data.floor import Floor
from lsb_bayes.inference.findings import listed
from lsb_bayes.modelling.own_priors import GARCH_WEIGHTS
from lsb_bayes.modelling.specification import Specification

_WIDTH = 100
_MOST_RANGES = 4

type Block = str | dict[str, str] | pd.DataFrame


class Code(str):
    """Text whose lines are kept as they are."""

    __slots__ = ()


def _number(value: float) -> str:
    return f"{value:.2f}" if 1000 <= abs(value) < 1e9 else f"{value:.5g}"


def as_text(block: Block) -> str:
    if isinstance(block, str):
        return block if isinstance(block, Code) else textwrap.fill(block, _WIDTH)
    if isinstance(block, pd.DataFrame):
        return block.to_string(float_format=_number, na_rep="")
    indent = max(map(len, block)) + 4
    return "\n".join(
        textwrap.fill(value, _WIDTH, initial_indent=f"  {key}".ljust(indent), subsequent_indent=" " * indent)
        for key, value in block.items()
    )


def html(block: Block) -> str:
    """A block as escaped HTML."""
    if isinstance(block, str):
        return f"<pre>{escape(block)}</pre>" if isinstance(block, Code) else f"<p>{escape(block)}</p>"
    if isinstance(block, pd.DataFrame):
        return str(block.to_html(float_format=_number, na_rep="", border=0))
    left = 'style="text-align:left;vertical-align:top"'
    rows = (
        f"<tr><th {left}>{escape(key)}</th><td {left}>{escape(value)}</td></tr>"
        for key, value in block.items()
    )
    return f"<table>{''.join(rows)}</table>"


class Printable(ABC):
    """Something that prints as a title and blocks: paragraphs, lists of facts and tables."""

    @abstractmethod
    def blocks(self) -> list[Block]:
        """The title, then the rest."""

    def _overview(self) -> list[Block]:
        """Whatever should be read before the title."""
        return []

    def __repr__(self) -> str:
        lead = self._overview()
        return "\n".join(map(as_text, [*lead, *([""] if lead else []), *self.blocks()]))

    def _repr_html_(self) -> str:
        title, *rest = self.blocks()
        # The classes keep MathJax from reading dollar signs in a user's names as mathematics.
        body = f"<p><strong>{escape(str(title))}</strong></p>{''.join(map(html, rest))}"
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(html, self._overview()))}{body}</div>'
        )


def span(names: Iterable[str]) -> str:
    """Curve names, with runs such as pacf1..8 shortened, and a VAR's many curves counted."""
    runs, names = [], list(names)
    if len(names) > 6 and names[0].endswith("]"):
        return f"{len(names)} curves"
    numbered = [(name.rstrip("0123456789"), name) for name in names]
    for (stem, _), run in groupby(
        enumerate(numbered), lambda one: (one[1][0], int(one[1][1][len(one[1][0]) :] or 0) - one[0])
    ):
        members = [name for _, (_, name) in run]
        runs += members if len(members) < 3 else [f"{members[0]}..{members[-1].removeprefix(stem)}"]
    return ", ".join(runs)


def with_error(value: float, error: float) -> str:
    """A log evidence with its Monte Carlo error, if it has one."""
    return f"{value:.2f}" + (f" ± {max(error, 0.01):.2f}" if error else "")


def with_units(name: object, units: object) -> str:
    """A label such as "flow (m³/s)". A file's heading may already end in its units."""
    if name and units and not str(name).endswith((f"({units})", f"[{units}]")):
        return f"{name} ({units})"
    return str(name or units or "")


def grouped(labels: dict[str, str]) -> str:
    """Each label once, after the curves that share it."""
    distinct = dict.fromkeys(labels.values())
    return "; ".join(
        f"{span(name for name in labels if labels[name] == label)}: {label}" for label in distinct
    )


def merged_ranges(ranges: pd.DataFrame) -> pd.DataFrame:
    """A long run of curves, such as pacf1..18, gets one row: the lowest and the highest of them all."""
    rows = []
    for _, run in ranges.groupby(ranges.index.str.rstrip("0123456789"), sort=False):
        ends = {"lowest": run["lowest"].min(), "highest": run["highest"].max()}
        rows.append(run if len(run) <= _MOST_RANGES else pd.DataFrame(ends, [span(run.index)]))
    return pd.concat(rows)[ranges.columns]


def describe_series(spec: Specification) -> str:
    series = spec.series
    name = with_units(series.name, series.units)
    missing = f", {count:,} missing" if (count := series.values.size - series.observed) else ""
    ends = series.time[[0, -1]]
    when = (
        " to ".join(ends.astype(str)) if series.dated else f"{ends[0]:g} to {ends[1]:g} {series.time_units}"
    )
    return f"{name + ': ' if name else ''}{series.shape_in_words}{missing}, {when}"


def time_labels(spec: Specification, positions: Iterable[int]) -> list[str]:
    """The times of these samples, as text."""
    time = spec.series.time[list(positions)]
    return list(time.astype(str)) if spec.series.dated else [f"{at:.10g}" for at in time]


def describe_stretches(spec: Specification, stretches: Iterable[tuple[int, int]]) -> str:
    """From the start and the stop of each."""
    ends = ((start, min(stop, len(spec.series)) - 1) for start, stop in stretches)
    return listed(" to ".join(time_labels(spec, pair)) for pair in ends if pair[0] <= pair[1])


def describe_bands(spec: Specification) -> str:
    """The frequencies that hold a filtered series' signal."""
    bands, fs = spec.floor.bands if spec.floor else (), spec.series.fs
    return (
        f"{listed(f'{low * fs:.3g} to {high * fs:.3g}' for low, high in bands)} {spec.series.frequency_units}"
    )


def describe_floor(floor: Floor) -> str:
    ends = dict.fromkeys(f"{pick(sd for _, sd in floor.knots):.2g}" for pick in (min, max))
    return (
        f"sd {floor.rounding:.2g}, in runs of equal values" if floor.rounding else f"sd {' to '.join(ends)}"
    )


def describe_treatment(spec: Specification) -> str:
    """The modelled series in words, or nothing if it is the user's own."""
    names: dict[object, str] = {
        None: "the series",
        "log": "the log of the series",
        "sqrt": "the square root of the series",
    }
    text = names.get(spec.transform) or f"the series under the Box-Cox power {spec.transform:g}"
    if spec.difference:
        lags = "lag" if len(spec.difference) == 1 else "lags"
        return f"{text}, differenced at {lags} {listed(map(str, spec.difference))}"
    return "" if spec.transform is None else text


def _counted(term: Basis) -> str:
    return f"{type(term).__name__}({len(term) - 1})" if term.movable else repr(term)


def in_a_line(spec: Specification) -> str:
    """The process, its changing terms, its mean and its noise, as a phrase."""
    shapes = {
        name: " + ".join(_counted(term) for term in spec.bases[name].terms if term.changes)
        for name in spec.changing
    }
    shapes = {
        name: text
        for name, text in shapes.items()
        if spec.layout.curves[spec.layout.rows[name]].group != "mean"
    }
    distinct = list(dict.fromkeys(shapes.values()))
    text = f"{spec.process!r} on {', '.join(distinct)}" if distinct else f"a constant {spec.process!r}"
    mean = " + ".join(
        _counted(term)
        for term in getattr(spec.bases.get("mean"), "terms", ())
        if len(term) > 1 and not term.slight
    )
    more = [f"the mean {mean}"] * bool(mean) + [f"{spec.noise!r} noise"] * (spec.noise != Gaussian())
    treatment = describe_treatment(spec)
    return text + (f" with {listed(more)}" if more else "") + (f", for {treatment}" if treatment else "")


def choices(spec: Specification) -> dict[str, str | int]:
    """The noise, the transform, the differences and the number of outliers, as cells of a table."""
    return {
        "noise": repr(spec.noise),
        "transform": "" if spec.transform is None else str(spec.transform),
        "difference": ", ".join(map(str, spec.difference)),
        "outliers": len(spec.outliers),
    }


def noise_constants(spec: Specification, theta: np.ndarray) -> dict[str, float]:
    """The learned ones, such as `df`, by name."""
    values = spec.noise.natural(spec.density.constants(theta))
    return {one.name: float(value) for one, value in zip(spec.noise.parameters, values, strict=True)}


@singledispatch
def steady_features(spec: Specification, theta: Array) -> list[str]:
    """What a model allows for that is no change in dependence or scale, as phrases for a list."""
    terms = spec.bases["mean"].terms if spec.layout.has_mean else ()
    features = ["a trend" for term in terms if term.changes and not term.regressor][:1]
    for term in (term for term in terms if isinstance(term, Movable) and term.starts):
        count = len(term.starts)
        features.append(f"{count} {term.kind}{'s' * (count > 1)} in the level")
    if 1 in spec.difference:
        features.append("a unit root with a drift" if spec.layout.has_mean else "a unit root")
    seasons = [term for term in terms if isinstance(term, Seasonal)]
    periods = [term.period for term in seasons if term.harmonics != 1]
    if tones := dict.fromkeys(f"{spec.series.fs / one.period:.4g}" for one in seasons if one.harmonics == 1):
        features.append(f"a steady tone at {listed(tones)} {spec.series.frequency_units}")
    features += [f"a steady season of {period:g} samples" for period in periods]
    features += [f"a seasonal unit root at lag {lag}" for lag in spec.difference if lag > 1]
    if isinstance(spec.process, SARMA) and max(spec.difference, default=1) == 1 and not periods:
        features.append(f"a wandering season of {spec.process.period} samples")
    if any(term.steady for term in spec.bases["sigma"].terms):
        features.append("a seasonal variance")
    features += spec.noise.described(spec.density.constants(theta))
    if count := len(spec.outliers):
        features.append("1 outlier" if count == 1 else f"{count} outliers")
    return features


@singledispatch
def describe_model(spec: Specification, priors: bool = True) -> dict[str, str]:
    """The series, the equation, and each curve's basis and prior."""
    facts = {
        "series": describe_series(spec),
        "process": f"{spec.process!r}:  {spec.process.equation(spec.layout.has_mean)}",
    }
    if treatment := describe_treatment(spec):
        facts["modelled"] = f"x is {treatment}"
    if spec.noise != Gaussian():
        facts["noise"] = repr(spec.noise)
    if spec.outliers:
        facts["outliers"] = f"{len(spec.outliers)}, at {listed(time_labels(spec, spec.outliers), 8)}"
    if spec.skipped:
        facts["left out"] = describe_stretches(spec, spec.skipped)
    if spec.floor:
        facts["noise floor"] = describe_floor(spec.floor)
    if spec.floor and spec.floor.bands:
        facts["signal band"] = describe_bands(spec)
    facts["bases"] = grouped({name: repr(basis) for name, basis in spec.bases.items()})
    if priors and _governed(spec):
        facts["priors"] = grouped(change_priors(spec))
    if priors:
        facts["level priors"] = "; ".join(
            [
                *dict.fromkeys(_level_prior(spec, curve) for curve in spec.layout.curves),
                *_constants_priors(spec),
            ]
        )
    return facts | {"likelihood": repr(spec.likelihood)}


def _governed(spec: Specification) -> list[str]:
    """The curves with a term that follows their prior on change."""
    return [name for name, basis in spec.bases.items() if not all(term.slight for term in basis.terms)]


def change_priors(spec: Specification) -> dict[str, str]:
    """The prior on each varying curve's change, in words."""
    labels = {}
    for curve in spec.layout.curves:
        prior = spec.priors[curve.name]
        law, text = spec.laws.tau(curve, prior), repr(prior)
        labels[curve.name] = text.replace(")", f", tau {law})").replace("scale=0.5, ", "") if law else text
    return {name: labels[name] for name in _governed(spec)}


def _constants_priors(spec: Specification) -> list[str]:
    labels, weights = [], [spec.laws.constant(name) for name in GARCH_WEIGHTS]
    for parameter in spec.noise.parameters:
        if law := spec.laws.constant(parameter.name):
            labels.append(f"{parameter.name} {law}")
        elif parameter.name not in GARCH_WEIGHTS or not any(weights):
            labels.append(parameter.prior)
    return labels


def _level_prior(spec: Specification, curve: Curve) -> str:
    if law := spec.laws.level(curve):
        return f"{curve.name} {law}" + ("" if curve.link == "identity" else " on the link scale")
    centre, scale = spec.data.units
    if curve.link == "bounded":
        return f"{curve.group} uniform on ±{curve.bound:g}"
    normal = {
        "sigma": f"log sigma Normal({np.log(scale):.3g}, {curve.level_sd:g})",
        "mean": f"mean Normal({centre:.4g}, {curve.level_sd * scale:.3g})",
    }
    return normal.get(curve.name, f"{('log ' if curve.link == 'log' else '')}{curve.group} j Normal(0, 2/√j)")
