"""Finding the table among rows of cells: titles, header, units, footers and further tables."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from lsb_bayes.data.parsing.contents import MAX_CELLS, Account, Options, ReadError, check_size, quoted, spread
from lsb_bayes.data.parsing.dates import is_date, month_number
from lsb_bayes.data.parsing.numerals import is_missing, is_number
from lsb_bayes.data.parsing.time_columns import names_time
from lsb_bayes.data.readers.splitting import SPACES, Row, Sheet, is_value, padded

_MOST_CELLS = 0.6  # the share that makes a column one of values, or a row one of units
_MAX_HEADER_ROWS = 6
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%‰²³].*|deg.*|\w{1,4}/\w{1,3}|[munµμkhc]?(s|v|m|g|a|pa|hz|w|wh|t)|sec|min"
    r"|\w{1,6}/\w{1,3}[\^/ ][\w^/ -]{1,8}|\w{1,4}( \w{1,3}\^?-\d)+"  # W/m^2, m s-1
    r"|h|yr|mo|dy|hr|mn|utc|ppm|ppb|mbar|db|[ckf]|units?|seconds"
    r"|volts?|counts|usd|eur|yyyy.*|hh:mm.*|bpm|ts|rn",
    re.IGNORECASE,
)
_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs|srate)[\W_]{0,4}(?:hz\W{0,4})?"
    r"(?<![.,-])(\d+(?:[.,]\d+)?)(?![\d.,]*\d) ?(khz|hz|sps|$)",
    re.IGNORECASE,
)
_CODED_YEAR = re.compile(r"^(?:[XYF]([12]\d{3})|([12]\d{3}) \[\w+\])$")  # X1960, 1960 [YR1960]


@dataclass
class Block:
    """A table's rows, all of one width, with the names, units and sampling rate found above them."""

    rows: list[Row]
    lines: np.ndarray  # of each row, from 1
    names: Row = ()
    units: Row = ()
    fs: float | None = None
    short: list[int] = field(default_factory=list)  # rows that were padded to the width
    blank: list[int] = field(default_factory=list)  # empty lines among the rows


def find_table(sheet: Sheet, options: Options, account: Account) -> Block:
    """Table number `options.table` of a sheet, counting from 0."""
    filled = [index for index, row in enumerate(sheet.rows) if any(row) and index not in sheet.comments]
    if wide := _months_down(sheet, filled) or _wide_table(sheet, filled, options, account):
        return wide
    sample = [sheet.rows[index] for index in spread(filled) if any(map(is_value, sheet.rows[index][:200]))]
    if not sample:
        raise ReadError("it holds no numbers. If its cells are split wrongly, pass delimiter=.")
    width = Counter(map(len, sample)).most_common(1)[0][0]
    key = _key_column([row for row in sample if len(row) == width])
    tables = _tables(sheet, key, width, options)
    if options.table >= len(tables):
        raise ReadError(
            f"it has {len(tables)} table(s), so there is no table={options.table} (counting from 0)."
        )
    found = tables[options.table]
    if len(tables) > 1:
        other = 1 if options.table == 0 else 0
        title = _title(sheet, tables[other - 1][-1] + 1 if other else 0, tables[other][0])
        say = account.note if options.table else account.doubt
        say(
            f"table {options.table} of {len(tables)} read; another starts at line {tables[other][0] + 1}, "
            f"under {quoted(title, 120)} (pass table={other} for it)"
        )
    top = tables[options.table - 1][-1] + 1 if options.table else 0
    below = [index for index in filled if index > found[-1]]
    if below and options.table == len(tables) - 1:
        account.note(
            f"{len(below):,} footer line(s) skipped from {quoted(' '.join(sheet.rows[below[0]]), 30)}"
        )
    return _block(sheet, found, top, options, account)


