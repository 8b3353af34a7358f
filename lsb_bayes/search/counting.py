"""Whether whole numbers from zero up are counts, which `auto` settles first. A short search on each side decides."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from lsb_bayes.core.observation import Poisson
from lsb_bayes.data import transforms
from lsb_bayes.inference.budget import Budget
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate
from lsb_bayes.search.loop import SearchState
from lsb_bayes.search.moves import forms, jumps, noises, orders
from lsb_bayes.search.setting import Setting

_LONGEST = 5000  # values in each run, which settle it


def _share_of_counting(setting: Setting) -> float:
    """That of the variance from one value to the next which Poisson counts would have. It is 0 if these are none."""
    values = setting.base.series.measured.cube
    seen = values[np.isfinite(values)]
    if (seen < 0).any() or (seen % 1).any():
        return 0.0
    return float(2 * seen.mean() / np.mean(np.diff(seen) ** 2))


def _short_search(setting: Setting, budget: Budget) -> SearchState | None:
    state = SearchState(setting, budget=budget.part(policy.SHARE))
    with suppress(ValueError):
        for move in (orders.first_autoregression, noises.first_observation, forms.first_form, jumps.in_level):
            state.play(move, 1.0)
        return state if state.candidates else None
    return None


def _by_rounding(model: Candidate, head: int) -> float:
    """What turns a continuous model's log density into the log probability of values that round to these."""
    spec, theta = model.spec, model.fit.theta
    if spec.is_latent:  # no density at an irregular time is much above that of a whole unit
        return -float(np.nansum(spec.density.pointwise(theta).clip(0)))
    (error, log_var), values, data = spec.density.innovations(theta), spec.series.values, spec.data
    edges = np.array([values - 0.5, values + 0.5])
    moved = transforms.transformed(edges.clip(0), spec.transform) if spec.transform is not None else edges
    moved = np.where((edges < 0) & (spec.transform is not None), -np.inf, moved)
    scales = np.broadcast_to(data.units[1][:, None], data.cube.shape).ravel()
    z = (error + (moved - data.levels) / scales) * np.exp(-log_var / 2)
    near, far = special.log_ndtr(np.where(z.sum(0) > 0, -z, z[::-1]))
    gains = near + np.log1p(-np.exp(far - near)) - spec.density.pointwise(theta)
    return float(np.nansum(data.shaped(gains)[..., head:]))


@np.errstate(all="ignore")
def settled(setting: Setting, budget: Budget) -> tuple[Setting, SearchState | None]:
    """The setting, for counts if they have more evidence than any continuous form; and that side's short search.

    `setting` is not yet prepared.
    """
    base, share = setting.base, _share_of_counting(setting)
    open_to_counts = base.noise.is_gaussian and base.transform is None and not base.difference
    open_to_counts &= (
        base.likelihood.is_sequential and not base.laws.entries and "observation" not in setting.fixed
    )
    if not (open_to_counts and policy.COUNTING[0] < share < policy.COUNTING[1]):
        return setting, None
    counts = replace(setting, base=replace(base, observation=Poisson())).for_observation()
    normal = replace(setting, fixed=setting.fixed | {"noise"})  # as `_by_rounding` takes it to be
    sides = [one.first_values(_LONGEST) for one in (normal, counts)]
    if not (of_counts := _short_search(sides[1], budget)):
        return setting, None
    if not (of_values := _short_search(sides[0], budget)):
        return counts, of_counts
    counted, continuous = of_counts.leader, of_values.leader
    head, cube = sides[0].head, counted.spec.series.measured.cube
    of_head = np.nansum(counted.spec.density.pointwise(counted.fit.theta).reshape(cube.shape)[..., :head])
    # The less of their scatter counting explains, the more a model of counts is just another transform.
    lead = counted.score - of_head + min(np.log(share), 0) - continuous.score - _by_rounding(continuous, head)
    return (counts, of_counts) if lead > 0 else (setting, of_values)
