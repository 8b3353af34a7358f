"""What `select` and `auto` share: one series and one set of options, under many processes."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes.core.bases import Basis, Constant, Seasonal, check_basis
from lsb_bayes.core.curves import by_curve, named
from lsb_bayes.core.factors import LagPolynomial
from lsb_bayes.core.noise import Gaussian, Noise
from lsb_bayes.core.observation import Exact, NegativeBinomial, Noisy, Observation, Poisson
from lsb_bayes.core.processes import AR, FEXP, Process, WhiteNoise
from lsb_bayes.core.vector import VAR
from lsb_bayes.data.gathering import gather
from lsb_bayes.data.grouping import Grouping
from lsb_bayes.data.modelled import Run
from lsb_bayes.data.transforms import Transform
from lsb_bayes.inference.costs import is_fractional_product
from lsb_bayes.kernels.layout import MA_ORDER
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin, Likelihood
from lsb_bayes.modelling.building import specify
from lsb_bayes.modelling.outliers import is_true
from lsb_bayes.modelling.own_priors import split
from lsb_bayes.modelling.priors import AdaptivePrior, FixedPrior, Prior, check_prior
from lsb_bayes.modelling.specification import Bases, PriorChoice, Specification, resolve_bases
from lsb_bayes.search import periods, policy
from lsb_bayes.search.candidate import Candidate, curve_names, spectral
from lsb_bayes.search.form import Form
from lsb_bayes.search.preparation import prepare, without_tones


def _groups(kind: type[LagPolynomial] = LagPolynomial) -> Iterator[str]:
    """The curves of every polynomial factor, a user's own included."""
    for factor in kind.__subclasses__():
        yield factor.group
        yield from _groups(factor)


def as_list(given: Any, single: Any, name: str) -> list[Any]:
    """One item or many, as a list that is not empty."""
    items = [given] if isinstance(given, single | str) or not isinstance(given, Iterable) else list(given)
    if not items:
        raise ValueError(f"{name} is empty.")
    return items


def check_keys(choice: Any, check: Any, also: tuple[str, ...] = ()) -> None:
    """Check a basis or a prior, or a dict of them whose keys any family could have."""
    known = dict.fromkeys([*_groups(), *(curve.group for curve in FEXP(1).curves), *also])
    for key, value in choice.items() if isinstance(choice, Mapping) else [("sigma", choice)]:
        unnumbered = ("delta", "sigma", *also)
        group = re.sub(r"[1-9]\d*$", "", key) if isinstance(key, str) else None
        if group not in known or (group != key and group in unnumbered):
            raise ValueError(f"Unknown curve {key!r}. Curves are named after: {', '.join(known)}.")
        check(value)


def check_priors(prior: Any) -> None:
    """Check a `prior` argument whose keys any family could have."""
    laws, change = split(prior)
    check_keys(change, check_prior, ("mean",))
    check_keys(dict.fromkeys(laws.curve_keys), lambda _: None, ("mean",))


def _for_process[T](choice: T | Mapping[str, T], process: Process, *also: str) -> T | Mapping[str, T]:
    """Without the keys that belong to other candidates."""
    if not isinstance(choice, Mapping):
        return choice
    names = {name for curve in process.curves for name in curve.keys} | set(also)
    return {key: value for key, value in choice.items() if key in names}


