"""Testing changing against constant curves."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array, Seed, generator, whole_number
from lsb_bayes._support.printing import listed
from lsb_bayes._support.progress import progress
from lsb_bayes.core.curves import named
from lsb_bayes.inference import costs, nuts
from lsb_bayes.inference.estimate import Options, from_sampling
from lsb_bayes.inference.hypotheses import odds
from lsb_bayes.inference.hypotheses.likelihood_ratio import likelihood_ratio, null_of, with_known_mean
from lsb_bayes.inference.hypotheses.robustness import doubt
from lsb_bayes.inference.hypotheses.score_test import is_all_local, odds_by_scale, score_test
from lsb_bayes.inference.hypotheses.shared_change import SharedChange
from lsb_bayes.inference.hypotheses.tested import on_test_basis
from lsb_bayes.inference.laplace import Laplace, laplace, quick_laplace
from lsb_bayes.inference.optimiser import Optimum
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families
from lsb_bayes.modelling.words import in_a_line, steady_features
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.events import LIKELY, gathered
from lsb_bayes.posterior.search import Odds, Search
from lsb_bayes.posterior.verdict import LEVEL, Stationarity, leaning

_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)

_NEAREST_LAST = (0.25, 4.0, 0.5, 2.0)
_FOR_EVIDENCE = nuts.Settings(draws=600, chains=2, tune=200)
_BEYOND_DOUBT = 50.0  # a log Bayes factor far larger than the error of Laplace's approximation

_FEW_DIVERGENCES = 0.01
_LARGEST_LOG = 700.0  # of a float
_DECISIVE = "The Bayes factor is Laplace's approximation: it is too large for sampling to alter the verdict."
_ECHOED = (
    "The noise floor follows the series' loudness, and so repeats its evidence. The log Bayes factor is cut to "
    "the signal band's share of the frequencies; the p-value is not, and is too small."
)
_NOT_SAMPLED = (
    "The tested model is too large or slow to sample, so the Bayes factor is Laplace's approximation."
)


def may_change(spec: Specification) -> set[str]:
    """The curves that change, or that have breaks of which there may be none."""
    return {*spec.changing, *(name for family in families(spec) for name in family.names)}


def _tested_names(spec: Specification, curves: str | Iterable[str] | None) -> list[str]:
    if curves is None:
        asked = [curve.name for curve in spec.process.curves]
    else:
        keys = list(curves) if isinstance(curves, Iterable) and not isinstance(curves, str) else [curves]
        if not keys:
            raise ValueError("curves is empty. Name the curves to test, or pass None for all but the mean.")
        asked = [curve.name for key in keys for curve in named(spec.layout.curves, key)]
    seasonal = (name for name, basis in spec.bases.items() if any(term.steady for term in basis.terms))
    free = may_change(spec) | set(() if curves is None else seasonal)
    if not (names := [name for name in spec.bases if name in free and name in asked]):
        argument = "mean" if asked == spec.layout.names("mean") else "basis"
        raise ValueError(
            f"There is no change to test: this model holds {listed(asked)} constant. "
            f"Fit it again with {argument}=Spline(4), for example."
        )
    return names


def _evidence(
    approximation: Laplace, sampled: bool, seed: int, progressbar: bool
) -> tuple[float, float, Array, list[str]]:
    """Another model's log evidence, with its error, mode and any trouble."""
    if not sampled:
        trouble = [] if approximation.mode.converged else ["the optimiser did not converge"]
        return approximation.log_evidence, 0.0, approximation.theta, trouble
    found = from_sampling(approximation, Options("nuts", seed, _FOR_EVIDENCE, progressbar))
    trouble = ["the sampler diverged"] if found.stats["diverging"].mean() > _FEW_DIVERGENCES else []
    return float(found.log_evidence or 0), found.log_evidence_se, found.theta, trouble


def _sensitivity(full: Specification, names: list[str], theta: Array, log_bf10: float) -> pd.Series:
    """The null does not depend on the tested curves' scale, so only the larger model's evidence moves."""
    if is_all_local(full, names):
        evidence = odds_by_scale(full, names, theta, _FACTORS)
    else:
        priors = ({name: full.priors[name].scaled(factor) for name in names} for factor in _FACTORS)
        evidence = [quick_laplace(full.with_priors(one), [theta]).log_evidence for one in priors]
    moved = log_bf10 + np.array(evidence) - evidence[_FACTORS.index(1.0)]
    return pd.Series(moved, pd.Index(_FACTORS, name="scale_factor"), name="log_bf10")


