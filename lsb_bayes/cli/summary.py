"""What `lsb-bayes analyze` prints: one screen by default, and everything with --verbose."""

import textwrap
from typing import TYPE_CHECKING

from lsb_bayes.cli.arguments import in_command_words

if TYPE_CHECKING:
    import pandas as pd

    from lsb_bayes._support.printing import Block
    from lsb_bayes.fits.fit import Fit
    from lsb_bayes.posterior.verdict import Stationarity

ROWS, COLUMNS = 24, 100
_LABEL = 14  # columns
_LEAST_WARNING_ROWS = 4


def wrapped(text: str, most: int | None = None, label: str = "") -> list[str]:
    """At most `most` lines of the screen's width, which end in "..." if some text was cut."""
    indent = label.ljust(_LABEL) if label else ""
    return textwrap.wrap(
        text, COLUMNS, initial_indent=indent, subsequent_indent=" " * len(indent), max_lines=most,
        placeholder=" ...", break_on_hyphens=False,
    )  # fmt: skip


def covariate_slopes(fit: "Fit") -> dict[str, dict[str, float]]:
    """Each covariate's coefficient in the mean, with its sd and 95% interval."""
    labels = fit.basis["mean"].labels() if "mean" in fit.basis else []
    if not any(labels):
        return {}
    table = fit.summary()[["estimate", "sd", "lower", "upper"]]
    return {label: table.loc[f"mean[{label}]"].to_dict() for label in labels if label}


def links(fit: "Fit") -> "pd.DataFrame | None":
    """`connections()` for a fit of several channels, and None for any other."""
    from lsb_bayes.fits.channels import ChannelFit

    return fit.connections() if isinstance(fit, ChannelFit) else None


def _slopes(fit: "Fit") -> dict[str, str]:
    return {
        name: "{estimate:.4g} ({lower:.4g} to {upper:.4g})".format(**row)
        for name, row in covariate_slopes(fit).items()
    }


def _warnings(cautions: list[str], rows: int) -> list[str]:
    """They share the rows. Those that get none are counted."""
    if len(cautions) > rows:
        cautions = [*cautions[: rows - 1], f"There are {len(cautions) - rows + 1} more."]
    shares = dict[str, int]()
    for done, caution in enumerate(sorted(cautions, key=len)):  # a short one leaves its rows to the others
        share = (rows - sum(shares.values())) // (len(cautions) - done)
        shares[caution] = len(wrapped(f"Warning: {caution}", share))
    return [line for one in cautions for line in wrapped(f"Warning: {one}", shares[one])]


def in_brief(fit: "Fit", test: "Stationarity | None", cautions: list[str], rows: int) -> list[str]:
    """The description, the model, the verdict and the warnings, in at most `rows` lines."""
    from lsb_bayes.modelling.words import describe_model
    from lsb_bayes.presentation.report import UNTESTED

    bases = describe_model(fit.spec)["bases"]
    facts = wrapped(f"{fit.title}; {bases}", 2, "Model")
    if slopes := _slopes(fit):
        facts += wrapped("; ".join(f"{name} {text}" for name, text in slopes.items()), 2, "Covariates")
    facts += wrapped(UNTESTED[0] if test is None else test.headline, 2, "Stationarity")
    if test is not None:
        facts += wrapped("LR test {LR test}; {Bayes factor}".format(**test.figures), 1, " ")
    ending = "--verbose prints every finding, note and warning in full."
    rows -= len(facts) + 3 + bool(cautions)
    kept = min(_LEAST_WARNING_ROWS, sum(len(wrapped(f"Warning: {one}")) for one in cautions))
    description = wrapped(in_command_words(fit.describe()), rows - kept)
    warned = ["", *_warnings(cautions, rows - len(description))] if cautions else []
    return ["", *description, "", *facts, *warned, ending]


def in_full(fit: "Fit", test: "Stationarity | None", cautions: list[str]) -> list[str]:
    from lsb_bayes._support.printing import as_text
    from lsb_bayes.presentation.report import UNTESTED
    from lsb_bayes.results.links import by_arrow

    blocks: list[Block] = ["", fit.describe().replace("changes() lists", "The list below has")]
    if (table := links(fit)) is not None:
        blocks += ["", "Directed links:", by_arrow(table)]
    if len(changes := fit.changes()):
        blocks += ["", "Changes, each after its probability:"]
        blocks += [{f"{one['probability']:.2f}": one["text"]} for _, one in changes.iterrows()]
    blocks += ["", *fit.blocks()[:2]]
    if slopes := _slopes(fit):
        blocks += ["", "Covariates, with 95% intervals:", slopes]
    blocks += ["", *(UNTESTED if test is None else test.blocks())]
    noted = [in_command_words(note) for note in test.notes] if test else []
    if warned := [f"Warning: {one}" for one in cautions if one not in noted]:
        blocks += ["", *warned]
    return [as_text(in_command_words(one) if isinstance(one, str) else one) for one in blocks]
