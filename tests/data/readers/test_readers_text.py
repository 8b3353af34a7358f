import bz2
import gzip
import json
import lzma
import os
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lsb_bayes import read
from lsb_bayes.data.readers import ReadError, ReadWarning, read_all
from lsb_bayes.data.series import as_series

pytestmark = pytest.mark.filterwarnings("error::lsb_bayes.data.readers.ReadWarning")
REAL = Path(os.environ.get("LSB_BAYES_DATA", "absent")) / "files"
READINGS = json.loads((REAL / "readings.json").read_text()) if REAL.is_dir() else []
DIGITS = [3.5, 1, 4, 1, 5, 9, 2, 6, 5, 3]
NAN = np.nan


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "file.csv").write_bytes(text.encode(encoding))
        return tmp_path / "file.csv"

    return write


def table(header, *columns, delimiter=","):
    return "".join(
        f"{line}\n" for line in [header, *(delimiter.join(map(str, r)) for r in zip(*columns, strict=False))]
    )


@pytest.mark.parametrize("reading", READINGS, ids=lambda reading: reading["file"])
def test_real_files_under_another_name(reading, tmp_path):
    (tmp_path / "download").write_bytes((REAL / reading["file"]).read_bytes())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        y = read(tmp_path / "download", column=reading["column"])
    assert len(caught) == ("warning" in reading["quirks"])
    assert (len(y), int(y.isnull().sum())) == (reading["n"], reading["missing"])
    assert y.values[[0, 1, 2, -1]] == pytest.approx([*reading["first"], reading["last"]], rel=1e-12)
    assert float(y.mean()) == pytest.approx(reading["mean"], rel=1e-7, abs=1e-14)
    assert y.attrs.get("fs") == reading["fs"]
    series = as_series(y)
    assert (str(series.time[0].date()) if series.dated else None) == reading["start"]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x\n1\nNA\n-\n#DIV/0!\n2\n", {}, [1, NAN, NAN, NAN, 2]),
        ('x\n""\n1\n2\n', {}, [NAN, 1, 2]),
        ('Weekly report\n""\nx\n1\n2\n', {}, [1, 2]),
        ('Weekly report\n""\n1\n2\n', {}, [1, 2]),
        ("x\n-\n1\n2\n", {}, [1, 2]),
        ("x\n1.5\n-999.9\n2\n", {}, [1.5, NAN, 2]),
        ("x\n1.5\n-999.9\n2\n", {"missing": []}, [1.5, -999.9, 2]),
        ("x\n1\nbad\n7\n2\n", {"missing": ["bad", 7]}, [1, NAN, NAN, 2]),
        ("x\n1\ninf\n2\n", {"missing": "inf"}, [1, NAN, 2]),
        ("x\n1\n\n2\n3\n", {"missing": ""}, [1, NAN, 2, 3]),
        ("x\n−1.5\n１２．５\n1.0D+02\n(3.5)\n5%\n", {}, [-1.5, 12.5, 100, -3.5, 5]),
        ("x\n1\u00a0234,5\n12,25\n", {}, [1234.5, 12.25]),
        ("1,5\n3,2\n2,7\n", {"decimal": ","}, [1.5, 3.2, 2.7]),
        ("1 5 2\n7 3 1\n4\n", {"across": True}, [1, 5, 2, 7, 3, 1, 4]),
        ("7\n8\nx\n1\n2\n", {"skip": 2}, [1, 2]),
        ("sep=;\na;b\n5;1,5\n3;2\n", {"column": "b"}, [1.5, 2]),
        ("a,b\n5,1\n3,2\n9,7\n", {"column": 1}, [1, 2, 7]),
        ("t,x\n0.1,1\n0.25,2\n0.9,7\n", {"time": False}, [1, 2, 7]),
        ("x,k\n1,10\n2,20\n7,40\n", {"time": "k"}, [1, 2, NAN, 7]),
        ("a,b\n5,1\n3,2\n\nc,e\n8,6\n1,4\n", {"table": 1, "column": "e"}, [6, 4]),
        ("time,T\n0.1,5\n0.25,2\n0.9,7\n", {"time": False}, [5, 2, 7]),
        ("year,mm\n2001,500\n2002,320\n2003,710\n", {}, [500, 320, 710]),
        ("Year,Season,x\n2001,3,5\n2001,4,2\n2002,1,7\n2002,2,1\n", {}, [5, 2, 7, 1]),
        ("Flow\n19970807,215\n19970808,18\n19970810,146\n", {}, [215, 18, NAN, 146]),
        ("".join(f"{10 * i},{i**2}\n" for i in range(9)), {}, np.arange(9) ** 2),
        ('"May 5, 1997" 745,5\n"May 6, 1997" 2,5\n', {}, [745.5, 2.5]),
        ("River flow\n2020-01-01,5\n2020-01-02,2\n", {}, [5, 2]),
    ],
)
def test_spellings_and_options(save, text, options, expected):
    np.testing.assert_array_equal(read(save(text), **options), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,x\n", "no numbers"),
        ("a,b\n5,1\n3,2\n9,7\n", "several columns.*'a'.*'b'.*column="),
        (table("date,x", [f"0{day}/02/2020" for day in range(1, 10)], DIGITS), "day first.*dayfirst="),
        ("1,5\n3,2\n2,7\n", "decimal=','.*delimiter=','"),
        ("t;x\n1;1.234\n2;5.678\n3;2.111\n", "decimals or thousands.*decimal="),
        ("x\n1\n2\noops\n3\n4\n", "line 4 has 'oops'.*missing="),
        ("x\n1\ninf\n2\n", "line 3 is infinite.*missing='inf'"),
        ("date,x\n2020-01-01,1\n2020-01-02,2\n2020-01-02,3\n", "duplicate.*line 4.*time=False"),
        ("date,x\n2020-02-28,1\n2020-02-29,2\n2020-02-30,3\n", "line 4 has '2020-02-30'"),
        ("t,x\n0.1,1\n0.2,2\n0.3,5\n0.47,7\n0.57,1\n", "irregular at line 5"),
        ("date,x\n2020-01-01,1\n2020-01-02,2,5\n2020-01-03,3\n", "line 3 has 3 cells"),
        ("date,x\n2020-01-01,1,5\n2020-01-02,2,5\n", "header has 2 cells"),
        ("<!DOCTYPE html>\n<html>404</html>", "HTML"),
    ],
)
def test_refusals_name_the_cause_and_the_option(save, text, message):
    with pytest.raises(ReadError, match=message):
        read(save(text))


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("x\n1\n\n2\n3\n", "empty line", [1, 2, 3]),
        ("24\n" + "1.5\n2\n" * 12, "'24', is unlike the rest.*skip=", [24] + [1.5, 2] * 12),
        ("about 1.5\n2\n3\n", "taken as the header", [2, 3]),
        ("x\n1\n\0\0" + "2\n" * 30, "NUL", [1] + [2] * 30),
        ("date,x\n3 Şub 2020,5\n2 Şub 2020,1\n", "no known form of date", [5, 1]),
        ("x\n20\n-1\n-1\n30\n", "-1 kept.*missing=-1", [20, -1, -1, 30]),
        ("t,x\n1,5\n2,1\n3,7\n9,2\n", "over half", [5, 1, 7, *[NAN] * 5, 2]),
    ],
)
def test_doubtful_choices_are_warned_of_and_described(save, text, message, expected):
    with pytest.warns(ReadWarning, match=message):
        y = read(save(text))
    np.testing.assert_array_equal(y, expected)
    assert pd.Series([y.attrs["description"]]).str.contains(message).item()


