"""The likelihoods that a model can use."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes._support.described import Described
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.processes import Process
from lsb_bayes.data.modelled import Observations
from lsb_bayes.kernels.layout import MAX_WEIGHTS
from lsb_bayes.kernels.predictors import interpolated
from lsb_bayes.likelihood import evaluators
from lsb_bayes.likelihood.dense import DenseGaussian
from lsb_bayes.likelihood.evaluators import Evaluator, through_curves
from lsb_bayes.likelihood.gaps import Gaps
from lsb_bayes.likelihood.predictors import Predictors, kernels_for
from lsb_bayes.likelihood.whittle import BlockWhittle

MAX_DENSE_LENGTH = 2000
MAX_QUADRATIC_LENGTH = 100_000


@dataclass(frozen=True, repr=False)
class Likelihood(Described, ABC):
    """How a series is scored."""

    @abstractmethod
    def check(self, process: Process, x: Array) -> None:
        """Refuse a series, with NaN at its gaps, that this likelihood cannot take."""

    @abstractmethod
    def bind(self, process: Process, noise: Noise, design: Design, data: Observations) -> Evaluator: ...

    def share(self, length: int) -> float:
        """The share of the values that it scores, which is that of a change of units' Jacobian."""
        return 1.0

    @property
    def predictor_memory(self) -> int | None:
        """How many past values residuals, forecasts and simulations use."""
        return None

    @property
    def is_density(self) -> bool:
        """False for a pseudo-likelihood, which must not be ranked against any other."""
        return True

    @property
    def is_sequential(self) -> bool:
        """Whether it scores each value given those before it, so that parts of a series can be scored apart."""
        return False

    def innovations(
        self, process: Process, eta: Array, data: Observations, pieces: Array | None
    ) -> tuple[Array, Array]:
        """One-step prediction errors of centred observations, and their log variances; NaN at gaps."""
        predictors = Predictors(process, eta, len(data.x), self.predictor_memory, 0, pieces)
        if not len(data.gaps):
            return predictors.errors(data.x)
        gaps = Gaps(predictors, data)
        return gaps.error, gaps.log_var

    def simulate(self, process: Process, eta: Array, shocks: Array, pieces: Array) -> Array:
        """The centred series whose standardised `innovations` are `shocks`."""
        return Predictors(process, eta, len(shocks), self.predictor_memory, 0, pieces).simulate(shocks)

    def check_noise(self, noise: Noise, data: Observations) -> None:
        """Refuse what only a likelihood made of one-step predictions can take."""
        if not noise.is_gaussian:
            raise ValueError(f"{self!r} is Gaussian. For {noise!r} use LevinsonDurbin(), the default.")
        if len(data.gaps) and len(data.taps) > 1:
            raise ValueError(f"{self!r} cannot difference across gaps. Use LevinsonDurbin(), the default.")


@dataclass(frozen=True, repr=False)
class LevinsonDurbin(Likelihood):
    """Predict each value from its past, by the stationary process frozen at its time. The default.

    It is exact for every family, to about 1e-8; `memory=m` uses only the last m values. Under long memory
    that is quicker, above all for gaps and simulation, which then cost O(T) in place of O(T^2).

    >>> LevinsonDurbin(memory=200)
    LevinsonDurbin(memory=200)
    """

    memory: int | None = None

    def __post_init__(self) -> None:
        if self.memory is not None:
            object.__setattr__(self, "memory", whole_number(self.memory, "memory", 1))

    @property
    def predictor_memory(self) -> int | None:
        return self.memory

    @property
    def is_sequential(self) -> bool:
        return True

    def check(self, process: Process, x: Array) -> None:
        reach = min(len(x), self.memory or len(x))
        advice = "Use LevinsonDurbin(memory=200), or a shorter series."
        if kernels_for(process.shape()) is interpolated and reach > MAX_QUADRATIC_LENGTH:
            raise ValueError(f"An exact {process!r} is limited to {MAX_QUADRATIC_LENGTH:,} values. {advice}")
        if process.long_memory and (reach + 16) * len(x) > MAX_WEIGHTS and np.isnan(x).any():
            limit = f"length times memory is limited to {MAX_WEIGHTS:,}"
            raise ValueError(f"For {process!r} with missing values, {limit}. {advice}")

    def check_noise(self, noise: Noise, data: Observations) -> None:
        """It takes any."""

    def bind(self, process: Process, noise: Noise, design: Design, data: Observations) -> Evaluator:
        return evaluators.levinson_durbin(process, noise, design, data, self.memory)


@dataclass(frozen=True, repr=False)
class Whittle(Likelihood):
    """The block Whittle pseudo-likelihood: cosine-tapered periodograms of `block` samples, every `step`.

    By default block = round(T^0.6) and step = round(0.35 block). It takes no missing values, and its value
    must not be ranked against another likelihood's.

    >>> Whittle().sizes(1024)
    (64, 22)
    """

    block: int | None = None
    step: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("block", 4), ("step", 1)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(getattr(self, name), name, least))

    @property
    def is_density(self) -> bool:
        return False

    def sizes(self, length: int) -> tuple[int, int]:
        """The block and the step for a series of this length."""
        block = self.block or max(4, round(length**0.6))
        return block, self.step or round(0.35 * block)

    def check(self, process: Process, x: Array) -> None:
        block, step = self.sizes(len(x))
        if np.isnan(x).any():
            raise ValueError(
                "Whittle cannot take missing values. Use LevinsonDurbin(), which integrates them out."
            )
        if block > len(x):
            raise ValueError(f"Whittle's block of {block} is longer than the series of {len(x)} values.")
        if block // 2 < len(process.curves):
            raise ValueError(
                f"Blocks of {block} values have too few frequencies for {process!r}. "
                f"Use Whittle(block={2 * len(process.curves)}) or more, or LevinsonDurbin()."
            )
        whole_number(block * (len(x) - block) // step, "The size of Whittle's blocks together", 0, 10**8)

    def share(self, length: int) -> float:
        return 1 - 1 / self.sizes(length)[0]  # frequency zero is left out

    def bind(self, process: Process, noise: Noise, design: Design, data: Observations) -> Evaluator:
        x = data.x
        return through_curves(BlockWhittle(process, design.layout, x, *self.sizes(len(x))), design)


@dataclass(frozen=True, repr=False)
class Dense(Likelihood):
    """The Gaussian density with the covariance of the spectral representation: O(T^3), up to 2000 values.

    It equals `LevinsonDurbin` only when the curves are constant.

    >>> Dense()
    Dense()
    """

    def check(self, process: Process, x: Array) -> None:
        if len(x) > MAX_DENSE_LENGTH:
            raise ValueError(
                f"Dense is limited to {MAX_DENSE_LENGTH} values, and this series has {len(x)}. "
                "Use LevinsonDurbin(), the default."
            )

    def bind(self, process: Process, noise: Noise, design: Design, data: Observations) -> Evaluator:
        return through_curves(
            DenseGaussian(process, design.layout, np.where(data.seen, data.x, np.nan)), design
        )

    def innovations(
        self, process: Process, eta: Array, data: Observations, pieces: Array | None
    ) -> tuple[Array, Array]:
        return DenseGaussian(process, process.layout, np.where(data.seen, data.x, np.nan)).innovations(eta)

    def simulate(self, process: Process, eta: Array, shocks: Array, pieces: Array) -> Array:
        return DenseGaussian(process, process.layout, shocks).simulate(eta)
