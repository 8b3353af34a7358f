"""Measurements of `auto` at large: on the real corpus, on channels and trials, and on long recordings."""

import json
import os
import signal
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from timing import curves_for, eeg, fastest, once, peak_megabytes

import lsb_bayes as lsb

sys.path.append(str(Path(__file__).parents[2] / "models"))  # for the studies' processes

LAPLACE = {"method": "laplace", "random_seed": 1, "progressbar": False}


def corpus(budget=0):
    """Each series refused counts for the time that the refusal took. The first round only compiles.

    With a `budget` of seconds the run stops there, and says how many series were `done`.
    """
    import real_forecasts

    def search(entry):
        try:
            return lsb.auto(real_forecasts.as_series(entry), **LAPLACE).search.reason
        except ValueError:
            return None

    def search_all():
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.alarm(int(budget))
        with suppress(KeyboardInterrupt):
            reasons.extend(map(search, real_forecasts.corpus()))

    for entry in real_forecasts.corpus()[::12]:
        search(entry | {"values": entry["values"][:120]})
    reasons = []
    return {"seconds": once(search_all)[1], "refused": reasons.count(None), "done": len(reasons)}


def auto_arima():
    from statsforecast.models import AutoARIMA

    lines = Path(os.environ["LSB_BAYES_DATA"], "real_series.jsonl").read_text().splitlines()

    def search(entry):
        AutoARIMA(season_length=entry["period"]).fit(np.array(entry["values"], float))

    entries = list(map(json.loads, lines))
    search(entries[0])
    return once(lambda: list(map(search, entries)))[1]


def _recordings():
    """Each series of the data folder, but for those of the two collections."""
    import xarray as xr

    data = Path(os.environ["LSB_BAYES_DATA"])
    for entry in json.loads((data / "files/readings.json").read_text()):
        yield entry["file"], lsb.read(data / "files" / entry["file"], column=entry["column"])
    yield "eeg_F3.txt", eeg()
    for name in "eyes.csv", "soi_rec.csv":
        yield name, (table := pd.read_csv(data / name, index_col=0, parse_dates=name != "eyes.csv"))
        yield from ((f"{name} {column}", table[column]) for column in table)
    for channel in xr.load_dataarray(data / "fist_trials.nc").transpose("channel", ...):
        yield f"fist_trials.nc {channel['channel'].item()}", channel.drop_vars("channel")


def work_limit():
    """The seconds of each search, and whether it reached its limit of work."""
    import real_forecasts

    marked = Path(os.environ["LSB_BAYES_DATA"], "marked_changes.jsonl").read_text().splitlines()
    series = dict(_recordings())
    series |= {
        f"real_series {i}": real_forecasts.as_series(one) for i, one in enumerate(real_forecasts.corpus())
    }
    series |= {
        f"marked_changes {i}": np.array(json.loads(one)["values"], float) for i, one in enumerate(marked)
    }
    fits = {name: once(lambda y=y: lsb.auto(y, **LAPLACE).search.reason) for name, y in series.items()}
    return {name: (seconds, "limit of work" in reason) for name, (reason, seconds) in fits.items()}


def sampler_check(path):
    found = next(one for one in lsb.load(path).estimate.findings if one.check == "sampler")
    return found.message, found.ok


def three_channels():
    import _coupled_processes as coupled

    series = [pd.DataFrame(coupled.simulate(name, 1)) for name in ("chain", "waxing", "mixed")]
    lsb.auto(series[0][:300], **LAPLACE)
    return max(once(lambda y=y: lsb.auto(y, **LAPLACE))[1] for y in series)


def eight_channels():
    x = np.random.default_rng(0).standard_normal((10_000, 8))
    for t in range(2, len(x)):  # a ring of resonances, whose links grow
        x[t] += 0.9 * x[t - 1] - 0.6 * x[t - 2] + 0.2 * t / len(x) * np.roll(x[t - 1], 1)
    lsb.Model(pd.DataFrame(x[:500, :2]), lsb.VAR(1)).fit(**LAPLACE)
    seconds = once(lambda: lsb.Model(pd.DataFrame(x), lsb.VAR(5)).fit(**LAPLACE))[1]
    return {"seconds": seconds, "megabytes": peak_megabytes()}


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
