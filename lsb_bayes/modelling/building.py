"""From a user's arguments to a specification, and the refusal of what cannot be fitted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lsb_bayes.core.bases import Basis, check_basis
from lsb_bayes.core.curves import by_curve
from lsb_bayes.core.noise import Gaussian, Noise, check_noise
from lsb_bayes.core.observation import Noisy, Observation, check_observation
from lsb_bayes.core.processes import Process, check_process
from lsb_bayes.data.grouping import Grouping, Study
from lsb_bayes.data.series import Series, check_values
from lsb_bayes.data.transforms import Transform, check_difference, check_transform
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.modelling.outliers import find_outliers, given_outliers, is_true
from lsb_bayes.modelling.own_priors import split
from lsb_bayes.modelling.priors import AdaptivePrior, check_prior
from lsb_bayes.modelling.specification import Bases, PriorChoice, Specification, resolve_bases
from lsb_bayes.modelling.structure import check_breaks

MAX_COEFFICIENTS = 4000


def specify(
    series: Series, process: Process, basis: Bases, mean: Basis | None, prior: PriorChoice, likelihood: Likelihood,
    noise: Noise = Gaussian(), transform: Transform = None, difference: Any = None, outliers: Any = False,
    grouping: Grouping = Grouping(), observation: Observation | None = None,
) -> Specification:  # fmt: skip
    """Check a user's arguments and spell them out by curve."""
    adopted = check_process(process).on(tuple(map(str, series.channels)))
    if not isinstance(likelihood, Likelihood):
        raise TypeError(f"likelihood must be LevinsonDurbin(), Whittle() or Dense(), not {likelihood!r}.")
    if isinstance(basis, Mapping):
        if "mean" in basis:
            raise ValueError("The mean's basis has its own argument: mean=.")
        if type(adopted) is not type(process):  # a VAR of one channel
            basis = {"pacf" if key == "ar" else key: one for key, one in basis.items()}
    layout, (laws, change) = adopted.layout.with_mean(mean is not None), split(prior)
    bases = resolve_bases(adopted.curves, basis, series.outline)
    if mean is not None:
        bases |= layout.spelled_out({"mean": check_basis(mean, "mean").aligned(series.outline)})
    priors = {
        name: check_prior(one) for name, one in by_curve(layout.curves, change, AdaptivePrior()).items()
    }
    treatment = check_transform(transform), check_difference(difference), given_outliers(series, outliers)
    spec = Specification(
        series,
        adopted,
        bases,
        priors,
        likelihood,
        check_noise(noise),
        *treatment,
        laws=laws,
        grouping=grouping,
        observation=observed_by(series, observation),
    )
    laws.check(layout, noise)
    if grouping:
        Study(series, grouping).check(
            taken=[*bases, "chain", "draw", "curve", "coefficient", "tau", "theta", "y"]
        )
    try:
        check_model(spec)
    except ValueError:  # such as Whittle(), or long memory that changes: no band holds those
        if (plainer := {name: one.ordinary for name, one in bases.items()}) == bases:
            raise
        spec = check_model(spec.with_bases(plainer))
    return replace(spec, outliers=find_outliers(spec)) if is_true(outliers) else spec


def observed_by(series: Series, observation: Observation | None) -> Observation:
    """A user's observation, checked. Values at one time cannot all be exact, so by default they have an error."""
    if observation is None and not series.measured.time.is_unique:
        return Noisy()
    checked = check_observation(observation)
    checked.check(series.measured.values)
    return checked.aligned(series)


def _check_latent(spec: Specification) -> None:
    what = "Irregular times" if spec.observation.is_exact else f"observation={spec.observation!r}"
    refused = {
        f"noise={spec.noise!r}. The process is Gaussian; for wild values use outliers=True": not spec.noise.is_gaussian,
        "a difference. An autoregression comes as near to a unit root as the data ask; or use a basis for the mean": (
            spec.difference
        ),
        f"{spec.likelihood!r}. Use LevinsonDurbin(), the default": not spec.likelihood.is_sequential,
        "a transform. The process is already the log of the rate": spec.observation.counts
        and spec.transform is not None,
    }
    for cause, applies in refused.items():
        if applies:
            raise ValueError(f"{what} cannot be used with {cause}.")


def _check_size(spec: Specification) -> None:
    advice = "Use a lower order, fewer channels, or a smaller basis such as basis={'sigma': Spline(5)}."
    size = sum(len(basis.tabulated) for basis in spec.bases.values()) + len(spec.law.parameters)
    if size > MAX_COEFFICIENTS:
        raise ValueError(
            f"This model has too many coefficients: {size}, above the limit of {MAX_COEFFICIENTS}. "
            + (
                advice
                if spec.layout.channels
                else "For a long recording use Spline(every=...), which has none."
            )
        )
    for name, needed, scored in (
        zip(spec.series.channels, *spec.equations(), strict=False) if spec.layout.channels else ()
    ):
        if scored <= needed + spec.layout.count:
            raise ValueError(
                f"The series is too short: too many coefficients ({needed}) for the {scored} values that channel "
                f"{name!r} has after the first few. {advice}"
            )
    if spec.data.observed < spec.size + 2:
        raise ValueError(
            f"The series is too short: {spec.data.observed} observed values for {spec.size} coefficients. "
            "Use a lower order or a smaller basis."
        )


def check_model(spec: Specification) -> Specification:
    """Refuse what cannot be fitted, before any long work. Returns the model."""
    if spec.is_latent:
        _check_latent(spec)
    _check_size(spec)
    for trial, seen in zip(spec.series.trials, spec.data.shaped(spec.data.seen), strict=False):
        if not seen.any():
            raise ValueError(f"Trial {trial!r} has no values left to model. Leave it out.")
    if not (spec.data.units[1] > 0).all():
        raise ValueError(
            "Nothing is left to model: the series is constant once differenced or rid of outliers."
        )
    spec.density.check()
    check_breaks(spec)
    if spec.banded:
        _ = spec.design.band  # which refuses one that is too wide
    return spec


def resized(spec: Specification, series: Series) -> Specification:
    """`Specification.resized`, checked."""
    check_values(series.values)
    return check_model(spec.resized(series))
