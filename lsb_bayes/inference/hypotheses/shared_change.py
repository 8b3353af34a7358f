"""Whether the curves of the population or of a condition change, beyond what the pooled levels do at random.

Holding a curve constant would also remove the levels' own changes, so both hypotheses are read from the larger model.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from lsb_bayes._support.algebra import cholesky, inverse
from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import progress
from lsb_bayes.inference import scales
from lsb_bayes.inference.departures import expansion_of
from lsb_bayes.inference.hypotheses.likelihood_ratio import LikelihoodRatio
from lsb_bayes.modelling.prior_table import PriorTable
from lsb_bayes.modelling.specification import Specification

_ROUNDS = 4
_WALD_FORM = (
    "With by or pool the test is in Wald's form. It asks whether the curves of any condition change, beyond what the "
    "pooled levels do at random."
)


@dataclass(frozen=True)
class SharedChange:
    """The terms that `full` has and `smaller` lacks: in any condition, or only `on_average` over them."""

    full: Specification
    smaller: Specification
    on_average: bool = False

    @property
    def _contrasts(self) -> int:
        return 0 if self.on_average else len(self.full.study.conditions) - 1

    @cached_property
    def entries(self) -> Array:
        parts = ((name, *pair) for name in self.full.bases for pair in self.full.design.parts(name).items())
        lacking = (np.r_[part] for name, term, part in parts if term not in self.smaller.bases[name].terms)
        return np.concatenate([np.zeros(0, int), *lacking])

    @cached_property
    def _likelihood(self) -> tuple[Array, Array]:
        """The precision and the pull of those entries, in theta and in each contrast. All else is integrated out."""
        normal, full = expansion_of(self.full).normal.widened, self.full
        firsts = np.r_[0, full.size + full.design.size * np.arange(self._contrasts)]
        at = (firsts[:, None] + self.entries).ravel()
        precision = inverse(cholesky(normal.root[at] @ normal.root[at].T))
        return precision - np.diag(normal.prior.diagonal()[at]), precision @ normal.mean[at]

    def log_odds(self, factor: float = 1.0) -> float:
        """The log Bayes factor, with the prior's scale times `factor`."""
        (precision, pull), whole = self._likelihood, self.full.prior_table
        own = whole.group[self.entries]
        of_contrasts = np.where(own < 0, own, own + len(whole.tau_scales))
        used, group = np.unique(np.r_[-1, own, np.tile(of_contrasts, self._contrasts)], return_inverse=True)
        sd, hyper = (
            np.tile(whole.sd[self.entries], 1 + self._contrasts),
            factor * np.tile(whole.tau_scales, 2)[used[1:]],
        )
        table = PriorTable(np.where(group[1:], sd, factor * sd), np.zeros(len(sd)), group[1:] - 1, hyper, ())
        tau, averaging = hyper, 0.0
        for turn in range(_ROUNDS + 1):
            root = cholesky(precision + np.diag(table.sd_at(tau) ** -2.0))
            cov = inverse(root)
            if turn < _ROUNDS:
                learned = scales.update(table, tau, cov @ pull, cov)[0]
                tau, averaging = learned.tau, learned.log_averaging.sum()
        return float(pull @ cov @ pull / 2 - np.log(root.diagonal() * table.sd_at(tau)).sum() + averaging)

    @property
    def statistic(self) -> float:
        precision, pull = self._likelihood
        return float(pull @ np.linalg.lstsq(precision, pull, 1e-10)[0])

    def _under_the_null(self, rng: np.random.Generator) -> "SharedChange":
        """For new values from the fitted curves, in which these terms are only the levels' random departures."""
        normal, study = expansion_of(self.full).normal, self.full.study
        own = normal.of_units(normal.mean[:, None])[..., 0]
        own[:, self.entries] = 0
        for stratum, cov in zip(study.strata, normal.learned.covariances, strict=True):
            drawn = rng.standard_normal((len(stratum), len(cov))) @ cholesky(cov).T
            own[:, self.entries] += drawn[:, self.entries][stratum.of_unit]
        return replace(self, full=self.full.with_values(self.full.density.simulate(own.ravel(), rng)))

    def test(self, bootstrap: int, rng: np.random.Generator, progressbar: bool) -> LikelihoodRatio:
        statistic, df, exceeded = self.statistic, len(self._likelihood[1]), 0
        freedom = min([self.full.data.observed, *map(self.full.study.freedom, self.full.grouping.pool)])
        p_value = float(special.fdtrc(df, df * freedom, statistic / df))
        if bootstrap:
            with progress("Bootstrap", bootstrap, progressbar, "fit") as bar:
                for _ in range(bootstrap):
                    exceeded += self._under_the_null(rng).statistic >= statistic
                    bar.update()
            p_value = (1 + exceeded) / (1 + bootstrap)
        return LikelihoodRatio(statistic, df, p_value, (_WALD_FORM,))
