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


def found_links(table: pd.DataFrame) -> pd.DataFrame:
    """Those on which the two tests agree, after allowing for the number of pairs."""
    return table[(table["p_adjusted"] < LEVEL) & (table["log_bf10"] > np.log(3))]


def describe_links(table: pd.DataFrame) -> Iterator[str]:
    found = found_links(table).sort_values("log_bf10", ascending=False)
    if not len(found):
        yield "No directed link is found: no channel's past clearly helps to predict another."
        return
    yield f"Directed links, where the first channel's past helps to predict the second: {listed(arrows(found), 12)}."
    changing = found[(found["change_p_value"] < LEVEL) & (found["change_log_bf10"].map(leaning) == "change")]
    if len(changing):
        yield f"Change over time is found in {listed(arrows(changing), 12)}."
    elif found["change_p_value"].notna().all():
        yield "No link is found to change over time."
