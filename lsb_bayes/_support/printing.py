"""How results print, in a terminal and in a notebook."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable
from html import escape

import pandas as pd

_WIDTH = 100
type Block = str | dict[str, str] | pd.DataFrame


class Code(str):
    """Text whose lines are kept as they are."""

    __slots__ = ()


def _number(value: float) -> str:
    return f"{value:.2f}" if 1000 <= abs(value) < 1e9 else f"{value:.5g}"


def as_text(block: Block) -> str:
    if isinstance(block, str):
        return block if isinstance(block, Code) else textwrap.fill(block, _WIDTH)
    if isinstance(block, pd.DataFrame):
        return block.to_string(float_format=_number, na_rep="")
    indent = max(map(len, block)) + 4
    return "\n".join(
        textwrap.fill(value, _WIDTH, initial_indent=f"  {key}".ljust(indent), subsequent_indent=" " * indent)
        for key, value in block.items()
    )


def html(block: Block) -> str:
    """A block as escaped HTML."""
    if isinstance(block, str):
        return f"<pre>{escape(block)}</pre>" if isinstance(block, Code) else f"<p>{escape(block)}</p>"
    if isinstance(block, pd.DataFrame):
        return str(block.to_html(float_format=_number, na_rep="", border=0))
    left = 'style="text-align:left;vertical-align:top"'
    rows = (
        f"<tr><th {left}>{escape(key)}</th><td {left}>{escape(value)}</td></tr>"
        for key, value in block.items()
    )
    return f"<table>{''.join(rows)}</table>"


class Printable(ABC):
    """Something that prints as a title and blocks: paragraphs, lists of facts and tables."""

    @abstractmethod
    def blocks(self) -> list[Block]:
        """The title, then the rest."""

    def _overview(self) -> list[Block]:
        """Whatever should be read before the title."""
        return []

    def __repr__(self) -> str:
        lead = self._overview()
        return "\n".join(map(as_text, [*lead, *([""] if lead else []), *self.blocks()]))

    def _repr_html_(self) -> str:
        title, *rest = self.blocks()
        # The classes keep MathJax from reading dollar signs in a user's names as mathematics.
        body = f"<p><strong>{escape(str(title))}</strong></p>{''.join(map(html, rest))}"
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(html, self._overview()))}{body}</div>'
        )


def with_error(value: float, error: float) -> str:
    """A log evidence with its Monte Carlo error, if it has one."""
    return f"{value:.2f}" + (f" ± {max(error, 0.01):.2f}" if error else "")


def with_units(name: object, units: object) -> str:
    """A label such as "flow (m³/s)". A file's heading may already end in its units."""
    if name and units and not str(name).endswith((f"({units})", f"[{units}]")):
        return f"{name} ({units})"
    return str(name or units or "")


def listed(names: Iterable[str], most: int = 4) -> str:
    """Names for a sentence."""
    names = list(names)
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
