"""NUTS on the PyMC model, by any of PyMC's samplers."""

import re
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from lsb_bayes._support import threads
from lsb_bayes._support.checks import one_of
from lsb_bayes.inference.nuts import LEARNED_ACCEPT, Settings

if TYPE_CHECKING:
    import pymc as pm

SAMPLERS = ("nutpie", "pymc", "numpyro", "blackjax")
_ON_JAX = ("numpyro", "blackjax")
_TUNE, _ACCEPT = 500, 0.8


def _release(package: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version(package))[:2]))


def check_sampler(sampler: str, method: str) -> None:
    if one_of(sampler, "sampler", SAMPLERS) != "nutpie" and method != "nuts":
        raise ValueError(f"sampler={sampler!r} is for method='nuts', not {method!r}.")
    if sampler in _ON_JAX and not (find_spec("jax") and find_spec(sampler)):
        raise ImportError(f"sampler={sampler!r} needs JAX and {sampler}: pip install 'lsb-bayes[jax]'.")
    if sampler == "blackjax" and _release("blackjax") >= (1, 6) and _release("pymc") <= (6, 5):
        raise ImportError("This PyMC needs a blackjax before 1.6: pip install 'lsb-bayes[jax]'.")


def sample(model: "pm.Model", sampler: Any, settings: Settings, seed: int, progressbar: bool) -> Any:
    """The output of `pm.sample`."""
    import pymc as pm
    import pytensor

    with pytensor.config.change_flags(floatX="float64"):  # the kernels have no other precision
        return pm.sample(
            settings.draws,
            tune=settings.tune or _TUNE,
            chains=settings.chains,
            cores=min(settings.chains, threads.available()),
            target_accept=settings.target_accept or (LEARNED_ACCEPT if "tau" in model else _ACCEPT),
            model=model,
            nuts_sampler=sampler,
            random_seed=seed,
            progressbar=progressbar,
            quiet=not progressbar,
            compute_convergence_checks=False,  # ours follow
        )