@dataclass(frozen=True)
class Setting:
    """The user's options: `base` is white noise under them, and `prior` may name the curves of any family.

    With `limit_memory`, long memory is cut where the exact likelihood would be slow. `fixed` names the options
    that are not to be searched, and `periods` those that seasons may have.
    """

    base: Specification
    prior: Prior | Mapping[str, Prior]
    limit_memory: bool = False
    fixed: frozenset[str] = frozenset()
    periods: tuple[float, ...] = ()
    wants_outliers: bool = False
    preparation: tuple[str, ...] = ()  # what was done to the series before the search, in words
    wants_groups: bool = False  # whether the user gave `by` or `pool`, which local splines cannot have
    only_autoregressions: bool = False  # with measured values, the other families are too slow to search

    @classmethod
    def build(
        cls,
        y: Any,
        *,
        mean: Basis | None = Constant(),
        fs: float | None = None,
        prior: PriorChoice = AdaptivePrior(),
        likelihood: Likelihood = LevinsonDurbin(),
        noise: Noise = Gaussian(),
        outliers: Any = False,
        transform: Transform = None,
        difference: Any = None,
        dims: Any = None,
        by: Any = None,
        pool: Any = None,
        observation: Observation | None = None,
    ) -> "Setting":
        grouping = Grouping.of(by, pool)
        series = gather(y, fs, dims, grouping.labels)
        laws, change = split(prior)
        if series.channels:
            highest = VAR(policy.HIGHEST_VAR).on(tuple(map(str, series.channels))).layout.with_mean(True)
            for key in (*(change if isinstance(change, Mapping) else ()), *laws.curve_keys):
                named(highest.curves, key)
        else:
            check_priors(prior)
        plainest = VAR(0).on(tuple(map(str, series.channels))) if series.channels else WhiteNoise()
        own = _for_process(change, plainest, *([] if mean is None else ["mean"]))
        treatment = noise, transform, difference, outliers
        base = specify(series, plainest, Constant(), mean, own, likelihood, *treatment, grouping, observation)
        return cls(replace(base, laws=laws), change)

    @classmethod
    def for_search(
        cls, y: Any, period: Any, own_processes: bool, unshrunk: bool, options: dict[str, Any]
    ) -> "Setting":
        """The setting of `auto`, which searches what the user's `options` leave open."""
        fixed = {*options, "processes"} if own_processes else set(options)
        if unshrunk:  # nothing will shrink the final fit, so unused functions must cost
            options = {"prior": FixedPrior()} | options
        keen = is_true(options.get("outliers"))
        if keen:  # what is wild depends on the form, so they are searched too
            fixed, options = fixed - {"outliers"}, options | {"outliers": False}
        setting = cls.build(y, **options)
        base = setting.base
        if not base.likelihood.is_sequential:
            # Only one-step predictions can score the same values.
            fixed |= {"mean", "noise", "outliers", "transform", "difference", "processes", "observation"}
        if any(base.laws.level(base.layout[name]) for name in base.layout.names("sigma", "mean")):
            fixed |= {"transform", "difference"}  # such priors are in the modelled series' units
        found = [float(lag) for lag in base.difference if lag > 1] or periods.of_dates(base.series)
        if period is not None:
            found = periods.checked(period, len(base.series))
        if found or period is not None:
            fixed.add("period")
        limit_memory = "likelihood" not in options
        return cls(base, setting.prior, limit_memory, frozenset(fixed), tuple(found), keen).for_observation()

    def for_observation(self) -> "Setting":
        """Without the choices that measured values rule out."""
        base, fixed = self.base, {"noise", "difference"}
        if not base.is_latent:
            return self
        if base.observation.counts or ("observation" in self.fixed and not base.observation.is_exact):
            fixed.add("transform")
        if base.series.irregular and not self.wants_outliers:
            fixed.add("outliers")  # they are sought among the stand-ins
        return replace(self, fixed=self.fixed | fixed, only_autoregressions="processes" not in self.fixed)

    def prepared(self) -> "Setting":
        """With all that `preparation` does to values that are the process itself, and any periods that they show."""
        base, notes = (self.base, []) if self.base.is_latent else prepare(self.base, "mean" not in self.fixed)
        return replace(self, base=base, preparation=tuple(notes)).with_periods()

    def with_periods(self) -> "Setting":
        base = self.base
        if "period" in self.fixed:
            return self
        if base.floor and base.floor.bands:  # a filter's smoothness is no unit root, nor its ringing a season
            return replace(self, fixed=self.fixed | {"difference"})
        if base.series.trials:  # a rhythm in trials is seldom in step with their start
            return self
        each = (periods.of_values(without_tones(base, run)) for run in base.data.runs)
        return replace(self, periods=tuple(next(filter(None, each), [])))

    def first_values(self, count: int) -> "Setting":
        """For a quick look at no more than the start of the series."""
        base = replace(self.base, grouping=Grouping())
        base = base.resized(base.series.head(count)) if count < len(base.series) else base
        return replace(
            self, base=base, periods=tuple(one for one in self.periods if one < count / 2)
        ).with_periods()

    def other_observations(self, spec: Specification) -> list[Observation]:
        """Those to weigh against that of a model of counts, or of irregular times."""
        if "observation" in self.fixed or not self.base.is_latent:
            return []
        exact = [Exact()] * self.base.observation.is_exact
        laws = (Poisson, NegativeBinomial) if spec.observation.counts else ()
        choices: list[Observation] = [law(**vars(spec.observation)) for law in laws]
        return [one for one in choices or [*exact, Noisy()] if one != spec.observation]

    def resolve(self, basis: Bases) -> Bases:
        """A user's basis, checked, with Custom ones evaluated: their functions may not travel to a worker."""
        if not self.base.layout.channels:
            check_keys(basis, check_basis)
        elif isinstance(basis, Mapping):
            resolve_bases(self.adopted(AR(policy.HIGHEST_VAR)).curves, basis, self.base.series.outline)
        series = self.base.series.outline
        if isinstance(basis, Mapping):
            return {key: one.aligned(series) for key, one in basis.items()}
        return basis.aligned(series)

    def adopted(self, process: Process) -> Process:
        """Moves think of one channel. Several get the VAR with as many lags as that process has curves."""
        if channels := self.base.layout.channels:
            process = VAR(len(process.plain.layout.shaping))
        elif self.only_autoregressions and (order := len(process.plain.layout.shaping)):
            process = AR(order)
        return process.on(channels)

    @cached_property
    def families(self) -> dict[Process, int]:
        """Those of `policy.FAMILIES` that suit the series, each with the highest order that there is room for."""
        base, count = self.base, self.base.layout.count
        room = min(base.data.observed // (policy.VALUES_PER_CURVE * count**2), len(base.series) // 3)
        if count == 1:
            firsts = [WhiteNoise(), AR(1)] if self.only_autoregressions else policy.FAMILIES
            return {first: min(policy.FAMILIES[first], room) for first in firsts}
        return {
            WhiteNoise(): 0,
            AR(1): max(1, min(policy.HIGHEST_VAR, room, policy.MOST_FOR_CHANNELS // count**2)),
        }

    def has_room(self, spec: Specification) -> bool:
        """Whether a model of channels is small enough to try. Their curves multiply with every lag and every knot."""
        if not spec.layout.channels:
            return True
        sizes = [len(spec.bases[name].tabulated) for name in spec.layout.rows]
        lags, values = (
            len(spec.layout.names("ar")) // spec.layout.count,
            self.base.data.observed // spec.layout.count,
        )
        # If sigma can dip over fewer values than an equation has lags, those are fitted exactly and it falls to zero.
        steady = max(sizes[spec.layout.part("sigma")]) * (lags + 1) <= 2 * values
        most = min(policy.MOST_FOR_CHANNELS, self.base.data.observed / policy.VALUES_PER_COEFFICIENT)
        return steady and sum(sizes) <= max(most, len(self.adopted(AR(1)).curves) + self.base.size)

    def recast(self, like: Specification, process: Process, basis: Bases = Constant()) -> Specification:
        """The model `like` under another process and basis, with the user's priors. All else carries over."""
        process = self.adopted(process)
        spec = like.recast(process, _for_process(basis, process))
        priors = by_curve(process.curves, _for_process(self.prior, process), AdaptivePrior())
        return self.with_memory(replace(spec, priors=spec.priors | priors))

    @property
    def chooses_prior(self) -> bool:
        """Not if the user gave one, nor for an MLE, whose fit no prior shrinks."""
        return "prior" not in self.fixed and self.prior == AdaptivePrior()

    def with_memory(self, spec: Specification) -> Specification:
        """The model with its predictors cut short, where the exact ones would be slow and the user leaves it open."""
        process, length = spec.process, len(spec.series)
        slow = is_fractional_product(process) or (process.long_memory and spec.data.has_gaps)
        if process.shape()[MA_ORDER] and length > 4 * policy.MEMORY:
            slow |= not process.season and any(curve.name in spec.varying for curve in spec.layout.shaping)
            slow |= length - self.base.data.observed / len(self.base.data.runs) > policy.MANY_GAPS
        cut = self.limit_memory and not spec.is_latent and slow and length > policy.MEMORY
        likelihood = LevinsonDurbin(policy.MEMORY) if cut else self.base.likelihood
        return spec if likelihood == spec.likelihood else replace(spec, likelihood=likelihood)

    def on_shape(self, like: Specification, process: Process, basis: Basis = Constant()) -> Specification:
        """As `recast`, but seasonal factors stay constant, and sigma keeps its season."""
        spec = self.recast(like, process).with_bases(like.bases_of("sigma"))
        return spec.reshaped(dict.fromkeys(curve_names(spec), basis))

    def with_shapes_of(self, model: Candidate, process: Process) -> Specification:
        """`model` under another process. A curve that it lacks takes the shape of its most clearly changing one."""
        spec, old = self.recast(model.spec, process), model.spec
        changing = spectral(old, model.odds)
        strongest = max(changing, key=model.odds.__getitem__, default=None)
        few = len(curve_names(spec)) <= policy.FEW_CURVES and spec.process.plain != old.process.plain
        known = [*old.layout.names("sigma"), *changing] if few else curve_names(old)
        sources = {name: name if name in known else strongest for name in curve_names(spec)}
        bases = {name: old.basis_of(source) for name, source in sources.items() if source}
        priors = {
            name: old.prior_of(source)
            for name, source in sources.items()
            if source and "prior" not in self.fixed
        }
        return replace(spec.with_bases(bases), priors=spec.priors | spec.layout.spelled_out(priors))

    def form_of(self, spec: Specification) -> Form:
        return Form.of(spec, self.base)

    def plainest(self, form: Form) -> Form:
        """The form that this one comes to, since any term of the mean brings a constant with it."""
        if not self.base.layout.has_mean:
            return replace(form, trend=None)
        held = [*form.seasons, *self.base.terms("mean")]
        kept = (
            one for one in form.products if one.carrier and any(term.positions(one.carrier) for term in held)
        )
        form = replace(form, products=tuple(kept))
        needs_mean = form.seasons or form.breaks or self.base.terms("mean") or "mean" in self.fixed
        return replace(form, trend=form.trend or Constant()) if needs_mean else form

    @cached_property
    def transforms(self) -> list[Transform]:
        """A transform needs values that are not negative, and does little unless they vary in proportion."""
        least, most = np.nanmin(self.base.series.cube, (0, 2)), np.nanmax(self.base.series.cube, (0, 2))
        if "transform" in self.fixed or least.min() < 0 or (most < policy.LEAST_RANGE * least).all():
            return [self.base.transform]
        return [None, "sqrt", "log" if least.min() > 0 else policy.POWER_FOR_ZEROS]

    @cached_property
    def _harmonics(self) -> dict[float, int]:
        runs = [run.levels for run in self.base.data.runs[: self.base.layout.count] if run.observed]
        return {one: max((periods.harmonics_of(run, one) for run in runs), default=0) for one in self.periods}

    def pattern(self, period: float) -> Seasonal:
        """A fixed season: with the usual harmonics, or with more if a sharp shape shows them."""
        usual, shown = Seasonal(period), self._harmonics.get(period, 0)
        return Seasonal(period, shown) if shown > usual.ranks().max() else usual

    @cached_property
    def seasonal_lag(self) -> int | None:
        """The period of seasonal factors and differences: the first that is whole and short."""
        most = min(
            policy.LONGEST_SEASONAL_LAG,
            self.base.data.observed / len(self.base.data.runs) / policy.LEAST_SEASONS,
        )
        return next((int(period) for period in self.periods if period % 1 == 0 and period <= most), None)

    @cached_property
    def wanders(self) -> bool:
        """Whether much of a channel's variance is between the tenths of its runs, as under a unit root."""

        def share(run: Run) -> float:
            values = run.x[np.isfinite(run.x)].clip(-3, 3)
            means = [part.mean() for part in np.array_split(values, min(10, len(values) // 2) or 1)]
            return float(np.var(means) / (values.var() or 1))

        runs, count = self.base.data.runs, self.base.layout.count
        shares = ([share(run) for run in runs[k::count] if run.observed] for k in range(count))
        return any(np.mean(own) > policy.WANDERING for own in shares)

    @cached_property
    def differences(self) -> list[tuple[int, ...]]:
        """The differences worth trying."""
        base = self.base
        if "difference" in self.fixed or (base.changes("mean") and not base.basis_of("mean").regressor):
            return [base.difference]
        hidden = any(
            self._may_repeat(round(period)) for period in self.periods
        )  # a season would hide the wandering
        plain: list[tuple[int, ...]] = [(), (1,), (1, 1)] if self.wanders or hidden else [()]
        lag = self.seasonal_lag
        return plain + ([(lag,), (1, lag)] if lag and self._may_repeat(lag) else [])

    def _may_repeat(self, lag: int) -> bool:
        """False if the correlation at this lag is surely slight. A difference would then only be undone, by an MA
        root on the unit circle, which is the slowest kind of fit.
        """

        def highest(run: Run) -> float:
            values = (np.diff(run.x) if self.wanders else run.x).clip(-3, 3)
            z = np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))
            return z[lag:] @ z[:-lag] / max(len(z) - lag, 1) + policy.REPEATING_ERRORS / np.sqrt(len(z))

        return any(highest(run) > policy.REPEATING for run in self.base.data.runs if run.observed)

    @cached_property
    def head(self) -> int:
        """How many first values every model is conditioned on."""
        if len(self.differences) == 1:
            return 0
        firsts = (0 if run.in_step else int(np.isfinite(run.levels).argmax()) for run in self.base.data.runs)
        return max(firsts) + max(map(sum, self.differences))

    def allows(self, form: Form) -> bool:
        """Whether a form leaves alone what the user fixed."""
        keeps_mean = not form.seasons and not (form.trend and form.trend.terms)
        return (
            form.difference in self.differences
            and (keeps_mean or "mean" not in self.fixed)
            and not (
                form.factors
                and ("processes" in self.fixed or self.base.layout.channels or self.base.is_latent)
            )
        )
