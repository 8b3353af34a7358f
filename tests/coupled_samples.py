"""Channels with known links."""

import pandas as pd

import lsb_bayes as lsb

CHAIN = {
    "ar1[A->A]": 0.9, "ar2[A->A]": -0.5, "ar1[A->B]": 0.6, "ar1[B->B]": 0.3, "ar2[B->C]": -0.5, "ar1[C->C]": 0.4,
    "mix[A,B]": 0.4, "sigma[A]": 0, "sigma[B]": 0, "sigma[C]": 0.5,
}  # fmt: skip


def chain(length=600, seed=1, basis=None, **changed):
    """A drives B, which drives C."""
    values = lsb.simulate(
        lsb.VAR(2), CHAIN | changed, length, basis=basis or lsb.Constant(), random_seed=seed
    )
    return pd.DataFrame(values, columns=list("ABC"))
