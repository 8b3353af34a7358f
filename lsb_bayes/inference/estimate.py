"""The four fit methods, each ending in the same record."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array, Seed, generator, one_of, positive_number, whole_number
from lsb_bayes._support.executors import check_executor
from lsb_bayes._support.progress import progress
from lsb_bayes._support.threads import in_parallel
from lsb_bayes.inference import bridge, costs, health, nuts, pymc_sampling
from lsb_bayes.inference.banded.algebra import BandedCovariance
from lsb_bayes.inference.banded.newton import banded_laplace, banded_maximum, flat_target
from lsb_bayes.inference.fidelity import of_draws, of_own_priors
from lsb_bayes.inference.findings import Finding
from lsb_bayes.inference.foreign_draws import Drawn, read_draws
from lsb_bayes.inference.guide import pymc_model
from lsb_bayes.inference.laplace import Laplace, laplace
from lsb_bayes.inference.modes import Target, maximum_likelihood
from lsb_bayes.inference.optimiser import Optimum, cholesky, inverse
from lsb_bayes.inference.series_checks import of_series
from lsb_bayes.inference.whitening import Whitened, funnel
from lsb_bayes.modelling.specification import Specification

METHODS = ("nuts", "laplace", "map", "mle")
_MAX_DRAWN_NUMBERS = 500_000_000
_BLOCK = 500  # normal draws, which their mirror images then follow
_MANY_DIVERGENCES = 0.05
_FUNNEL = 0.2  # below this, the mean's level is not what makes NUTS diverge
_CAREFUL = 0.95  # from this target_accept up, a user wants care more than speed
NOT_SAMPLED = (
    "With so many knots NUTS would be slow, so the fit is by Laplace's normal approximation, at the learned scales. "
    'method="laplace" gives the same.'
)


@dataclass(frozen=True)
class Options:
    """A user's arguments to `fit`, checked."""

    method: str
    seed: int
    sampling: nuts.Settings
    progressbar: bool
    sampler: str = "nutpie"
    executor: Any = None

    @classmethod
    def build(
        cls,
        method: str = "nuts",
        random_seed: Seed = None,
        draws: int = 1000,
        chains: int | None = None,
        progressbar: bool = True,
        tune: int | None = None,
        target_accept: float | None = None,
        sampler: str = "nutpie",
        executor: Any = None,
    ) -> "Options":
        check_executor(executor)
        one_of(method, "method", METHODS)
        pymc_sampling.check_sampler(sampler, method)
        if random_seed is None and method in ("map", "mle"):
            random_seed = 0  # a point estimate's simulated bands should not differ from run to run
        sampling = nuts.Settings(
            whole_number(draws, "draws", 10, 1_000_000),
            (4 if method == "nuts" else 1) if chains is None else whole_number(chains, "chains", 1, 256),
            None if tune is None else whole_number(tune, "tune", 10, 1_000_000),
            None if target_accept is None else positive_number(target_accept, "target_accept", below=1),
        )
        seed = int(generator(random_seed).integers(2**62))
        return cls(method, seed, sampling, bool(progressbar), sampler, executor)


