"""Writing a file whole or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds, and vanishes otherwise.

    The temporary path is hidden, lies in the same folder and has the same suffix, so writers that pick a
    format by suffix work. A file that is replaced keeps its permissions.

    Examples
    --------
    >>> with atomic_path("curves.csv") as temporary:  # doctest: +SKIP
    ...     table.to_csv(temporary)
    """
    target = Path(path).expanduser().resolve()  # through a symbolic link, as open() would write
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder: give the name of a file in it.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    # Not mkstemp: its files are private to their owner whatever the umask.
    temporary = target.with_name(f".partial-{secrets.token_hex(8)}{target.suffix}")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _as_text(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front. Numbers are untouched."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"[\t\r]|\s*[=+\-@]", cell) else cell


def write_csv(table: "pd.DataFrame", path: str | os.PathLike[str], **options: Any) -> None:
    """Write a table without its index, whole or not at all, with its text safe to open in a spreadsheet."""
    safe = table.apply(lambda column: column.map(_as_text) if column.dtype.kind == "O" else column)
    with atomic_path(path) as temporary:
        safe.rename(columns=_as_text).to_csv(temporary, index=False, errors="replace", **options)
