"""The folder that a batch saves its results in, and resumes from."""

import csv
import json
import os
import re
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from lsb_bayes._support.files import write_csv
from lsb_bayes.batch.jobs import digest
from lsb_bayes.fits.fit import Fit
from lsb_bayes.fits.saving.loading import load_tagged

SUMMARY, _SUFFIX = "summary.csv", ".fit.nc"
_SUMMARY_START = re.compile(rb'(\xef\xbb\xbf)?"?series"?[,;]"?verdict"?[,;]')
_PLAIN = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,59}")  # Windows reserves those


def file_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """A file for each name, safe on any system and distinct even where case is ignored."""
    names, files = list(names), {}
    alike = Counter(str(name).lower() for name in names)
    for name in names:
        text = str(name)
        if not (text.isascii() and _PLAIN.fullmatch(text.lower()) and alike[text.lower()] == 1):
            words = re.findall(r"[A-Za-z0-9]+", unicodedata.normalize("NFKD", text))
            text = f"{'_'.join(words)[:60] or 'series'}+{digest(repr(name))[:12]}"
        files[name] = text + _SUFFIX
    return files


class Folder:
    """Only the calling process touches it, so workers need not share its disk."""

    def __init__(self, out: str | os.PathLike[str]) -> None:
        if not isinstance(out, str | os.PathLike):
            raise TypeError(f"out must be a folder's name, not {out!r}.")
        if not os.fspath(out):
            raise ValueError("out is empty: give the name of a folder.")
        self.path = Path(out).expanduser().absolute()
        summary = self.path / SUMMARY
        if os.path.exists(summary) and not self._is_summary(summary):
            raise ValueError(f"{summary} was not written by a batch. Move it, or choose another folder.")
        self._abandoned = list(self.path.glob(".partial-*.nc")) if os.path.isdir(self.path) else []

    @staticmethod
    def _is_summary(path: Path) -> bool:
        with suppress(OSError), path.open("rb") as file:
            return bool(_SUMMARY_START.match(file.read(40)))
        return False

    def holds(self, file: Path) -> bool:
        """Whether `file` is one of this folder's results, and so no input."""
        is_result = file.name == SUMMARY or file.name.endswith(_SUFFIX)
        return is_result and file.parent.resolve() == self.path.resolve()

    def create(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            raise ValueError(f"Cannot write to the folder {self.path}: {error.strerror}.") from error

    def finished(self, file: str, fingerprint: str) -> tuple[Fit, int] | None:
        """The saved fit and its seed, if it is whole and came from the same data and options."""
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            fit, tag = load_tagged(self.path / file)
            if (facts := json.loads(tag))["fingerprint"] == fingerprint:
                return fit, facts["seed"]
        return None

    def save(self, file: str, fingerprint: str, fit: Fit, seed: int) -> None:
        fit.save(self.path / file, tag=json.dumps({"fingerprint": fingerprint, "seed": seed}))

    def finish(self, table: pd.DataFrame) -> None:
        """Write the summary, and clear away what a killed run was writing."""
        rows = table.reset_index().astype(object)
        rows["series"] = [name if isinstance(name, int | float) else str(name) for name in table.index]
        write_csv(rows, self.path / SUMMARY, quoting=csv.QUOTE_NONNUMERIC)
        for leftover in self._abandoned:
            leftover.unlink(missing_ok=True)
