"""Labelled trials of subjects in conditions."""

import numpy as np
import xarray as xr
from scipy import signal

import lsb_bayes as lsb

REST, TASK, ALL = {"condition": "rest"}, {"condition": "task"}, {"all": (0, 0.5)}


def labelled(rows, **labels):
    dims = ("trial", "channel", "time") if np.ndim(rows) == 3 else ("trial", "time")
    return xr.DataArray(np.array(rows), {name: ("trial", list(own)) for name, own in labels.items()}, dims)


def autoregression(rng, phi, *shape):
    return signal.lfilter(
        [1], np.r_[1, -np.atleast_1d(phi)], rng.standard_normal((*shape[:-1], shape[-1] + 100))
    )[..., 100:]


def study(seed=0, subjects=6, length=300, repeats=1, channels=(), effect=-0.3):
    """Subjects differ in correlation, in power, and in what the task does to log sigma. `item` counts the repeats."""
    rng, rows, labels = np.random.default_rng(seed), [], []
    for subject in range(subjects):
        phi, gain, own = np.tanh(rng.normal(0.5, 0.15)), rng.normal(0, 0.4), rng.normal(effect, 0.15)
        for condition, log_sigma in (("rest", gain), ("task", gain + own)):
            rows += list(np.exp(log_sigma) * autoregression(rng, phi, repeats, *channels, length))
            labels += [(f"S{subject}", condition, item) for item in range(repeats)]
    return labelled(
        rows, **dict(zip(("subject", "condition", "item"), zip(*labels, strict=True), strict=True))
    )


def model(y, process=None, **options):
    return lsb.Model(
        y, process or lsb.AR(1), **{"basis": lsb.Constant(), "by": "condition", "pool": "subject"} | options
    )


def fitted(y, process=None, method="laplace", **options):
    return model(y, process, **options).fit(method, random_seed=1, progressbar=False)
