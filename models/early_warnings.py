"""Whether a rising spectral peak warns of a transition, in the beats of chick heart cells (Bury et al. 2023).

A system that loses stability recovers ever more slowly along one mode, so its spectrum grows a peak. That is at
frequency 0 before a fold, and at the highest frequency before a period doubling. The score is the gain in power at the
frequency where the spectrum peaks at the end, so it need not be told which way the correlation moves.

The series are read from chick_heart.jsonl in the folder that LSB_BAYES_DATA names: a line for each, with `values`,
whether a `transition` followed, and the `ends` at which it is cut and scored.
"""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _study import options, panels, show
from scipy.stats import kendalltau, mannwhitneyu

import lsb_bayes as lsb

BEATS_PER_FUNCTION = 20  # of the mean's spline; what is slower than this is trend
RESAMPLES = 1000


def peak_scores(values: list[float]) -> dict[str, float]:
    mean = lsb.Spline(max(4, len(values) // BEATS_PER_FUNCTION))
    # Stray beats would pass for a burst of power under normal noise.
    model = lsb.Model(values, lsb.AR(1), basis=lsb.Polynomial(1), mean=mean, noise=lsb.StudentT())
    fit = model.fit("laplace", random_seed=1, progressbar=False)
    power = fit.draws("spectrum", db=True, time=[0, len(values) - 1])
    rise = power.diff("time").isel(power.isel(time=-1, drop=True).argmax(["frequency"]))
    return {
        "rise at the last peak": float(rise.mean()),
        "probability of that rise": float((rise > 0).mean()),
        "rise of the highest point": float(power.max("frequency").diff("time").mean()),
    }


def window_scores(values: list[float]) -> dict[str, float]:
    """Kendall's tau in windows of half the series. The correlation is told to fall, as it does in these cells."""
    series = pd.Series(values)
    smooth = series.rolling(2 * BEATS_PER_FUNCTION + 1, 1, center=True, win_type="gaussian")
    left = series - smooth.mean(std=BEATS_PER_FUNCTION / 3)
    windows = left.rolling(len(left) // 2)
    courses = {"variance": windows.var().dropna(), "correlation": -windows.corr(left.shift()).dropna()}
    return {f"tau of the {name}": kendalltau(one.index, one).statistic for name, one in courses.items()}


def area(scores: np.ndarray, transition: np.ndarray) -> float:
    """Under the ROC curve. `scores` has a row for each series."""
    rising, steady = scores[transition].ravel(), scores[~transition].ravel()
    return mannwhitneyu(rising, steady).statistic / (len(rising) * len(steady))


def summary(scores: np.ndarray, transition: np.ndarray) -> dict[str, float]:
    """The cuts of one series are not independent, so the interval resamples whole series."""
    rng, groups = np.random.default_rng(1), (np.flatnonzero(transition), np.flatnonzero(~transition))
    picks = (np.concatenate([rng.choice(one, len(one)) for one in groups]) for _ in range(RESAMPLES))
    lower, upper = np.quantile([area(scores[at], transition[at]) for at in picks], [0.025, 0.975])
    return {"area": area(scores, transition), "lower": lower, "upper": upper}


def draw_curves(scores: pd.DataFrame, path: Path) -> None:
    figure, ax = panels(1, 1)
    for name in scores:
        hits = scores[name].sort_values(ascending=False).index.get_level_values("transition").to_numpy(bool)
        ax.plot(np.r_[0, (~hits).cumsum() / (~hits).sum()], np.r_[0, hits.cumsum() / hits.sum()], label=name)
    ax.set(xlabel="share of false alarms", ylabel="share of transitions foreseen")
    ax.legend(frameon=False, fontsize="small")
    figure.savefig(path)


if __name__ == "__main__":
    chosen, path = options(__doc__), Path(os.environ.get("LSB_BAYES_DATA", "."), "chick_heart.jsonl")
    if not path.exists():
        print(f"Skipped: there is no {path}. Set LSB_BAYES_DATA to its folder.")
        raise SystemExit
    warnings.simplefilter("ignore", lsb.FitWarning)
    cases = [json.loads(line) for line in path.read_text().splitlines()][:: 6 if chosen.quick else 1]
    rows = {
        (i, case["transition"], end): peak_scores(case["values"][:end]) | window_scores(case["values"][:end])
        for i, case in enumerate(cases)
        for end in case["ends"][-1 if chosen.quick else 0 :]
    }
    scores = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["series", "transition", "end"])
    scores.to_csv(chosen.out / "scores.csv")
    draw_curves(scores, chosen.out / "roc.png")
    transition = np.array([case["transition"] for case in cases])
    areas = {name: summary(scores[name].to_numpy().reshape(len(cases), -1), transition) for name in scores}
    show(pd.DataFrame.from_dict(areas, orient="index"), chosen.out / "areas.csv", 3)
