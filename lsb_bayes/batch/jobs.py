"""What a batch does to each series, and how to tell that it has been done before."""

import copy
import hashlib
import inspect
import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import FitWarning, one_of, positive_number
from lsb_bayes.batch.covariates import with_covariates
from lsb_bayes.core.bases import Basis, Constant, Covariates, Sum, check_basis
from lsb_bayes.core.curves import MEAN, by_curve
from lsb_bayes.core.noise import Gaussian, check_noise
from lsb_bayes.core.observation import Exact, Observation, check_observation
from lsb_bayes.core.processes import Process, check_process
from lsb_bayes.data.series import Series
from lsb_bayes.data.transforms import check_difference, check_transform
from lsb_bayes.fits.fit import Fit
from lsb_bayes.fits.saving.record import spelled
from lsb_bayes.inference.estimate import Options
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.model import Model
from lsb_bayes.modelling.own_priors import OwnPriors, split
from lsb_bayes.modelling.priors import AdaptivePrior
from lsb_bayes.search.auto import auto
from lsb_bayes.search.policy import EFFORTS
from lsb_bayes.search.setting import as_list, check_keys, check_priors

_MODEL_OPTIONS = ("basis", "mean", "prior", "likelihood")
# With a process these default to nothing. Without one, those left out are searched, and None is a choice.
_TREATMENTS = {
    "noise": Gaussian(),
    "transform": None,
    "difference": (),
    "outliers": False,
    "observation": Exact(),
}


@dataclass(frozen=True)
class Job:
    """One series' work, as plain data that travels to any worker."""

    series: Series
    process: Process | None
    model: dict[str, Any]
    fitting: dict[str, Any]
    test: bool
    seed: int


def run(job: Job) -> Fit:
    """The fit, holding its test. Its warnings go into the batch's table."""
    fitting: dict[str, Any] = job.fitting | {"random_seed": job.seed, "progressbar": False}
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        if job.process is None:
            fit = auto(job.series, **job.model, **fitting)
        else:
            fit = Model(job.series, job.process, **job.model).fit(**fitting)
        if job.test and fit.testable:
            fit.stationarity(progressbar=False)
    return copy.deepcopy(fit, {id(job.series): job.series})  # a copy leaves the kernels' tables behind


def _check_model(process: Process | None, model: dict[str, Any]) -> None:
    if model.get("mean") is not None:
        check_basis(model["mean"], "mean")
    if "likelihood" in model and not isinstance(model["likelihood"], Likelihood):
        raise TypeError(
            f"likelihood must be LevinsonDurbin(), Whittle() or Dense(), not {model['likelihood']!r}."
        )
    if isinstance(model.get("basis"), Mapping) and "mean" in model["basis"]:
        raise ValueError("The mean's basis has its own argument: mean=.")
    check_keys(model.get("basis", Constant()), check_basis)
    check_priors(model.get("prior", AdaptivePrior()))
    if process is not None:
        by_curve(process.curves, model["basis"], Constant())
        by_curve(
            [*process.curves, *([MEAN] if model["mean"] is not None else [])],
            split(model["prior"])[1],
            AdaptivePrior(),
        )


def _checked_outliers(outliers: Any) -> bool | list[Any]:
    if outliers is None or isinstance(outliers, bool | np.bool_):
        return bool(outliers)
    if np.asarray(outliers).dtype == bool:
        raise TypeError("outliers takes True, False or times, not a mask.")
    return list(pd.Index(outliers if np.ndim(outliers) else [outliers])) or False


def _treatments(options: Mapping[str, Any], searched: bool) -> dict[str, Any]:
    """Those given, checked, and each in one spelling, so that a rerun knows them again."""
    checks: dict[str, Callable[[Any], Any]] = {
        "noise": check_noise, "transform": check_transform, "difference": check_difference,
        "outliers": _checked_outliers, "observation": check_observation,
    }  # fmt: skip
    given = {
        name: check(options[name])
        for name, check in checks.items()
        if name in options and (name != "noise" or options[name] is not None)
    }
    return {name: value for name, value in given.items() if searched or value != _TREATMENTS[name]}


