"""A fit as one HTML file that needs nothing else: no script, no font and no link to follow."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import Any

import pandas as pd

from lsb_bayes import __version__
from lsb_bayes._support.files import atomic_path
from lsb_bayes.results.diagnostics import Diagnosis
from lsb_bayes.results.display import (
    Block,
    describe_series,
    describe_treatment,
    html,
    time_labels,
    with_units,
)
from lsb_bayes.results.fit import Fit
from lsb_bayes.results.verdict import Stationarity

UNTESTED = (
    "Stationarity was not tested: this model holds its curves constant.",
    "To test for change, fit it again on a basis such as Spline(5).",
)
_DPI = 150
_OPEN_ROWS = 30  # a longer table starts folded
_BEST_ROWS = 8
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { margin: 0; background: #fff; color: #1c2329; font: 16px/1.5 system-ui, sans-serif; }
main { max-width: 60rem; margin: auto; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: clamp(1.25rem, 4vw, 1.7rem); line-height: 1.25; margin: 0 0 .4rem; }
h2 { font-size: 1.2rem; margin: 2rem 0 .6rem; padding-bottom: .2rem; border-bottom: 1px solid #d5dbe0; }
#verdict, #warnings ul { padding: 1rem; border-left: 6px solid #0072b2; background: #eef5fa; }
#verdict.inconclusive { border-color: #77828b; background: #f2f4f5; }
#warnings ul { margin: 0; padding-left: 2rem; border-color: #d55e00; background: #fdf3ea; }
p { margin: .6rem 0; }
li + li { margin-top: .4rem; }
figure { margin: 0 0 1.5rem; break-inside: avoid; }
img { display: block; width: 100%; height: auto; }
figcaption, footer, .about { color: #4d5861; font-size: .9rem; }
footer { margin-top: 2rem; }
dl { display: grid; grid-template-columns: 11rem minmax(0, 1fr); gap: .3rem 1rem; margin: .6rem 0; }
dt { font-weight: 600; }
dd { margin: 0; }
.problem { color: #a84300; }
.table { overflow-x: auto; margin: .6rem 0; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e4e8eb; text-align: right; white-space: nowrap; }
tbody th, #search td, #search th { text-align: left; }
summary { cursor: pointer; }
@media (max-width: 36rem) {
  main { padding: .6rem; }
  dl { display: block; }
  dd { margin-bottom: .5rem; }
}
"""


def _block(block: Block) -> str:
    if isinstance(block, dict):
        rows = (f"<dt>{escape(key)}</dt><dd>{escape(text)}</dd>" for key, text in block.items())
        return f"<dl>{''.join(rows)}</dl>"
    if isinstance(block, pd.DataFrame):
        with pd.option_context("display.max_colwidth", None):
            table = f'<div class="table" tabindex="0">{html(block.rename_axis(None))}</div>'
        folded = f"<details><summary>Show all {len(block):,} rows</summary>{table}</details>"
        return table if len(block) <= _OPEN_ROWS else folded
    return html(block)


def _section(name: str, title: str, parts: Iterable[str]) -> str:
    return f'<section id="{name}"><h2>{title}</h2>\n{"\n".join(parts)}</section>'


def _verdict(fit: Fit, test: Stationarity | None) -> str:
    headline, *rest = UNTESTED if test is None else test.blocks()
    rest = [one.replace("see diagnose()", "see below") if isinstance(one, str) else one for one in rest]
    return (
        f'<section id="verdict" class="{test.conclusion if test else "inconclusive"}">'
        f'<h1>{escape(str(headline))}</h1><p class="about">{escape(describe_series(fit.spec))}</p>'
        f"{''.join(map(_block, rest))}</section>"
    )


def _picture(draw: Callable[[], Any], narrow: bool) -> str:
    from lsb_bayes.presentation.figures import canvas

    picture = io.BytesIO()
    with canvas.detached(narrow), warnings.catch_warnings():
        # The page's own text has every name in full, whatever the figure's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        draw().savefig(picture, format="png", dpi=_DPI, facecolor="white")
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"


