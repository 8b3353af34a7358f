"""A PyMC model of one's own on `LocallyStationary`: six short channels whose curves are partly pooled.

Each channel is an AR(1). Its pacf curve is a shared curve plus a departure of its own, whose size is learned.
The table sets the errors beside those of each channel fitted alone, on one simulated data set.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from _processes import times
from _study import options, panels, show

import lsb_bayes as lsb

CHANNELS, LENGTH = 6, 200
BASIS = lsb.Fourier(1)
FUNCTIONS = BASIS.matrix(LENGTH).T  # (function, time)


def simulate(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The series and their true pacf curves, both shaped (channel, time)."""
    rng = np.random.default_rng(seed)
    coefs = rng.normal([0.6, 0.9, -0.5], 0.15, (CHANNELS, len(BASIS)))
    y = [
        lsb.simulate(lsb.AR(1), {"pacf1": one, "sigma": 0}, LENGTH, basis=BASIS, random_seed=rng)
        for one in coefs
    ]
    return np.array(y), np.tanh(coefs @ FUNCTIONS / 2)


def pooled_model(y: np.ndarray) -> pm.Model:
    coords = {"channel": range(CHANNELS), "function": range(len(BASIS)), "time": range(LENGTH)}
    with pm.Model(coords=coords) as model:
        shared = pm.Normal("shared", dims="function")
        spread = pm.HalfNormal("spread", 0.5)
        own = pm.Normal("own", dims=("channel", "function"))
        log_sigma = pm.Normal("log_sigma", dims="channel")
        eta = (shared + spread * own) @ FUNCTIONS
        pm.Deterministic("pacf", pm.math.tanh(eta / 2), dims=("channel", "time"))
        curves = {"pacf1": eta, "sigma": log_sigma[:, None]}  # on the link scale
        lsb.LocallyStationary("y", lsb.AR(1), curves, observed=y, dims=("channel", "time"))
    return model


def sample(y: np.ndarray, draws: int, chains: int) -> xr.DataTree:
    with pooled_model(y):
        return pm.sample(
            draws, tune=draws, chains=chains, target_accept=0.9, random_seed=1, progressbar=False
        )


def bands(y: np.ndarray, idata: xr.DataTree) -> dict[str, np.ndarray]:
    """Lower limit, estimate and upper limit, shaped (3, channel, time), pooled and for each channel alone."""
    fits = [lsb.Model(one, lsb.AR(1), basis={"pacf": BASIS}, mean=None).fit("laplace") for one in y]
    alone = xr.concat([fit.curves().sel(curve="pacf1") for fit in fits], "channel")
    return {
        "pooled": idata.posterior["pacf"].quantile([0.025, 0.5, 0.975], ("chain", "draw")).to_numpy(),
        "alone": np.array([alone.lower, alone.estimate, alone.upper]),
    }


def summary(found: dict[str, np.ndarray], true: np.ndarray) -> pd.DataFrame:
    rows = {
        name: (
            np.sqrt(np.mean((middle - true) ** 2)),
            np.mean(high - low),
            np.mean((low < true) & (true < high)),
        )
        for name, (low, middle, high) in found.items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["error", "band_width", "covered"])


if __name__ == "__main__":
    args = options(__doc__)
    y, true = simulate(seed=1)
    idata = sample(y, *((200, 2) if args.quick else (1000, 4)))
    print(az.summary(idata, ["shared", "spread"]))
    print(f"Divergences: {int(idata.sample_stats['diverging'].sum())}")
    found = bands(y, idata)
    show(summary(found, true), args.out / "errors.csv", 3)
    figure, axes = panels(2, 3, sharex=True, sharey=True)
    for channel, ax in enumerate(axes.flat):
        for name, (low, _, high) in found.items():
            ax.fill_between(times(LENGTH), low[channel], high[channel], alpha=0.4, lw=0, label=name)
        ax.plot(times(LENGTH), true[channel], "k", label="true")
        ax.set_title(f"channel {channel}")
    axes[0, 0].legend()
    figure.supxlabel("rescaled time u")
    figure.supylabel("pacf1, with 95% bands")
    figure.savefig(args.out / "curves.png")
