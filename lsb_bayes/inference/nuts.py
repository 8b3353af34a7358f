"""NUTS, by nutpie. The sampler calls the cached kernels directly, so no graph is built for any model."""

import timeit
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsb_bayes._support import threads
from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import progress
from lsb_bayes.inference import nutpie_models
from lsb_bayes.inference.whitening import Whitened
from lsb_bayes.posterior.mixing import Mixing

# The short warm-up is for a model without learned scales, or a run that stops when it has enough.
_TUNE, _SHORT_TUNE = 300, 150
_FIRST_LOOK, _NEXT_LOOK = 400, 100
_MAX_DEPTH = 8
_ACCEPT, LEARNED_ACCEPT = 0.8, 0.9  # without learned scales, and with them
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
    mixing: Mixing  # of the coefficients and the scales, as the user sees them

    @classmethod
    def of(cls, density: Whitened, z: Array, theta: Array, stats: dict[str, Array]) -> "Chains":
        return cls(
            z, theta, stats, Mixing(np.dstack([density.spec.coordinates.written(theta), density.tau(z)]))
        )


@dataclass(frozen=True)
class Settings:
    """With `until_enough` the chains stop short of `draws` once their checks would pass."""

    draws: int = 1000
    chains: int = 4
    tune: int | None = None
    target_accept: float | None = None
    until_enough: bool = False


def _chains(density: Whitened, trace: Any, draws: int) -> Chains:
    stats = {ours: trace["sample_stats"][theirs].to_numpy()[:, :draws] for theirs, ours in STATS.items()}
    z = np.array(trace["posterior"]["z"][:, :draws], order="C")
    return Chains.of(density, z, np.apply_along_axis(density.theta, 2, z), stats)


def _collect(sampler: Any, density: Whitened, settings: Settings, drawn: Callable[[], int]) -> Chains:
    """The draws, as soon as there are enough. They are judged at fixed counts, so timing does not change them.

    nutpie's own waiting would swallow Ctrl-C and hand back half a trace.
    """
    trace, looks = None, range(_FIRST_LOOK, settings.draws, _NEXT_LOOK) if settings.until_enough else ()
    try:
        for count in (*looks, settings.draws):
            while trace is None and (count == settings.draws or drawn() <= count):
                with suppress(TimeoutError):
                    trace = sampler.wait(timeout=0.1)
                drawn()
            if trace is None:
                sampler.pause()  # or the chains would slow the judging, for draws that may not be needed
            chains = _chains(density, sampler.inspect() if trace is None else trace, count)
            if count == settings.draws or chains.mixing.is_enough():
                break
            if trace is None:
                sampler.resume()
    finally:
        if trace is None:
            sampler.cancel()
    return chains


def sample(density: Whitened, settings: Settings, seed: int, progressbar: bool) -> Chains:
    import nutpie

    def count(chains: list[Any]) -> None:
        finished[:] = [chain.finished_draws for chain in chains]

    def drawn() -> int:
        """By the slowest chain, after its warm-up. The bar follows."""
        bar.update(sum(finished) - bar.n)
        return min(finished) - tune

    learned, finished = bool(density.prior.tau_names), [0]
    tune = settings.tune or (_TUNE if learned and not settings.until_enough else _SHORT_TUNE)
    model, cores = nutpie_models.compiled(density), min(settings.chains, threads.available())
    if model is None:
        model = nutpie_models.interpreted(density)
        # This also compiles here, not on the sampler's threads. The draws do not depend on the cores.
        if min(timeit.repeat(lambda: density(np.zeros(density.size)), number=1, repeat=3)) < _WORTH_THREADS:
            cores = 1
    elif settings.until_enough and threads.available() == threads.cores():
        cores = settings.chains  # the chains must keep abreast to stop early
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
            target_accept=settings.target_accept or (LEARNED_ACCEPT if learned else _ACCEPT),
            maxdepth=_MAX_DEPTH,
            save_warmup=False,
            progress_bar=False,
            progress_callback=count if progressbar or settings.until_enough else None,
            blocking=False,
        )
        return _collect(sampler, density, settings, drawn)
