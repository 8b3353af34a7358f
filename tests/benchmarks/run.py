"""Measure speed and memory, each against its yardstick in the same run. Use a quiet machine.

    LSB_BAYES_DATA=folder/with/the/eeg uv run python tests/benchmarks/run.py [SECTION ...]

The section `first_command` compares with commit de76351, which it takes from git. `peers` installs
other tools apart from this one, with uv. The exit status is 1 if a target is missed.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent
RELEASE = "de76351"


def measure(name, *arguments, script="measurements.py", **environment):
    command = [sys.executable, str(HERE / script), name, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def searching(name, *arguments, **environment):
    return measure(name, *arguments, script="searching.py", **environment)


def caches_in(folder):
    return {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}


@cache
def release():
    """A folder with the release's package, which lasts as long as this process."""
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE, "lsb_bayes"], cwd=HERE.parents[1])
    subprocess.run(["tar", "x", "-C", folder.name], input=archive, check=True)
    return folder


def cold_then_warm(name):
    with tempfile.TemporaryDirectory() as empty:
        return measure(name, **caches_in(empty)), measure(name, **caches_in(empty))


@cache
def baseline():
    return cold_then_warm("baseline_sampling")


def warm():
    return baseline()[1]["seconds"]


def at_least(label, ours, other, target, unit="s"):
    return (
        f"{label}: {ours:.4g} / {other:.4g} {unit} = {ours / other:.3g} (at least {target})",
        ours / other >= target,
    )


def at_most(label, ours, other, target, unit="s"):
    return (
        f"{label}: {ours:.4g} / {other:.4g} {unit} = {ours / other:.3g} (at most {target:.3g})",
        ours / other <= target,
    )


def gradient():
    seconds = measure("pymc_gradient")
    yield at_least(
        "Baseline over our value and gradient, through PyMC", seconds["baseline"], seconds["ours"], 7
    )


def sampling():
    (their_cold, theirs), (cold, ours) = baseline(), cold_then_warm("our_sampling")
    adaptive = measure("our_sampling", "AdaptivePrior")
    rates = [run["ess"] / run["seconds"] for run in (ours, theirs, adaptive)]
    yield f"Warm runs: ours {ours}, adaptive {adaptive}, baseline {theirs}", True
    more = [
        (measure("our_sampling", "FixedPrior", seed), measure("baseline_sampling", seed))
        for seed in range(2, 6)
    ]
    medians = (
        median(run["ess"] / run["seconds"] for run in runs)
        for runs in zip((ours, theirs), *more, strict=True)
    )
    yield at_least(
        "Smallest ESS a second, ours over the baseline's, medians of five seeds", *medians, 100, "per s"
    )
    yield at_most("The same, FixedPrior over AdaptivePrior", rates[0], rates[2], 2.5, "per s")
    yield at_most(
        "First fit with empty caches, over the baseline's", cold["seconds"], their_cold["seconds"], 1 / 3
    )


def plain_pymc():
    (_, ours), (_, theirs) = cold_then_warm("plain_pymc_sampling"), baseline()
    yield f"Divergences of pm.sample() on model.pymc: {ours['divergences']}", not ours["divergences"]
    rates = [run["ess"] / run["seconds"] for run in (ours, theirs)]
    yield at_least("Its smallest ESS a second, over the baseline's", *rates, 10, "per s")


def searches():
    seconds = measure("searches")
    for name in seconds:
        yield at_most(f"{name}, over a warm baseline run", seconds[name], warm(), 0.1)


def arma():
    seconds = measure("arma_mle")
    yield at_most(
        "ARMA(2, 2) MLE on 10,000 values, over statsmodels", seconds["ours"], seconds["statsmodels"], 1
    )


def families():
    seconds = measure("families")
    for name, target in {
        "FD()": 1,
        "MA(2)": 5,
        "ARMA(2, 2)": 5,
        "EXP(4)": 5,
        "ARFIMA(1, 1)": 4,
        "FEXP(2)": 25,
    }.items():
        yield at_most(f"{name} over AR(18)", seconds[name], seconds["AR(18)"], target)


def exact():
    seconds = measure("exact_arfima")
    yield at_least(
        "Plain ARFIMA(1, 1) value over our value and gradient", seconds["plain"], seconds["ours"], 50
    )
    short, long = (measure("exact_growth", length) for length in (4096, 16384))
    yield at_most("Exact ARFIMA(1, 1), 16,384 over 4096 values", long["seconds"], short["seconds"], 16)
    yield at_most(
        "Its added memory over one T x T matrix", long["megabytes"], 16384**2 * 8 / 2**20, 0.02, "MB"
    )


def measured():
    for order in 2, 8, 18:
        seconds = measure("measured_gradients", order)
        exact = seconds.pop("exact values")
        for name in seconds:
            yield at_most(f"AR({order}) gradient with {name}, over exact values", seconds[name], exact, 10)
    yield at_most("A Laplace fit of 100,000 irregular values, over 10,000", *measure("irregular_fits"), 12)


def long_series():
    small, middle, large = (measure("long_fit", 10**power) for power in (4, 5, 6))
    alone = measure("long_fit", 10**6, LSB_BAYES_THREADS="1")
    yield f"AR(10) Laplace fits of 10^4, 10^5 and 10^6 values: {small}, {middle}, {large}", True
    yield at_most("Time, 10^6 over 10^4 values", large["seconds"], small["seconds"], 120)
    yield at_most("Memory at 10^6 values, over 2 GB", large["megabytes"], 2000, 1, "MB")
    yield at_least("One thread over two", alone["seconds"], large["seconds"], 1.5)


