"""A user's subclass either works, or is refused before it can do harm."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import lsb_bayes as lsb
from lsb_bayes.core.factors import Cepstral
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.processes import Process
from lsb_bayes.kernels.jit import kernel

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")

Y = np.random.default_rng(0).laplace(3, 1, 400)
RATE = np.sqrt(2)


@dataclass(frozen=True, repr=False)
class Unfinished(Noise):
    """Laplace's law, which has a kink."""

    @property
    def kernel(self):
        return double_exponential

    def log_densities(self, z, free):
        return stats.laplace.logpdf(z, scale=1 / RATE)

    def information(self, free):
        return 2.0, np.ones((1, 1))


@dataclass(frozen=True, repr=False)
class Kinked(Unfinished):
    def to_normals(self, z, free):
        return stats.norm.ppf(stats.laplace.cdf(z, scale=1 / RATE))

    def from_normals(self, normals, free, past=None):
        return stats.laplace.ppf(stats.norm.cdf(normals), scale=1 / RATE)


@kernel
def double_exponential(z, seen, free, fixed, z_bar, free_bar):
    z_bar[:] = -RATE * np.sign(z)
    return -RATE * np.abs(z).sum() - seen.sum() * np.log(RATE)


def test_a_noise_must_say_how_it_is_simulated():
    with pytest.raises(TypeError, match=r"from_normals.*to_normals"):
        Unfinished()


def test_at_a_kink_the_sd_is_still_that_of_the_estimate():
    fit = lsb.Model(Y, lsb.WhiteNoise(), basis=lsb.Constant(), noise=Kinked()).fit("map")
    assert fit.coef["mean"][0] == pytest.approx(np.median(Y), abs=0.02)
    assert fit.summary()["sd"].iloc[-1] == pytest.approx(1 / np.sqrt(len(Y)), rel=0.35)


def test_a_factor_whose_lags_the_kernels_would_misread_is_refused():
    @dataclass(frozen=True)
    class Sparse(Cepstral):
        @property
        def lags(self):
            return 12 * np.arange(1, self.order + 1)

    @dataclass(frozen=True, repr=False)
    class Yearly(Process):
        p: int

        def compose(self):
            return (Sparse(self.p),)

    with pytest.raises(TypeError, match="as the kernels assume"):
        lsb.Model(Y, Yearly(2))
