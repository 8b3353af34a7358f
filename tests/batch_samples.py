"""Short series and quick options for the tests of batches."""

import numpy as np
import pandas as pd
import xarray as xr

import lsb_bayes as lsb

QUICK = {"basis": lsb.Polynomial(1), "method": "laplace", "draws": 20, "random_seed": 3, "progressbar": False}


def channels(count=3, length=100):
    """White noise; every second channel grows louder."""
    values = np.random.default_rng(0).standard_normal((count, length))
    values[1::2] *= np.geomspace(1, 10, length)
    return {f"ch{i}": row for i, row in enumerate(values)}


def fit_all(series, process=lsb.AR(1), **options):  # noqa: B008
    return lsb.fit_many(series, process, **QUICK | options)


def assert_same(batch, expected):
    pd.testing.assert_frame_equal(
        *(one.table.drop(columns="file") for one in (batch, expected)), check_exact=True
    )
    for name, fit in expected.fits.items():
        xr.testing.assert_identical(batch.fits[name].idata["posterior"], fit.idata["posterior"])
