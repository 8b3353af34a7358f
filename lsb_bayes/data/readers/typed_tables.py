"""Tables in binary files: Excel workbooks and Parquet."""

import datetime
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.parsing.columns import Column, Style
from lsb_bayes.data.parsing.contents import (
    MAX_CELLS,
    MAX_FILE_BYTES,
    MAX_LINES,
    MAX_TEXT_BYTES,
    MAX_VALUES,
    Account,
    Channel,
    Options,
    ReadError,
    Seconds,
    check_length,
    check_size,
    listing,
    quoted,
    require,
)
from lsb_bayes.data.readers.decoding import plain
from lsb_bayes.data.readers.splitting import Row, Sheet, is_value, padded
from lsb_bayes.data.readers.tables import sheet_channels, table_channels

_FEWEST_ROWS = 8  # a sheet with fewer numbers is a cover or notes


def read_excel(path: Path, options: Options, account: Account) -> list[Channel]:
    """The series on one sheet: the one asked for, else the first with data."""
    openpyxl = require("openpyxl", "excel")
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), MAX_TEXT_BYTES, "bytes unpacked")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which do not matter here
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        titles = [sheet.title for sheet in sheets]
        if options.sheet is None:
            shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
            chosen, *others = [sheet for sheet in shown if _has_data(sheet)] or sheets[:1]
            if others:
                names = listing([quoted(sheet.title) for sheet in others])
                account.doubt(f"the first sheet with data was read (pass sheet= for {names})")
        elif options.sheet in titles:
            chosen = sheets[titles.index(options.sheet)]
        elif str(options.sheet) in map(str, range(len(sheets))):
            chosen = sheets[int(options.sheet)]
        else:
            raise ReadError(
                f"sheet={options.sheet!r} is none of {listing([quoted(title) for title in titles])}."
            )
        account.note(f"sheet {quoted(chosen.title)}")
        rows = _rows(chosen)
        _fill_merged_labels(rows, chosen)
    rows[: options.skip] = [()] * min(options.skip, len(rows))
    comments = {index for index, row in enumerate(rows) if row and row[0].startswith("# ")}
    return sheet_channels(Sheet(rows, comments, "\t"), options, account)


def _has_data(sheet: Any) -> bool:
    sheet.reset_dimensions()  # the stated ones are often wrong
    rows = sheet.iter_rows(max_row=500, max_col=200, values_only=True)
    return sum(_text(cell)[-1:].isdigit() for row in rows for cell in row) >= _FEWEST_ROWS


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()
    rows: list[Row] = []
    width = 0
    for cells in sheet.iter_rows(values_only=True):
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(tuple(row))
        width = max(width, len(row))
        check_size(len(rows), MAX_LINES, "rows")
        check_size(len(rows) * max(width, len(cells)), MAX_CELLS, "cells")
    return [padded(row, width) if row else () for row in rows]


def _fill_merged_labels(rows: list[Row], sheet: Any) -> None:
    """Repeat a year, date or name in each row of data that its merged cell stands before."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:  # a sheet that is read row by row does not list its merged cells
        merged = re.findall(rb"""mergeCell ref=["']([A-Z]{1,3})(\d+):[A-Z]+(\d+)""", source.read())
    for letters, top, bottom in merged:
        column, first = column_index_from_string(letters.decode()) - 1, int(top) - 1
        for index in range(first + 1, min(int(bottom), len(rows))):
            row = rows[index]
            if rows[first] and any(map(is_value, row[column + 1 :])):
                rows[index] = (*row[:column], rows[first][column], *row[column + 1 :])


def _text(cell: object) -> str:
    if isinstance(cell, float) and not cell.is_integer():
        return f"{cell:.17e}"  # exact, and never mistaken for thousands
    if isinstance(cell, datetime.timedelta):
        return Seconds(_text(cell.total_seconds()))
    return "" if cell is None else " ".join(plain(str(cell)).split())


def read_parquet(path: Path, options: Options, account: Account) -> list[Channel]:
    """The series in a Parquet file's columns."""
    parquet = require("pyarrow.parquet", "parquet")
    with path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        facts = file.metadata
        check_length(facts.num_rows)
        check_size(facts.num_rows * facts.num_columns, MAX_VALUES, "values")
        groups = (facts.row_group(index) for index in range(facts.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), MAX_FILE_BYTES, "bytes unpacked")
        frame = file.read(columns=[c.name for c in file.schema_arrow if not c.type.num_fields],
                          use_pandas_metadata=True).to_pandas()  # fmt: skip
    attrs = frame.attrs
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        frame = frame.reset_index(allow_duplicates=True)
    channels = frame_channels(frame, options, account)
    for channel in channels:
        channel.fs = attrs.get("fs")
    return channels


def frame_channels(frame: pd.DataFrame, options: Options, account: Account) -> list[Channel]:
    """The series in typed columns. Columns labelled by integers count as unnamed."""
    style = Style(options, decimal=".")
    columns = []
    for position, (name, column) in enumerate(frame.items()):
        units = ""
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        if column.dtype.kind == "m":
            column, units = column.dt.total_seconds(), "s"
        cells: Any
        if column.dtype.kind == "M":
            cells = pd.DatetimeIndex(column)
        elif column.dtype.kind in "iuf":
            cells = column.to_numpy("float32" if column.dtype == "float32" else float, na_value=np.nan)
        else:
            cells = [
                "" if absent else _text(cell) for cell, absent in zip(column, column.isna(), strict=True)
            ]
        columns.append(Column(name if isinstance(name, str) else None, position, cells, style, units))
    return table_channels(columns, options, account)
