"""Where each unit's log-likelihood is taken as quadratic: at its posterior mean, under the learned spreads."""

from dataclasses import dataclass, replace

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import tick
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.latent.density import LatentDensity
from lsb_bayes.modelling.hierarchy import Hierarchy, Normal

_MOST_ROUNDS, _PATIENCE, _MOST_HALVINGS = 40, 8, 12
_SETTLED, _EXACT = 3e-4, 1e-9  # the mean square of the units' steps, in sds: with pooling, and without
_SCALE_STEPS, _STEADY = 4, 0.05  # in one round; and a change in their logs that is the last
_STALE, _STALE_MEAN = (
    0.05,
    0.15,
)  # how far a coefficient may move before its unit's information is found again
_LONGEST_STEP = 1.0  # on the link scale
_SLOWER, _FASTER = 0.6, 1.3  # what multiplies a unit's pace after a step that turns back, and after any other
_NOISY = 2.0  # sds of a slope
_PROBES, _PROBE_SIZE = 4, 0.25  # pairs of them for each unit; in posterior sds


@dataclass(frozen=True, eq=False)
class Expansion:
    """The posterior of the departures. The units' quadratics have these `constants`."""

    normal: Normal
    constants: Array
    converged: bool


def _skew(unit: Density, own: Array, slope: Array, probes: Array) -> Array:
    """What averaging over the unit's posterior adds to its slope.

    Without it, departures that fit some of the noise would make sigma too small, and bias the other curves.
    """
    both = [unit.evaluate(own + side * _PROBE_SIZE * probe)[1] for probe in probes.T for side in (-1, 1)]
    return np.nan_to_num((np.mean(both, 0) - slope) / _PROBE_SIZE**2, posinf=0, neginf=0)


def _bounded(skews: Array, precision: Array) -> Array:
    """Along a ridge, a slope that is small beside each coefficient's own curvature would still lead off without end."""
    curvatures, directions = np.linalg.eigh(precision)
    most = _LONGEST_STEP * curvatures.clip(0) / 2
    return np.matvec(directions, np.vecmat(skews, directions).clip(-most, most))


def _saturation(unit: Density, information: Array, slopes: Array) -> Array:
    """The curvature that the information misses. Towards the limit of a bounded curve the information vanishes, and
    the curvature equals the slope. That shows in a slope beyond what noise could give.
    """
    bounded = np.zeros(slopes.shape[1], bool)
    for curve in unit.design.layout.curves:
        bounded[unit.design.slices[curve.name]] = curve.link == "bounded"
    return bounded * (np.abs(slopes) - _NOISY * np.sqrt(information.diagonal(0, 1, 2).clip(0))).clip(0)


def _towards(
    unit: Density, own: Array, value: float, step: Array, force: Array
) -> tuple[Array, float, Array]:
    """As far along a step as pays, where the prior and the other units pull with this `force`."""
    step = step * min(1, _LONGEST_STEP / np.abs(step).max(initial=1e-300))
    for _ in range(_MOST_HALVINGS):
        new, slope = unit.evaluate(own + step)
        if np.isfinite(new + slope.sum()) and new - value + force @ step > -1e-9 * abs(value):
            return own + step, new, slope
        step = step / 2
    return own, *unit.evaluate(own)


def _with_scales_settled(normal: Normal) -> Normal:
    for _ in range(_SCALE_STEPS):
        before, normal = normal.learned, normal.with_scales_updated()
        if np.abs(np.log(normal.learned.every_scale / before.every_scale)).max(initial=0) < _STEADY:
            break
    return normal


def _with_sizes_free(normal: Normal, theta: Array) -> Normal:
    """A start. A mean most often departs in its size, and links between channels must not explain that first."""
    width, first = normal.hierarchy.width, normal.hierarchy.spread.first_mean
    evoked = np.r_[np.zeros(first), theta[first:width]]
    wider = [cov + np.outer(evoked, evoked) for cov in normal.learned.covariances]
    return replace(normal, learned=replace(normal.learned, covariances=wider))


@np.errstate(all="ignore")
def expand(hierarchy: Hierarchy, units: list[Density], points: Array) -> Expansion:
    """Fisher scoring of all the units from these `points`, in turn with learning the scales and the covariances."""
    values, slopes = map(
        np.array, zip(*(one.evaluate(own) for one, own in zip(units, points, strict=True)), strict=True)
    )
    if not np.isfinite(values.sum() + slopes.sum()):
        raise ValueError("The likelihood overflows on these trials. Look for a huge outlier or a wrong unit.")
    information, taken_at = np.empty((*points.shape, points.shape[1])), np.full(points.shape, np.inf)
    skews, rng, least = np.zeros(points.shape), np.random.default_rng(0), np.inf
    shapes = [(len(one), hierarchy.width, _PROBES) for one in hierarchy.study.nested]
    pace, before = np.ones(len(units)), np.zeros(points.shape)
    stale, design = np.full(points.shape[1], _STALE), units[0].design
    for name in design.layout.names("mean"):
        stale[design.slices[name]] = _STALE_MEAN
    hidden = isinstance(units[0], LatentDensity)  # its process may be absent, and then has ridges
    independent = correlated = hierarchy.first()
    for turn in range(_MOST_ROUNDS):
        tick()
        for u in np.flatnonzero((np.abs(points - taken_at) / stale).max(1) > 1).tolist():
            each = units[u].fisher(points[u], quick=True, exact_mean=True)
            information[u], taken_at[u] = units[u].data.observed * each, points[u]
        missed = _saturation(units[0], information, slopes)
        precision = information + missed[..., None] * np.eye(points.shape[1])
        skews = _bounded(skews, precision) if turn > 1 and shapes and hidden else skews
        pull = slopes + skews + np.matvec(precision, points)
        normal = _with_scales_settled(Normal(hierarchy, precision, pull, independent))
        independent = normal.learned
        if turn and hierarchy.study.strata:
            normal = replace(normal, learned=replace(independent, covariances=correlated.covariances))
            normal = normal.with_covariances_updated().with_covariances_updated()
        elif not turn:
            normal = _with_sizes_free(normal, points[0])
        correlated, means = normal.learned, normal.of_units(normal.mean[:, None])
        bends = np.matvec(precision, steps := means[..., 0] - points)
        constants = values - np.vecdot(points, pull - np.matvec(precision, points) / 2)
        size = (steps * bends).mean()
        # Along a ridge, as between GARCH's weights, the steps stay small for long and alter no result.
        if turn > 1 and size < (_SETTLED if shapes else _EXACT) * max(1, turn - _PATIENCE):
            return Expansion(normal, constants, True)
        if not turn or size < least:
            least, nearest = size, Expansion(normal, constants, False)
        # Where the information is less than the curvature, whole steps would swing to and fro.
        pace, before = (pace * np.where(np.vecdot(bends, before) < 0, _SLOWER, _FASTER)).clip(max=1), steps
        signs = [rng.choice([-1.0, 1.0], shape) for shape in shapes]
        probes = normal.of_units(np.repeat(normal.mean[:, None], _PROBES, 1), signs) - means
        for u, unit in enumerate(units):
            points[u], values[u], slopes[u] = _towards(
                unit, points[u], values[u], pace[u] * steps[u], bends[u] - slopes[u]
            )
            if shapes and turn:  # a running mean, in which later rounds count for more
                most = _LONGEST_STEP * precision[u].diagonal() / 2  # past that it is no small correction
                skew = _skew(unit, points[u], slopes[u], probes[u]).clip(-most, most)
                skews[u] += (skew - skews[u]) * 2 / (turn + 1)
    return nearest
