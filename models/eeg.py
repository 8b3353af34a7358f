"""The paper's analysis of an EEG during a seizure: the order search, the test, the spectrum and the checks.

The file is a subsample of the recording at an unknown rate, so frequencies are in cycles per sample.
"""

import sys

import pandas as pd
import xarray as xr
from _study import options, show

import lsb_bayes as lsb

RHYTHM = (0.02, 0.5)  # leaves out the slow drift, which has a peak of its own at zero


def search(y: xr.DataArray, orders: range = range(8, 21), sizes: range = range(2, 9)) -> pd.DataFrame:
    return lsb.select(y, [lsb.AR(p) for p in orders], [lsb.Spline(size) for size in sizes], mean=None).table


def papers_model(y: xr.DataArray) -> lsb.Model:
    """The paper's 60 degrees of freedom imply 7 functions for sigma, beside the 4 that it states."""
    return lsb.Model(y, lsb.AR(18), basis={"pacf": lsb.Spline(4), "sigma": lsb.Spline(7)}, mean=None)


def peak(fit: lsb.Fit) -> pd.DataFrame:
    """The frequency of the seizure's rhythm, with its band, until it dies out near sample 3000."""
    return fit.peak_frequency(RHYTHM, time=[0, 900, 1800, 2700, 3000]).to_dataframe()


if __name__ == "__main__":
    args = options(__doc__)
    try:
        y = lsb.datasets.load("ect_eeg")
    except ValueError as error:
        print(f"Skipped: {error}" if args.quick else error, file=sys.stderr)
        sys.exit(0 if args.quick else 2)

    grid = search(y, range(18, 20), range(3, 4)) if args.quick else search(y)
    grid.to_csv(args.out / "grid.csv", index=False)
    show(
        grid.set_index(["process", "basis"])[["coefficients", "loglik", "nic"]].head(5),
        args.out / "best.csv",
        5,
    )

    model = papers_model(y)
    fits = {"mle": model.fit("mle")}
    if not args.quick:
        fits["nuts"] = model.fit("nuts", random_seed=1)
    tests = {}
    for name, fit in fits.items():
        test = fit.stationarity()
        print(f"\n{test}\n\n{fit.diagnose()}")
        tests[name] = {"loglik": fit.loglik, "nic": fit.nic, "lr": test.statistic, "df": test.df}
        tests[name] |= {"log_bf10": test.log_bf10, "log_bf10_se": test.log_bf10_se}
    tests["paper"] = {"lr": 1404.5, "df": 60}
    show(pd.DataFrame.from_dict(tests, "index"), args.out / "tests.csv", 5)
    show(pd.concat({name: peak(one) for name, one in fits.items()}), args.out / "peak.csv")
    for kind in ("spectrum",) if args.quick else ("overview", "residuals"):
        fit.plot(kind).savefig(args.out / f"{kind}.png")
    fit.plot("peak_frequency", between=RHYTHM, time=slice(0, 3000, 20)).savefig(args.out / "peak.png")