def first_command():
    def twice(source, checks=None):
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | caches_in(empty) | {"PYTHONPATH": str(source)}
            for out in "cold", "warm":
                command = [sys.executable, "-m", "lsb_bayes", "analyze", "kobe", "--out", out]
                start = time.perf_counter()
                subprocess.run(command, cwd=empty, env=environment, capture_output=True, check=True)
                yield time.perf_counter() - start
                if checks is not None:
                    checks.append(searching("sampler_check", Path(empty, out, "fit.nc")))

    checks = []
    ours, theirs = list(twice(HERE.parents[1], checks)), list(twice(release().name))
    yield from checks
    for caches, *pair_and_target in zip(("empty", "warm"), ours, theirs, (0.7, 0.5), strict=True):
        yield at_most(f"analyze kobe with {caches} caches, over the release", *pair_and_target)


def signals():
    for effort, target in ("normal", 0.1), ("quick", 0.03):
        seconds = searching("signals", effort).values()
        yield at_most(
            f"auto and changes at {effort} effort, median over the baseline", median(seconds), warm(), target
        )
        yield at_most("The slowest", max(seconds), warm(), 0.4)
    yield at_most("Half an hour of sleep, with diagnose", searching("sleep"), warm(), 0.5)
    yield at_most("20 channels of 1000 values", searching("twenty_channels"), warm(), 0.4)


def real_series():
    seconds = searching("other_series")
    for name in dict.fromkeys([*sorted(seconds, key=seconds.get, reverse=True)[:8], "S&P 500", "kobe.dat"]):
        yield at_most(f"auto and changes on {name}, over the baseline", seconds[name], warm(), 0.4)
    total = sum(one for name, one in seconds.items() if name.startswith("real_series"))
    yield (
        f"Of {len(seconds)} series the median is {median(seconds.values()):.2g} s. The corpus takes {total:.0f} s",
        True,
    )


def peers():
    def seconds(package, *files):
        command = ["uv", "run", "-q", "--no-project", "--isolated", "--with", package, "python"]
        output = subprocess.check_output([*command, HERE / "peers.py", package, *files], text=True)
        return json.loads(output.splitlines()[-1])

    for package in "claspy", "rbeast":
        theirs = seconds(package, "segments", "repeating")
        yield f"{package} on the signals: median {median(theirs):.3g} s, slowest {max(theirs):.3g} s", True
    yield f"AutoARIMA on the corpus: {sum(seconds('statsforecast', 'real_series')):.3g} s", True


def channels():
    eight, trials = searching("eight_channels"), searching("trials")
    yield at_most("auto on 3 x 1024 values, over the baseline", searching("three_channels"), warm(), 0.15)
    yield at_most("VAR(5) on 8 x 10,000 values, over the baseline", eight["seconds"], warm(), 1)
    yield at_most("Its memory, over 2 GB", eight["megabytes"], 2000, 1, "MB")
    yield at_most("45 trials over one series of their length", trials["trials"], trials["whole"], 1.3)


def conditions():
    few, many = (measure("study", copies) for copies in (1, 10))
    yield at_most("A study of 36 recordings, over the baseline", few["seconds"], warm(), 0.5)
    yield at_most("Ten times the subjects", many["seconds"], few["seconds"], 12)
    yield at_most("Their memory, over 3 GB", many["megabytes"], 3000, 1, "MB")


def long_recording():
    short, long = (searching("long_recording", length) for length in (120_000, 1_200_000))
    yield at_most("auto on 120,000 values, over the baseline", short["seconds"], warm(), 1)
    yield at_most("Ten times the length", long["seconds"], short["seconds"], 12)
    yield at_most("Its memory, over 3 GB", long["megabytes"], 3000, 1, "MB")


def spectrum():
    run = measure("long_spectrum")
    yield at_most(
        f"spectrum(), 4000 draws, 10^5 values ({run['seconds']:.0f} s), over 1 GB",
        run["megabytes"],
        1000,
        1,
        "MB",
    )


def imports():
    def seconds(code):
        times = []
        for _ in range(3):
            start = time.perf_counter()
            subprocess.run([sys.executable, "-c", code], check=True)
            times.append(time.perf_counter() - start)
        return min(times)

    pymc = seconds("import pymc")
    yield at_most("import lsb_bayes, over import pymc", seconds("import lsb_bayes"), pymc, 0.5)
    yield f"With Model loaded as well: {seconds('from lsb_bayes import Model'):.2f} s", True


def batch():
    run = measure("batch")
    yield at_least(
        "64 series, one worker over two", run["one_worker_seconds"], run["two_workers_seconds"], 1.6
    )


def scaling():
    for name, times in measure("scaling").items():
        yield f"| `{name}` | {' | '.join(f'{one:.3g}' for one in times)} |", True


def wait():
    for name, seconds in measure("the_wait").items():
        yield f"| {name} | {seconds:.1f} |", True


SECTIONS = [
    gradient,
    sampling,
    plain_pymc,
    searches,
    arma,
    families,
    exact,
    measured,
    long_series,
    long_recording,
    channels,
    conditions,
    first_command,
    signals,
    real_series,
    peers,
    spectrum,
    imports,
    batch,
    scaling,
    wait,
]

if __name__ == "__main__":
    known, missed = {section.__name__: section for section in SECTIONS}, False
    if set(sys.argv[1:]) - set(known):
        raise SystemExit(f"Sections: {' '.join(known)}")
    for name in sys.argv[1:] or known:
        for line, met in known[name]():
            print(line if met else f"{line}  MISSED", flush=True)
            missed |= not met
    raise SystemExit(missed)
