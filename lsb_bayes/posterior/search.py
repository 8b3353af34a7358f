"""What a search tried, and the model on which its winner is tested."""

from dataclasses import dataclass

import pandas as pd

from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.members import Member


@dataclass(frozen=True)
class Odds:
    """The Bayes factor of all the structures whose dependence or scale changes, against all the rest.

    `changing` and `steady` name the likeliest on each side. It is `robust` if both sides were free to choose their
    process and their noise.
    """

    log_bf10: float
    changing: str
    steady: str
    robust: bool = False


@dataclass(frozen=True, eq=False)
class Search:
    """The record of `auto` or `select`.

    Attributes
    ----------
    table
        Every candidate, best first.
    reason
        Why the winner won.
    tested
        The model that `stationarity` tests. The winner's own bases were picked for showing change, so testing
        them would flatter it.
    log_penalty
        Where `tested` is the winner after all, the log of the number of models that it was picked from.
    forecasters
        The models that forecasts average over, with their weights. Without any, the winner forecasts alone.
    plausible
        The posterior: the structures that every band, finding and contrast averages over, the winner first.
    odds
        The Bayes factor for change from the weights of all the candidates, where the search was free to choose.
    pools_curves
        False in a fit from format 2, whose `curves`, `components` and `ar_coefficients` are the winner's alone.
    """

    table: pd.DataFrame
    reason: str
    tested: Specification
    log_penalty: float = 0.0
    forecasters: tuple[Member, ...] = ()
    plausible: tuple[Member, ...] = ()
    odds: Odds | None = None
    pools_curves: bool = True

    @property
    def free(self) -> bool:
        """Whether the search chose the curves' bases. It then gave leeway to those in which it found no change."""
        bases = (basis for member in self.plausible for basis in member.spec.bases.values())
        return self.odds is not None or any(term.slight for basis in bases for term in basis.terms)
