"""Several fits of one series, side by side."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import Array, one_of, positive_number
from lsb_bayes._support.printing import Block, Printable, listed
from lsb_bayes.core.curves import Curve
from lsb_bayes.data.series import Series
from lsb_bayes.fits.fit import METHOD_NAMES, Fit
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.words import choices, describe_series, describe_treatment, grouped, span
from lsb_bayes.results.criteria import bic, nic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SPECTRUM = "spectrum"
_CRITERIA = ["loglik", "nic", "bic", "log_evidence", "log_evidence_se"]
_TEST_FIELDS = ["statistic", "df", "p_value", "log_bf10", "log_bf10_se", "conclusion"]
_CURVE_TIMES = 400
_SPECTRUM_TIMES, _SPECTRUM_FREQUENCIES, _SPECTRUM_DRAWS = 40, 64, 1000
_MOST_ROWS = 24


def compare(
    fits: Mapping[str, Fit], *,
    reference: str | None = None, ci_prob: float = 0.95, simultaneous: bool = False, tests: bool = False,
) -> "Comparison":  # fmt: skip
    """Put fits of one series side by side: other methods, priors, bases or families.

    Parameters
    ----------
    fits
        Two or more fits, by name.
    reference
        The fit against which band widths and estimates are measured. By default the first.
    ci_prob, simultaneous
        The bands to compare.
    tests
        Whether the table includes each fit's LR test and Bayes factor. They take more fits.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> model = lsb.Model(lsb.datasets.load("nile"), lsb.AR(2))
    >>> both = lsb.compare({"MLE": model.fit("mle"), "Bayes": model.fit("laplace", random_seed=1)})
    >>> bool(both.table.loc["Bayes", "width_ratio"] < 1)
    True
    """
    if not isinstance(fits, Mapping):
        raise TypeError('fits must be a dict by name, such as {"MLE": mle, "Bayes": posterior}.')
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise TypeError(f"{name!r} is a {type(fit).__name__}, not a Fit. Make one with Model(...).fit().")
    named = {str(name): fit for name, fit in fits.items()}
    if len(named) < max(2, len(fits)):
        raise ValueError("compare needs at least two fits, each with its own name.")
    first, *others = named
    for name in others:
        if cause := _difference(named[first].spec.series, named[name].spec.series):
            raise ValueError(
                f"{first!r} and {name!r} are fits of different series: {cause}. Fit both to one series."
            )
    reference = first if reference is None else one_of(str(reference), "reference", named)
    return Comparison(
        named, reference, positive_number(ci_prob, "ci_prob", below=1), bool(simultaneous), bool(tests)
    )


def _difference(one: Series, other: Series) -> str:
    if one.cube.shape != other.cube.shape:
        return f"they have {one.shape_in_words.removesuffix(' values')} and {other.shape_in_words}"
    if (unlike := (one.values != other.values) & ~(np.isnan(one.values) & np.isnan(other.values))).any():
        return f"their values differ, first at position {unlike.argmax()}"
    if one.fs != other.fs or not _same_labels(one.time, other.time):
        return "the values are the same, but not their times or fs (give each model the same y and fs)"
    return ""


def _same_labels(one: pd.Index, other: pd.Index) -> bool:
    """Not `Index.equals`, for which the same instants can differ by their zone or resolution."""
    return bool((one == other).all())


def _against(band: xr.Dataset, reference: xr.Dataset | None) -> list[float]:
    width = float((band["upper"] - band["lower"]).mean())
    if reference is None:
        return [width, np.nan, np.nan, np.nan]
    usual = float((reference["upper"] - reference["lower"]).mean())
    with np.errstate(all="ignore"):  # an estimate at the edge of its range has no sd
        apart = np.abs(band["estimate"].to_numpy() - reference["estimate"].to_numpy())
        shift = np.where(apart > 0, apart / np.maximum(band["sd"].to_numpy(), reference["sd"].to_numpy()), 0)
        return [width, width / usual if usual else np.nan, np.sqrt(np.mean(shift**2)), shift.max()]


def _describe(spec: Specification, choices: Mapping[str, Any], names: Iterable[str]) -> str:
    """One basis or prior for these curves, or which has which."""
    labels = {name: repr(choices[name]) for name in names}
    distinct = set(labels.values())
    return distinct.pop() if len(distinct) == 1 else grouped(spec, labels)


def _priors(spec: Specification) -> str:
    own = [
        f"{' '.join(filter(None, [key, '' if kind == 'constant' else kind]))}: {law}"
        for kind, key, law in spec.laws.entries
    ]
    return "; ".join(filter(None, [_describe(spec, spec.priors, spec.varying), *own]))


def _model_facts(fit: Fit) -> dict[str, Any]:
    spec = fit.spec
    return {
        "method": METHOD_NAMES[fit.method],
        "process": repr(spec.process),
        "basis": _describe(spec, spec.bases, (curve.name for curve in spec.process.curves)),
        "mean": repr(spec.basis_of("mean") if spec.layout.has_mean else None),
        "prior": "" if fit.method == "mle" else _priors(spec),
        "likelihood": repr(spec.likelihood),
        "coefficients": spec.size,
        **choices(spec),
    }


def _treatment(fit: Fit) -> tuple[Any, ...]:
    """Curves compare only between fits that agree in this, as they then describe the same modelled series."""
    return fit.spec.link, fit.difference


def _criteria_on(fit: Fit, common: Array) -> list[float]:
    """`_CRITERIA` for the values marked `common`: any others are given, and their one-step densities left out."""
    spec, is_mle = fit.spec, fit.method == "mle"
    extra = spec.scored & ~common
    left_out = spec.density.pointwise(fit.estimate.theta)[extra].sum() if extra.any() else 0.0
    loglik = fit.loglik - left_out
    evidence = [np.nan, np.nan] if is_mle else [fit.log_evidence - left_out, fit.log_evidence_se]
    unscored = int(extra.sum())
    return [loglik, nic(spec, loglik, unscored), bic(spec, loglik, unscored), *evidence]


def _model(fit: Fit) -> list[Any]:
    spec = fit.spec
    return [
        spec.process,
        spec.bases,
        spec.likelihood,
        (spec.noise, spec.observation, spec.outliers, spec.grouping.by, spec.grouping.pool, *_treatment(fit)),
        fit.method != "mle" and [spec.laws, *(spec.priors[n] for n in spec.varying)],
    ]


class Comparison(Printable):
    """Fits of one series, from `compare`. Print it, read `table` and `by_curve`, or call `plot`."""

    def __init__(
        self, fits: dict[str, Fit], reference: str, ci_prob: float, simultaneous: bool, tests: bool
    ) -> None:
        self.fits, self.reference, self.ci_prob, self.simultaneous = fits, reference, ci_prob, simultaneous
        self._with_tests = tests

    @property
    def all_curves(self) -> list[Curve]:
        """Every curve that some fit has: group by group, with sigma and the mean last."""
        curves = {
            curve.name: curve for fit in self.fits.values() for curve in fit.spec.layout.curves
        }.values()
        groups = [
            *dict.fromkeys(c.group for c in curves if c.group not in ("sigma", "mean")),
            "sigma",
            "mean",
        ]
        return sorted(curves, key=lambda curve: groups.index(curve.group))

    def _stacked(self, results: list[xr.Dataset]) -> xr.Dataset:
        names = pd.Index(list(self.fits), name="fit", dtype=object)
        # The times are the same instants, but their zones or resolutions may differ.
        results = [one.assign_coords(time=results[0]["time"].variable) for one in results]
        stacked = xr.concat(results, names, join="outer", combine_attrs="drop_conflicts")
        return stacked.assign_coords(band=("fit", [one.attrs["band"] for one in results]))

    def curves(self, time: Any = None) -> xr.Dataset:
        """Bands over `fit` × `curve` × `time`; NaN where a fit lacks a curve. `band` says each one's kind."""
        results = [fit.curves(self.ci_prob, self.simultaneous, time) for fit in self.fits.values()]
        stacked = self._stacked([one.drop_vars("units", errors="ignore") for one in results])
        return stacked.sel(curve=[curve.name for curve in self.all_curves])

    def spectrum(
        self, frequency: Any = None, db: bool = False, *, time: Any = None, draws: int = 1000
    ) -> xr.Dataset:
        """Bands over `fit` × `time` × `frequency`, as `Fit.spectrum` gives them. Every family has these."""
        band: dict[str, Any] = {"ci_prob": self.ci_prob, "simultaneous": self.simultaneous}
        return self._stacked(
            [fit.spectrum(frequency, db, time=time, draws=draws, **band) for fit in self.fits.values()]
        )

    @cached_property
    def by_curve(self) -> pd.DataFrame:
        """A row for each curve of each fit, and for its spectrum in dB.

        `width` is the band's mean width, and `width_ratio` that over the reference's. `shift` and `max_shift`
        are the root-mean-square and the largest distance from the reference's estimate, in units of the
        larger of the two fits' sds at each time.
        """
        spec = self.fits[self.reference].spec
        series, half = spec.series, np.arange(_SPECTRUM_FREQUENCIES) + 0.5
        curves = self.curves(series.time[spec.design.samples(_CURVE_TIMES)])
        time = series.time[spec.design.samples(_SPECTRUM_TIMES)]
        spectra = self.spectrum(half * series.fs / (2 * len(half)), True, time=time, draws=_SPECTRUM_DRAWS)
        rows: dict[tuple[str, str], list[float]] = {}
        for curve in self.all_curves:
            bands = curves.sel(curve=curve.name)
            have = [name for name, fit in self.fits.items() if curve.name in fit.spec.bases]
            reference = bands.sel(fit=self.reference) if self.reference in have else None
            for name in have:
                alike = _treatment(self.fits[name]) == _treatment(self.fits[self.reference])
                rows[curve.name, name] = _against(bands.sel(fit=name), reference if alike else None)
        for name in self.fits:
            rows[SPECTRUM, name] = _against(spectra.sel(fit=name), spectra.sel(fit=self.reference))
        index = pd.MultiIndex.from_tuples(rows, names=["curve", "fit"])
        return pd.DataFrame(list(rows.values()), index, ["width", "width_ratio", "shift", "max_shift"])

    @property
    def _ranked(self) -> list[str]:
        """The fits whose criteria are on one scale. A pseudo-likelihood shares its scale only with itself."""
        likelihoods = {name: fit.spec.likelihood for name, fit in self.fits.items()}
        alike = len(set(likelihoods.values())) == 1 and self._score_alike
        return [name for name, likelihood in likelihoods.items() if alike or likelihood.is_density]

    @cached_property
    def _common(self) -> Array:
        """The values that every fit scores. Differences use up the first few, and outliers are left out."""
        return np.all([fit.spec.scored for fit in self.fits.values()], axis=0)

    @property
    def _score_alike(self) -> bool:
        return all(fit.spec.data.observed == self._common.sum() for fit in self.fits.values())

    def _criteria(self) -> pd.DataFrame:
        table = pd.DataFrame(np.nan, list(self.fits), _CRITERIA)
        for name in self._ranked:
            table.loc[name] = _criteria_on(self.fits[name], self._common)
        return table

    def stationarity(self, curves: str | Iterable[str] | None = None, **options: Any) -> pd.DataFrame:
        """A row for each fit with its LR test and Bayes factor; empty for a fit with no changing curve.

        The arguments are those of `Fit.stationarity`.
        """
        curves = curves if curves is None or isinstance(curves, str) else tuple(curves)
        tests = {
            name: fit.stationarity(curves, **options).to_dict()
            for name, fit in self.fits.items()
            if fit.testable or (curves is not None and fit.spec.varying)
        }
        table = pd.DataFrame(list(tests.values()), list(tests), _TEST_FIELDS)
        return table.reindex(pd.Index(list(self.fits), name="fit"))

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each fit, in the order given: its model, its criteria and its bands.

        `width_ratio` and `shift` sum up `by_curve` over the curves shared with the reference, the mean aside:
        as a geometric mean, and as a root mean square. The `spectrum_` columns are its rows for the spectrum.
        An MLE has no evidence, and a pseudo-likelihood beside another likelihood has no criteria.
        """
        facts = pd.DataFrame([_model_facts(fit) for fit in self.fits.values()], list(self.fits))
        shared = self.by_curve.drop(
            [SPECTRUM, *(one.name for one in self.all_curves if one.group == "mean")],
            level="curve",
            errors="ignore",
        )
        spectrum = self.by_curve.loc[SPECTRUM]
        with np.errstate(all="ignore"):
            bands = {
                "width_ratio": np.exp(np.log(shared["width_ratio"]).groupby("fit").mean()),
                "shift": np.sqrt((shared["shift"] ** 2).groupby("fit").mean()),
                "spectrum_width_db": spectrum["width"],
                "spectrum_width_ratio": spectrum["width_ratio"],
                "spectrum_shift": spectrum["shift"],
            }
        parts = [self._criteria(), pd.DataFrame(bands), *([self.stationarity()] if self._with_tests else [])]
        return facts.join(parts).loc[list(self.fits)].rename_axis("fit")

    def _band_findings(self) -> Iterator[str]:
        for name, row in self.table.drop(self.reference).iterrows():
            fit, reference = self.fits[str(name)], self.fits[self.reference]
            alike = fit.process == reference.process and _treatment(fit) == _treatment(reference)
            what, prefix = ("curves", "") if alike else ("spectrum", "spectrum_")
            ratio, shift = row[f"{prefix}width_ratio"], row[f"{prefix}shift"]
            yield (
                f"{name} against {self.reference}, on the {what}: the bands are {ratio:.3g} times as wide, "
                f"and the estimates differ by {shift:.2f} sd."
            )

    def _preferences(self) -> Iterator[str]:
        """What each criterion prefers. An MLE wins on NIC and BIC by construction, so like meets like."""
        for criterion, label, sign in (
            ("nic", "NIC", 1),
            ("bic", "BIC", 1),
            ("log_evidence", "The evidence", -1),
        ):
            names = [name for name in self._ranked if (self.fits[name].method == "mle") == (sign == 1)]
            scores = (sign * self.table.loc[names, criterion]).sort_values()
            rivals = [
                name for name in scores.index if _model(self.fits[name]) != _model(self.fits[scores.index[0]])
            ]
            if rivals:
                lead, unit = scores[rivals[0]] - scores.iloc[0], (" on the log scale" if sign == -1 else "")
                yield f"{label} prefers {scores.index[0]} to {rivals[0]}, by {lead:.3g}{unit}."

    @property
    def notes(self) -> tuple[str, ...]:
        """What to keep in mind when reading the table."""
        notes, ranked = [], self._ranked
        if unranked := [name for name in self.fits if name not in ranked]:
            notes.append(
                f"No criteria are given for {listed(unranked)}: a pseudo-likelihood cannot be ranked "
                "against any other likelihood. Curves and bands still compare."
            )
        if any(self.fits[name].method != "mle" for name in ranked):
            notes.append(
                "The log-likelihood, NIC and BIC of a Bayesian fit are at its point estimate, so they "
                "favour the MLE of the same model. Rank Bayesian fits by their evidence."
            )
        if len({fit.process for fit in self.fits.values()}) > 1:
            notes.append("A curve's meaning depends on its process; the spectrum means the same in all.")
        if len(set(map(_treatment, self.fits.values()))) > 1:
            notes.append(
                "Curves describe the transformed and differenced series, so they compare only where that is the "
                "same. The spectra and the criteria are in the series' own units."
            )
        if ranked and not self._score_alike:
            notes.append(
                f"The criteria are for the {self._common.sum():,} values that every fit scores, so they differ from "
                "each fit's own. The densities of the other values are taken out at the point estimate."
            )
        whose: dict[str, list[str]] = {}
        for name, fit in self.fits.items():
            of_test = fit.stationarity().notes if self._with_tests and fit.testable else ()
            for note in (*fit.warnings, *of_test):
                whose.setdefault(note, []).append(name)
        return (*notes, *(f"{listed(names)}: {note}" for note, names in whose.items()))

    def plot(self, kind: str = "overview", **options: Any) -> "Figure":
        """A Matplotlib figure, in which each fit keeps one colour.

        | kind | draws | options, with `figsize` |
        |---|---|---|
        | "overview" | curves, spectra at three times, band widths | `curves`, `time`, `log_frequency` |
        | "curves" | each curve's bands over one another | `curves`, `time` |
        | "spectrum" | each fit's spectrum and band width, on shared colour scales | `time`, `log_frequency` |
        | "widths" | band widths relative to the reference | `curves`, `ax` |
        """
        from lsb_bayes.presentation.plots import plot_comparison

        return plot_comparison(self, kind, **options)

    def _widths(self) -> pd.DataFrame:
        """`by_curve` for the eye: a column for each fit. Many curves are summed up by group."""
        rows = self.by_curve.reset_index()
        if len(self.all_curves) > _MOST_ROWS:
            for group in dict.fromkeys(curve.group for curve in self.all_curves):
                names = [curve.name for curve in self.all_curves if curve.group == group]
                rows.loc[rows["curve"].isin(names), "curve"] = span(names)
        cells: dict[str, dict[str, str]] = {}
        for (curve, name), part in rows.groupby(["curve", "fit"], sort=False):
            ratio, shift = part["width_ratio"].mean(), np.sqrt((part["shift"] ** 2).mean())
            against = (
                f" (×{ratio:.2f}, {shift:.1f} sd)" if name != self.reference and np.isfinite(ratio) else ""
            )
            label = f"{SPECTRUM}, dB" if curve == SPECTRUM else str(curve)
            cells.setdefault(label, {})[str(name)] = f"{part['width'].mean():.3g}{against}"
        return pd.DataFrame(list(cells.values()), list(cells), list(self.fits)).fillna("")

    def blocks(self) -> list[Block]:
        table, fit = self.table, self.fits[self.reference]
        words = table[["method", "process", "basis", "mean", "prior", "likelihood", "noise"]].assign(
            modelled=[describe_treatment(one.spec) for one in self.fits.values()],
            by=[listed(one.spec.grouping.by) for one in self.fits.values()],
            pool=[listed(one.spec.grouping.pool) for one in self.fits.values()],
            outliers=[f"outliers: {count}" if count else "" for count in table["outliers"]],
        )
        prefixes = {"mean": "mean ", "modelled": "of ", "by": "by ", "pool": "pooled by "}
        defaults = ("", "Constant()", "LevinsonDurbin()", "Gaussian()")
        models = {
            str(name): f"{row['process']} by {row['method']}, on {row['basis']}"
            + "".join(
                f", {prefixes.get(key, '')}{row[key]}"
                for key in words.columns[3:]
                if row[key] not in defaults
            )
            for name, row in words.iterrows()
        }
        criteria = table[["coefficients", *_CRITERIA]].replace({"log_evidence_se": {0.0: np.nan}})
        kind = "simultaneous" if self.simultaneous else "pointwise"
        tests = [table[_TEST_FIELDS].rename_axis(None)] if self._with_tests else []
        return [
            f"{len(self.fits)} fits of {describe_series(fit.spec)}",
            models,
            *self._band_findings(),
            *self._preferences(),
            criteria.dropna(axis=1, how="all").rename_axis(None),
            *tests,
            f"Mean width of the {100 * self.ci_prob:g}% {kind} bands (ratio to {self.reference}, and the "
            "root-mean-square distance from its estimate):",
            self._widths(),
            *(f"Note: {note}" for note in self.notes),
        ]