def _figure(draw: Callable[[], Any], caption: str) -> str:
    """A phone gets its own layout: the wide one, shrunk, could not be read."""
    alt = escape(caption.partition(". ")[0])
    return (
        f'<figure><picture><source media="(max-width: 36rem)" srcset="{_picture(draw, True)}">'
        f'<img alt="{alt}" src="{_picture(draw, False)}"></picture>'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _figures(fit: Fit) -> Iterator[str]:
    yield _figure(lambda: fit.plot("series"), "The series.")
    yield _figure(
        lambda: fit.plot("spectrum"),
        "The fitted spectrum and its uncertainty. It is the one-sided power spectral density, in decibels.",
    )
    yield _figure(
        lambda: fit.plot("curves"),
        "The model's parameters over time. A pointwise band holds the curve at any one time with 95% "
        f"probability; a simultaneous band holds all of the curve at once. {_what_curves_describe(fit)}".strip(),
    )


def _what_curves_describe(fit: Fit) -> str:
    if not (treatment := describe_treatment(fit.spec)):
        return ""
    drift = " The mean of the differences is the drift." if fit.difference and "mean" in fit.basis else ""
    return f"They describe {treatment}.{drift}"


def _outliers(fit: Fit) -> list[Block]:
    spec = fit.spec
    values = {with_units("value", spec.series.units): spec.series.values[list(spec.outliers)]}
    about = (
        "These values are circled in the figure. They are treated as gaps, so they sway no estimate or test."
    )
    return [about, pd.DataFrame(values, time_labels(spec, spec.outliers))]


def _checks(diagnosis: Diagnosis) -> Iterator[str]:
    yield html(diagnosis.blocks()[0])
    rows = (
        f"<dt>✓ {escape(one.check)}</dt><dd>{escape(one.message)}</dd>"
        if one.ok
        else f'<dt class="problem">✗ {escape(one.check)}</dt><dd>{escape(one.message)}</dd>'
        for one in sorted(diagnosis, key=lambda one: one.ok)
    )
    yield f"<dl>{''.join(rows)}</dl>"
    law = "normal."
    if diagnosis.normal_scores is not None:
        law = "follow the fitted noise. The lower panels show their normal scores under it."
    caption = (
        f"The standardised one-step prediction errors. Under a right model they are independent and {law}"
    )
    yield _figure(diagnosis.plot, caption)


def _sections(
    fit: Fit, test: Stationarity | None, diagnosis: Diagnosis, source: Iterable[str], cautions: Iterable[str]
) -> Iterator[str]:
    yield _verdict(fit, test)
    problems = dict.fromkeys([*cautions, *fit.warnings, *(one.message for one in diagnosis.problems)])
    if shown := [one for one in problems if not (test and one in test.notes)]:
        yield _section(
            "warnings", "Warnings", ["<ul>", *(f"<li>{escape(one)}</li>" for one in shown), "</ul>"]
        )
    yield _section("figures", "Series, spectrum and curves", _figures(fit))
    if fit.spec.outliers:
        yield _section("outliers", "Outliers", map(_block, _outliers(fit)))
    yield _section("checks", "Checks", _checks(diagnosis))
    title, *model = fit.blocks()
    facts = [
        {key: text for key, text in block.items() if key != "search"} if isinstance(block, dict) else block
        for block in model
        if not isinstance(block, str)
    ]  # the warnings and the search have their own sections
    yield _section("model", "Model", map(_block, [title, *facts, *source, *fit.spec.series.notes]))
    if fit.search:
        table = fit.search.table
        best = [table.head(_BEST_ROWS)] if len(table) > _OPEN_ROWS else []
        yield _section("search", "Models tried", map(_block, [fit.search.reason, *best, table]))
    about = "On the link scale and on each basis as written, with 95% intervals."
    yield _section("coefficients", "Coefficients", map(_block, [about, fit.summary()]))


def write_report(
    fit: Fit, path: str | os.PathLike[str], *,
    test: Stationarity | None = None, diagnosis: Diagnosis | None = None,
    source: Iterable[str] = (), cautions: Iterable[str] = (),
) -> None:  # fmt: skip
    """Write the verdict, the warnings, the figures, the checks and the model, whole or not at all.

    `test` and `diagnosis` default to the fit's own. `source` is sentences on where the series came from, and
    `cautions` are more warnings. All are plain text.
    """
    with atomic_path(path) as temporary:
        temporary.touch()  # a folder that cannot be written fails now, not after the test
        if test is None and fit.testable:
            test = fit.stationarity()
        sections = "\n".join(_sections(fit, test, diagnosis or fit.diagnose(), source, cautions))
        title = f"{fit.spec.series.name or 'Series'}: {fit.process!r}"
        page = f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<main>
{sections}
<footer>Made with lsb-bayes {__version__}.</footer>
</main>
</body>
</html>
"""
        temporary.write_text(page, encoding="utf-8", errors="replace")