def _described(value: Any, length: int) -> Any:
    """An option as JSON that changes whenever its meaning does."""
    if isinstance(value, Mapping):
        return {key: _described(one, length) for key, one in value.items()}
    if isinstance(value, list):
        return [_described(one, length) for one in value]
    if isinstance(value, OwnPriors):
        return [repr(value), [law.digest for _, _, law in value.laws.entries]]
    if isinstance(value, Observation) and value.per_value is not None:
        return [repr(value), digest(value.per_value)]
    if isinstance(value, Sum):
        return _described(list(value.terms), length)
    if isinstance(value, Basis) and value.carrier:
        return _described({"carrier": value.carrier, "course": value.course}, length)
    if isinstance(value, Covariates):
        return [repr(value), digest(value.values, str(None if value.index is None else value.index.tolist()))]
    if isinstance(value, Basis) and any(isinstance(one, np.ndarray) for one in vars(value).values()):
        return [repr(value), digest(value.matrix(length))]
    return spelled(value)


def digest(*parts: np.ndarray | str) -> str:
    """A checksum of arrays and text."""
    total = hashlib.sha256()
    for part in parts:
        contents = part.encode(errors="backslashreplace") if isinstance(part, str) else part.tobytes()
        total.update(hashlib.sha256(contents).digest())
    return total.hexdigest()


@dataclass(frozen=True)
class Plan:
    """The options that every series shares, checked."""

    process: Process | None
    model: dict[str, Any]
    fitting: dict[str, Any]
    test: bool
    _resolved: dict[tuple[int, int], Basis] = field(default_factory=dict)

    @classmethod
    def build(cls, process: Process | None, method: str, test: bool, options: dict[str, Any]) -> "Plan":
        for_fit = ("draws", "chains", "tune", "target_accept", "sampler")
        known = (
            *_MODEL_OPTIONS,
            *_TREATMENTS,
            *for_fit,
            *(["processes", "period", "effort"] if process is None else []),
        )
        if unknown := [name for name in options if name not in known]:
            when = "without" if process is None else "with"
            raise TypeError(
                f"fit_many {when} a process has no option {unknown[0]!r}. It takes {', '.join(known)}."
            )
        if not isinstance(test, bool):
            raise TypeError(f"test must be True or False, not {test!r}.")
        fitting: dict[str, Any] = {"method": method}
        fitting |= {name: options[name] for name in for_fit if name in options}
        Options.build(**fitting)
        model = {
            name: value
            for name, value in options.items()
            if name not in (*for_fit, *_TREATMENTS) and (value is not None or name == "mean")
        }
        model |= _treatments(options, searched=process is None)
        if "period" in model:
            positive_number(model["period"], "period")
        one_of(model.get("effort", "normal"), "effort", tuple(EFFORTS))
        if process is not None:
            check_process(process)
            defaults = inspect.signature(Model).parameters
            model = {name: defaults[name].default for name in _MODEL_OPTIONS} | model
        elif "processes" in model:
            model["processes"] = [
                check_process(one) for one in as_list(model["processes"], Process, "processes")
            ]
        _check_model(process, model)
        return cls(process, model, fitting, test)

    def _resolve(self, option: Any, length: int) -> Any:
        """With Custom bases evaluated, once for each length: their functions may not travel to a worker."""
        if isinstance(option, Mapping):
            return {key: self._resolve(one, length) for key, one in option.items()}
        if not isinstance(option, Basis):
            return option
        if (id(option), length) not in self._resolved:
            self._resolved[id(option), length] = option.resolve(length)
        return self._resolved[id(option), length]

    def job(self, series: Series, seed: int, covariates: Basis | None = None) -> Job:
        model = self._resolve(self.model, len(series))
        model = with_covariates(model, covariates) if covariates else model
        return Job(series, self.process, model, self.fitting, self.test, seed)


def fingerprint(job: Job, seeded: bool) -> str:
    """A checksum of all that decides the result. Without `seeded`, a result from any seed will do."""
    stored, options = job.series.to_dataset(), Options.build(**job.fitting)
    asked = {
        "process": spelled(job.process),
        "model": _described(job.model, len(job.series)),
        "fitting": [options.method, vars(options.sampling), *({options.sampler} - {"nutpie"})],
        "test": job.test,
        "seed": job.seed if seeded else None,
        "series": stored.attrs,
    }
    return digest(json.dumps(asked, sort_keys=True), *(one.to_numpy() for one in stored.values()))
