"""NUTS, by nutpie, in coordinates in which the posterior is close to a standard normal.

The sampler calls the cached kernels directly, so no graph is built or compiled for any model.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import linalg

from lsb_bayes.core import threads
from lsb_bayes.core.checks import Array
from lsb_bayes.core.kernels.prior import log_prior, unwhiten, whitened_density
from lsb_bayes.core.progress import progress
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.inference.optimiser import cholesky

_TUNE = 300
_MAX_DEPTH = 8
_STATS = {
    "diverging": "diverging", "energy": "energy", "n_steps": "n_steps", "step_size": "step_size", "logp": "lp",
    "depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth", "mean_tree_accept": "acceptance_rate",
}  # fmt: skip


class Whitened:
    """The posterior density of z: the coefficients' normals, then each log tau, standardised.

    Each coefficient in turn is centred on its approximate mean given tau and those before it, and scaled by that
    conditional sd. This is the centred form where the data speak and the non-centred one where they do not, so
    there is no funnel. Those that the prior governs come first: as tau moves them, the rest follow along the
    likelihood's ridges.
    """

    def __init__(self, approximation: Laplace) -> None:
        self.spec, learned = approximation.spec, approximation.scales
        self.prior = self.spec.prior_table
        prior_precision = self.prior.sd_at(learned.tau) ** -2.0
        governed = np.diag(approximation.cov) * prior_precision * (self.prior.group >= 0)
        order = np.argsort(-governed, kind="stable")
        root = cholesky(approximation.cov[np.ix_(order, order)])
        whitening = linalg.solve_triangular(root, np.eye(len(order)), lower=True)
        data_precision = np.maximum(np.diag(root) ** -2.0 - prior_precision[order], 0)
        # Row n times (theta - mode) is the distance of coefficient n from its conditional mean, times its precision.
        rows = whitening * (np.diag(root) * (data_precision + prior_precision[order]))[:, None]
        table = np.array([self.prior.sd[order], data_precision, rows @ approximation.theta[order]])
        self.scales = np.array([learned.log_mean, learned.log_sd, self.prior.tau_scales])
        self.arrays = (order, np.ascontiguousarray(-rows), table, self.prior.group[order], self.scales)
        self.size = self.spec.size + len(learned.tau)

    def __call__(self, z: Array) -> tuple[float, Array]:
        state = unwhiten(z, *self.arrays)
        value, gradient = self.spec.evaluate(state[0])
        value += log_prior(state[0], state[1], self.prior.logistic, gradient)
        rest, gradient = whitened_density(z, *self.arrays, state, gradient)
        return value + rest, gradient

    def theta(self, z: Array) -> Array:
        return unwhiten(z, *self.arrays)[0]

    def tau(self, z: Array) -> Array:
        """From z shaped (..., size)."""
        return np.exp(self.scales[0] + self.scales[1] * z[..., self.spec.size :])


@dataclass(frozen=True)
class Chains:
    """Arrays that start with (chain, draw). `stats` has ArviZ's names; its `lp` is the log density of z."""

    z: Array
    theta: Array
    stats: dict[str, Array]


@dataclass(frozen=True)
class Settings:
    draws: int = 1000
    chains: int = 4
    tune: int | None = None
    target_accept: float | None = None
    adaptation: Literal["diag", "low_rank"] = "diag"


def _wait(sampler: Any, bar: Any, finished: list[int]) -> Any:
    """The trace. nutpie's own waiting would swallow Ctrl-C and hand back half of one."""
    try:
        while True:
            try:
                return sampler.wait(timeout=0.1)
            except TimeoutError:
                bar.update(finished[0] - bar.n)
    except KeyboardInterrupt:
        sampler.cancel()
        raise


def sample(density: Whitened, settings: Settings, seed: int, progressbar: bool) -> Chains:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def logp(z: Array) -> tuple[float, Array]:
        return density(np.array(z))  # a read-only view would make Numba compile each kernel again

    def expand(z: Array) -> dict[str, Array]:
        z = np.array(z)
        return {"z": z, "theta": density.theta(z)}

    def start(chain_seed: int) -> Array:
        return np.random.default_rng(chain_seed).uniform(-1, 1, density.size)

    def count(chains: list[Any]) -> None:
        finished[0] = sum(chain.finished_draws for chain in chains)

    density(np.zeros(density.size))  # compile here, not on the sampler's threads
    shapes: list[tuple[int, ...]] = [(density.size,), (density.spec.size,)]
    types = [np.dtype(float)] * 2
    model = from_pyfunc(
        density.size,
        lambda: logp,
        lambda *_: expand,
        types,
        shapes,
        ["z", "theta"],
        make_initial_point_fn=start,
    )
    tune, finished = settings.tune or _TUNE, [0]
    cores = min(settings.chains, threads.available())
    with (
        progress("Sampling", settings.chains * (tune + settings.draws), progressbar, "draw") as bar,
        threads.limit_threads(max(1, threads.available() // cores)),
    ):
        sampler = nutpie.sample(
            model,
            draws=settings.draws,
            tune=tune,
            chains=settings.chains,
            cores=cores,
            seed=seed,
            target_accept=settings.target_accept or (0.9 if len(density.prior.tau_names) else 0.8),
            adaptation=settings.adaptation,
            maxdepth=_MAX_DEPTH,
            save_warmup=False,
            progress_bar=False,
            progress_callback=count if progressbar else None,
            blocking=False,
        )
        trace = _wait(sampler, bar, finished)
    stats = {ours: trace["sample_stats"][theirs].to_numpy() for theirs, ours in _STATS.items()}
    return Chains(trace["posterior"]["z"].to_numpy(), trace["posterior"]["theta"].to_numpy(), stats)