def _key_column(rows: list[Row]) -> int:
    """The first column of numbers or dates, by which data rows are told from text."""
    shares = [np.mean([is_value(cell) for cell in cells]) for cells in list(zip(*rows, strict=True))[:200]]
    return next((index for index, share in enumerate(shares) if share > _MOST_CELLS), int(np.argmax(shares)))


def _tables(sheet: Sheet, key: int, width: int, options: Options) -> list[list[int]]:
    """The rows of each table. Text inside a table is an error, since skipping it would shift time."""
    runs: list[list[int]] = []
    texts: list[list[Row]] = [[]]  # above each run, and below the last
    for index, row in enumerate(sheet.rows):
        if index in sheet.comments or not row or (not any(row) and width > 1):
            continue
        if _is_data(row, key, width, options, inside=bool(runs) and not texts[-1]):
            if texts[-1] or not runs:
                runs.append([])
                texts.append([])
            runs[-1].append(index)
        else:
            if width == 1 and len(runs) == 1 and len(runs[0]) < 9 and _are_empty(sheet, runs[0]):
                runs, texts = [], [texts[0] + texts[1]]  # only empty rows so far, under a title
            texts[-1].append(row)
    if not runs:
        raise ReadError("it holds no rows of numbers. If its cells are split wrongly, pass delimiter=.")
    longest = max(map(len, runs))
    tables: list[list[int]] = []
    seen: set[Row] = set()
    for number, run in enumerate(runs):
        above, below = texts[number], texts[number + 1]
        scrap = len(run) <= 5 and 4 * len(run) < longest
        usual = width > 1 and 2 * sum(len(sheet.rows[index]) == width for index in run) > len(run)
        if scrap and not tables and any(_is_header(row, width) for row in below):
            continue  # facts about the series, above its header
        if scrap and tables and width > 1 and not usual:
            continue  # a footnote that starts with a number
        if not tables or set(above) <= seen:
            tables = tables or [[]]
            tables[-1].extend(run)  # the header may be repeated on every page
        elif any(_is_header(row, width) for row in above) or (width > 1 and len(above) > 1 and not usual):
            tables.append(run)
        else:
            line = sheet.rows.index(above[0], runs[number - 1][-1]) + 1
            cell = above[0][min(key, len(above[0]) - 1)]
            raise ReadError(
                f"line {line} has {quoted(cell)}, which is not a number or a date. Correct it, pass "
                f"missing={quoted(cell)} if it marks a missing value, or skip= if the table starts below it."
            )
        seen.update(above)
    return tables


def _are_empty(sheet: Sheet, indices: list[int]) -> bool:
    return not any(any(sheet.rows[index]) for index in indices)


def _is_data(row: Row, key: int, width: int, options: Options, inside: bool) -> bool:
    """Whether a row holds data. `key` is the first column of values; `inside` says that data came just before."""
    if width > 1 and sum(map(bool, row)) == 1 and not options.across:
        lone = next(filter(None, row))
        if len(row) == 1:  # a count above the table, a code below it, or a date without its value
            return inside and (is_date(lone) or lone.isdigit())
        if not inside and not is_value(lone):
            return False
    if len(row) <= key or (not inside and 2 * len(row) < width):
        return False
    if is_value(row[key]):
        return inside or len(row) == 1 or not _mostly_words(row[key + 1 :], options) or len(row) == width
    if not is_missing(row[key], options) or re.fullmatch(r"-{4,}", row[key]):
        return False
    if width == 1:
        return (
            inside
            or bool(re.fullmatch(r"|\W|n.?a.?|null|#.*", row[0], re.I))
            or row[0] in (options.missing or ())
        )
    return all(is_value(cell) or is_missing(cell, options) for cell in row[key:]) and (
        inside or any(map(is_value, row)) or row[key].lower() in ("na", "nan")
    )


def _mostly_words(cells: Row, options: Options) -> bool:
    return 2 * sum(not is_value(cell) and not is_missing(cell, options) for cell in cells) > len(cells)