def _scale_note(sensitivity: pd.Series) -> Iterator[str]:
    words = {"change": "favours change", "constant": "favours constancy", "inconclusive": "is inconclusive"}
    others = {leaning(sensitivity[factor]): factor for factor in _NEAREST_LAST}
    others.pop(leaning(sensitivity[1.0]), None)
    if others:
        cases = " and ".join(
            f"{words[side]} at {factor:g} times the scale" for side, factor in others.items()
        )
        yield f"The verdict depends on the prior: the Bayes factor {cases}."


def _search_note(penalty: float, summed: bool) -> str:
    if penalty:
        divided = "" if summed else ", and the Bayes factor divided,"
        return (
            f"The p-value is multiplied{divided} by the {_times(penalty)} models and places of breaks that could have "
            "been picked."
        )
    test = "The LR test" if summed else "The test"
    return (
        f"{test} uses a basis fixed in advance, not the search's winner, so the search does not flatter it."
    )


def _times(log_count: float) -> str:
    return f"{np.exp(log_count):.2g}" if log_count < np.log(1e300) else f"10^{log_count / np.log(10):.0f}"


def _summed(full: Specification, names: list[str]) -> tuple[Specification, float, Odds]:
    """For a model with unknown breaks: the structure to test, the log of the number like it, and the odds."""
    best, null, log_bf10 = odds.of_breaks(full, names)
    places = sum(-family.log_prior(best) for family in families(best) if set(family.names) & set(names))
    return best, places, Odds(log_bf10, in_a_line(best), in_a_line(null))


@dataclass(frozen=True)
class _Factor:
    """A log Bayes factor, its Monte Carlo error, the larger model's theta, and what to say of how it was found."""

    log_bf10: float
    error: float
    theta: Array
    sampled: bool = False
    notes: tuple[str, ...] = ()


def _against_null(
    full: Specification, null: Specification, estimate: Estimate, own: bool, penalty: float, progressbar: bool
) -> _Factor:
    """From the evidences of two models. If `own`, the estimate is of the larger."""
    sampled, seed, trouble = estimate.is_chains and not full.banded, estimate.seed + 2, list[str]()
    steady, unsampled = laplace(null), _NOT_SAMPLED
    if own and estimate.log_evidence is not None:
        change, change_error, theta = estimate.log_evidence, estimate.log_evidence_se, estimate.theta
    else:
        approximation = laplace(full)
        if sampled and approximation.log_evidence - steady.log_evidence - penalty > _BEYOND_DOUBT:
            sampled, unsampled = False, _DECISIVE
        sampled = sampled and costs.quick_to_sample(full, approximation.theta)
        change, change_error, theta, trouble = _evidence(approximation, sampled, seed, progressbar)
    constant, constant_error, _, null_trouble = _evidence(steady, sampled, seed, progressbar)
    log_bf10, error = change - constant - penalty, float(np.hypot(change_error, constant_error))
    trouble += null_trouble + (
        ["its Monte Carlo error is large"] if error > max(0.5, abs(log_bf10) / 5) else []
    )
    notes = [f"The Bayes factor may be wrong: {cause}." for cause in dict.fromkeys(trouble)]
    return _Factor(
        log_bf10, error, theta, sampled, (*notes, *([unsampled] * (estimate.is_chains and not sampled)))
    )


def _allowed_for(full: Specification, theta: Array, search: Search | None) -> tuple[str, ...]:
    """A winner may have a break in its level that the posterior as a whole doubts. The verdict does not claim it."""
    events = gathered(search.plausible) if search and search.plausible else None
    likely = events is None or any(
        one.key[0] and not one.key[2] and one.probability >= LIKELY for one in events
    )
    return tuple(steady_features(full, theta, breaks=likely))


