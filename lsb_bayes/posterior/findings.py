"""The record of one check."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One check. If it is not `ok`, the message says what to try next."""

    check: str
    ok: bool
    message: str


def finding(check: str, problems: Iterable[str | bool], otherwise: str) -> Finding:
    """A finding from the messages of those problems that are present."""
    message = " ".join(problem for problem in problems if isinstance(problem, str))
    return Finding(check, not message, message or otherwise)
