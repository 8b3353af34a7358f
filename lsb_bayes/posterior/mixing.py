"""How well Markov chains have mixed."""

import numpy as np

from lsb_bayes._support.checks import Array

MAX_R_HAT, LEAST_ESS = 1.01, 400


class Mixing:
    """Draws shaped (chain, draw, parameter). The stopping rule and the checks both ask, so answers are kept."""

    def __init__(self, draws: Array) -> None:
        self.draws, self._known = draws, dict[int, tuple[float, float]]()

    def _of(self, parameter: int) -> tuple[float, float]:
        from arviz_stats.base import array_stats

        if parameter not in self._known:
            draws = self.draws[..., parameter]
            half = draws.shape[1] // 2
            split = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half)
            with np.errstate(all="ignore"):
                r_hat, ess = array_stats.rhat(split), array_stats.ess(draws, method="bulk")
            self._known[parameter] = np.inf if np.isnan(r_hat) else float(r_hat), float(np.nan_to_num(ess))
        return self._known[parameter]

    def table(self) -> Array:
        """Each parameter's R-hat and bulk ESS, shaped (2, parameters)."""
        return np.transpose([self._of(j) for j in range(self.draws.shape[2])])

    def is_enough(self) -> bool:
        """Whether they all pass. The parameters whose half chains differ most in place or spread are tried first."""
        draws = self.draws
        halves = draws[:, : draws.shape[1] // 2 * 2].reshape(2 * len(draws), -1, draws.shape[2])
        folded = np.abs(halves - halves.mean((0, 1)))
        suspicion = np.maximum(
            *(one.mean(1).var(0) / one.var((0, 1)).clip(1e-300) for one in (halves, folded))
        )
        results = map(self._of, np.argsort(-suspicion).tolist())
        return all(r_hat <= MAX_R_HAT and ess >= LEAST_ESS for r_hat, ess in results)
