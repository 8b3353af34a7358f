"""The tests of the links between channels, in words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lsb_bayes._support.printing import listed
from lsb_bayes.posterior.verdict import LEVEL, leaning


def arrows(table: pd.DataFrame) -> list[str]:
    return [f"{source} → {target}" for source, target in zip(table["source"], table["target"], strict=True)]


def by_arrow(table: pd.DataFrame) -> pd.DataFrame:
    """`connections()` to be read: the best supported link first."""
    named = table.set_axis(arrows(table)).drop(columns=["source", "target"])
    return named.dropna(axis=1, how="all").sort_values("log_bf10", ascending=False)


def _significant(table: pd.DataFrame) -> pd.DataFrame:
    """The links on which the two tests agree, after allowing for the number of pairs."""
    return table[(table["p_adjusted"] < LEVEL) & (table["log_bf10"] > np.log(3))]


def found_links(table: pd.DataFrame) -> pd.DataFrame:
    """The significant ones that have a direction in time."""
    return _significant(table[~table["same_reversed"]])


def undirected(table: pd.DataFrame) -> Iterator[str]:
    """A sentence on the others, if there are any."""
    if len(same := _significant(table[table["same_reversed"]])):
        yield (
            f"{listed(arrows(same), 12)} would be found with time reversed too, and show{'s' * (len(same) == 1)} no "
            "lag. That is no evidence of a direction: one source that reaches both sensors at once does the same."
        )


def describe_links(table: pd.DataFrame) -> Iterator[str]:
    found = found_links(table).sort_values("log_bf10", ascending=False)
    yield from (doubts := list(undirected(table)))
    if not len(found):
        why = "" if doubts else ": no channel's past clearly helps to predict another"
        yield f"No directed link is found{why}."
        return
    yield f"Directed links, where the first channel's past helps to predict the second: {listed(arrows(found), 12)}."
    changing = found[(found["change_p_value"] < LEVEL) & (found["change_log_bf10"].map(leaning) == "change")]
    if len(changing):
        yield f"Change over time is found in {listed(arrows(changing), 12)}."
    elif found["change_p_value"].notna().all():
        yield "No link is found to change over time."
