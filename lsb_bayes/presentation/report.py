"""A fit as one HTML file that needs nothing else: no script, no font and no link to follow."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsb_bayes import __version__
from lsb_bayes._support.files import atomic_path
from lsb_bayes._support.interrupts import never_lost
from lsb_bayes._support.printing import Block, html, with_units
from lsb_bayes.fits.channels import ChannelFit
from lsb_bayes.fits.fit import Fit
from lsb_bayes.inference.hypotheses.diagnostics import Diagnosis
from lsb_bayes.modelling.words import describe_series, describe_treatment, time_labels
from lsb_bayes.posterior.verdict import Stationarity
from lsb_bayes.results.effects import covariate_names
from lsb_bayes.results.links import by_arrow

if TYPE_CHECKING:
    from lsb_bayes.presentation.figures.changes import Marked

type Draw = Callable[[], Any]  # makes a figure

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
#description, #warnings ul { padding: 1rem; border-left: 6px solid #0072b2; background: #eef5fa; }
.lead { font-size: 1.08rem; }
#log:checked ~ .linear, #log:not(:checked) ~ .log { display: none; }
#warnings ul { margin: 0; padding-left: 2rem; border-color: #d55e00; background: #fdf3ea; }
p { margin: .6rem 0; }
li + li { margin-top: .4rem; }
figure { margin: 0 0 1rem; break-inside: avoid; }
img { display: block; width: 100%; height: auto; }
.tiles { display: grid; grid-template-columns: 1fr 1fr; align-items: end; }
.wide { overflow-x: auto; }
.wide img { min-width: 46rem; }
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
summary, label { cursor: pointer; color: #005a8c; }
details { margin: .6rem 0; }
@media (max-width: 36rem) {
  main { padding: .6rem; }
  dl, .tiles { display: block; }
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
        return table if len(block) <= _OPEN_ROWS else _folded(f"Show all {len(block):,} rows", [table])
    return html(block)


def _folded(title: str, parts: Iterable[str]) -> str:
    return f"<details><summary>{escape(title)}</summary>{'\n'.join(parts)}</details>"


def _section(name: str, title: str, parts: Iterable[str]) -> str:
    return f'<section id="{name}"><h2>{title}</h2>\n{"\n".join(parts)}</section>'


def _lead(fit: Fit) -> str:
    return (
        f'<section id="description"><h1>{escape(fit.spec.series.name or "The series")}: what changed</h1>'
        f'<p class="lead">{escape(fit.describe())}</p>'
        f'<p class="about">{escape(describe_series(fit.spec))}</p></section>'
    )


def _verdict(test: Stationarity | None) -> Iterator[str]:
    headline, *rest = UNTESTED if test is None else test.blocks()
    yield f"<p><strong>{escape(str(headline))}</strong></p>"
    for one in rest:
        yield _block(one.replace("see diagnose()", "see the warnings") if isinstance(one, str) else one)


def _picture(draw: Draw, narrow: bool) -> str:
    """A PNG of 256 colours, which is a third of the size and looks the same."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    from lsb_bayes.presentation.figures import canvas

    with canvas.detached(narrow), warnings.catch_warnings():
        # The page's own text has every name in full, whatever the figure's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = draw()
        figure.set(dpi=_DPI, facecolor="white")
        for ax in figure.axes:
            ax.minorticks_off()  # ticks are most of the cost of a figure
        (drawn := FigureCanvasAgg(figure)).draw()  # savefig would draw it twice
    image, file = Image.fromarray(np.asarray(drawn.buffer_rgba())).convert("RGB"), io.BytesIO()
    image.quantize(method=Image.Quantize.MAXCOVERAGE).save(file, "png")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _image(draw: Draw, caption: str, narrow: bool = False) -> str:
    return f'<img alt="{escape(caption.partition(". ")[0])}" src="{_picture(draw, narrow)}">'


def _captioned(pictures: str, caption: str) -> str:
    return f"<figure>{pictures}<figcaption>{escape(caption)}</figcaption></figure>"


def _figure(draw: Draw, caption: str) -> str:
    """A phone gets its own layout: the wide one, shrunk, could not be read."""
    narrow = f'<source media="(max-width: 36rem)" srcset="{_picture(draw, True)}">'
    return _captioned(f"<picture>{narrow}{_image(draw, caption)}</picture>", caption)


def _tiles(draws: Iterable[Draw], caption: str) -> str:
    """Narrow figures, side by side where there is room. Each is drawn once for all screens."""
    return _captioned(
        f'<div class="tiles">{"".join(_image(one, caption, True) for one in draws)}</div>', caption
    )


def _wide(draw: Draw, caption: str) -> str:
    """A figure that few will unfold is drawn once, and scrolls on a phone."""
    return _captioned(f'<div class="wide" tabindex="0">{_image(draw, caption)}</div>', caption)


