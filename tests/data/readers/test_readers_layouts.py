"""The layouts of statistics packages, spreadsheets and loggers."""

import pandas as pd
import pytest
from text_samples import (
    COUNT,
    DAYS,
    HOURS,
    MONTH_NAMES,
    MONTHS,
    QUARTER_HOURS,
    VALUES,
    YEAR_NUMBERS,
    N,
    across,
    by_year,
    check_layout,
    rows,
)

# name: the text, the times it should give (or its rate, or None), and any option it needs
LAYOUTS = {
    "R table": ('"x"\n' + rows('"{n}" {v}'), None),
    "R frame": ('"","date","y"\n' + rows('"{n}",{t:%F},{v}', DAYS), DAYS),
    "R with semicolons": ('"";"x"\n' + rows('"{n}";{c}'), None),
    "R series": (
        "rownames,time,value\n"
        + "".join(f"{i + 1},{2001 + i / 12:.11f},{v}\n" for i, v in enumerate(VALUES)),
        MONTHS,
    ),
    "R printout": (
        "     " + across("{:>6}", "", MONTH_NAMES) + "\n" + by_year("{year} {months}", "{:6.2f}"),
        MONTHS,
    ),
    "pandas": (",0\n" + rows("{i},{v}"), None),
    "NumPy": ("# time signal\n" + rows("{s:.18e} {v:.18e}"), 250),
    "Stata months": ("month,y\n" + rows("{t:%Y}m{t.month},{v}", MONTHS), MONTHS),
    "SAS dates": ("date,y\n" + rows("{t:%d%b%Y},{v}", DAYS).upper(), DAYS),
    "SAS times": ("when,y\n" + rows("{t:%d%b%Y:%H:%M:%S},{v}", HOURS).upper(), HOURS),
    "spreadsheet with a title": (
        "Monthly sales,,\n,,\nMonth,Sales,\n" + rows("{t:%b-%y},{v},", MONTHS) + ",,\n,,\n",
        MONTHS,
    ),
    "spreadsheet with a total": ("Date,Sales\n" + rows("{t:%-m/%-d/%Y},{v}", DAYS) + "Total,2400.5\n", DAYS),
    "spreadsheet with a margin": (",,\n,Date,Sales\n" + rows(",{t:%d-%b-%y},{v}", DAYS), DAYS),
    "German spreadsheet": ("Datum;Uhrzeit;Wert\n" + rows("{t:%d.%m.%Y};{t:%H:%M};{c}", HOURS), HOURS),
    "library footer": (
        '"Month","Sales, 2001-2004"\n' + rows('"{t:%Y-%m}",{v}', MONTHS) + "\nSales, 2001-2004\n\n",
        MONTHS,
    ),
    "month names": ("Year,Month,Rain\n" + rows("{t:%Y},{t:%B},{v}", MONTHS), MONTHS),
    "long dates": ("Day,Steps\n" + rows('"{t:%A, %B %-d, %Y}",{v}', DAYS), DAYS),
    "C library dates": ("when,load\n" + rows("{t:%a %b %d %H:%M:%S %Y},{v}", HOURS), HOURS),
    "intervals": (
        '"MTU (CET)","Load [MW]"\n'
        + "".join(
            f'"{t:%d.%m.%Y %H:%M} - {t + pd.Timedelta("1h"):%d.%m.%Y %H:%M}","{v}"\n'
            for t, v in zip(HOURS, VALUES, strict=True)
        ),
        HOURS,
    ),
    "field logger": (
        '"TOA5","Station","CR1000","1234","CR1000.Std.32","CPU:a.CR1","5678","Hourly"\n'
        '"TIMESTAMP","RECORD","AirT_Avg"\n"TS","RN","Deg C"\n"","","Avg"\n'
        + rows('"{t:%F %T}",50{i:02},{v}', HOURS),
        HOURS,
        {"column": "AirT_Avg"},
    ),
    "pendant logger": (
        '"Plot Title: 1234"\n"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 1234)","Stopped"\n'
        + rows("{n},{t:%m/%d/%y %I:%M:%S %p},{v},", HOURS),
        HOURS,
        {"dayfirst": False},
    ),
    "hash for a name": ("#,Time,Temp\n" + rows("{n},{t:%F %T},{v}", HOURS), HOURS),
    "oscilloscope": (
        "Model,DPO2024\nSample Interval,0.004\nRecord Length,48\nProbe Attenuation,10\n,\nTIME,CH1\n"
        + rows("{s:.4e},{v}"),
        250,
    ),
    "brain board": (
        "%Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\n"
        "Sample Index, EXG Channel 0, EXG Channel 1\n" + rows("{i}, {v}, {w}"),
        250,
        {"column": "EXG Channel 0"},
    ),
    "microcontroller": ("millis,reading\n" + rows("{t},{v}", 1000 + 4 * COUNT), 250),
    "phone sensor": ('"Time (s)","Acceleration (m/s^2)"\n' + rows("{s:.9E},{v:.9E}"), 250),
    "epoch milliseconds": (
        "timestamp,price\n" + rows("{t},{v}", HOURS.as_unit("ms").asi8),
        HOURS.tz_localize("UTC"),
    ),
    "epoch under another name": (
        "open_time,price\n" + rows("{t},{v}", HOURS.as_unit("s").asi8),
        HOURS.tz_localize("UTC"),
    ),
    "epoch without a header": (rows("{t},{v}", HOURS.as_unit("s").asi8), HOURS.tz_localize("UTC")),
    "Zulu time": ("time,v\n" + rows("{t:%FT%T}.000Z,{v}", HOURS), HOURS.tz_localize("UTC")),
    "offset": ("time,v\n" + rows("{t:%F %T}+05:30,{v}", HOURS), HOURS.tz_localize("+05:30")),
    "date and clock between spaces": (rows("{t:%F %T} {v}", HOURS), HOURS),
    "one name for date and clock": (
        "timestamp value\n" + rows("{t:%F %T} {v}", HOURS),
        HOURS,
        {"column": "value"},
    ),
    "twelve-hour clock between spaces": ("Date Time Temp\n" + rows("{t:%F %I:%M %p} {v}", HOURS), HOURS),
    "Markdown": ("| date | y |\n|---|---|\n" + rows("| {t:%F} | {v} |", DAYS), DAYS),
    "year dot month": ("Date,P\n" + rows("{t:%Y.%m},{v}", MONTHS).replace(".10,", ".1,"), MONTHS),
    "month dot year": ("Monat;Wert\n" + rows("{t:%m.%Y};{c}", MONTHS), MONTHS),
    "financial years": (
        "Year,v\n"
        + "".join(f"{y}/{(y + 1) % 100:02},{v}\n" for y, v in zip(YEAR_NUMBERS, VALUES, strict=True)),
        YEAR_NUMBERS,
    ),
    "coded date and clock": ("<DATE>,<TIME>,<CLOSE>\n" + rows("{t:%Y%m%d,%H%M%S},{v}", HOURS), HOURS),
    "hour and minute run together": ("date,time,y\n" + rows("{t:%F,%H%M},{v}", QUARTER_HOURS), QUARTER_HOURS),
    "dotted clock": ("Date;Time;CO;;\n" + rows("{t:%F;%H.%M.%S};{c};;", HOURS) + ";;;;\n", HOURS),
    "date and hour": ("Date,Hour,Load\n" + rows("{t:%F},{t.hour},{v}", HOURS), HOURS),
    "stations by number": (
        "station,date,y\n" + rows("101,{t:%F},{w}", DAYS) + rows("102,{t:%F},{v}", DAYS),
        DAYS,
        {"column": "102"},
    ),
    "pairs of months": (
        "YEAR DJ JF FM MA AM MJ JJ JA AS SO ON ND\n" + by_year("{year}{months}", "{:7.2f}"),
        MONTHS,
    ),
    "months down, years across": (
        "Month,2001,2002,2003,2004\n"
        + "".join(f"{name},{across('{}', ',', VALUES[i::12])}\n" for i, name in enumerate(MONTH_NAMES)),
        MONTHS,
    ),
    "rate in a comment": ("# sample_rate_hz: 20\nSample\n" + rows("{v}"), 20),
    "one line": (across("{}", ", ") + "\n", None),
    "years and weeks": (
        "YEAR,WEEK,cases\n" + rows("{t:%G},{t:%V},{v}", pd.date_range("2020-08-03", periods=N, freq="7D")),
        pd.date_range("2020-08-03", periods=N, freq="7D"),
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(name, tmp_path):
    check_layout(tmp_path, *LAYOUTS[name])
