"""The layouts of data services."""

import pytest
from text_samples import (
    COUNT,
    DAYS,
    HOURS,
    MONTH_NAMES,
    MONTHS,
    QUARTER_HOURS,
    QUARTERS,
    SECONDS,
    VALUES,
    WEEKDAYS,
    YEAR_NUMBERS,
    across,
    by_year,
    check_layout,
    rows,
)

# name: the text, the times it should give (or its rate, or None), and any option it needs
LAYOUTS = {
    "economic download": ("observation_date,UNRATE\n" + rows("{t:%F},{v}", MONTHS), MONTHS),
    "economic text": (
        "Title:               Rate\nSeries ID:           UNRATE\n"
        "Date Range:          2001-01-01 to 2004-12-01\n"
        "Last Updated:        2020-01-10 7:46 AM CST\n"
        "Notes:               People 16 years of age and older,\n"
        "                     in 1 of the 50 states.\n\nDATE         VALUE\n" + rows("{t:%F}   {v}", MONTHS),
        MONTHS,
    ),
    "share prices": (
        "Date,Open,High,Low,Close,Adj Close,Volume\n" + rows("{t:%F},{w},{w},{w},{v},{w},10{i}00", WEEKDAYS),
        WEEKDAYS,
        {"column": "Close"},
    ),
    "share prices under tickers": (
        "Price,Close,High,Volume\nTicker,ABC,ABC,ABC\nDate,,,\n" + rows("{t:%F},{v},{w},10{i}00", WEEKDAYS),
        WEEKDAYS,
        {"column": "Close"},
    ),
    "newest first, in dollars": (
        "Date,Close/Last,Volume\n" + rows("{t:%m/%d/%Y},${v},10{i}", WEEKDAYS, -1),
        WEEKDAYS,
        {"column": "Close/Last"},
    ),
    "quotes with suffixed volumes": (
        '"Date","Price","Vol.","Change %"\n' + rows('"{t:%b %d, %Y}","{v}","{w}K","0.{n}%"', WEEKDAYS, -1),
        WEEKDAYS,
        {"column": "Price"},
    ),
    "tags for names": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>\n" + rows("ABC,D,{t:%Y%m%d},000000,{v}", WEEKDAYS),
        WEEKDAYS,
    ),
    "countries by years": (
        '"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Country Code","Indicator Name","Indicator Code",'
        + across('"{}"', ",", YEAR_NUMBERS)
        + ',\n"Aruba","ABW","GDP (%)","NY.GDP",'
        + across('"{}"', ",", VALUES + 1)
        + ',\n"Korea, Rep.","KOR","GDP (%)","NY.GDP",'
        + across('"{}"', ",")
        + ",\n",
        YEAR_NUMBERS,
        {"column": "Korea, Rep."},
    ),
    "years with codes": (
        "Series Name,Country Name,"
        + across("{0} [YR{0}]", ",", YEAR_NUMBERS)
        + "\nGDP,Chile,"
        + across("{}", ",")
        + "\n,,\nData from database: Indicators,,\nLast Updated: 06/28/2024,,\n",
        YEAR_NUMBERS,
    ),
    "flagged cells by period": (
        "freq,unit,geo\\TIME_PERIOD\t"
        + across("{:%Y-%m} ", "\t", MONTHS)
        + "\nM,PC,AT\t"
        + across("{} p", "\t")
        + "\nM,PC,BE\t"
        + across("{} ", "\t", VALUES + 1)
        + "\n",
        MONTHS,
        {"column": "M,PC,AT"},
    ),
    "one observation a row": (
        "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        + rows("X:UNE(1.0),12/03/24 23:00:00,Q,AT,{t:%Y}-Q{q},{v},", QUARTERS)
        + rows("X:UNE(1.0),12/03/24 23:00:00,Q,BE,{t:%Y}-Q{q},{w},p", QUARTERS),
        QUARTERS,
        {"column": "AT"},
    ),
    "one year a row, with a date of update": (
        "DATAFLOW,LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE\n"
        + rows("X,12/03/24 23:00:00,AT,{t},{v}", YEAR_NUMBERS),
        YEAR_NUMBERS,
    ),
    "two spellings of the period": (
        '"DATE","TIME PERIOD","Dollar/Euro (EXR.M.USD)"\n' + rows('"{t:%F}","{t:%Y%b}","{v}"', MONTHS),
        MONTHS,
    ),
    "trailing commas": ("Date,USD,JPY,\n" + rows("{t:%F},{v},N/A,", WEEKDAYS, -1), WEEKDAYS),
    "facts in rows above": (
        '"Title","CPI RATE"\n"CDID","D7G7"\n"PreUnit",""\n"Unit","%"\n"Release date","17-01-2024"\n'
        '"Next release","14 February 2024"\n"Important notes",\n' + rows('"{t:%Y %b}","{v}"', MONTHS).upper(),
        MONTHS,
    ),
    "labour statistics": (
        "Series ID,Year,Period,Label,Value\n" + rows("LNS14,{t:%Y},M{t:%m},{t:%Y %b},{v}", MONTHS),
        MONTHS,
    ),
    "countries stacked": (
        "Entity,Code,Year,Share\n"
        + rows("Chad,TCD,{t},{w}", YEAR_NUMBERS)
        + rows("Peru,PER,{t},{v}", YEAR_NUMBERS),
        YEAR_NUMBERS,
        {"column": "Peru"},
    ),
    "factor returns": (
        "This file was created using the 202312 database.\nThe 1-month return is from elsewhere, Inc.\n\n"
        ",Mkt-RF,SMB\n" + rows("{t:%Y%m},  {v},  {w}", MONTHS) + "\nCopyright 2023 Someone\n",
        MONTHS,
        {"column": "Mkt-RF"},
    ),
    "river gauge": (
        "# Provisional data\n# retrieved: 2024-01-01 10:00:00 EST\n#\n"
        "agency_cd\tsite_no\tdatetime\t149_00060_00003\t149_00060_00003_cd\n5s\t15s\t20d\t14n\t10s\n"
        + rows("USGS\t01646500\t{t:%F}\t{v}\tA", DAYS),
        DAYS,
        {"column": "149_00060_00003"},
    ),
    "river gauge by the quarter hour": (
        "# Provisional\nagency_cd\tsite_no\tdatetime\ttz_cd\t69_00065\t69_00065_cd\n"
        "5s\t15s\t20d\t6s\t14n\t10s\n" + rows("USGS\t01646500\t{t:%F %H:%M}\tEST\t{v}\tP", QUARTER_HOURS),
        QUARTER_HOURS,
    ),
    "gas record": (
        "# Use of these data\n#\n#            decimal     monthly    de-season  #days  st.dev  unc. of\n"
        "#             date       average     alized          of days  mon mean\n"
        + rows(" {t:%Y}  {t.month:3}  {t:%Y}.{t.day_of_year:03}  {v}  {w}  -1  -9.99  -0.99", MONTHS),
        MONTHS,
        {"column": 3},
    ),
    "buoy": (
        "#YY  MM DD hh mm WDIR WSPD  WVHT\n#yr  mo dy hr mn degT m/s   m\n"
        + rows("{t:%Y %m %d %H %M} 1{i} {v} MM", HOURS, -1),
        HOURS,
        {"column": "WSPD"},
    ),
    "weather station": (
        '"STATION","NAME","LATITUDE","DATE","TMAX","TMAX_ATTRIBUTES"\n'
        + rows('"USW00094728","CITY PARK, NY US","40.77","{t:%F}","{v}",",,W,2400"', DAYS),
        DAYS,
    ),
    "climate summary": (
        "Global Land Temperature\nUnits: Degrees Celsius\nBase Period: 1901-2000\nMissing: -999\n"
        "Date,Anomaly\n" + rows("{t:%Y%m},{v}", MONTHS),
        MONTHS,
    ),
    "index between a range and a code": (
        "  2001 2004\n" + by_year(" {year}{months}", "{:8.2f}") + "  -99.99\n  Index from a laboratory\n"
        " https://example.org/data\n",
        MONTHS,
    ),
    "months with a yearly mean and no header": (
        "".join(
            f"{2001 + i} {across('{}', ' ', row)} {row.mean():.2f}\n"
            for i, row in enumerate(VALUES.reshape(4, 12))
        ),
        MONTHS,
    ),
    "remarks and loose units": (
        "Hill Station\nEstimated data is marked with a * after the value.\n"
        "   yyyy  mm   tmax    tmin   rain\n"
        "              degC    degC   mm\n"
        + rows("   {t:%Y}  {t.month}  {v}*  {w}  ---", MONTHS)[:-1]
        + "  Provisional\n",
        MONTHS,
        {"column": "tmax"},
    ),
    "provisional stars": (rows("{t:%Y %m} {v}", MONTHS)[:-1] + " *\n", MONTHS),
    "R table with commas": ('"x"\n' + rows('"{n}",{v}'), None),
    "spreadsheet day numbers": ("stamp,y\n" + rows("{t:.6f},{v}", 44256 + COUNT / 24), HOURS),
    "compact times": ("time,y\n" + rows("{t:%Y%m%dT%H%M%S},{v}", HOURS), HOURS),
    "Japanese dates": ("日付,値\n" + rows("{t.year}年{t.month}月{t.day}日,{v}", DAYS), DAYS),
    "months between two years": (
        "   GLOBAL Index in 0.01 degrees   base period: 1951-1980\n\n"
        + " " * 70
        + "AnnMean\nYear "
        + across("{:>6}", "", MONTH_NAMES)
        + "  J-D D-N  Year\n"
        + by_year("{year} {months}  -17 ***  {year}", "{:6.2f}")
        + "\nDivide by 100 to get degrees.\nExample      --      Table Value :      40\n",
        MONTHS,
    ),
    "seasons": (
        " SEAS  YR   TOTAL   ANOM\n"
        + "".join(
            f"  {('DJFMAMJJASONDJ')[t.month - 1 : t.month + 2]} {t.year}  26.{i}  {v}\n"
            for i, (t, v) in enumerate(zip(MONTHS, VALUES, strict=True))
        ),
        MONTHS,
        {"column": "ANOM"},
    ),
    "day of the year": (
        "-BEGIN HEADER-\nDates (month/day/year): 03/01/2021 through 04/17/2021\nLocation: Latitude  10.5\n"
        "-END HEADER-\nYEAR,DOY,T2M\n" + rows("{t:%Y},{t.day_of_year},{v}", DAYS),
        DAYS,
    ),
    "place above the table": (
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n52.5,13.4,38.0,0,GMT\n\n"
        "time,temperature_2m (°C)\n" + rows("{t:%FT%H:%M},{v}", HOURS),
        HOURS,
    ),
    "station number and coded hours": (
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor\n" + rows("   433;{t:%Y%m%d%H};    3;  {v};eor", HOURS),
        HOURS,
    ),
    "header in a comment": (
        "# SOURCE: INSTITUTE\n# STN,YYYYMMDD,   TG\n\n" + rows("  260,{t:%Y%m%d},  {v}", DAYS),
        DAYS,
    ),
    "tide gauge": (
        "Date Time, Water Level, Sigma, Quality\n" + rows("{t:%F %H:%M},{v},0.0{n},v", HOURS),
        HOURS,
        {"column": "Water Level"},
    ),
    "heart record": (
        "'Elapsed time','MLII','V5'\n'hh:mm:ss.mmm','mV','mV'\n" + rows("'0:{s:06.3f}',{v},{w}"),
        250,
        {"column": "MLII"},
    ),
    "heart record in seconds": (
        "   Elapsed time\t   MLII\t     V5\n      (seconds)\t   (mV)\t   (mV)\n"
        + rows("   {s:.3f}\t {v}\t {w}"),
        250,
        {"column": "MLII"},
    ),
    "heart record by sample": ("'sample #','MLII'\n" + rows("{i},{v}"), None, {"column": "MLII"}),
    "heart record by the clock": (
        "'Time and date','HR'\n'hh:mm:ss.mmm dd/mm/yyyy','bpm'\n"
        + rows("'[{t:%T}.000 {t:%d/%m/%Y}]',{v}", SECONDS),
        SECONDS,
        {"dayfirst": True},
    ),
    "minutes and seconds": ("Time,Force\n" + rows("00:{s:06.3f},{v}"), 250),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(name, tmp_path):
    check_layout(tmp_path, *LAYOUTS[name])
