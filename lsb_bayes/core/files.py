"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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
