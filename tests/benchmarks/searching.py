"""Measurements of `auto` at large: on the real corpus, on channels and trials, and on long recordings."""

import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import curves_for, eeg, fastest, once, peak_megabytes

import lsb_bayes as lsb

sys.path.append(str(Path(__file__).parents[2] / "models"))  # for the studies' processes

LAPLACE = {"method": "laplace", "random_seed": 1, "progressbar": False}


def _rows(name):
    lines = Path(os.environ["LSB_BAYES_DATA"], f"{name}.jsonl").read_text().splitlines()
    return {f"{name} {i}": json.loads(line) for i, line in enumerate(lines)}


def _signals(*names):
    return {key: np.array(row["values"], float) for name in names for key, row in _rows(name).items()}


def _other_series():
    """The rest of the data folder's series of up to 12,000 values, and daily returns."""
    import real_forecasts
    from arch.data import sp500

    data = Path(os.environ["LSB_BAYES_DATA"])
    for entry in json.loads((data / "files/readings.json").read_text()):
        if entry["n"] <= 12_000:
            yield entry["file"], lsb.read(data / "files" / entry["file"], column=entry["column"])
    yield from ((name, lsb.read(data / "textbook" / name)) for name in ("amoc.csv", "coal.csv", "lr04.csv"))
    yield "eeg_F3.txt", eeg()
    yield "S&P 500", 100 * sp500.load()["Adj Close"].pct_change().dropna()
    for name in "eyes.csv", "soi_rec.csv":
        table = pd.read_csv(data / name, index_col=0, parse_dates=name != "eyes.csv")
        yield from ((f"{name} {column}", table[column]) for column in table)
    yield from _signals("marked_changes").items()
    yield from ((key, real_forecasts.as_series(row)) for key, row in _rows("real_series").items())


def _with_changes(series, effort="normal"):
    """The seconds of each. Shorter series first load the kernels."""
    for y in eeg()[:300], _signals("repeating")["repeating 0"]:
        lsb.auto(y, **LAPLACE).changes()
    return {name: once(lambda y=y: lsb.auto(y, effort=effort, **LAPLACE).changes())[1] for name, y in series}


def signals(effort):
    return _with_changes(_signals("segments", "repeating").items(), effort)


def other_series():
    return _with_changes(_other_series())


def sleep():
    y = lsb.read(Path(os.environ["LSB_BAYES_DATA"], "sleep.nc"))
    lsb.auto(y[:12_000], effort="quick", **LAPLACE).diagnose()
    return once(lambda: lsb.auto(y, **LAPLACE).diagnose())[1]


def sampler_check(path):
    found = next(one for one in lsb.load(path).estimate.findings if one.check == "sampler")
    return found.message, found.ok


def three_channels():
    import _coupled_processes as coupled

    series = [pd.DataFrame(coupled.simulate(name, 1)) for name in ("chain", "waxing", "mixed")]
    lsb.auto(series[0][:300], **LAPLACE)
    return max(once(lambda y=y: lsb.auto(y, **LAPLACE))[1] for y in series)


def _ring(length, count):
    """Of resonances, whose links grow."""
    x = np.random.default_rng(0).standard_normal((length, count))
    for t in range(2, length):
        x[t] += 0.9 * x[t - 1] - 0.6 * x[t - 2] + 0.2 * t / length * np.roll(x[t - 1], 1)
    return pd.DataFrame(x)


def eight_channels():
    x = _ring(10_000, 8)
    lsb.Model(x.iloc[:500, :2], lsb.VAR(1)).fit(**LAPLACE)
    seconds = once(lambda: lsb.Model(x, lsb.VAR(5)).fit(**LAPLACE))[1]
    return {"seconds": seconds, "megabytes": peak_megabytes()}


def twenty_channels():
    x = _ring(1000, 20)
    lsb.auto(x.iloc[:300, :2], **LAPLACE)
    return once(lambda: lsb.auto(x, **LAPLACE).changes())[1]


def trials():
    process, basis = lsb.AR(8), lsb.Spline(4)
    runs = [lsb.simulate(process, curves_for(process), 960, basis=basis, random_seed=i) for i in range(45)]
    whole = lsb.simulate(process, curves_for(process), 45 * 960, basis=basis, random_seed=0)
    seconds = fastest(
        lambda: lsb.Model(np.array(runs), process, dims=("trial", "time")).fit(**LAPLACE),
        lambda: lsb.Model(whole, process).fit(**LAPLACE),
    )
    return dict(zip(("trials", "whole"), seconds, strict=True))


def long_recording(length):
    import _wandering_rhythms as rhythms

    y = rhythms.simulate(int(length), 7)
    lsb.auto(y[:20_000], fs=rhythms.RATE, **LAPLACE)
    seconds = once(lambda: lsb.auto(y, fs=rhythms.RATE, **LAPLACE))[1]
    return {"seconds": seconds, "megabytes": peak_megabytes()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
