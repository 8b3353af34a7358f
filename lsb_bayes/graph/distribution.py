"""The PyMC distribution, for a model of one's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import convert_shape, maybe_resize, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.compile import SharedVariable
from pytensor.graph import Variable, ancestors
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.random.utils import normalize_size_param

from lsb_bayes.core.noise import Gaussian, Noise, check_noise
from lsb_bayes.core.observation import Observation, check_observation
from lsb_bayes.core.processes import Process, check_process
from lsb_bayes.core.vector import VAR
from lsb_bayes.graph.constants import default_variables, linked, names_of_constants
from lsb_bayes.graph.curve_ops import CurveDraw, CurveLaw, centred_loglik
from lsb_bayes.graph.measured import measured_variable
from lsb_bayes.graph.ops import Tensor
from lsb_bayes.graph.vector import channels_variable
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.modelling.coordinates import check_curve_names, linked_constants


class LocallyStationaryRV(SymbolicRandomVariable):
    """A series, given the process's curves stacked, the mean, and the noise's constants on their link scale."""

    extended_signature = "[rng],[size],(c,n),(n),(k)->[rng],(n)"
    _print_name = ("LocallyStationary", "\\operatorname{LocallyStationary}")
    name = "LocallyStationary"

    law: CurveLaw

    @classmethod
    def rv_op(
        cls, eta: Tensor, mean: Tensor, free: Tensor, *, law: CurveLaw, size: Any = None, rng: Any = None
    ) -> Tensor:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = normalize_size_param(
                pt.broadcast_shape(eta[..., 0, :], mean, free.sum(-1, keepdims=True))[:-1]
            )
        curves, centre, constants = eta.type(), mean.type(), free.type()
        shape = (*size, curves.shape[-1])
        next_rng, normals = pt.random.normal(size=shape, rng=rng, return_next_rng=True)
        draws = centre + Blockwise(CurveDraw(law))(curves, constants, normals)
        if draws.ndim > normals.ndim:
            raise ValueError(
                "The curves or constants have more channel axes than the series. Time is a curve's last axis."
            )
        draws = pt.specify_shape(draws, shape)  # or channels could share their normals
        op = cls(inputs=[rng, size, curves, centre, constants], outputs=[next_rng, draws])
        op.law = law
        return op(rng, size, eta, mean, free)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Tensor:
        return self.rv_op(*args, law=self.law, **kwargs)


def _has_gaps(value: Tensor) -> bool:
    """Whether the data behind `value` hold NaN."""
    for source in ancestors([value]):
        data = (
            source.get_value(borrow=True)
            if isinstance(source, SharedVariable)
            else getattr(source, "data", 0)
        )
        if isinstance(data, np.ndarray) and np.isnan(data).any():
            return True
    return False


@_logprob.register(LocallyStationaryRV)
def _logp(op: LocallyStationaryRV, values: Any, *inputs: Tensor, **kwargs: Any) -> Tensor:
    (y,), (_, size, eta, mean, free) = values, inputs
    return maybe_resize(centred_loglik(op.law, eta, y - mean, free, _has_gaps(y)), size)


def _as_floats(values: Any) -> np.ndarray:
    """A copy, with NaN for whatever is masked or missing."""
    return np.ma.array(values, dtype=float, copy=True).filled(np.nan)


def _as_curve(name: str, curve: Any) -> Tensor:
    if not isinstance(curve, Variable):
        try:
            curve = _as_floats(curve)
        except (TypeError, ValueError):
            raise TypeError(
                f"{name} must be a number, an array or a tensor over time, not {curve!r}."
            ) from None
        if not np.isfinite(curve).all():
            raise ValueError(f"The curve {name} must be finite, at the series' missing values too.")
    return pt.atleast_1d(pt.as_tensor(curve).astype("float64"))


def _linked_constants(noise: Noise, constants: Mapping[str, Any] | None) -> Tensor:
    names, constants = names_of_constants(noise), {} if constants is None else constants
    if not isinstance(constants, Mapping):
        raise TypeError('constants must be a dict by name, such as {"df": df}.')
    if set(constants) != set(names):
        raise ValueError(
            f"{noise!r} needs the constants {names}, not {list(constants)}. "
            "Those that noise= leaves open go in constants=."
        )
    if names and not any(isinstance(one, Variable) for one in constants.values()):
        for values in np.broadcast(*constants.values(), 0):
            linked_constants(noise, dict(zip(constants, values, strict=False)))
    return linked({name: pt.as_tensor(one).astype("float64") for name, one in constants.items()})


def _check_names(process: Process, curves: Any) -> list[str]:
    """The names of the process's curves, which `curves` must all have."""
    names = [curve.name for curve in check_process(process).curves]
    if isinstance(curves, Mapping) and {"df", "garch_alpha", "garch_beta"} & set(curves):
        raise ValueError(
            "The noise's constants are not curves: give them in constants=, on their natural scale."
        )
    check_curve_names(
        {"mean": 0, **curves} if isinstance(curves, Mapping) else curves, [*names, "mean"], "curves"
    )
    return names