def _changes(fit: Fit, marked: "Marked") -> Iterator[str]:
    from lsb_bayes.presentation.figures import changes
    from lsb_bayes.presentation.figures.components import changing_season
    from lsb_bayes.presentation.figures.story import Story
    from lsb_bayes.presentation.plots import changes_figure

    caption = (
        "The series and its changes. The numbers match the list below, where brackets hold 95% intervals."
    )
    story = Story(marked, season=None if isinstance(fit, ChannelFit) else changing_season(fit))
    yield _figure(lambda: changes_figure(story), caption if len(marked.changes) else "The series.")

    def item(change: pd.Series) -> str:
        chance = changes.chance_in_words(change["probability"])
        return f'<li>{escape(change["text"])} <span class="about">Probability {chance}.</span></li>'

    yield f"<ol>{''.join(item(one) for _, one in marked.changes.iterrows())}</ol>"
    if others := [item(one) for _, one in fit.changes()[len(marked.changes) :].iterrows()]:
        yield _folded(
            f"{'Other' if marked.unmarked else 'Less likely'} findings ({len(others)})",
            ["<ul>", *others, "</ul>"],
        )


def _spectrum(fit: Fit) -> Iterator[str]:
    """Both frequency axes. A tick box chooses between the images, which takes a style rule and no script."""
    from lsb_bayes.presentation import plots
    from lsb_bayes.presentation.figures import requests, spectra
    from lsb_bayes.presentation.figures.fitted_spectra import MOST_LINES, drawn_spectrum, is_steady

    linear, log = (requests.frequencies(fit.spec, log) for log in (False, True))
    log = log[np.diff(log, append=np.inf) < linear[1]][::2]  # above these, the even ones are closer
    spectrum, log_first = drawn_spectrum(fit, np.union1d(linear, log), None, None, None, False)
    about = "It is the one-sided power spectral density, in decibels."
    if spectrum.sizes["time"] <= MOST_LINES:
        lines = (
            partial(plots.spectrum_figure, spectrum, log, is_steady(fit, False)) for log in (False, True)
        )
        yield _tiles(lines, f"The fitted spectrum, on a linear and on a log frequency axis. {about}")
        return
    yield f'<input type="checkbox" id="log"{" checked" * log_first}> <label for="log">Log frequency axis</label>'
    caption = (
        f"The fitted spectrum and its uncertainty. {about} A feature under the band's width may be noise."
    )
    for name in ("linear", "log"):
        images = (
            partial(spectra.image_figure, draw, spectrum, name == "log")
            for draw in (spectra.draw_power, spectra.draw_width)
        )
        yield f'<div class="{name}">{_tiles(images, caption)}</div>'


def _rhythms(fit: Fit) -> Iterator[str]:
    from lsb_bayes.presentation.figures import rhythms
    from lsb_bayes.presentation.plots import amplitude_figure

    yield _figure(
        partial(amplitude_figure, rhythms.local_amplitude(fit)),
        "The size of the swings at each time. Twice the amplitude is 6 dB more.",
    )
    if courses := rhythms.rhythm_courses(fit):
        yield _tiles(
            (partial(rhythms.rhythms_figure, courses, columns=[column]) for column in (0, 1)),
            "The main rhythms. Each is a peak of the spectrum, followed between the troughs on its two sides.",
        )


def _findings(fit: Fit) -> Iterator[str]:
    """The sections that show the series and what was found in it."""
    from lsb_bayes.presentation.figures.changes import Marked
    from lsb_bayes.presentation.figures.fitted_spectra import is_steady

    if fit.spec.grouping.by:
        caption = (
            "The difference in power between the conditions. Where a simultaneous band leaves 0, it is sure even "
            "though every frequency was looked at. The sections below describe the conditions' average."
        )
        yield _section(
            "conditions", "The conditions compared", [_figure(partial(fit.plot, "conditions"), caption)]
        )
    marked = Marked(fit)
    yield _section("changes", "The series and its changes", _changes(fit, marked))
    if marked.parts is not None and marked.parts.sizes["component"] > 1:  # a trend alone is drawn above
        draw = partial(fit.plot, "components", draws=200)
        caption = "The series taken apart. The components and the remainder add up to it."
        yield _section("components", "Components", [_figure(draw, caption)])
    if covariate_names(fit.spec):
        caption = "The effect of one more unit of each covariate, in the series' units."
        yield _section(
            "effects", "Effects of the covariates", [_figure(partial(fit.plot, "effects"), caption)]
        )
    if fit.spec.outliers:
        yield _section("outliers", "Outliers", map(_block, _outliers(fit)))
    if isinstance(fit, ChannelFit):
        yield _section("links", "Links between channels", _links(fit))
        return
    yield _section("spectrum", "Spectrum", _spectrum(fit))
    if not is_steady(fit, bool(fit.difference)):
        yield _section("rhythms", "Amplitude and rhythms", _rhythms(fit))


