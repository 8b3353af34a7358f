"""A model in words."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import listed, with_units
from lsb_bayes.core.bases import Basis, Seasonal, joined
from lsb_bayes.core.curves import Curve
from lsb_bayes.data.floor import Floor
from lsb_bayes.data.grids import SECONDS_IN
from lsb_bayes.data.series import Series
from lsb_bayes.likelihood.latent.nodes import limited_memory
from lsb_bayes.modelling.own_priors import GARCH_WEIGHTS
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families

_MOST_RANGES = 4
IN_THE_LEVEL, CHANGING = "in the level", "a changing "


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


def grouped(spec: Specification, labels: dict[str, str]) -> str:
    """Each label once, after the curves that share it. A VAR's go by their group, or else by their link."""

    def called(names: list[str]) -> str:
        if not spec.layout.channels:
            return span(names)
        covered, curves = set(names).issuperset, [spec.layout[name] for name in names]
        widest = (
            next(filter(lambda key: covered(spec.layout.names(key)), curve.keys[::-1])) for curve in curves
        )
        return listed(dict.fromkeys(widest), 10)

    distinct = dict.fromkeys(labels.values())
    return "; ".join(f"{called([name for name in labels if labels[name] == one])}: {one}" for one in distinct)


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
    missing = f", {count:,} missing" if (count := series.measured.values.size - series.observed) else ""
    ends = series.measured.time[[0, -1]]
    when = (
        " to ".join(ends.astype(str)) if series.dated else f"{ends[0]:g} to {ends[1]:g} {series.time_units}"
    )
    return f"{name + ': ' if name else ''}{series.shape_in_words}{missing}, {when}"


def time_unit(series: Series) -> str:
    """That of the rate, such as "month"; or nothing for hertz."""
    return series.frequency_units.partition("per ")[2]


def duration(series: Series, samples: float) -> str:
    amount, unit = f"{samples / series.fs:.4g}", time_unit(series)
    return f"{amount} {unit}{'s' * ((amount != '1' or not unit) and unit not in ('kyr', 'Myr'))}"


def dates_in_words(series: Series, dates: pd.Index) -> list[str]:
    """A grid that was chosen starts at any odd moment, so its times are told only to about its step."""
    forms = {"day": "%Y-%m-%d", "minute": "%Y-%m-%d %H:%M", "second": "%Y-%m-%d %H:%M:%S"}
    coarse = (form for unit, form in forms.items() if series.grid.step >= SECONDS_IN[unit])
    form = next(coarse, None) if series.irregular else None
    return list(dates.strftime(form) if form else dates.astype(str))


def time_labels(spec: Specification, positions: Iterable[int]) -> list[str]:
    """The times of these samples, as text."""
    time = spec.series.time[[at % len(spec.series) for at in positions]]
    return dates_in_words(spec.series, time) if spec.series.dated else [f"{at:.10g}" for at in time]


def describe_stretches(spec: Specification, stretches: Iterable[tuple[int, int]]) -> str:
    """From the start and the stop of each."""
    ends = ((start, min(stop, spec.series.values.size) - 1) for start, stop in stretches)
    return listed(dict.fromkeys(" to ".join(time_labels(spec, pair)) for pair in ends if pair[0] <= pair[1]))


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
    if term.carrier:
        return f"{term.carrier!r} * {_counted(term.course)}"
    return f"{type(term).__name__}({len(term) - 1})" if term.movable else repr(term)


