"""NUTS, by nutpie. The sampler calls the cached kernels directly, so no graph is built for any model."""

import timeit
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsb_bayes._support import threads
from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import progress
from lsb_bayes.inference import nutpie_models
from lsb_bayes.inference.whitening import Whitened

_TUNE = 300
_MAX_DEPTH = 8
_WORTH_THREADS = 1e-3  # seconds for a gradient in Python, below which chains only fight over the interpreter
STATS = {
    "diverging": "diverging", "energy": "energy", "n_steps": "n_steps", "step_size": "step_size", "logp": "lp",
    "depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth", "mean_tree_accept": "acceptance_rate",
}  # fmt: skip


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

    def count(chains: list[Any]) -> None:
        finished[0] = sum(chain.finished_draws for chain in chains)

    tune, finished = settings.tune or _TUNE, [0]
    model, cores = nutpie_models.compiled(density), min(settings.chains, threads.available())
    if model is None:
        model = nutpie_models.interpreted(density)
        # This also compiles here, not on the sampler's threads. The draws do not depend on the cores.
        if min(timeit.repeat(lambda: density(np.zeros(density.size)), number=1, repeat=3)) < _WORTH_THREADS:
            cores = 1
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
            maxdepth=_MAX_DEPTH,
            save_warmup=False,
            progress_bar=False,
            progress_callback=count if progressbar else None,
            blocking=False,
        )
        trace = _wait(sampler, bar, finished)
    stats = {ours: trace["sample_stats"][theirs].to_numpy() for theirs, ours in STATS.items()}
    z = np.array(trace["posterior"]["z"], order="C")
    return Chains(z, np.apply_along_axis(density.theta, 2, z), stats)
