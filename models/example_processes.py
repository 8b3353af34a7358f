"""The paper's two example processes: a series, the true curves and spectrum, and what a fit gives back."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from _processes import AR2_TO_AR1, GROWING_MEMORY, Truth, times
from _study import options, panels, show

import lsb_bayes as lsb

EXAMPLES = {"AR(2) that turns into an AR(1)": AR2_TO_AR1, "FD with growing memory": GROWING_MEMORY}
LENGTH = 2048
U, FREQUENCY = times(LENGTH), np.linspace(0.005, 0.5, 100)


def true_spectrum(truth: Truth) -> np.ndarray:
    """The one-sided density, shaped (time, frequency), of an AR(2) or an FD process with unit innovations."""
    first, second, delta = (
        truth.curve(name, U)[:, None] if name in truth.coef else 0 for name in ("pacf1", "pacf2", "delta")
    )
    z = np.exp(-2j * np.pi * FREQUENCY)
    return 2 * abs(1 - z) ** (-2 * delta) / abs(1 - first * (1 - second) * z - second * z**2) ** 2


def fitted(truth: Truth, method: str) -> lsb.Fit:
    y = xr.DataArray(truth.simulate(LENGTH, seed=1), {"time": U}, "time")
    return lsb.Model(y, truth.process, mean=None).fit(method, random_seed=1)


def summary(fit: lsb.Fit, truth: Truth) -> pd.DataFrame:
    """True and fitted curves at three times."""
    at = U[[0, LENGTH // 2 - 1, -1]]
    table = fit.curves(time=at).to_dataframe(["curve", "time"])[["estimate", "lower", "upper"]]
    return table.assign(true=[truth.curve(name, u) for name, u in table.index])


def draw(fits: dict[str, lsb.Fit], path: Path) -> None:
    figure, axes = panels(len(fits), 4, sharex=True)
    for (series, curves, *spectra), (title, fit) in zip(axes, fits.items(), strict=True):
        series.plot(U, fit.series, "k", lw=0.3)
        series.set_title(title)
        bands = fit.curves()
        for name in EXAMPLES[title].coef:
            band = bands.sel(curve=name)
            curves.fill_between(band.time, band.lower, band.upper, alpha=0.4, label=name)
            curves.plot(U, EXAMPLES[title].curve(name, U), "k", lw=1)
        curves.set_title("true curves and 95% bands")
        curves.legend(fontsize="small")
        true = 10 * np.log10(true_spectrum(EXAMPLES[title])[::8])
        # Time runs to 1, so frequencies are per whole series.
        estimate = 10 * np.log10(fit.spectrum(FREQUENCY * LENGTH, time=U[::8], draws=100).estimate * LENGTH)
        for ax, name, decibels in zip(spectra, ("true", "fitted"), (true, estimate), strict=True):
            mesh = ax.pcolormesh(U[::8], FREQUENCY, decibels.T, vmin=true.min(), vmax=true.max())
            ax.set(title=f"{name} spectrum", ylabel="cycles per sample")
        figure.colorbar(mesh, ax=spectra, label="dB")
    figure.supxlabel("rescaled time u")
    figure.savefig(path)


if __name__ == "__main__":
    args = options(__doc__)
    fits = {title: fitted(truth, "laplace" if args.quick else "nuts") for title, truth in EXAMPLES.items()}
    show(
        pd.concat({title: summary(fit, EXAMPLES[title]) for title, fit in fits.items()}),
        args.out / "curves.csv",
    )
    draw(fits, args.out / "examples.png")