def _is_header(row: Row, width: int) -> bool:
    words = sum(bool(cell) and not is_value(cell) for cell in row)
    return width > 1 and words >= max(2, width // 2)


def _title(sheet: Sheet, start: int, stop: int) -> str:
    rows = [row for row in sheet.rows[start:stop] if any(row)]
    return " ".join(" ".join(row) for row in (rows[:-1] or rows)[:4])


def _block(sheet: Sheet, found: list[int], top: int, options: Options, account: Account) -> Block:
    """The table in the rows `found`, with its header from the rows between `top` and those."""
    numbered = _numbered_header(sheet, found, top, account)
    found = found[1:] if numbered else found
    rows = [sheet.rows[index] for index in found]
    width = max(map(len, rows))
    check_size(width * len(rows), MAX_CELLS, "cells")
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    above = [row for row in sheet.rows[top : found[0]] if re.search(r"[^-=_*+| ]", "".join(row))][-200:]
    names, units = (numbered, ()) if numbered else _tall_header(above, rows, sheet.delimiter)
    if not names:
        names, units = _header(above, usual, width, sheet.delimiter)
    if width > max(usual, len(names)) and not options.across:
        width = max(usual, len(names))
        for index, row in zip(found, rows, strict=True):
            if any(
                re.search(r"\d", cell) or is_missing(cell, options) for cell in row[width:] if cell.strip("*")
            ):
                raise ReadError(
                    f"line {index + 1} has {len(row)} cells where the others have {usual}. Correct it, check "
                    "delimiter= and decimal=, or pass across=True if the rows continue one series."
                )
            if any(row[width:]):
                account.note("remarks after the last column ignored")
        rows = [row[:width] for row in rows]
    if len(names) == 1 < width and (options.delimiter or not re.fullmatch(r"[-+]?\d{1,7}", rows[0][0])):
        names = ()  # a title: the first cell is not half of a number with a comma
    if names and width > len(names) and sheet.delimiter == "," and any(row[-1] for row in rows):
        if width > len(names) + 1 or any(row[0] != str(count) for count, row in enumerate(rows, 1)):
            raise ReadError(
                f"the header has {len(names)} cells but the rows have {width}. If commas are also decimal or "
                "thousands marks, quote those numbers or save the file with semicolons."
            )
        names = ("", *names)  # R's row numbers
    if width == 1 and names and len(rows) > 1:
        if _pads_the_header(names[0], rows):
            account.note(f"line {found[0] + 1}, under the header, skipped")
            found, rows = found[1:], rows[1:]
        if re.search(r"(?<![\w.])\d+[.,]\d|^\W*\d+\W*\w{0,3}$", names[0][:200]):
            account.doubt(f"{quoted(names[0])} taken as the header (if it is a value, correct it)")
    if titles := len(above) - bool(names) - bool(units):
        account.note(f"{titles} other line(s) above the data skipped")
    last = above[-1] if len(above) > 1 else ()
    if len(last) == usual > 1 and re.search(r"\d", last[0]) and all(map(is_value, last[1:])):
        account.doubt(f"{quoted(' '.join(last))}, above the data, not read as data (if it is, correct it)")
    block = Block([padded(row, width) for row in rows], np.array(found) + 1, names, units)
    block.short = [position for position, row in enumerate(rows) if len(row) < usual]
    block.blank = [
        index + 1 for index in range(found[0], found[-1]) if not any(sheet.rows[index])
        and index not in sheet.comments and (width > 1 or not sheet.rows[index])
    ]  # fmt: skip
    for row in above:
        if rate := _RATE.search(" ".join(row).strip()[:300]):
            block.fs = float(rate[1].replace(",", ".")) * (1000 if rate[2].lower() == "khz" else 1) or None
            if re.fullmatch(r"[1-9]\d*,\d{3}", rate[1]):
                block.fs = None  # 1,000 could be either
    return block


def _pads_the_header(name: str, rows: list[Row]) -> bool:
    """Whether a lone column starts with a dash for no units, or with the empty row under a title."""
    is_title = " " in name and not name.endswith((")", "]"))
    return (rows[0] == ("-",) or (rows[0] == ("",) and is_title)) and rows.count(rows[0]) == 1


def _numbered_header(sheet: Sheet, found: list[int], top: int, account: Account) -> Row:
    """The first row, if it is the 0, 1, 2... with which pandas heads unnamed columns."""
    first = sheet.rows[found[0]]
    names = first[1:] if first[0] == "" else first
    if len(found) < 3 or not names or names != tuple(map(str, range(len(names)))):
        return ()
    if any(map(any, sheet.rows[top : found[0]])):
        return ()
    later = [cell for index in spread(found[1:]) for cell in sheet.rows[index][-len(names) :] if cell]
    fractional = not any(cell.lstrip("-").isdigit() for cell in later)
    if first[0] == "" or (len(names) > 2 and fractional):
        return first
    if fractional:
        line = found[0] + 1
        account.doubt(
            f"line {line}, {quoted(' '.join(first))}, read as data (if it is a header, pass skip={line})"
        )
    return ()


def _are_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    like_units = sum(bool(_UNIT.fullmatch(cell[:40])) and cell not in "tTaAcCfF" for cell in cells)
    return like_units >= max(_MOST_CELLS * len(cells), 1)


def _tall_header(above: list[Row], rows: list[Row], delimiter: str) -> tuple[Row, Row]:
    """The names and units of a header that goes on below its names, with units, processing or sensors."""
    width = max(len(_trimmed(row)) for row in spread(rows))
    header = above[-_MAX_HEADER_ROWS:]
    if width < 2 or (delimiter == SPACES and any(len(row) != width for row in header[-3:])):
        return (), ()

    def are_names(row: Row) -> bool:
        cells = _trimmed(row)
        complete = width <= len(set(cells)) == len(cells) <= len(rows[0]) and all(cells[1:])
        return complete and not any(map(is_value, cells))

    timed = [index for index, row in enumerate(header) if any(map(names_time, row[:3]))]
    plain = [index for index, row in enumerate(header) if are_names(row) and not _are_units(row)]
    if timed and are_names(header[timed[-1]]):
        top = timed[-1]
    elif plain and (not timed or timed[-1] < plain[-1]):
        top = plain[-1]
    else:
        return (), ()
    names, below = _trimmed(header[top]), header[top + 1 :]
    # "TS" is how Campbell's loggers start their row of units, whatever the others are.
    units = next((row for row in below if row[0] == "TS" or _are_units(_trimmed(row))), ())
    if any(len(_trimmed(row)) > len(names) for row in below) or (len(units) == 1 and len(below) == 1):
        return (), ()
    if units or (top in timed and len(below) > 1 and not any(map(are_names, below[-1:]))):
        return padded(names, len(rows[0])), units if len(units) > 1 else ()
    return (), ()


def _trimmed(row: Row) -> Row:
    return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]


