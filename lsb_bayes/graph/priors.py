"""Priors that are PyMC distributions."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.described import parse
from lsb_bayes.modelling.laws import Law, LogDensity, tabulated
from lsb_bayes.modelling.own_priors import EVERY_CURVE, GARCH_WEIGHTS, GarchWeights, Laws, OwnPriors
from lsb_bayes.modelling.priors import AdaptivePrior, Prior, check_prior

_STRAY_MASS = 1e-9
_EXAMPLES = {
    "level": "pm.Normal.dist(0, 1)",
    "tau": "pm.HalfNormal.dist(0.5)",
    "df": "2 + pm.Gamma.dist(2, 0.1)",
    "garch_alpha": "pm.Beta.dist(2, 10)",
    "garch_beta": "pm.Beta.dist(10, 2)",
}
# PyMC keeps some families in other terms than their `dist` takes.
_AS_WRITTEN: dict[str, Callable[..., list[Array]]] = {
    "Exponential": lambda scale: [1 / scale],
    "Gamma": lambda alpha, scale: [alpha, 1 / scale],
    "HalfNormal": lambda _, sigma: [sigma],
}
_SYMBOLS = {"Add": " + ", "Sub": " - ", "Mul": " * ", "TrueDiv": " / "}


def _is_random(variable: Any) -> bool:
    from pytensor.graph import ancestors
    from pytensor.tensor.random.type import RandomType

    return any(isinstance(one.type, RandomType) for one in ancestors([variable]))


def _label(dist: Any) -> str:
    """The distribution much as a user would write it."""
    from pytensor.tensor.random.type import RandomType

    def numbers(values: Any) -> str:
        return f"[{', '.join(map(numbers, values))}]" if np.ndim(values) else f"{values:.6g}"

    if not _is_random(dist):
        return numbers(np.squeeze(dist.eval(mode="FAST_COMPILE")))
    op, inputs = dist.owner.op, dist.owner.inputs
    if not hasattr(op, "_print_name"):
        name, parts = type(getattr(op, "scalar_op", op)).__name__, [_label(one) for one in inputs]
        if name in _SYMBOLS:
            return _SYMBOLS[name].join(f"({one})" if " " in one.partition("(")[0] else one for one in parts)
        return f"{name.lower()}({', '.join(parts)})" if hasattr(op, "scalar_op") else parts[0]
    name = op._print_name[0]
    inputs = [one for one in inputs if not isinstance(one.type, RandomType) and hasattr(one.type, "ndim")]
    if base := getattr(op, "base_rv_op", None):  # pm.Truncated
        name, inputs = f"Truncated{base._print_name[0]}", inputs[-2:]
        return f"{name}(between {_label(inputs[0])} and {_label(inputs[1])})"
    if name in _AS_WRITTEN and not any(map(_is_random, inputs)):
        return (
            f"{name}({numbers(_AS_WRITTEN[name](*(one.eval(mode='FAST_COMPILE') for one in inputs)))[1:-1]})"
        )
    text = ", ".join(map(_label, inputs))
    return f"{name}({text if len(text) < 100 else '...'})"


def _density_and_draws(dist: Any) -> tuple[LogDensity, Array]:
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import vectorize_graph

    if dist.ndim or not dist.dtype.startswith("float"):
        raise ValueError("it must be a continuous distribution of one number")
    one, many = pt.dscalar(), pt.dvector()
    try:
        logp = pm.logp(dist, one, warn_rvs=False)
        draws = pm.draw(dist, 300, random_seed=0, mode="FAST_COMPILE")
    except NotImplementedError:
        raise ValueError("PyMC must be able both to draw from it and to give its density") from None
    if _is_random(logp):
        raise ValueError("its parameters must be numbers. For a hierarchy, use LocallyStationary")
    function = pytensor.function([many], vectorize_graph(logp, {one: many}), mode="FAST_COMPILE")
    return np.errstate(all="ignore")(function), draws


def _within(law: Law, lowest: float, highest: float) -> None:
    if (stray := law.cdf(lowest) + 1 - law.cdf(highest)) > _STRAY_MASS:
        allowed = "positive" if highest == np.inf else f"between {lowest:g} and {highest:g}"
        raise ValueError(
            f"its support is wrong. Values must be {allowed}, and {100 * stray:.2g}% of its are not"
        )


def _law(what: str, dist: Any) -> Law:
    """`what` is a key of `_EXAMPLES`."""
    if not hasattr(dist, "owner") or not _is_random(dist):
        raise TypeError(
            f"The prior for {what} must be a PyMC distribution, such as {_EXAMPLES[what]}, not {dist!r}."
        )
    label = _label(dist)
    try:
        log_density, draws = _density_and_draws(dist)
        law = tabulated(label, log_density, draws)
        if abs(law.mass - 1) > 0.01:
            raise ValueError("much of its weight is on values too extreme for floating point")
        if what != "level":
            _within(law, 0, 1 if what in GARCH_WEIGHTS else np.inf)
        if what == "df" and (below := float(law.cdf(2))) > _STRAY_MASS:
            if below > 0.5:
                raise ValueError(
                    f"its support is wrong. df must be above 2, and {below:.0%} of its values are not"
                )
            above = tabulated(label, lambda x: np.where(x >= 2, log_density(x), -np.inf), draws[draws > 2])
            law = replace(above.normalised(), label=f"{label} above 2")
    except ValueError as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise ValueError(
            f"{label} cannot be the prior for {what}: {reason}. Try {_EXAMPLES[what]}."
        ) from None
    return law


def _check_change(change: Any, tau: Mapping[str, Any]) -> None:
    for key, prior in change.items() if isinstance(change, Mapping) else [(EVERY_CURVE, change)]:
        has_scale = not check_prior(prior).learned or prior.scale != AdaptivePrior.scale
        if has_scale and any(str(key).startswith(other) or other.startswith(str(key)) for other in tau):
            raise ValueError(
                f"tau= and change={prior!r} both set the scale of a curve's change. Give only one."
            )


class Priors(OwnPriors):
    """Priors that are PyMC distributions, made by `.dist()`. What is not named keeps its default.

    Parameters
    ----------
    level
        A dict by curve or group, for a curve's average over time on the **link scale**: a pacf is tanh(level / 2),
        delta is half that, and sigma is exp(level). `sigma` and `mean` are in the modelled series' units.
    tau
        For the learned size of each curve's change, in root mean square on the link scale; or a dict of them.
    df
        For `StudentT()`. Any weight below 2 is cut off.
    garch_alpha, garch_beta
        For `GARCH()`, between 0 and 1. If both are given, any weight on a sum above 1 is cut off.
    change
        `AdaptivePrior()`, `FixedPrior()` or a dict of them, as `prior` takes without `Priors`.

    Examples
    --------
    >>> import pymc as pm, lsb_bayes as lsb
    >>> lsb.Priors(level={"pacf1": pm.Normal.dist(2, 0.1)}, tau=pm.Exponential.dist(4))
    Priors(level={'pacf1': Normal(2, 0.1)}, tau=Exponential(4))
    """

    def __init__(
        self,
        level: Mapping[str, Any] | None = None,
        tau: Any = None,
        df: Any = None,
        garch_alpha: Any = None,
        garch_beta: Any = None,
        *,
        change: Prior | Mapping[str, Prior] = AdaptivePrior(),
    ) -> None:
        if level is not None and not isinstance(level, Mapping):
            raise TypeError(
                'level must be a dict by curve or group, such as {"pacf1": pm.Normal.dist(2, 0.1)}.'
            )
        taus = tau if isinstance(tau, Mapping) else {} if tau is None else {EVERY_CURVE: tau}
        if not all(isinstance(key, str) for key in [*(level or {}), *taus]) or EVERY_CURVE in (level or {}):
            raise TypeError(
                'The keys of level and tau are names of curves or groups, such as "pacf1" or "pacf".'
            )
        _check_change(change, taus)
        constants = {"df": df, "garch_alpha": garch_alpha, "garch_beta": garch_beta}
        laws = Laws(
            (
                *(("level", key, _law("level", one)) for key, one in (level or {}).items()),
                *(("tau", key, _law("tau", one)) for key, one in taus.items()),
                *(("constant", key, _law(key, one)) for key, one in constants.items() if one is not None),
            )
        )
        if GarchWeights(0, (laws.constant("garch_alpha"), laws.constant("garch_beta"))).mass < 0.01:
            raise ValueError("The priors' support is wrong: garch_alpha + garch_beta must be below 1.")
        super().__init__(laws, dict(change) if isinstance(change, Mapping) else change)

    def __repr__(self) -> str:
        arguments: dict[str, Any] = {}
        for kind, key, law in self.laws.entries:
            if kind == "constant" or key == EVERY_CURVE:
                arguments[key or kind] = law
            else:
                arguments.setdefault(kind, {})[key] = law
        arguments |= {} if self.change == AdaptivePrior() else {"change": self.change}
        return f"Priors({', '.join(f'{name}={value!r}' for name, value in arguments.items())})"


def _read(node: ast.expr) -> Any:
    """A distribution of PyMC's with numbers for arguments, or a dict of them."""
    from pymc.distributions import continuous

    if isinstance(node, ast.Dict):
        keys = [key.id if isinstance(key, ast.Name) else ast.literal_eval(key or "") for key in node.keys]
        return dict(zip(keys, map(_read, node.values), strict=True))
    if not isinstance(node, ast.Call) or (name := ast.unparse(node.func)) not in continuous.__all__:
        raise ValueError(
            f"{ast.unparse(node)[:40]} is not one of PyMC's continuous distributions, such as Normal(0, 1)"
        )
    keywords = {str(one.arg): float(ast.literal_eval(one.value)) for one in node.keywords}
    return getattr(continuous, name).dist(*(float(ast.literal_eval(one)) for one in node.args), **keywords)


def read_priors(text: str) -> Priors:
    """From text such as "Priors(level={pacf1: Normal(2, 0.1)}, tau=Exponential(4))". It is never evaluated."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not isinstance(call, ast.Call) or ast.unparse(call.func).lower() != "priors" or call.args:
            raise ValueError("name each argument, as in Priors(tau=Exponential(4))")
        arguments = {
            str(one.arg): parse(ast.unparse(one.value), Prior, True)  # type: ignore[type-abstract]
            if one.arg == "change"
            else _read(one.value)
            for one in call.keywords
        }
        return Priors(**arguments)
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError, OverflowError) as error:
        raise ValueError(f"Cannot read {text[:80]!r} as priors: {str(error).rstrip('.')}.") from None