def _of_shared_curves(
    full: Specification,
    names: list[str],
    penalty: float,
    bootstrap: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> Stationarity:
    """The test of a model with `by` or `pool`. Any breaks are at their likeliest places, which counts as a search."""
    penalty -= sum(
        one.log_prior(full) for one in families(full) if set(one.names) & set(names) and not penalty
    )
    change = SharedChange(full, null_of(full, names))
    if not len(change.entries):
        raise ValueError("There is no change to test: no break could be fitted to these curves.")
    ratio, factors = change.test(bootstrap, rng, progressbar), pd.Index(_FACTORS, name="scale_factor")
    sensitivity = pd.Series([change.log_odds(one) - penalty for one in factors], factors, name="log_bf10")
    notes = (*_scale_note(sensitivity), *ratio.notes, *([_search_note(penalty, False)] if penalty else []))
    return Stationarity(
        ratio.statistic, ratio.df, _multiplied(ratio.p_value, penalty), float(sensitivity[1.0]), 0.0, tuple(names),
        in_a_line(full), "Laplace", bootstrap, sensitivity, notes,
        steady=tuple(steady_features(full, next(full.density.guesses()))),
    )  # fmt: skip


def _multiplied(p_value: float, penalty: float) -> float:
    return min(float(p_value * np.exp(min(penalty, _LARGEST_LOG))), 1.0)


def stationarity(
    spec: Specification,
    estimate: Estimate,
    search: Search | None,
    curves: str | Iterable[str] | None,
    bootstrap: int,
    random_seed: Seed,
    progressbar: bool,
) -> Stationarity:
    bootstrap = whole_number(bootstrap, "bootstrap", 0, 1_000_000)
    rng = generator(estimate.seed + 3 if random_seed is None else random_seed)
    full, penalty = (search.tested, search.log_penalty) if search else (spec, 0.0)
    if (
        search
        and curves is not None
        and not spec.banded
        and (penalty or full.floor or full.process != spec.process)
    ):
        full, penalty = on_test_basis(spec), 0.0  # the names are those of the fit's own curves
    names, summed = _tested_names(full, curves), search.odds if search and curves is None else None
    with progress("Testing", None, progressbar):
        if full.grouping:
            return _of_shared_curves(full, names, penalty, bootstrap, rng, progressbar)
        if not summed and any(not search or set(one.names) & set(names) for one in families(full)):
            full, places, summed = _summed(full, names)
            penalty, summed = penalty + places, replace(summed, log_bf10=summed.log_bf10 - penalty)
        null, own = null_of(full, names), full is spec
        known = Optimum(estimate.theta, spec.evaluate(estimate.theta)[0], estimate.findings[0].ok)
        held = (
            search is not None
            and full.process.long_memory
            and full.layout.has_mean
            and "mean" not in names
            and not full.is_latent
        )
        if full.banded:
            ratio = score_test(full, names, bootstrap, rng, progressbar)
        else:
            maximum = known if own and estimate.method == "mle" and not held else None
            tested = with_known_mean(full, names) if held else full
            ratio = likelihood_ratio(tested, names, maximum, bootstrap, rng, progressbar)
        if summed:
            factor = _Factor(summed.log_bf10, 0.0, full.carry(spec, estimate.theta))
        else:
            factor = _against_null(full, null, estimate, own, penalty, progressbar)
        sensitivity = _sensitivity(full, names, factor.theta, factor.log_bf10)
        share = spec.floor.share if spec.floor and spec.floor.moves and factor.log_bf10 > 0 else 1.0
        log_bf10, error, sensitivity = share * factor.log_bf10, share * factor.error, share * sensitivity
        p_value = _multiplied(ratio.p_value, penalty)
        withheld, doubted = False, ""
        if (leaning(log_bf10) == "change" or p_value < LEVEL) and not (summed and summed.robust):
            scores = spec.density.normal_scores(estimate.theta)
            withheld, doubted = doubt(full, factor.theta, null, scores, penalty)
    warned = any(not one.ok for one in estimate.findings)
    notes = [
        *([doubted] if doubted else []),
        *([_ECHOED] if share < 1 else []),
        *_scale_note(sensitivity),
        *ratio.notes,
        *factor.notes,
        *(["The fit itself has warnings: see diagnose()."] if warned else []),
        *([_search_note(penalty, bool(summed))] if search or penalty else []),
    ]
    return Stationarity(
        ratio.statistic, ratio.df, p_value, float(log_bf10), error, tuple(names),
        in_a_line(full),
        "bridge sampling" if factor.sampled else "Laplace", bootstrap, sensitivity, tuple(notes),
        withheld, _allowed_for(full, factor.theta, search), (summed.changing, summed.steady) if summed else (),
    )  # fmt: skip