def _header(above: list[Row], usual: int, width: int, delimiter: str) -> tuple[Row, Row]:
    """The names and the units among the last rows above the data."""
    index_name = ""
    if len(above) > 1 and usual > 2 and len(above[-1]) == usual and not any(above[-1][1:]):
        index_name, above = above[-1][0], above[:-1]  # pandas, under several rows of names
    if len(above) > 1 and _is_unusable_subheader(above[-1], usual, delimiter):
        above = above[:-1]
    fitting: list[Row] = []
    for row in above[:-4:-1]:
        if delimiter == SPACES and len(row) != usual:
            row = tuple(re.findall(r"[^ (\[]+(?: ?[(\[][^)\]]*[)\]])?", " ".join(row)))
        while len(row) > width and not row[-1]:
            row = row[:-1]
        if delimiter == SPACES and not usual - 1 <= len(row) <= width and not _names_months(row):
            break
        if (len(row) == 1 and usual > 2) or (usual > 3 and sum(map(bool, row)) < 2):
            break
        fitting.append(row)
    if not fitting:
        return (), ()
    names = fitting[0]
    units: Row = ()
    for higher in fitting[1:]:
        cells = [cell for cell in names if cell]
        if len(higher) != len(names) or not all(higher[1:]) or any(map(is_number, higher)):
            break
        if not units and _are_units(names) and (usual > 1 or names[0][:1] in "(["):
            names, units = higher, names
        elif (len(set(cells[1:])) < len(cells[1:]) or not all(names[1:])) and len(set(higher)) == len(higher):
            names = higher  # the lower row has holes or repeats itself: a ticker, or a kind of average
        else:
            break
    if len(names) == usual - 1 and (delimiter == SPACES or width == usual) and delimiter != ",":
        return ("", *names), ("", *units) if units else ()  # R leaves its row names unnamed
    return (index_name or names[0], *names[1:]), units


