"""From a file's bytes to lines of text: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lsb_bayes.data.parsing.contents import (
    MAX_LINES,
    MAX_TEXT_BYTES,
    Account,
    ReadError,
    check_size,
    listing,
    quoted,
)

ZIP_SIGNATURE = b"PK\x03\x04"
_MAX_NUL_SHARE = 0.05  # of the characters: a file with more NULs is binary, not padded text
# In UTF-16 without a byte-order mark, every other byte of Latin text is zero.
_UTF16_ZERO_SHARE = 0.3  # of all bytes: the least that are zeros on one side, even or odd
_UTF16_STRAY_RATIO = 0.1  # the most zeros on the other side, relative to those
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
]  # fmt: skip
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
_SPACES = "\u00a0\u202f\u2009\u3000\x0c"
_MINUSES = "\u2212\u2013\u2010\u2011"
_FULL_WIDTH = dict(zip("０１２３４５６７８９．－＋／：", "0123456789.-+/:", strict=True))
_PLAIN_FOR = dict.fromkeys(_INVISIBLE, "") | dict.fromkeys(_SPACES, " ") | dict.fromkeys(_MINUSES, "-")


def read_lines(path: Path, encoding: str | None, account: Account) -> list[str]:
    """The lines of a text file, which may be compressed."""
    text = _decode(_unpack(path, account), encoding, account).rstrip("\x00")
    if re.search(r"[\x01-\x08]", text) or text.count("\x00") > _MAX_NUL_SHARE * len(text):
        raise ReadError(
            "it is neither text nor a known binary format (xlsx, Parquet, netCDF, npy, MAT, WAV, EDF, "
            "miniSEED, SAC). If it is text, name its encoding with encoding=."
        )
    if "\x00" in text:  # padding, or what a logger leaves when its power fails
        account.doubt("NUL characters read as spaces")
        text = text.replace("\x00", " ")
    if re.match(r"\s*(<[!?a-zA-Z][^,;\t\n]*>\s*[<\n]|\{\s*\"|\[\s*[\[{])", text[:500]):
        raise ReadError("it is HTML, XML or JSON, not a table. Download or export the data as CSV.")
    if "\r\n" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = plain(text.replace("\r", "\n"))
    check_size(text.count("\n"), MAX_LINES, "lines of text")
    return text.split("\n")


def plain(text: str) -> str:
    """Text without the typographic spaces, signs, digits and invisible marks that pasting brings."""
    for character, replacement in (_PLAIN_FOR | _FULL_WIDTH).items():
        text = text.replace(character, replacement)
    return text


def _unpack(path: Path, account: Account) -> bytes:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(ZIP_SIGNATURE):
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
            if len(members) != 1:
                raise ReadError(
                    f"the archive holds {listing([quoted(name) for name in members])}. Unpack it."
                )
            if archive.getinfo(members[0]).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                # zipfile cannot bound the memory that other methods take.
                raise ReadError("the archive uses an unusual compression. Unpack it.")
            account.note(f"{quoted(members[0])} in the archive")
            with archive.open(members[0]) as member:
                data = member.read(MAX_TEXT_BYTES + 1)
    else:
        opener = next((opener for magic, opener in _COMPRESSIONS.items() if start.startswith(magic)), open)
        with opener(path, "rb") as stream:
            data = stream.read(MAX_TEXT_BYTES + 1)
    check_size(len(data), MAX_TEXT_BYTES, "bytes of text")
    return data


def _decode(data: bytes, encoding: str | None, account: Account) -> str:
    encoding = encoding or _marked_encoding(data)
    if encoding:
        account.note(f"encoding {encoding}")
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError) as error:
            raise ReadError(
                f"it is not {encoding} text ({error}). Name its encoding with encoding=."
            ) from error
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and separators, so a wrong one can only garble names.
        account.note("not UTF-8, so taken as Windows-1252 (if names look wrong, pass encoding=)")
        return data.decode("cp1252", errors="replace")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    fewer, more = sorted((even, odd))
    if more > _UTF16_ZERO_SHARE * len(data[:2000]) and fewer < _UTF16_STRAY_RATIO * more:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
