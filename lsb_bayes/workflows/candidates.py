"""What `select` and `auto` share: one series and one set of options, under many processes."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from lsb_bayes.core.bases import Basis, Constant, check_basis
from lsb_bayes.core.likelihoods import LevinsonDurbin, Likelihood
from lsb_bayes.core.processes import ARFIMA, FEXP, Process, WhiteNoise
from lsb_bayes.core.series import Series, as_series
from lsb_bayes.modelling.priors import AdaptivePrior, check_prior
from lsb_bayes.modelling.specification import Bases, Priors, Specification
from lsb_bayes.results.display import grouped

_GROUPS = dict.fromkeys(curve.group for process in (ARFIMA(1, 1), FEXP(1)) for curve in process.curves)


def as_list(given: Any, single: Any, name: str) -> list[Any]:
    """One item or many, as a list that is not empty."""
    items = [given] if isinstance(given, single | str) or not isinstance(given, Iterable) else list(given)
    if not items:
        raise ValueError(f"{name} is empty.")
    return items


def check_keys(choice: Any, check: Any, also: tuple[str, ...] = ()) -> None:
    """Check a basis or a prior, or a dict of them whose keys any family could have."""
    for key, value in choice.items() if isinstance(choice, Mapping) else [("sigma", choice)]:
        if not isinstance(key, str) or re.sub(r"(?<=[fm])[1-9]\d*$", "", key) not in (*_GROUPS, *also):
            raise ValueError(
                f"Unknown curve {key!r}. Curves are named after: {', '.join((*_GROUPS, *also))}."
            )
        check(value)


def _for_process[T](choice: T | Mapping[str, T], process: Process, *also: str) -> T | Mapping[str, T]:
    """Without the keys that belong to other candidates."""
    if not isinstance(choice, Mapping):
        return choice
    names = {name for curve in process.curves for name in (curve.name, curve.group)} | set(also)
    return {key: value for key, value in choice.items() if key in names}


@dataclass(frozen=True)
class Setting:
    """All of a model but its process and basis."""

    series: Series
    mean: Basis | None
    prior: Priors
    likelihood: Likelihood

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
        setting = cls(
            series,
            None if mean is None else check_basis(mean, "mean").resolve(len(series)),
            prior,
            likelihood,
        )
        setting.spec(WhiteNoise(), Constant())  # whatever no candidate could take is refused here
        return setting

    def spec(self, process: Process, basis: Bases) -> Specification:
        prior = _for_process(self.prior, process, *["mean"] * (self.mean is not None))
        return Specification.build(
            self.series, process, _for_process(basis, process), self.mean, prior, self.likelihood
        )


def describe_bases(spec: Specification) -> str:
    """The bases of the process's curves, briefly."""
    labels = {curve.name: repr(spec.bases[curve.name]) for curve in spec.process.curves}
    if len(set(labels.values())) == 1:
        return labels["sigma"]
    return grouped({name: label for name, label in labels.items() if name in spec.varying})
