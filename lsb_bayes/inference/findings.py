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


def listed(names: Iterable[str], most: int = 4) -> str:
    """Names for a sentence."""
    names = list(names)
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