def in_a_line(spec: Specification) -> str:
    """The process, its changing terms, its mean and its noise, as a phrase."""
    shapes = {
        name: " + ".join(_counted(term) for term in spec.bases[name].terms if term.changes)
        for name in spec.changing
    }
    shapes = {name: text for name, text in shapes.items() if spec.layout[name].group != "mean"}
    distinct = list(dict.fromkeys(shapes.values()))
    text = f"{spec.process!r} on {', '.join(distinct)}" if distinct else f"a constant {spec.process!r}"
    written = joined(term for term in spec.terms("mean") if len(term) > 1 and not term.slight).as_written
    mean = " + ".join(map(_counted, written))
    more = [f"the mean {mean}"] * bool(mean) + [f"{spec.noise!r} noise"] * (not spec.noise.is_gaussian)
    more += [f"{spec.observation!r} values"] * (not spec.observation.is_exact)
    more += [f"curves by {listed(spec.grouping.by)}"] * bool(spec.grouping.by)
    more += [f"pooling by {listed(spec.grouping.pool)}"] * bool(spec.grouping.pool)
    treatment = describe_treatment(spec)
    return text + (f" with {listed(more)}" if more else "") + (f", for {treatment}" if treatment else "")


def choices(spec: Specification) -> dict[str, str | int]:
    """The noise or the observation, the transform, the differences and the number of outliers, as cells of a table."""
    return {
        "noise": repr(spec.noise if spec.observation.is_exact else spec.observation),
        "transform": "" if spec.transform is None else str(spec.transform),
        "difference": ", ".join(map(str, spec.difference)),
        "outliers": len(spec.outliers),
    }


def noise_constants(spec: Specification, theta: np.ndarray) -> dict[str, float]:
    """The learned ones, such as `df`, by name."""
    values = spec.law.natural(spec.density.constants(theta))
    return {one.name: float(value) for one, value in zip(spec.law.parameters, values, strict=True)}


def of_laws(spec: Specification, theta: Array) -> list[str]:
    """What sets the values apart from those of a Gaussian process."""
    free = spec.density.constants(theta)
    return [*spec.noise.described(free), *spec.observation.described(spec.law.natural(free))]


def counted(spec: Specification) -> str:
    return "negative binomial counts" if spec.law.parameters else "Poisson counts"


def on_its_grid(series: Series) -> list[str]:
    """For irregular times, which grid the process runs on, and which frequencies the values can show."""
    if series.irregular is None:
        return []
    steps = np.diff(np.unique(series.places[np.isfinite(series.outline.measured.values)]))
    usual, sparse = (series.fs / 2 / max(one, 1) for one in np.quantile(steps, [0.5, 0.9]))
    lower = f" ({sparse:.2g} where they are sparse)" * (f"{sparse:.2g}" != f"{usual:.2g}")
    return [
        f"The times are irregular, so the process runs on a grid with a step of {duration(series, 1)}. The values "
        f"can show frequencies up to about {usual:.2g} {series.frequency_units}{lower}."
    ]


def steady_features(spec: Specification, theta: Array, breaks: bool = True) -> list[str]:
    """What a model allows for that is no change in dependence or scale, as phrases for a list."""
    terms, trend = spec.terms("mean"), "an evoked response" if spec.series.trials else "a trend"
    features = [trend for term in terms if term.changes and not term.regressor][:1]
    for term in (family.term for family in families(spec) if breaks and family.of_mean and family.starts):
        count = len(term.starts)
        features += [] if term.carrier else [f"{count} {term.kind}{'s' * (count > 1)} {IN_THE_LEVEL}"]
    changing = {term.subject: term.carrier for term in terms if term.carrier and term.course.changes}
    features += [
        CHANGING + (f"season of {duration(spec.series, one.season)}" if one.season else f"effect of {name}")
        for name, one in changing.items()
    ]
    if 1 in spec.difference:
        features.append("a unit root with a drift" if spec.layout.has_mean else "a unit root")
    seasons = [
        term for term in terms if isinstance(term, Seasonal) and f"season {term.season}" not in changing
    ]
    periods = [term.period for term in seasons if term.harmonics != 1]
    if tones := dict.fromkeys(f"{spec.series.fs / one.period:.4g}" for one in seasons if one.harmonics == 1):
        features.append(f"a steady tone at {listed(tones)} {spec.series.frequency_units}")
    features += [f"a steady season of {duration(spec.series, period)}" for period in periods]
    features += [f"a seasonal unit root at lag {lag}" for lag in spec.difference if lag > 1]
    if (period := spec.process.season) and max(spec.difference, default=1) == 1 and not periods:
        features.append(f"a wandering season of {duration(spec.series, period)}")
    if any(term.steady for term in spec.terms("sigma")):
        features.append("a seasonal variance")
    features += of_laws(spec, theta)
    if count := len(spec.outliers):
        features.append("1 outlier" if count == 1 else f"{count} outliers")
    return features