@pytest.mark.parametrize(
    "options",
    [
        {"column": 1.5}, {"fs": -1}, {"time": True}, {"decimal": ";"}, {"delimiter": "ab"}, {"skip": -1},
        {"dayfirst": "yes"}, {"timezone": "Mars/Base"}, {"encoding": "nonsense"}, {"table": 3},
        {"column": "z"},
    ],
)  # fmt: skip
def test_bad_options_are_named(save, options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        read(save(table("x", DIGITS)), **options)


def test_what_is_not_a_file(tmp_path):
    for path, message in [(tmp_path / "absent.csv", "no such file"), (tmp_path, "not a file")]:
        with pytest.raises(ReadError, match=message):
            read(path)


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Расход"), ("shift_jis", "流量"), ("cp850", "débit")]
)
def test_other_code_pages_give_the_values_and_with_the_option_the_name(save, encoding, name):
    path = save(table(name, DIGITS), encoding)
    assert read(path).values.tolist() == DIGITS
    assert "encoding=" in read(path).attrs["description"]
    assert read(path, encoding=encoding).name == name


def test_compressed_text(tmp_path):
    text = table("x", DIGITS)
    for module in (gzip, bz2, lzma):
        (tmp_path / module.__name__).write_bytes(module.compress(text.encode()))
    with zipfile.ZipFile(tmp_path / "zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.csv", text)
    assert [read(path).values.tolist() for path in tmp_path.iterdir()] == [DIGITS] * 4


@pytest.mark.parametrize("step", [1, -1])
def test_local_time_through_both_changes_of_the_clock(save, step):
    time = pd.date_range("2021-03-20", "2021-11-05", freq="h", tz="Europe/Paris")
    values = np.arange(len(time)) % 17
    path = save(table("time,x", time.strftime("%Y-%m-%d %H:%M")[::step], values[::step]))
    with pytest.raises(ReadError, match=r"duplicate.*timezone="):
        read(path)
    y = read(path, timezone="Europe/Paris")
    assert y.indexes["time"].as_unit(time.unit).equals(time)
    np.testing.assert_array_equal(y, values)
    y = read(save(table("time,x", time[::step], values[::step])))  # with offsets, no option is needed
    assert y.indexes["time"].as_unit(time.unit).equals(time.tz_convert("UTC"))


def test_names_units_and_rate_reach_the_series(save):
    path = save(table("Time (ms),Fz (µV),Cz (µV)", range(0, 40, 4), DIGITS, DIGITS[::-1]))
    series = as_series(read(path, "cz"))
    assert (series.name, series.units, series.fs, series.frequency_units) == ("Cz (µV)", "µV", 250, "Hz")
    assert read(path, 1).attrs["description"].startswith("file.csv: 10 values of column 'Fz (µV)', in 'µV'")
    assert as_series(read(save(table("x", DIGITS)), fs=4)).time[-1] == 2.25


def test_read_all_keeps_the_good_columns_and_names_the_bad(save):
    path = save(table("a,a,b", DIGITS, DIGITS[::-1], [*DIGITS[:9], "oops"]))
    with pytest.warns(ReadWarning, match="'b' was left out.*'oops'"):
        found = read_all(path)
    assert {name: y.values.tolist() for name, y in found.items()} == {"a (0)": DIGITS, "a (1)": DIGITS[::-1]}


@pytest.mark.parametrize("columns", ["time (s)", "time (s),Cz"])
def test_a_clock_is_not_taken_for_absent_data(save, columns):
    rows = [f"{step / 250}{columns[8:9]}" for step in range(20)]
    with pytest.raises(ReadError, match=r"other than its times|every value"):
        read(save("\n".join([columns, *rows])))


def test_a_spoilt_first_row_is_not_dropped_in_silence(save):
    with pytest.warns(ReadWarning, match="about 0 .*above the data"):
        read(save(table("time,x", ["about 0", *range(1, 10)], DIGITS)))
