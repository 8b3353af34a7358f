"""The result of a batch: a row for each series, with verdicts that allow for how many were tested."""

import dataclasses
from collections.abc import Hashable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import Block, Printable, listed
from lsb_bayes.fits.fit import Fit
from lsb_bayes.modelling.words import choices

ADJUSTMENTS = {"bh": "Benjamini-Hochberg", "holm": "Holm", "none": "no"}
_VERDICTS = ("change", "constant", "inconclusive", "not tested", "failed")
_TEST_FIELDS = ("statistic", "df", "p_value", "log_bf10", "log_bf10_se")
_COLUMNS = {
    "verdict": str, "statistic": float, "df": "Int64", "p_value": float, "p_adjusted": float,
    "log_bf10": float, "log_bf10_se": float, "process": str, "observed": "Int64",
    "warnings": str, "notes": str, "error": str, "seed": "Int64", "file": str,
    "mean": str, "noise": str, "transform": str, "difference": str, "outliers": "Int64",
}  # fmt: skip
_MOST_ROWS, _MOST_MESSAGES = 70, 5


def adjusted(p_values: Array, method: str) -> Array:
    """P-values that control the false discovery rate ("bh") or the chance of any false alarm ("holm")."""
    from scipy import stats

    if method == "bh" and len(p_values):
        return stats.false_discovery_control(p_values)
    order, result = np.argsort(p_values), np.array(p_values, float)
    if method == "holm":
        result[order] = np.maximum.accumulate(result[order] * np.arange(len(order), 0, -1))
    return np.minimum(result, 1)


def _reason(error: Exception) -> str:
    if isinstance(error, BrokenExecutor):
        return (
            "A worker died, or could not start. It may have run out of memory, or the script may lack "
            "the guard `if __name__ == '__main__':`."
        )
    explains_itself = isinstance(error, ValueError | TypeError | OSError | ImportError) and str(error)
    return str(error) if explains_itself else f"{type(error).__name__}: {error}"


def tabulate(
    outcomes: dict[Hashable, Fit | Exception], extras: dict[Hashable, dict[str, Any]], test: bool, adjust: str
) -> pd.DataFrame:
    fits = {name: one for name, one in outcomes.items() if isinstance(one, Fit)}
    tests = {name: fit.stationarity(progressbar=False) for name, fit in fits.items() if test and fit.testable}
    p_adjusted = dict(
        zip(tests, adjusted(np.array([one.p_value for one in tests.values()]), adjust), strict=True)
    )
    rows = []
    for name, outcome in outcomes.items():
        row: dict[str, Any] = {column: "" if kind is str else None for column, kind in _COLUMNS.items()}
        if isinstance(outcome, Exception):
            rows.append(row | {"verdict": "failed", "error": _reason(outcome)})
            continue
        notes = outcome.spec.series.notes + (tests[name].notes if name in tests else ())
        row |= {
            "verdict": "not tested",
            "process": repr(outcome.process),
            "observed": outcome.spec.series.observed,
            "mean": repr(outcome.basis.get("mean")),
            **choices(outcome.spec),
        }
        row |= {"warnings": " ".join(outcome.warnings), "notes": " ".join(notes)} | extras[name]
        if name in tests:
            row |= {field: getattr(tests[name], field) for field in _TEST_FIELDS}
            row["p_adjusted"] = p_adjusted[name]
            row["verdict"] = dataclasses.replace(tests[name], p_value=p_adjusted[name]).conclusion
        rows.append(row)
    index = pd.Index(list(outcomes), name="series", tupleize_cols=False)
    return pd.DataFrame(rows, index, dtype=object).astype(_COLUMNS)


def one_line(text: object, most: int | None = None) -> str:
    """A user's text without the control characters that a terminal would obey."""
    line = "".join(character if character.isprintable() else " " for character in str(text))
    return line if most is None or len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}"


@dataclass(frozen=True, repr=False, eq=False)
class Batch(Printable):
    """The result of `fit_many`.

    Attributes
    ----------
    table
        A row for each series, in the order given. `verdict` is "change", "constant" or "inconclusive", from
        `log_bf10` and `p_adjusted`; or "not tested"; or "failed", with the reason under `error`.
    fits
        Each fit that succeeded, by the series' name.
    resumed
        The names of those that were loaded from an earlier run.
    """

    table: pd.DataFrame
    fits: dict[Hashable, Fit]
    adjust: str
    resumed: tuple[Hashable, ...] = ()

    def _messages(self, column: str, label: str) -> list[Block]:
        """Each distinct message once, with the series that it is about."""
        alike: dict[str, list[str]] = {}
        for name, message in self.table[column][self.table[column] != ""].items():
            alike.setdefault(message, []).append(one_line(name, 40))
        lines: list[Block] = [
            f"{label} ({listed(names)}): {one_line(text)}"
            for text, names in list(alike.items())[:_MOST_MESSAGES]
        ]
        return lines + ([f"The table has more under {column!r}."] if len(alike) > _MOST_MESSAGES else [])

    def blocks(self) -> list[Block]:
        counts, tested = self.table["verdict"].value_counts(), int(self.table["p_value"].notna().sum())
        title = f"{len(self.table)} series: " + ", ".join(
            f"{counts[v]} {v}" for v in _VERDICTS if v in counts
        )
        title += f" ({len(self.resumed)} resumed)" if self.resumed else ""
        head = self.table.head(_MOST_ROWS)
        shown = head[["verdict", "process"]].set_axis([one_line(name, 40) for name in head.index])
        for column, usual in {
            "noise": "Gaussian()",
            "transform": "",
            "difference": "",
            "outliers": "0",
        }.items():
            cells = ["" if pd.isna(value) else str(value) for value in head[column]]
            if set(cells) - {"", usual}:
                shown[column] = cells
        styles = {"statistic": ".2f", "df": ".0f", "p_value": ".3g", "p_adjusted": ".3g", "log_bf10": ".2f"}
        for column, style in styles.items() if tested else ():
            shown[column] = ["" if pd.isna(value) else format(value, style) for value in head[column]]
            shown[column] = shown[column].replace("0", "<1e-300")  # a p-value that underflowed
        blocks: list[Block] = [title, shown]
        if len(self.table) > len(head):
            blocks.append(f"The table has {len(self.table) - len(head)} more rows.")
        if tested:
            blocks.append(
                "A verdict is about changing parameters, not a unit root. The Bayes factor and the LR test "
                f"must agree, with {ADJUSTMENTS[self.adjust]} adjustment for the {tested} tested."
            )
        messages = [("error", "Failed"), ("warnings", "Warning"), ("notes", "Note")]
        return blocks + [line for column, label in messages for line in self._messages(column, label)]
