"""Whatever the text, the reader gives a series or a clear error, and never another series than was saved."""

import contextlib
import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lsb_bayes import read
from lsb_bayes.data.readers import ReadError, read_all

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::lsb_bayes.data.readers.ReadWarning")
SEEDED = settings(derandomize=True, deadline=None, max_examples=200, database=None)
DATES = {  # each spelling, and the dayfirst= that settles it
    "%Y-%m-%d": None, "%Y/%m/%d": None, "%Y%m%d": None, "%d.%m.%Y": True, "%d/%m/%Y": True, "%m/%d/%Y": False,
    "%m/%d/%y": False, "%d-%b-%Y": None, "%d-%b-%y": None, "%B %d, %Y": None, "%a %d %B %Y": None,
}  # fmt: skip
PIECES = [
    *"0123456789,;\t \n\n\r\"'.-+eE#%/:()$*|\x00\ufeffé٣²", "NA", "-999", "1e999", "inf", "2020",
    "2020-01-31", "31/12/99", "0000-00-00", "9999-12-31", "12:30", "24:00:00", "+02:00", "Jan", "Q3",
    "time", "date", "year", "month", "week", "hour", "sep=", "9" * 25, "fs=100", "1,234",
]  # fmt: skip
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "time": st.sampled_from([False, 0, 1, "date"]), "dayfirst": st.booleans(), "across": st.booleans(),
        "decimal": st.sampled_from(".,"), "delimiter": st.sampled_from([",", ";", "tab", "space", "none"]),
        "missing": st.sampled_from(["", "x", -999, []]), "skip": st.integers(0, 3),
        "timezone": st.just("Europe/Paris"),
    },
)  # fmt: skip


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "file.csv"


@st.composite
def tables(draw):
    """A table's text, its values and dates, and the options that spell out how it was saved."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    length, digits = draw(st.integers(9, 40)), draw(st.integers(0, 4))
    values = np.round(
        rng.normal(draw(st.sampled_from([0, 3])), 1, length) * 10 ** rng.uniform(0.5, 4), digits
    )
    values[np.isin(values, [-99, 99, -999, 999])] = 0
    delimiter, decimal = draw(st.sampled_from(",;\t |")), draw(st.sampled_from(".,"))
    grouping = draw(st.sampled_from(["", "", ","]))
    marks = str.maketrans(".,", ",." if decimal == "," else ".,")
    cells = [f"{value:{grouping}.{digits}f}".translate(marks) for value in values]
    for gap in draw(st.sets(st.integers(1, length - 2), max_size=2)):
        values[gap], cells[gap] = np.nan, draw(st.sampled_from(["NA", "NaN", "#N/A", ".", "null"]))
    columns, dates = {"débit": cells}, None
    options = {"decimal": decimal, "delimiter": delimiter}
    index = draw(st.sampled_from(["none", "rows", "dates", "dates"]))
    if index == "rows":
        columns = {"": range(1, length + 1)} | columns
    if index == "dates":
        start = pd.Timestamp("1990-01-01") + pd.Timedelta(int(rng.integers(10_000)), "D")
        frequency = draw(st.sampled_from(["D", "B", "W", "MS", "ME", "QS", "h", "10min"]))
        dates, spelling = (
            pd.date_range(start, periods=length, freq=frequency),
            draw(st.sampled_from(list(DATES))),
        )
        options["dayfirst"] = DATES[spelling]
        if frequency in ("h", "10min"):
            spelling += draw(st.sampled_from([" %H:%M", " %H:%M:%S", " %I:%M %p"]))
        columns = {"date": dates.strftime(spelling)} | columns
    stream = io.StringIO()
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    stream.write(draw(st.sampled_from(["", "# made in 2020, v1.5" + ending, "River flow" + 2 * ending])))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer = csv.writer(stream, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    if draw(st.booleans()):
        writer.writerow(columns)
    writer.writerows(
        list(zip(*columns.values(), strict=True))[
            :: draw(st.sampled_from([1, -1])) if index == "dates" else 1
        ]
    )
    return stream.getvalue(), values, dates, options


def series_or_clear_error(path, data, options):
    path.write_bytes(data)
    try:
        found, message = read_all(path, **options), None
    except ReadError as error:
        found, message = {}, str(error)
    # Text is never "damaged": that wording would hide a fault in the reader.
    assert found or ("damaged" not in message and "\n" not in message and len(message) < 1500), message
    for y in found.values():
        assert y.dims == ("time",)
        assert y.dtype == float
        assert not np.isinf(y).any()
        assert y.indexes["time"].is_monotonic_increasing
        assert y.attrs["description"].isprintable()


@SEEDED
@given(tables(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]))
def test_a_saved_table_comes_back_or_asks_for_an_option(path, table, encoding):
    text, values, dates, options = table
    path.write_bytes(text.encode(encoding))
    results = [read(path, **options)]
    with contextlib.suppress(ReadError):
        results.append(read(path))
    if "for thousands, pass decimal=" in results[-1].attrs["description"]:
        results.pop()  # every cell is like 1.234: nothing shows that it is thousands, and the reader says so
    for y in results:
        np.testing.assert_array_equal(y, values)
        assert y.indexes["time"].tolist() == list(range(len(values)) if dates is None else dates)


@SEEDED
@given(
    tables(),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES)), max_size=4),
    OPTIONS,
)
def test_a_mangled_table(path, table, edits, options):
    text = table[0]
    for where, cut, piece in edits:
        start = int(where * len(text))
        text = text[:start] + piece + text[start + cut :]
    series_or_clear_error(path, text.encode(), options)


@SEEDED
@given(
    st.lists(st.lists(st.sampled_from(PIECES), min_size=3, max_size=3), max_size=8),
    st.sampled_from([",", " ", ""]),
    OPTIONS,
)
def test_rows_of_odd_cells(path, rows, delimiter, options):
    series_or_clear_error(path, "\n".join(delimiter.join(row) for row in rows).encode(), options)


@SEEDED
@given(st.binary(max_size=60) | st.text(max_size=60).map(str.encode))
def test_any_bytes(path, data):
    series_or_clear_error(path, b"1" + data, {})
