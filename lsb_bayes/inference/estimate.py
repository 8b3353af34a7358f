"""The four fit methods, each ending in the same record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array, Seed, generator, one_of, positive_number, whole_number
from lsb_bayes._support.executors import check_executor, running_on
from lsb_bayes._support.progress import progress
from lsb_bayes._support.threads import in_parallel
from lsb_bayes.core.precision import Covariance
from lsb_bayes.inference import bridge, costs, health, nuts, pymc_sampling
from lsb_bayes.inference.departures import WhitenedStudy, with_departures
from lsb_bayes.inference.fidelity import of_draws, of_own_priors
from lsb_bayes.inference.foreign_draws import Drawn, read_draws
from lsb_bayes.inference.guide import pymc_model
from lsb_bayes.inference.laplace import Laplace, laplace
from lsb_bayes.inference.modes import maximum_likelihood
from lsb_bayes.inference.optimiser import Optimum
from lsb_bayes.inference.screening import screened
from lsb_bayes.inference.series_checks import of_series
from lsb_bayes.inference.target import Target
from lsb_bayes.inference.whitening import Whitened, funnel
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate, sampled
from lsb_bayes.posterior.findings import Finding
from lsb_bayes.posterior.limits import skewed
from lsb_bayes.posterior.mixing import Mixing

METHODS = ("nuts", "laplace", "map", "mle")
_MAX_DRAWN_NUMBERS = 500_000_000
_MANY_DIVERGENCES = 0.05
_FUNNEL = 0.2  # below this, the mean's level is not what makes NUTS diverge
_CAREFUL = 0.95  # from this target_accept up, a user wants care more than speed
_AGAIN = 0.99  # the target_accept of a run that is repeated
NOT_SAMPLED = (
    "With so many knots or levels NUTS would be slow, so the fit is by Laplace's normal approximation, at the learned "
    'scales. method="laplace" gives the same. Fewer draws and chains, or a slice of the series, would be sampled.'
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


def covariance_of_maximum(spec: Specification, found: Optimum) -> Covariance:
    """The inverse Fisher information. With gaps, near a limit or with a learned noise, the observed one."""
    target, theta = Target.likelihood(spec), found.theta
    with np.errstate(all="ignore"):
        precision = target.with_prior(spec.density.information(theta), theta)
        cov = precision.inverse()
        if spec.data.has_gaps or spec.law.parameters or skewed(spec, theta, cov):
            return target.observed_covariance(theta, precision) or cov
    return cov


def from_maximum(spec: Specification, found: Optimum, seed: int) -> Estimate:
    cov = covariance_of_maximum(spec, found)
    return with_departures(
        spec, Estimate("mle", seed, found.theta, cov, health.of_optimum(spec, found, cov, "mle"))
    )


def from_laplace(approximation: Laplace, options: Options) -> Estimate:
    spec, theta, cov = approximation.spec, approximation.theta, approximation.cov
    findings = (
        *health.of_optimum(spec, approximation.mode, cov, options.method),
        *of_own_priors(approximation),
    )
    tau, evidence = approximation.scales.tau, approximation.log_evidence
    found = Estimate(options.method, options.seed, theta, cov, findings, tau, log_evidence=evidence)
    if penalties := [(one.tau, one.order, one.reach) for one in approximation.penalties.values()]:
        found = replace(found, penalties=np.array(penalties))
    found = with_departures(spec, found, options.sampling.chains * options.sampling.draws)
    if options.method != "laplace":
        return found
    chains = options.sampling.chains
    count = found.departures.effects[0].shape[2] - 1 if spec.grouping else chains * options.sampling.draws
    count = max(1, cov.room_for(count) // chains)
    draws = found.numbered(chains * count)
    found = replace(found, draws=np.ascontiguousarray(draws.reshape(count, chains, -1).swapaxes(0, 1)))
    return screened(approximation, found, chains, count)


def _sample(approximation: Laplace, options: Options) -> tuple[Whitened, nuts.Chains]:
    """Run NUTS. If it diverges and the user has left the steps to us, run it again as `target_accept=0.99` would."""
    spec, theta, asked = approximation.spec, approximation.theta, options.sampling.target_accept

    def has_funnel() -> bool:
        return not costs.slow_to_sample(spec, theta) and funnel(approximation) > _FUNNEL

    def run(target_accept: float | None) -> tuple[Whitened, nuts.Chains]:
        careful = (target_accept or 0) >= _CAREFUL and has_funnel()
        density = WhitenedStudy(approximation) if spec.grouping else Whitened(approximation, careful)
        settings = replace(options.sampling, target_accept=target_accept)
        return density, nuts.sample(density, settings, options.seed, options.progressbar)

    density, chains = run(asked)
    if asked is not None or not (share := chains.stats["diverging"].mean()):
        return density, chains
    # A few divergences mean a bent tail, which shorter steps cure. Many mean a funnel, or a model that is at fault.
    curable = share < _MANY_DIVERGENCES or (has_funnel() and of_series(spec, theta).ok)
    return run(_AGAIN) if curable else (density, chains)


def _summed_up(fit: Laplace, method: str, seed: int, theta: Array, tau: Array) -> Estimate:
    """With Laplace's evidence. Local splines have too many coefficients for the draws' own covariance."""
    found = sampled(method, seed, theta, tau, fit.cov if fit.cov.banded else None)
    findings = health.of_curves(fit.spec, found.theta, found.cov, method)
    return replace(found, findings=findings, log_evidence=fit.log_evidence)


def _from_chains(density: Whitened, chains: nuts.Chains, log_density: Array, seed: int) -> Estimate:
    spec, found = density.spec, _summed_up(density.fit, "nuts", seed, chains.theta, density.tau(chains.z))
    if isinstance(density, WhitenedStudy):
        found = replace(found, departures=density.departures(chains.z, chains.theta, seed))
    elif not found.cov.banded:  # nor would a bridge between so few draws hold
        evidence, error = bridge.log_evidence(density, chains.z, log_density, np.random.default_rng(seed))
        found = replace(found, log_evidence=evidence + spec.density.log_jacobian, log_evidence_se=error)
    findings = (*health.of_chains(chains.mixing, chains.stats), *found.findings)
    return replace(found, findings=findings, stats=chains.stats, mixing=chains.mixing.table()[:, : spec.size])


def from_draws(approximation: Laplace, drawn: Drawn, seed: int) -> Estimate:
    """From what PyMC gave. A bridge needs exact draws, so a variational fit has Laplace's evidence."""
    if approximation.spec.grouping:  # too many entries for a bridge, or for a check of each
        found = _summed_up(approximation, drawn.method, seed, drawn.theta, drawn.tau)
        mixing = Mixing(np.dstack([approximation.spec.coordinates.written(drawn.theta), drawn.tau]))
        findings = (*(health.of_chains(mixing, drawn.stats) if found.is_chains else ()), *found.findings)
        return replace(
            found, findings=findings, stats=drawn.stats, sampler=drawn.sampler, departures=drawn.departures
        )
    density = Whitened(approximation)
    z = density.z(drawn.theta, drawn.tau)
    faithful = of_draws(density, z, drawn.method == "advi")
    if drawn.method == "advi":
        found = _summed_up(approximation, "advi", seed, drawn.theta, drawn.tau)
        return replace(found, findings=(faithful, *found.findings))
    log_density, half = np.zeros(z.shape[:2]), z.shape[1] // 2  # the bridge reads only the second halves
    log_density[:, half:] = in_parallel(lambda chain: [density(one)[0] for one in chain], list(z[:, half:]))
    if not np.isfinite(log_density).all():
        raise ValueError("These draws are from another model: some are impossible under this one's prior.")
    found = _from_chains(density, nuts.Chains.of(density, z, drawn.theta, drawn.stats), log_density, seed)
    return replace(found, method=drawn.method, findings=(*found.findings, faithful), sampler=drawn.sampler)


