"""Long memory in the yearly minima of the Nile, 622 to 1284. Has it always been as strong?

On five spline functions the likelihood rises without end as delta nears 1/2. No MLE exists there, the fit says
so, and the posterior exists all the same. So near the limit it needs NUTS: Laplace's fit warns that it is rough.
"""

import warnings

import pandas as pd
from _study import options, panels, show

import lsb_bayes as lsb


def fit_all(bayesian: str) -> dict[str, lsb.Fit]:
    y = lsb.datasets.load("nile")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lsb.FitWarning)  # they are printed from `fit.warnings`
        fits = {"constant, mle": lsb.Model(y, lsb.FD(), basis=lsb.Constant()).fit("mle")}
        for size, method in ((4, "mle"), (5, "mle"), (5, bayesian)):
            model = lsb.Model(y, lsb.FD(), basis={"delta": lsb.Spline(size)})
            fits[f"Spline({size}), {method}"] = model.fit(method, random_seed=1)
    return fits


def summary(fit: lsb.Fit) -> pd.Series:
    delta = fit.curves().sel(curve="delta")
    row = {"loglik": fit.loglik, "least_delta": delta.estimate.min(), "most_delta": delta.estimate.max()}
    row |= {"band_width": (delta.upper - delta.lower).mean(), "warnings": len(fit.warnings)}
    return pd.Series({name: float(value) for name, value in row.items()})


if __name__ == "__main__":
    args = options(__doc__)
    fits = fit_all("laplace" if args.quick else "nuts")
    show(pd.DataFrame({name: summary(fit) for name, fit in fits.items()}).T, args.out / "fits.csv", 3)
    figure, axes = panels(2, 2, sharex=True, sharey=True)
    for ax, (name, fit) in zip(axes.flat, fits.items(), strict=True):
        delta = fit.curves().sel(curve="delta")
        ax.fill_between(delta.time, delta.lower, delta.upper, alpha=0.3)
        ax.plot(delta.time, delta.estimate)
        ax.set_title(name)
        for message in fit.warnings:
            print(f"\n{name}: {message}")
    figure.supxlabel("year")
    figure.supylabel("delta, with its 95% band")
    figure.savefig(args.out / "delta.png")
    print(f"\n{fit.stationarity()}")