def describe_model(spec: Specification, priors: bool = True) -> dict[str, str]:
    """The series, the equation, and each curve's basis and prior."""
    facts = {
        "series": describe_series(spec),
        "channels": ", ".join(map(with_units, map(str, spec.series.channels), spec.series.channel_units)),
        "process": f"{spec.process!r}:  {spec.process.equation(spec.layout.has_mean)}",
    }
    if treatment := describe_treatment(spec):
        facts["modelled"] = f"x is {treatment}"
    if spec.grouping.by:
        facts["own curves"] = (
            f"{', '.join(spec.grouping.by)}: {listed(map(str, spec.study.conditions.level_names), 8)}"
        )
    if spec.grouping.pool:
        facts["pooled"] = ", ".join(f"{one.name} ({len(one)} levels)" for one in spec.study.strata)
    facts["times"] = " ".join(on_its_grid(spec.series))
    if not spec.observation.is_exact:
        facts["observation"] = repr(spec.observation) + ", whose log rate is x" * spec.observation.counts
    if spec.is_latent and not spec.likelihood.predictor_memory and (memory := limited_memory(spec.process)):
        facts["memory"] = f"{memory} steps"
    if not spec.noise.is_gaussian:
        facts["noise"] = repr(spec.noise)
    if spec.outliers:
        facts["outliers"] = f"{len(spec.outliers)}, at {listed(time_labels(spec, spec.outliers), 8)}"
    if spec.skipped:
        facts["left out"] = describe_stretches(spec, spec.skipped)
    if spec.hum:
        facts["hum removed"] = (
            f"{listed(f'{one * spec.series.fs:.4g}' for one in spec.hum)} {spec.series.frequency_units}"
        )
    if spec.floor:
        facts["noise floor"] = describe_floor(spec.floor)
    if spec.floor and spec.floor.bands:
        facts["signal band"] = describe_bands(spec)
    facts["bases"] = grouped(spec, {name: repr(basis) for name, basis in spec.bases.items()})
    if priors and _governed(spec):
        facts["priors"] = grouped(spec, change_priors(spec))
    if priors:
        facts["level priors"] = "; ".join(
            [
                *dict.fromkeys(_level_prior(spec, curve) for curve in spec.layout.curves),
                *_constants_priors(spec),
            ]
        )
    return {key: text for key, text in facts.items() if text} | {"likelihood": repr(spec.likelihood)}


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
    for parameter in spec.law.parameters:
        if law := spec.laws.constant(parameter.name):
            labels.append(f"{parameter.name} {law}")
        elif parameter.name not in GARCH_WEIGHTS or not any(weights):
            labels.append(parameter.prior)
    return list(dict.fromkeys(labels))


def _level_prior(spec: Specification, curve: Curve) -> str:
    if law := spec.laws.level(curve):
        return f"{curve.name} {law}" + ("" if curve.link == "identity" else " on the link scale")
    centre, scale = (one[curve.channel] for one in spec.data.units)
    if curve.link == "bounded":
        return f"{curve.group} uniform on ±{curve.bound:g}"
    normal = {
        "ar": "ar at lag j Normal(0, s/j), with a scale s for each link",
        "mix": f"mix Normal(0, {curve.level_sd:g})",
        "sigma": f"log {curve.name} Normal({np.log(scale):.3g}, {curve.level_sd:g})",
        "mean": f"{curve.name} Normal({centre:.4g}, {curve.level_sd * scale:.3g})",
    }
    return normal.get(
        curve.group, f"{('log ' if curve.link == 'log' else '')}{curve.group} j Normal(0, 2/√j)"
    )