@dataclass(frozen=True)
class Estimate:
    """What a method found, in the coordinates theta.

    Attributes
    ----------
    theta, cov
        The point estimate and its covariance, shaped (k,) and (k, k). With local splines it is a `BandedCovariance`.
    tau
        The learned scales; under NUTS their draws, shaped (chain, draw, scales).
    draws
        (chain, draw, k), for all but "map" and "mle".
    log_evidence, log_evidence_se
        None for "mle", which has no use for a prior until it is asked.
    """

    method: str
    seed: int
    theta: Array
    cov: Any
    findings: tuple[Finding, ...]
    tau: Array = field(default_factory=lambda: np.zeros(0))
    draws: Array | None = None
    stats: dict[str, Array] = field(default_factory=dict)
    log_evidence: float | None = None
    log_evidence_se: float = 0.0
    progressbar: bool = True  # the default for later work on the fit
    sampler: str = "nutpie"

    @property
    def is_normal(self) -> bool:
        """Whether the uncertainty is a normal distribution, not a sample."""
        return self.method in ("laplace", "map", "mle")

    @property
    def is_chains(self) -> bool:
        """Whether the draws are Markov chains on the exact posterior."""
        return self.method in ("nuts", "mcmc")

    @property
    def refit_method(self) -> str:
        """The nearest of `METHODS`."""
        return {"mcmc": "nuts", "advi": "laplace"}.get(self.method, self.method)

    def sample(self, count: int | None = None) -> Array:
        """(n, k) draws of theta, the same at every call: at most `count` of NUTS's, or that many normal ones.

        With very many coefficients there are fewer, so that they fit in memory.
        """
        if isinstance(self.cov, BandedCovariance):
            count = self.cov.room_for(count or 4000)
        if self.draws is None or self.is_normal:
            half = normal_draws(
                self.theta, self.cov, ((count or 4000) + 1) // 2, np.random.default_rng(self.seed)
            )
            return np.vstack([half, 2 * self.theta - half])[:count]
        flat = self.draws.reshape(-1, len(self.theta))
        return flat[np.linspace(0, len(flat) - 1, min(len(flat), count or len(flat))).astype(int)]

    def numbered(self, count: int) -> Array:
        """The first `count` draws of theta, (n, k), or as many as there are. Unlike in `sample`, draw k is the same
        whatever the count. The numbers run through the chains first.
        """
        if self.draws is not None and not self.is_normal:
            return self.draws.swapaxes(0, 1).reshape(-1, len(self.theta))[:count]
        if isinstance(self.cov, BandedCovariance):
            return self.sample(2 * _BLOCK)[:count]
        blocks = self.sample(2 * _BLOCK * -(-count // (2 * _BLOCK))).reshape(2, -1, _BLOCK, len(self.theta))
        return blocks.swapaxes(0, 1).reshape(-1, len(self.theta))[:count]


def normal_draws(theta: Array, cov: Any, count: int, rng: np.random.Generator) -> Array:
    """(count, k) draws from a normal."""
    if isinstance(cov, BandedCovariance):
        errors = cov.errors(count, rng)
        return np.add(errors, theta, out=errors)
    return theta + rng.standard_normal((count, len(theta))) @ cholesky(cov).T


def covariance_of_maximum(spec: Specification, found: Optimum) -> Array:
    """The inverse Fisher information. With gaps, near a limit or with a learned noise, the observed one."""
    target = Target.likelihood(spec)
    with np.errstate(all="ignore"):
        precision = spec.data.observed * spec.density.fisher(found.theta) + np.diag(
            target.prior_precision(found.theta)
        )
        if (
            spec.data.has_gaps
            or spec.noise.parameters
            or health.skewed(spec, found.theta, inverse(cholesky(precision)))
        ):
            observed = target.observed_precision(found.theta, precision)
            if np.isfinite(observed).all() and np.linalg.eigvalsh(observed)[0] > 0:
                precision = observed
    return inverse(cholesky(precision))


def from_maximum(spec: Specification, found: Optimum, seed: int, executor: Any = None) -> Estimate:
    cov: Any = (
        flat_target(spec, executor).covariance(found.theta)
        if spec.banded
        else covariance_of_maximum(spec, found)
    )
    return Estimate("mle", seed, found.theta, cov, health.of_optimum(spec, found, cov, "mle"))


def from_laplace(approximation: Laplace, options: Options) -> Estimate:
    spec, theta, cov = approximation.spec, approximation.theta, approximation.cov
    findings = (
        *health.of_optimum(spec, approximation.mode, cov, options.method),
        *of_own_priors(approximation),
    )
    tau, evidence = approximation.scales.tau, approximation.log_evidence
    found = Estimate(options.method, options.seed, theta, cov, findings, tau, log_evidence=evidence)
    if options.method != "laplace":
        return found
    chains, count = options.sampling.chains, options.sampling.draws
    if isinstance(cov, BandedCovariance):
        count = max(1, cov.room_for(chains * count) // chains)
        draws = normal_draws(theta, cov, chains * count, np.random.default_rng(options.seed))
    else:
        draws = found.numbered(chains * count)
    return replace(found, draws=np.ascontiguousarray(draws.reshape(count, chains, -1).swapaxes(0, 1)))


def _sample(approximation: Laplace, options: Options) -> tuple[Whitened, nuts.Chains]:
    """Run NUTS. If it diverges and the user has left the steps to us, run it again as `target_accept=0.99` would."""
    spec, theta, asked = approximation.spec, approximation.theta, options.sampling.target_accept

    def has_funnel() -> bool:
        return not costs.slow_to_sample(spec, theta) and funnel(approximation) > _FUNNEL

    def run(target_accept: float | None) -> tuple[Whitened, nuts.Chains]:
        density = Whitened(approximation, exact_level=(target_accept or 0) >= _CAREFUL and has_funnel())
        settings = replace(options.sampling, target_accept=target_accept)
        return density, nuts.sample(density, settings, options.seed, options.progressbar)

    density, chains = run(asked)
    if asked is not None or not (share := chains.stats["diverging"].mean()):
        return density, chains
    # A few divergences mean a bent tail, which shorter steps cure. Many mean a funnel, or a model that is at fault.
    curable = share < _MANY_DIVERGENCES or (has_funnel() and of_series(spec, theta).ok)
    return run(0.99) if curable else (density, chains)


def _from_chains(density: Whitened, chains: nuts.Chains, log_density: Array, seed: int) -> Estimate:
    spec = density.spec
    evidence, error = bridge.log_evidence(density, chains.z, log_density, np.random.default_rng(seed))
    flat, tau = chains.theta.reshape(-1, spec.size), density.tau(chains.z)
    theta, cov = flat.mean(0), np.atleast_2d(np.cov(flat.T))
    findings = (
        *health.of_chains(nuts.reported(density, chains), chains.stats),
        *health.of_curves(spec, theta, cov, "nuts"),
    )
    evidence += spec.density.log_jacobian
    return Estimate("nuts", seed, theta, cov, findings, tau, chains.theta, chains.stats, evidence, error)


def from_draws(approximation: Laplace, drawn: Drawn, seed: int) -> Estimate:
    """From what PyMC gave. A bridge needs exact draws, so a variational fit has Laplace's evidence."""
    spec, density = approximation.spec, Whitened(approximation)
    z = density.z(drawn.theta, drawn.tau)
    faithful = of_draws(density, z, drawn.method == "advi")
    if drawn.method == "advi":
        flat = drawn.theta.reshape(-1, spec.size)
        theta, cov = flat.mean(0), np.atleast_2d(np.cov(flat.T))
        findings = (faithful, *health.of_curves(spec, theta, cov, "advi"))
        return Estimate(
            "advi",
            seed,
            theta,
            cov,
            findings,
            drawn.tau,
            drawn.theta,
            log_evidence=approximation.log_evidence,
        )
    log_density, half = np.zeros(z.shape[:2]), z.shape[1] // 2  # the bridge reads only the second halves
    log_density[:, half:] = in_parallel(lambda chain: [density(one)[0] for one in chain], list(z[:, half:]))
    if not np.isfinite(log_density).all():
        raise ValueError("These draws are from another model: some are impossible under this one's prior.")
    found = _from_chains(density, nuts.Chains(z, drawn.theta, drawn.stats), log_density, seed)
    return replace(found, method=drawn.method, findings=(*found.findings, faithful), sampler=drawn.sampler)


def _through_pymc(approximation: Laplace, options: Options) -> Drawn:
    """As `_sample`, on the PyMC model."""
    model, settings = pymc_model(approximation.spec, approximation), options.sampling

    def run(settings: nuts.Settings) -> Drawn:
        idata = pymc_sampling.sample(model, options.sampler, settings, options.seed, options.progressbar)
        return replace(read_draws(approximation.spec, idata), sampler=options.sampler)

    drawn = run(settings)
    again = settings.target_accept is None and 0 < drawn.stats["diverging"].mean() < _MANY_DIVERGENCES
    return run(replace(settings, target_accept=0.99)) if again else drawn


def from_sampling(approximation: Laplace, options: Options) -> Estimate:
    # Only the PyMC model has transforms that keep a sampler within the limits of a user's own prior.
    if options.sampler != "nutpie" or approximation.spec.prior_table.limited:
        return from_draws(approximation, _through_pymc(approximation, options), options.seed)
    density, chains = _sample(approximation, options)
    return _from_chains(density, chains, chains.stats["lp"], options.seed)


def from_idata(spec: Specification, idata: Any, options: Options) -> Estimate:
    spec.refuse_banded("A PyMC model")
    drawn = read_draws(spec, idata, options.seed)
    with progress("Weighing the draws", None, options.progressbar):
        approximation = laplace(spec, [np.median(drawn.theta, (0, 1))])
        health.refuse_degenerate(spec, approximation.theta)
        return replace(from_draws(approximation, drawn, options.seed), progressbar=options.progressbar)


def _banded(spec: Specification, options: Options, known: Sequence[Array], penalties: Any) -> Estimate:
    if options.method == "mle":
        found = banded_maximum(spec, known, options.executor)
        health.refuse_degenerate(spec, found.theta)
        return from_maximum(spec, found, options.seed, options.executor)
    approximation = banded_laplace(spec, known, penalties, executor=options.executor)
    health.refuse_degenerate(spec, approximation.theta)
    if options.method != "nuts":
        return from_laplace(approximation, options)
    result = from_laplace(approximation, replace(options, method="laplace"))
    return replace(result, findings=(*result.findings, Finding("sampler", True, NOT_SAMPLED)))


def estimate(
    spec: Specification, options: Options, known: Sequence[Array] = (), penalties: Any = None
) -> Estimate:
    """Fit a model, climbing from the `known` starts if there are any, and from these `penalties` of local splines."""
    if spec.banded:
        with progress("Optimising", None, options.progressbar):
            return replace(_banded(spec, options, known, penalties), progressbar=options.progressbar)
    total = options.sampling.draws * options.sampling.chains * spec.size
    whole_number(total, "Draws times chains times coefficients", 0, _MAX_DRAWN_NUMBERS)
    with progress("Optimising", None, options.progressbar):
        if options.method == "mle":
            found = maximum_likelihood(spec, known)
            health.refuse_degenerate(spec, found.theta)
            return replace(from_maximum(spec, found, options.seed), progressbar=options.progressbar)
        approximation = laplace(spec, known)
        health.refuse_degenerate(spec, approximation.theta)
        result = (from_sampling if options.method == "nuts" else from_laplace)(approximation, options)
        return replace(result, progressbar=options.progressbar)
