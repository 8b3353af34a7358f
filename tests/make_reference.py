"""Compute the values in records/reference.json from the plain definitions. Nothing here imports the package.

The file's series and coefficients are the inputs. For a new family, add its `coef` under "cases" and run this.
"""

import json
from pathlib import Path

import numpy as np
import plain
from scipy import special, stats

RECORD = Path(__file__).parent / "records" / "reference.json"


def _on_line(coef, u):
    return {name: level + slope * u for name, (level, slope) in coef.items()}


def _fisher(coef):
    """The integral over u of the frozen process's information times (1, u)'(1, u)."""
    nodes, weights = special.roots_legendre(16)
    return sum(
        weight / 2 * np.kron(plain.information(_on_line(coef, u)), np.outer([1, u], [1, u]))
        for u, weight in zip((nodes + 1) / 2, weights, strict=True)
    )


def case(coef, x, gaps, mean):
    x, u = np.array(x), np.arange(1, len(x) + 1) / len(x)
    holed = np.where(np.isin(np.arange(len(x)), gaps), np.nan, x)
    return {
        "coef": coef,
        "loglik": plain.loglik(x, _on_line(coef, u)),
        "loglik_with_mean": plain.loglik(x, _on_line(coef | {"mean": mean}, u)),
        "loglik_with_gaps": plain.loglik(holed, _on_line(coef, u)),
        "fisher": _fisher(coef).round(7).tolist(),
    }


def _log_joint(x, eta):
    """For AR(1) with link-scale pacf `eta`, shaped (..., T): the log density of x, with sigma integrated out."""
    phi = np.tanh(eta / 2)
    first = 1 - phi[..., 0] ** 2
    squares = first * x[0] ** 2 + ((x[1:] - phi[..., 1:] * x[:-1]) ** 2).sum(-1)
    log_sigma, step = np.linspace(np.log(x.std()) - 1.2, np.log(x.std()) + 1.2, 121, retstep=True)
    terms = -len(x) * (log_sigma + np.log(2 * np.pi) / 2) - squares[..., None] / (2 * np.exp(2 * log_sigma))
    terms += stats.norm.logpdf(log_sigma, np.log(x.std()), 2.5)
    return np.log(first) / 2 + special.logsumexp(terms, -1) + np.log(step)


def posterior(x):
    """By a grid over the level of pacf1, which is logistic, and its standardised slope, which is Normal(0, 0.5)."""
    values, u = np.array(x), np.arange(1, len(x) + 1) / len(x)
    grid, step = np.linspace(-3, 3, 121, retstep=True)
    eta = grid[:, None, None] + grid[:, None] * (u - u.mean()) / u.std()
    given_slope = special.logsumexp(
        _log_joint(values, eta) + stats.logistic.logpdf(grid)[:, None], 0
    ) + np.log(step)
    joint = given_slope + stats.norm.logpdf(grid, 0, 0.5) + np.log(step)
    evidence, weights, slope = special.logsumexp(joint), special.softmax(joint), grid / u.std()
    return {
        "x": x,
        "log_evidence": evidence,
        "log_bf10": evidence - given_slope[len(grid) // 2],
        "slope_mean": weights @ slope,
        "slope_sd": np.sqrt(weights @ (slope - weights @ slope) ** 2),
    }


def computed(record):
    inputs = record["x"], record["gaps"], record["mean"]
    return record | {
        "cases": {name: case(one["coef"], *inputs) for name, one in record["cases"].items()},
        "posteriors": [posterior(one["x"]) for one in record["posteriors"]],
    }


if __name__ == "__main__":
    RECORD.write_text(json.dumps(computed(json.loads(RECORD.read_text())), indent=1) + "\n")
