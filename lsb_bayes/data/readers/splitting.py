"""From lines of text to rows of cells: comments and the delimiter."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from lsb_bayes.data.parsing.coded_times import compact_dates
from lsb_bayes.data.parsing.contents import MAX_CELLS, Account, Options, ReadError, check_size, quoted, spread
from lsb_bayes.data.parsing.dates import ISO_STAMP, is_clock, is_date
from lsb_bayes.data.parsing.numerals import evident_mark, is_missing, is_number

type Row = tuple[str, ...]

SPACES = " "
ONE_COLUMN = "\n"
_MOST_LINES = 0.7  # the share of lines that settles a layout; the rest may be titles and notes
_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", SPACES: "spaces", "|": "bars"}
_COMMENT = re.compile(r"\s*\"?(#+|%+|//|!)")
# Fixed-width output lets a long negative number touch the one before it.
_GLUED = re.compile(r"(?<=\d)-(?=\d*\.\d+(?![\d.])|9{3,}\b)")
_SINGLE_QUOTED = re.compile(r"(?<![^,;\t ])'([^'\"]{0,200})'(?=$|[,;\t ])")
_HALF_OF_DAY = re.compile(r"(?<=:\d\d) (?=[AP]M\b)")


@dataclass
class Sheet:
    """Rows of cells, one for each line of a text file or row of a spreadsheet."""

    rows: list[Row]
    comments: set[int]  # rows that were marked as comments; one may still be the header
    delimiter: str


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    return bool(ISO_STAMP.fullmatch(cell)) or is_number(cell) or is_date(cell) or is_clock(cell)


def padded(row: Row, width: int) -> Row:
    """A row with empty cells added, so that it has at least `width`."""
    return row + ("",) * (width - len(row))


def split_lines(lines: list[str], options: Options, account: Account) -> Sheet:
    """Split each line at the delimiter: the one given, declared or evident."""
    lines = [""] * min(options.skip, len(lines)) + lines[options.skip :]
    delimiter = options.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    comments = set()
    for index, line in enumerate(lines):
        mark = _COMMENT.match(line)
        if mark and not is_missing(re.split(r"[,;\t ]", line.strip(), maxsplit=1)[0].strip('"'), options):
            comments.add(index)
            lines[index] = line[: mark.start(1)] + line[mark.end() :]
    content = [line for index, line in enumerate(lines) if line.strip() and index not in comments]
    if not content:
        raise ReadError("it is empty, or holds only comments.")
    delimiter = delimiter or _find_delimiter(content, options)
    if delimiter != ONE_COLUMN:
        account.note(f"split at {_NAMES.get(delimiter, repr(delimiter))}")
    if sum(map(len, lines)) > MAX_CELLS:  # refuse before the cells are kept
        check_size(sum(_cell_count(line, delimiter) for line in lines), MAX_CELLS, "cells")
    rows: list[Row] = []
    cells = 0
    while len(rows) < len(lines):
        line, taken = lines[len(rows)], 1
        if '"' in line and len(rows) not in comments:
            line, taken = _whole_record(lines, len(rows))
        rows.append(_split(line, delimiter))
        cells += len(rows[-1])
        check_size(cells, MAX_CELLS, "cells")
        if taken > 1:
            comments.update(range(len(rows), len(rows) + taken - 1))
            rows.extend([()] * (taken - 1))
    return Sheet(rows, comments, delimiter)


def _cell_count(line: str, delimiter: str) -> int:
    return len(line.split()) if delimiter == SPACES and len(line) < MAX_CELLS else line.count(delimiter)


def _whole_record(lines: list[str], start: int) -> tuple[str, int]:
    """A line, joined to the next few if a quoted cell runs over them, and the number of lines taken."""
    if lines[start].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[start].replace('""', "")):
        for end in range(start + 1, min(start + 20, len(lines))):
            if lines[end].count('"') % 2:
                if re.match(r'[^"]*"($|[,;\t|])', lines[end].replace('""', "")):
                    return " ".join(lines[start : end + 1]), end + 1 - start
                break
    return lines[start], 1


def _split(line: str, delimiter: str) -> Row:
    if "#" in line:
        line = re.sub(r"(?<=\d)\s+# [^\"]*$", "", line)
    if "'" in line and '"' not in line:
        line = _SINGLE_QUOTED.sub(r'"\1"', line)
    if delimiter == SPACES:
        line = (_GLUED.sub(" -", line) if "-" in line else line).replace("\t", " ").strip()
        line = _HALF_OF_DAY.sub("", line) if "M" in line else line
    if not line.strip(" "):
        return ()
    if '"' not in line:
        return tuple(line.split() if delimiter == SPACES else map(str.strip, line.split(delimiter)))
    if delimiter == ONE_COLUMN:
        return (line.strip().removeprefix("=").strip('"').strip(),)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ReadError(f"the line {quoted(line)} cannot be split into cells ({error}).") from error
    return tuple(cell[2:-1] if cell.startswith('="') else cell.strip() for cell in cells)


def _find_delimiter(content: list[str], options: Options) -> str:
    numeric = [line[:5000] for line in spread(content) if re.search(r"\d", line)] or [content[0][:5000]]
    # Prose above and below the table must not outvote it.
    sample = [line for line in numeric if 2 * len(re.findall(r"[^\W\d]", line)) < len(line)]
    sample = sample if 3 * len(sample) > len(numeric) else numeric

    def splits(delimiter: str) -> bool:
        rows = [_split(line, delimiter) for line in sample]
        return sum(len(row) > 1 and any(map(is_value, row)) for row in rows) > 0.5 * len(rows)

    for delimiter in ";\t|":
        if splits(delimiter):
            return delimiter
    wholes = ["".join(_split(line, ONE_COLUMN)) for line in sample]
    mostly_numbers = np.mean([is_number(whole) for whole in wholes]) > _MOST_LINES
    if mostly_numbers and _is_one_column(content, wholes, options):
        return ONE_COLUMN
    words = [_split(line, SPACES) for line in sample]
    spaced = [len(row) > 1 and all(_is_bare_value(cell, options) for cell in row) for row in words]
    if np.mean(spaced) <= _MOST_LINES and splits(","):
        return ","
    # Notes can outnumber a few long rows.
    counts = {mark: sum(sum(map(is_number, _split(line, mark))) for line in sample) for mark in " ;\t|,"}
    best = max(counts, key=lambda mark: counts[mark])
    if counts[best] > 2 * counts[SPACES] + 2 * len(sample):
        return best
    return SPACES if splits(SPACES) else ONE_COLUMN


def _is_bare_value(cell: str, options: Options) -> bool:
    if "," in cell and " " not in cell:  # a cell with a space was quoted, commas and all
        return is_number(cell) and not cell.endswith(",")
    return is_value(cell) or is_missing(cell, options)


def _are_times(counts: np.ndarray) -> bool:
    """Whether whole numbers are row numbers, years, clock ticks or dates such as 20200731."""
    steps = set(np.diff(counts))
    even = steps in ({1}, {-1}) or (len(steps) == 1 and len(counts) > 7)
    return 0 not in steps and (even or compact_dates(counts) is not None)


def _is_one_column(content: list[str], wholes: list[str], options: Options) -> bool:
    """Whether lines such as "12,5" or "1 234" are one number each rather than two."""
    numbers = [whole for whole in wholes if is_number(whole)]
    mark = "," if any("," in whole for whole in numbers) else SPACES
    mark = SPACES if any(re.search(r"\d \d", whole) for whole in numbers) else mark
    pieces = [re.split(f"(?<=\\d){mark}(?=\\d)", whole) for whole in numbers]
    if {len(piece) for piece in pieces} == {1} or any(line.lstrip().startswith('"') for line in content[-1:]):
        return not any(whole.endswith(",") for whole in numbers)
    start = next((index for index, line in enumerate(content) if is_number(line.strip())), 0)
    header = _split(content[start - 1], mark) if start else ()
    if mark == "," and (options.decimal == "," or len(header) > 1):
        return options.decimal == ","
    firsts = [
        re.split(mark, line.strip())[0] for line in content[start : start + 50] if is_number(line.strip())
    ]
    counts = [int(first) for first in firsts if re.fullmatch(r"[0-9]{1,18}", first)]
    if len(counts) == len(firsts) > 2 and _are_times(np.array(counts)):
        return False
    uneven = len({len(piece) for piece in pieces}) > 1
    padded = any(re.match(r"0\d", piece[-1]) for piece in pieces if len(piece) > 1)
    if uneven or padded or len(header) == 1:
        return True
    if mark == SPACES or (options.decimal == "." and evident_mark(numbers) == ","):
        return False
    raise ReadError(
        f"lines such as {quoted(numbers[0])} could be one number or several. Pass decimal=',' for a decimal "
        "comma, delimiter=',' for columns, or delimiter='none' for thousands."
    )
