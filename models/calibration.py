"""Simulation-based calibration of NUTS under the default AdaptivePrior, on quadratic curves at T = 200.

Curves are drawn from the prior, written out again here, and a series from the curves. If the sampler is
right, the truth's rank among the posterior draws is uniform.

Two levels have priors that follow the data's scale, so they cannot be drawn before the data. The mean is left
out. The level of log sigma is held at 0: rescaling a series changes no rank, so this is exact for a flat prior
on that level, and the real one, Normal(log sd(y), 2.5), moves its posterior by about 0.01 of a standard
deviation from there.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from _processes import times
from _study import Row, finish, options, panels, replicate, show
from scipy import stats

import lsb_bayes as lsb

LENGTH, KEPT, THINNING, BINS = 200, 99, 4, 10
FAMILIES = {
    "AR(2)": (lsb.AR(2), ["pacf1", "pacf2"]),
    "MA(1)": (lsb.MA(1), ["ma_pacf1"]),
    "FD": (lsb.FD(), ["delta"]),
    "AR(1) with t noise": (lsb.AR(1), ["pacf1"]),
}
# From coefficients of (1, u, u²) to those of the orthonormal level, slope and bend, on which the prior is set.
_R = np.linalg.qr(np.vander(times(LENGTH), 3, increasing=True) / np.sqrt(LENGTH))[1]
TO_ORTHONORMAL = _R * np.sign(np.diag(_R))[:, None]
QUANTITIES = ("level", "slope", "bend", "tau")


def from_prior(curve: str, rng: np.random.Generator) -> np.ndarray:
    """One curve's level, slope, bend and tau."""
    tau, decay = abs(rng.normal(0, 0.5)), np.array([1, 2]) ** -1.5
    level = 0 if curve == "sigma" else rng.logistic()
    return np.array([level, *rng.normal(0, tau * decay / np.linalg.norm(decay)), tau])


def trial(seed: int, family: str) -> list[Row]:
    (process, bounded), rng = FAMILIES[family], np.random.default_rng(seed)
    true = {name: from_prior(name, rng) for name in [*bounded, "sigma"]}
    coef = {name: np.linalg.solve(TO_ORTHONORMAL, values[:3]) for name, values in true.items()}
    df, basis = 2 + rng.gamma(2, 10) if "t noise" in family else None, lsb.Polynomial(2)
    truly, learned = (lsb.StudentT(df), lsb.StudentT()) if df else (lsb.Gaussian(), lsb.Gaussian())
    y = lsb.simulate(process, coef, LENGTH, basis=basis, noise=truly, random_seed=rng)
    model = lsb.Model(y, process, basis=basis, mean=None, noise=learned)
    fit = model.fit("nuts", random_seed=rng, chains=1, draws=KEPT * THINNING, progressbar=False)
    posterior, rows = fit.idata.posterior.to_dataset().isel(chain=0, draw=slice(None, None, THINNING)), []
    diverged = bool(fit.idata.sample_stats["diverging"].any())
    for name, values in true.items():
        draws = np.column_stack(
            [posterior[name].to_numpy() @ TO_ORTHONORMAL.T, posterior.tau.sel(tau_curve=name)]
        )
        ranks = zip(QUANTITIES, (draws < values).sum(0), strict=True)
        rows += [
            {"curve": name, "quantity": what, "rank": rank, "diverged": diverged} for what, rank in ranks
        ]
    if df:
        rank = int((posterior["df"] < df).sum())
        rows.append({"curve": "df", "quantity": "level", "rank": rank, "diverged": diverged})
    return rows


def study(count: int, workers: int = 1) -> pd.DataFrame:
    return replicate(trial, [{"family": name} for name in FAMILIES], count, workers)


def _uniformity(ranks: pd.Series) -> pd.Series:
    share = (ranks + 0.5) / (KEPT + 1)
    central = (abs(share - 0.5) < 0.45).astype(float)
    return pd.Series(
        {
            "replicates": len(ranks),
            "mean_rank": share.mean(),
            "mean_rank_se": share.sem(),
            "in_central_90": central.mean(),
            "in_central_90_se": central.sem(),
            "chi2_p": stats.chisquare(np.histogram(share, BINS, (0, 1))[0]).pvalue,
        }
    )


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    groups = runs[runs.failure == ""].groupby(["family", "curve", "quantity"], sort=False)["rank"]
    return groups.apply(_uniformity).unstack(sort=False).astype({"replicates": int})


def draw(runs: pd.DataFrame, path: Path) -> None:
    """Each quantity's rank distribution less the uniform, inside a band that holds 95% of uniform ones."""
    figure, axes = panels(1, len(FAMILIES), sharey=True)
    grid = np.arange(KEPT + 2) / (KEPT + 1)
    for ax, (family, part) in zip(axes, runs[runs.failure == ""].groupby("family", sort=False), strict=True):
        limit = stats.kstwo.ppf(0.95, part.seed.nunique())
        ax.axhspan(-limit, limit, color="0.92")
        for (curve, quantity), ranks in part.groupby(["curve", "quantity"], sort=False)["rank"]:
            below = np.searchsorted(np.sort(ranks), np.arange(KEPT + 2)) / len(ranks)
            label = quantity if curve == "sigma" else None
            ax.plot(grid, below - grid, color=f"C{QUANTITIES.index(quantity)}", lw=1, label=label)
        ax.set(title=family, xlabel="rank of the truth")
    axes[0].set_ylabel("distribution less the uniform")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path)


if __name__ == "__main__":
    args = options(__doc__, replicates=(100, 2))
    runs = study(args.replicates, args.workers)
    show(summary(runs), args.out / "ranks.csv", digits=3)
    draw(runs, args.out / "ranks.png")
    finish(runs, args.out)
