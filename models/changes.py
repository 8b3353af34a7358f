"""How well are jumps, bends and drifts found, placed and named, and how often is a steady series said to change?

Each series goes through `auto`, told nothing. A finding is true if it is within a twentieth of the series of the jump.
"""

import _changing_series as series
import numpy as np
import pandas as pd
from _study import Row, averages, finish, options, replicate, show

import lsb_bayes as lsb


def findings(y: np.ndarray) -> pd.DataFrame:
    return lsb.auto(y, method="laplace", random_seed=1, draws=100, progressbar=False).changes()


def steady(seed: int, kind: str) -> Row:
    found = findings(series.steady(kind, np.random.default_rng(seed)))
    return {"false_alarm": (found.probability > 0.5).any()}


def jump(seed: int, what: str, size: float) -> Row:
    y, at = series.jump(what, np.random.default_rng(seed), size)
    found = findings(y).query("kind != 'drift'")
    true = (found.time - at).abs() <= len(y) // 20
    row = {
        "found": (found.probability > 0.5).any(),
        "claims": list(zip(found.probability, true & (true.cumsum() == 1), strict=True)),
    }
    if not row["found"]:
        return row
    first = found.iloc[0]
    extra = (found.probability > 0.5).sum() > 1
    return row | {"covered": first.lower <= at <= first.upper, "named": first.what == what, "extra": extra}


def drift(seed: int, what: str) -> Row:
    found = findings(series.drift(what, np.random.default_rng(seed))).query("probability > 0.5")
    return {
        "drift": ((found.kind == "drift") & (found.what == what)).any(),
        "break": (found.kind != "drift").any(),
    }


def reliability(runs: pd.DataFrame) -> pd.DataFrame:
    claims = pd.DataFrame(
        [claim for one in runs.claims.dropna() for claim in one], columns=["probability", "true"]
    )
    groups = claims.groupby(pd.cut(claims.probability, [0, 0.2, 0.5, 0.8, 0.95, 1]), observed=True)
    return groups.mean().assign(findings=groups.size())


if __name__ == "__main__":
    chosen = options(__doc__, (100, 1))
    count, workers, step = chosen.replicates, chosen.workers, 4 if chosen.quick else 1
    few = -(-count // 5)
    clear = replicate(jump, [{"what": what, "size": 1.0} for what in series.WHATS], count, workers)
    show(averages(clear, ["what"], ["found", "covered", "named", "extra"]), chosen.out / "jumps.csv", 2)
    calm = replicate(steady, [{"kind": kind} for kind in series.STEADY[::step]], few, workers)
    show(averages(calm, ["kind"], ["false_alarm"]), chosen.out / "steady.csv", 2)
    smooth = replicate(drift, [{"what": what} for what in ("level", "amplitude", "spectrum")], few, workers)
    show(averages(smooth, ["what"], ["drift", "break"]), chosen.out / "drifts.csv", 2)
    faint = replicate(jump, [{"what": what, "size": 0.35} for what in series.WHATS[:4:step]], few, workers)
    show(reliability(pd.concat([clear, faint])), chosen.out / "reliability.csv", 2)
    finish(pd.concat([clear, calm, smooth, faint]), chosen.out)