def _through_pymc(approximation: Laplace, options: Options) -> Drawn:
    """As `_sample`, on the PyMC model."""
    model, settings = pymc_model(approximation.spec, approximation), options.sampling

    def run(settings: nuts.Settings) -> Drawn:
        idata = pymc_sampling.sample(model, options.sampler, settings, options.seed, options.progressbar)
        return replace(read_draws(approximation.spec, idata), sampler=options.sampler)

    drawn = run(settings)
    again = settings.target_accept is None and 0 < drawn.stats["diverging"].mean() < _MANY_DIVERGENCES
    return run(replace(settings, target_accept=_AGAIN)) if again else drawn


def from_sampling(approximation: Laplace, options: Options) -> Estimate:
    # Only the PyMC model has transforms that keep a sampler within the limits of a user's own prior.
    if options.sampler != "nutpie" or approximation.spec.prior_table.limited:
        return from_draws(approximation, _through_pymc(approximation, options), options.seed)
    density, chains = _sample(approximation, options)
    return _from_chains(density, chains, chains.stats["lp"], options.seed)


def from_idata(spec: Specification, idata: Any, options: Options) -> Estimate:
    drawn = read_draws(spec, idata, options.seed)
    with progress("Weighing the draws", None, options.progressbar):
        approximation = laplace(spec, [np.median(drawn.theta, (0, 1))])
        health.refuse_degenerate(spec, approximation.theta)
        return replace(from_draws(approximation, drawn, options.seed), progressbar=options.progressbar)


def estimate(
    spec: Specification, options: Options, known: Sequence[Array] = (), like: Laplace | None = None
) -> Estimate:
    """Fit a model, climbing from the `known` starts if there are any, and from the scales of a fit `like` it."""
    sampling, passed_over = options.sampling, tuple[Finding, ...]()
    if options.method == "nuts" and costs.too_long_to_sample(
        spec, sampling.chains, sampling.draws, sampling.until_enough
    ):
        options, passed_over = replace(options, method="laplace"), (Finding("sampler", True, NOT_SAMPLED),)
    total = sampling.draws * sampling.chains * len(spec.coordinates.border)
    whole_number(total, "Draws times chains times coefficients", 0, _MAX_DRAWN_NUMBERS)
    with progress("Optimising", None, options.progressbar), running_on(options.executor):
        if options.method == "mle":
            found = maximum_likelihood(spec, known)
            health.refuse_degenerate(spec, found.theta)
            return replace(from_maximum(spec, found, options.seed), progressbar=options.progressbar)
        approximation = laplace(spec, known, like)
        health.refuse_degenerate(spec, approximation.theta)
        result = (from_sampling if options.method == "nuts" else from_laplace)(approximation, options)
    return replace(result, findings=result.findings + passed_over, progressbar=options.progressbar)