def _links(fit: ChannelFit) -> Iterator[str]:
    yield _block(
        "Does the first channel's past help to predict the second, given all the others? p_adjusted allows for the "
        "number of pairs. The columns that start with change ask whether the link changes over time."
    )
    yield _block(by_arrow(fit.connections()))
    caution = "The diagonal has each channel's spectrum. It is never exactly zero: the table says which links exist."
    yield _wide(partial(fit.plot, "granger"), f"The strength of each directed link. {caution}")
    yield _wide(partial(fit.plot, "coherence"), f"The squared coherence of each pair. {caution}")


def _curves(fit: Fit) -> str:
    from lsb_bayes.presentation.plots import brief_curves

    which = (
        " Of the many, these are the sigmas and the first that vary." if isinstance(fit, ChannelFit) else ""
    )
    return _wide(
        partial(brief_curves, fit),
        f"The model's parameters over time.{which} A pointwise band holds the curve at any one time with 95% "
        f"probability; a simultaneous band holds all of the curve at once. {_what_curves_describe(fit)}".strip(),
    )


def _what_curves_describe(fit: Fit) -> str:
    if not (treatment := describe_treatment(fit.spec)):
        return ""
    drift = " The mean of the differences is the drift." if fit.difference and "mean" in fit.basis else ""
    return f"They describe {treatment}.{drift}"


def _outliers(fit: Fit) -> list[Block]:
    series, wild = fit.spec.series, list(fit.spec.outliers)
    *runs, at = np.unravel_index(wild, [*map(len, series.labels.values()), len(series)])
    table = {
        dim: np.array(labels)[run] for (dim, labels), run in zip(series.labels.items(), runs, strict=True)
    }
    table[with_units("value", series.units)] = series.values.ravel()[wild]
    circled = "" if series.trials else "are circled in the figure. They "
    about = f"These values {circled}are treated as gaps, so they sway no estimate or test."
    return [about, pd.DataFrame(table, time_labels(fit.spec, at.tolist()))]


def _checks(diagnosis: Diagnosis) -> Iterator[str]:
    yield html(diagnosis.blocks()[0])
    rows = (
        f"<dt>✓ {escape(one.check)}</dt><dd>{escape(one.message)}</dd>"
        if one.ok
        else f'<dt class="problem">✗ {escape(one.check)}</dt><dd>{escape(one.message)}</dd>'
        for one in sorted(diagnosis, key=lambda one: one.ok)
    )
    law = "normal."
    if diagnosis.normal_scores is not None:
        law = "follow the fitted noise. The lower panels show their normal scores under it."
    caption = (
        f"The standardised one-step prediction errors. Under a right model they are independent and {law}"
    )
    yield _folded("Every check, and the residuals", ["<dl>", *rows, "</dl>", _wide(diagnosis.plot, caption)])


def _sections(
    fit: Fit, test: Stationarity | None, diagnosis: Diagnosis, source: Iterable[str], cautions: Iterable[str]
) -> Iterator[str]:
    yield _lead(fit)
    problems = dict.fromkeys([*cautions, *fit.warnings, *(one.message for one in diagnosis.problems)])
    if problems:
        items = (f"<li>{escape(one)}</li>" for one in problems)
        yield _section("warnings", "Warnings", ["<ul>", *items, "</ul>"])
    yield from _findings(fit)
    yield _section("verdict", "Test of stationarity", _verdict(test))
    yield _section("checks", "Checks", _checks(diagnosis))
    yield _section("model", "Model", _model(fit, source))


def _model(fit: Fit, source: Iterable[str]) -> Iterator[str]:
    yield from map(_block, [f"{fit.title}.", *source, *fit.spec.series.notes])
    facts = next(block for block in fit.blocks() if isinstance(block, dict))
    facts.pop("search", None)
    yield _folded("Equation, priors and coefficient curves", [_block(facts), _curves(fit)])
    about = "On the link scale and on each basis as written, with 95% intervals."
    yield _folded("Coefficients", map(_block, [about, fit.summary()]))
    if fit.search:
        table = fit.search.table
        best = [table.head(_BEST_ROWS)] if len(table) > _OPEN_ROWS else []
        yield f'<div id="search">{_folded("Models tried", map(_block, [fit.search.reason, *best, table]))}</div>'


def write_report(
    fit: Fit, path: str | os.PathLike[str], *,
    test: Stationarity | None = None, diagnosis: Diagnosis | None = None,
    source: Iterable[str] = (), cautions: Iterable[str] = (),
) -> None:  # fmt: skip
    """Write the description, the warnings, the figures, the verdict, the checks and the model, whole or not at all.

    `test` and `diagnosis` default to the fit's own. `source` is sentences on where the series came from, and
    `cautions` are more warnings. All are plain text.
    """
    with atomic_path(path) as temporary, never_lost():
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
