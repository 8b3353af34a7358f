"""What `select` and `auto` share: one series and one set of options, under many processes."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from lsb_bayes.core.bases import Basis, Constant, check_basis
from lsb_bayes.core.curves import by_curve
from lsb_bayes.core.factors import LagPolynomial
from lsb_bayes.core.processes import FEXP, Process, WhiteNoise
from lsb_bayes.data.series import as_series
from lsb_bayes.inference.costs import is_fractional_product
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin, Likelihood
from lsb_bayes.modelling.priors import AdaptivePrior, check_prior
from lsb_bayes.modelling.specification import Bases, Priors, Specification
from lsb_bayes.search import policy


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


def _for_process[T](choice: T | Mapping[str, T], process: Process, *also: str) -> T | Mapping[str, T]:
    """Without the keys that belong to other candidates."""
    if not isinstance(choice, Mapping):
        return choice
    names = {name for curve in process.curves for name in (curve.name, curve.group)} | set(also)
    return {key: value for key, value in choice.items() if key in names}


@dataclass(frozen=True)
class Setting:
    """The user's options: `base` is white noise under them, and `prior` may name the curves of any family.

    With `limit_memory`, long memory is cut where the exact likelihood would be slow.
    """

    base: Specification
    prior: Priors
    limit_memory: bool = False

    @classmethod
    def build(
        cls,
        y: Any,
        *,
        mean: Basis | None = Constant(),
        fs: float | None = None,
        prior: Priors = AdaptivePrior(),
        likelihood: Likelihood = LevinsonDurbin(),
    ) -> "Setting":
        series = as_series(y, fs)
        check_keys(prior, check_prior, ("mean",))
        own = _for_process(prior, WhiteNoise(), *([] if mean is None else ["mean"]))
        return cls(Specification.build(series, WhiteNoise(), Constant(), mean, own, likelihood), prior)

    def resolve(self, basis: Bases) -> Bases:
        """A user's basis, checked, with Custom ones evaluated: their functions may not travel to a worker."""
        check_keys(basis, check_basis)
        length = len(self.base.series)
        if isinstance(basis, Mapping):
            return {key: one.resolve(length) for key, one in basis.items()}
        return basis.resolve(length)

    def recast(self, like: Specification, process: Process, basis: Bases = Constant()) -> Specification:
        """The model `like` under another process and basis, with the user's priors. All else carries over."""
        spec = like.recast(process, _for_process(basis, process))
        priors = by_curve(process.curves, _for_process(self.prior, process), AdaptivePrior())
        slow = is_fractional_product(process) or (process.long_memory and like.data.has_gaps)
        cut = self.limit_memory and slow and len(like.series) > policy.MEMORY
        likelihood = LevinsonDurbin(policy.MEMORY) if cut else self.base.likelihood
        return replace(spec, priors=spec.priors | priors, likelihood=likelihood)