def _is_unusable_subheader(row: Row, usual: int, delimiter: str) -> bool:
    """Whether a row under the names gives only field widths, or units that spaces do not line up."""
    if len(row) > 1 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in row):
        return True
    units = sum(bool(_UNIT.fullmatch(cell[:40])) for cell in row)
    return delimiter == SPACES and len(row) < usual and 2 * units > len(row) and min(map(len, row)) > 1


def _names_months(row: Row) -> bool:
    return sum(month_number(cell) is not None for cell in row) >= 12


def _months_down(sheet: Sheet, filled: list[int]) -> Block | None:
    """A table with a row for each month and a column for each year, turned on its side."""
    for position, index in enumerate(filled[:30]):
        years, body = sheet.rows[index][1:], [sheet.rows[row] for row in filled[position + 1 : position + 13]]
        if [month_number(row[0]) for row in body] != list(range(1, 13)):
            continue
        if years and all(re.fullmatch(r"[12]\d{3}", year) for year in years):
            cells = [padded(row[1:], len(years))[: len(years)] for row in body]
            rows = list(zip(years, *cells, strict=True))
            return Block(rows, np.full(len(rows), index + 1), ("year", *(row[0] for row in body)))
    return None


def _is_period(cell: str) -> bool:
    return is_date(cell) or bool(re.fullmatch(r"[12]\d{3}", cell) or _CODED_YEAR.match(cell))


def _wide_table(sheet: Sheet, filled: list[int], options: Options, account: Account) -> Block | None:
    """A table with time along its header and a series in each row, turned on its side."""
    for position, index in enumerate(filled[:30]):
        if not any(map(_is_period, sheet.rows[index][:40])):
            continue
        header = [_CODED_YEAR.sub(r"\1\2", cell) for cell in sheet.rows[index]]
        stamps = [column for column, cell in enumerate(header) if _is_period(cell)]
        if len(stamps) < 8 or stamps[-1] - stamps[0] >= len(stamps) or any(header[stamps[-1] + 1 :]):
            continue
        first, stop = stamps[0], stamps[-1] + 1
        years = [int(cell) for cell in header[first:stop] if cell.isdigit()]
        if any(map(is_value, header[:first])) or (years and set(np.diff(years)) not in ({1}, {-1}, {5})):
            continue
        body = [sheet.rows[later] for later in filled[position + 1 :] if any(sheet.rows[later][first:stop])]
        if not body:
            continue
        check_size(len(body) * stop, MAX_CELLS, "cells")
        body = [padded(row, stop) for row in body]
        labels = [column for column in range(first) if len({row[column] for row in body}) == len(body)][:1]
        names = [" ".join(row[column] for column in labels or range(first)) for row in body]
        account.note("time runs along the header, so each row is a series")
        rows = list(zip(header[first:stop], *(row[first:stop] for row in body), strict=True))
        return Block(rows, np.full(len(rows), index + 1), ("year" if years else "date", *names))
    return None