def _changes(curve: Tensor) -> bool:
    return bool(curve.type.shape[-1] != 1)


def _length(curves: Mapping[str, Tensor], asked: Any) -> Any:
    """The number of times: `asked`, or else the curves'. Lengths that are known already must agree."""
    known = {
        name: curve.type.shape[-1] for name, curve in curves.items() if curve.type.shape[-1] not in (1, None)
    }
    if asked is not None:
        asked = pt.as_tensor(asked)
        static = pt.zeros(asked).type.shape[0]
        known |= {} if static is None else {"the series": static}
    if len(set(known.values())) > 1:
        lengths = ", ".join(f"{name} has {length}" for name, length in known.items())
        raise ValueError(
            f"Each curve needs one value for each time, along its last axis, or just one: {lengths}."
        )
    if asked is not None:
        return asked
    for curve in filter(_changes, curves.values()):
        return curve.shape[-1]
    raise ValueError("Every curve is constant, so the length is unknown. Give observed=, shape= or dims=.")


class LocallyStationary(pm.Continuous):
    """A locally stationary series under curves of your own, with the Levinson-Durbin likelihood.

    Parameters
    ----------
    process
        The family, such as `AR(2)`. `VAR(p, channels=names)` takes `observed` shaped (channel, T) or
        (trial, channel, T), and curves shaped (T,) or scalar.
    curves
        Each of the process's curves, and `mean` if it is not zero, on the **link scale**: a pacf is
        tanh(eta / 2), delta is tanh(eta / 2) / 2 and sigma is exp(eta). Each is a scalar, or a tensor shaped
        (..., T) or (..., 1). Leading axes are independent channels, and broadcast.
    memory
        Predict from only this many past values. Without it a gradient costs O(T^2) for FD, and O(T^3) for
        ARFIMA and FEXP unless all their curves but sigma and the mean are scalars.
    noise
        The law of the standardised innovations: `Gaussian()`, `StudentT()` or `GARCH(StudentT())`.
    constants
        Those that `noise` leaves open, on their natural scale: `df`, and `garch_alpha` with `garch_beta`. Each is a
        scalar, or has one value for each channel. Without it they get `Model`'s priors, as `<name>_df` and so on.
    observed
        Shaped (..., T). NaN is missing, and is integrated out.
    observation
        `Noisy()`, `Poisson()` or `NegativeBinomial()`, as in `Model`; `error_sd` and `dispersion` are then the
        `constants`. It needs `observed` as an array, and curves shaped (T,) or scalar, which any trials share.

    Examples
    --------
    >>> import numpy as np, pymc as pm, lsb_bayes as lsb
    >>> y, dose = np.random.default_rng(0).standard_normal((2, 200))
    >>> with pm.Model() as model:
    ...     pacf = pm.Logistic("level") + pm.Normal("effect") * dose
    ...     curves = {"pacf1": pacf, "sigma": pm.Normal("log_sigma")}
    ...     series = lsb.LocallyStationary("y", lsb.AR(1), curves, observed=y)
    >>> series.type.shape
    (200,)
    """

    rv_type = LocallyStationaryRV
    rv_op = LocallyStationaryRV.rv_op

    def __new__(
        cls,
        name: str,
        process: Process,
        curves: Mapping[str, Any],
        *,
        memory: int | None = None,
        noise: Noise = Gaussian(),
        constants: Mapping[str, Any] | None = None,
        observed: Any = None,
        observation: Observation | None = None,
        **kwargs: Any,
    ) -> Tensor:
        if not (observation := check_observation(observation)).is_exact:
            tensors = {key: _as_curve(key, curve) for key, curve in dict(curves).items()}
            shaping = {curve.name for curve in check_process(process).layout.shaping}
            steady = not any(_changes(one) for key, one in tensors.items() if key in shaping)
            law = CurveLaw(process, LevinsonDurbin(memory).memory, steady, check_noise(noise), observation)
            values = None if observed is None or isinstance(observed, Variable) else _as_floats(observed)
            return measured_variable(name, law, tensors, constants, values, **kwargs)
        if isinstance(process, VAR):
            constants = default_variables(check_noise(noise), name) if constants is None else constants
            tensors = {key: _as_curve(key, curve) for key, curve in dict(curves).items()}
            values = None if observed is None else _as_floats(observed)
            return channels_variable(
                name, process, tensors, noise, _linked_constants(noise, constants), values, **kwargs
            )
        if observed is not None and not isinstance(observed, Variable):
            observed = _as_floats(observed)
            if not observed.ndim or not observed.size or np.isinf(observed).any():
                raise ValueError("observed must be a series of finite values, with NaN for missing ones.")
            for channel in observed.reshape(-1, observed.shape[-1]):
                LevinsonDurbin(memory).check(check_process(process), channel)
            if kwargs.get("size") is None and kwargs.get("shape") is None:
                kwargs["shape"] = observed.shape
            shape = convert_shape(kwargs.get("shape"))
            if isinstance(shape, tuple) and isinstance(shape[-1], int) and shape[-1] != observed.shape[-1]:
                raise ValueError(
                    f"observed has shape {observed.shape}, but shape={kwargs['shape']} was given."
                )
            observed = pt.as_tensor(observed)  # PyMC would impute the NaN of an array
        _check_names(process, curves)
        if constants is None:
            constants = default_variables(check_noise(noise), name)
        options = {"memory": memory, "noise": noise, "constants": constants}
        return super().__new__(cls, name, process, curves, observed=observed, **options, **kwargs)

    @classmethod
    def dist(
        cls,
        process: Process,
        curves: Mapping[str, Any],
        *,
        memory: int | None = None,
        noise: Noise = Gaussian(),
        constants: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> Tensor:
        """The distribution outside a model, for `pm.logp` and `pm.draw`. `shape` ends with the length."""
        names = _check_names(process, curves)
        tensors = {name: _as_curve(name, curves.get(name, 0)) for name in [*names, "mean"]}
        shape: Any = convert_shape(kwargs.get("shape"))
        times = pt.zeros(_length(tensors, None if shape is None else shape[-1]))
        *rows, mean = (curve + times for curve in tensors.values())
        steady = not any(_changes(tensors[name]) for name in names if name != "sigma")
        law = CurveLaw(process, LevinsonDurbin(memory).memory, steady, check_noise(noise))
        eta = pt.stack(pt.broadcast_arrays(*rows), axis=-2)
        return super().dist([eta, mean, _linked_constants(noise, constants)], law=law, **kwargs)

    def support_point(rv: Tensor, size: Tensor, eta: Tensor, mean: Tensor, free: Tensor) -> Tensor:
        return pt.zeros_like(rv) + mean
