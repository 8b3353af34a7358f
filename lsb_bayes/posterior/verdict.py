"""The result of a stationarity test, and how it is put into words."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.printing import Block, Printable, listed, with_error
from lsb_bayes.modelling.words import CHANGING, IN_THE_LEVEL, span

LEVEL = 0.05
_GRADES = ((100, "decisive"), (10, "strong"), (3, "moderate"))


def leaning(log_bf10: float) -> str:
    """Which way a Bayes factor points, if by a factor of 3 or more."""
    return "change" if log_bf10 > np.log(3) else "constant" if log_bf10 < -np.log(3) else "inconclusive"


def _odds(log_factor: float) -> str:
    size = abs(log_factor)
    return f"{float(f'{np.exp(size):.2g}'):,g}" if size < np.log(1e6) else f"10^{size / np.log(10):.0f}"


@dataclass(frozen=True, repr=False, eq=False)
class Stationarity(Printable):
    """The likelihood-ratio test and the Bayes factor of changing against constant curves.

    Attributes
    ----------
    statistic, df, p_value
        Twice the gain in maximised log-likelihood, the coefficients that it took, and the chi-squared p-value
        (or the bootstrap's, if there was one).
    log_bf10, log_bf10_se
        The natural log of the Bayes factor, positive for change, and its Monte Carlo error. That is 0 for a
        Laplace approximation, which has an error but no random one.
    curves, model
        What was tested.
    sensitivity
        `log_bf10` with the scale of the tested curves' prior multiplied by each factor of the index.
    notes
        Reasons for caution.
    withheld
        Whether the tests rest on an assumption that the residuals reject, so that "change" is not concluded.
    steady
        What the model allows for without calling it change, such as a trend, a season or a unit root.
    compared
        Where the Bayes factor sums over structures: the likeliest with change, and the likeliest without.
    """

    statistic: float
    df: int
    p_value: float
    log_bf10: float
    log_bf10_se: float
    curves: tuple[str, ...]
    model: str
    evidence_method: str
    bootstrap: int
    sensitivity: pd.Series
    notes: tuple[str, ...]
    withheld: bool = False
    steady: tuple[str, ...] = ()
    compared: tuple[str, ...] = ()

    @property
    def conclusion(self) -> str:
        """Either "change", "constant" or "inconclusive": the Bayes factor's leaning, if the LR test agrees.

        A Bayes factor that sums over structures decides alone, since the LR test sees only one of them.
        """
        if (bayes := leaning(self.log_bf10)) == "change" and self.withheld:
            return "inconclusive"
        return bayes if self.compared or (bayes == "change") == (self.p_value < LEVEL) else "inconclusive"

    @property
    def headline(self) -> str:
        """The verdict in one sentence."""
        grade = next((word for factor, word in _GRADES if abs(self.log_bf10) > np.log(factor)), "weak")
        if self.conclusion == "change":
            return f"The parameters change over time: the evidence against stationarity is {grade}."
        if self.conclusion == "constant":
            others = ["breaks in the level"] * any(one.endswith(IN_THE_LEVEL) for one in self.steady)
            others += [one for one in self.steady if one.startswith(CHANGING)]
            but = f", but for {listed(others)}" if others else ""
            return f"No change over time was found{but}: the evidence for constant parameters is {grade}."
        if self.withheld:
            return "Inconclusive: what looks like change may come from an assumption that the series breaks."
        return "Inconclusive: the data do not settle whether the parameters change over time."

    @property
    def explanation(self) -> str:
        """What was tested, and which way each test points."""
        rejects = "rejects" if self.p_value < LEVEL else "does not reject"
        steady = (
            f" The model allows for {listed(self.steady, 9)}, which is not counted as change."
            if self.steady
            else ""
        )
        side = "change" if self.log_bf10 > 0 else "constancy"
        summed = (
            f" That sums over the models weighed: the likeliest with change is {self.compared[0]}, and the "
            f"likeliest without is {self.compared[1]}."
            if self.compared
            else ""
        )
        return (
            f"This tests for changing parameters ({span(self.curves)} of {self.model}), not for a unit root. "
            f"The LR test {rejects} constancy at the 5% level, and the Bayes factor favours {side} by "
            f"{_odds(self.log_bf10)} to 1.{summed}{steady}"
        )

    @property
    def verdict(self) -> str:
        """The headline, the explanation and every note."""
        return " ".join([self.headline, self.explanation, *self.notes])

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as JSON takes them."""
        names = "statistic df p_value log_bf10 log_bf10_se conclusion verdict model evidence_method bootstrap"
        return {name: getattr(self, name) for name in names.split()} | {
            "curves": list(self.curves),
            "sensitivity": {f"{factor:g}": float(value) for factor, value in self.sensitivity.items()},
            "notes": list(self.notes),
            "withheld": self.withheld,
            "steady": list(self.steady),
            "compared": list(self.compared),
        }

    @property
    def figures(self) -> dict[str, str]:
        """The two tests' results, as text."""
        p_value = f"p = {self.p_value:.3g}" if self.p_value > 1e-300 else "p < 1e-300"
        return {
            "LR test": f"{self.statistic:.2f} on {self.df} df, {p_value}"
            + (f" ({self.bootstrap} bootstrap series)" if self.bootstrap else ""),
            "Bayes factor": f"log BF10 = {with_error(self.log_bf10, self.log_bf10_se)} ({self.evidence_method})",
            "by prior scale": ", ".join(
                f"×{factor:g}: {value:.1f}" for factor, value in self.sensitivity.items()
            ),
        }

    def blocks(self) -> list[Block]:
        return [self.headline, self.figures, self.explanation, *(f"Note: {note}" for note in self.notes)]
