"""A small change in every lag at once."""

import numpy as np
import pytest

import lsb_bayes as lsb
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.search.candidate import shares_one_scale
from lsb_bayes.search.loop import SearchState
from lsb_bayes.search.setting import Setting

LAPLACE = {"method": "laplace", "random_seed": 1, "progressbar": False}
LEVELS = 2 * np.arctanh([0.5, -0.4, 0.3, -0.3, 0.3, -0.3, 0.25, -0.25, 0.25, -0.25])


def series(slope, seed):
    """AR(10), each of whose partial autocorrelations moves by `slope` on the link scale."""
    rng, length = np.random.default_rng(seed), 1500
    moves = np.outer(np.linspace(-0.5, 0.5, length), slope * rng.choice([-1, 1], 10))
    x = rng.standard_normal(length)
    for t, kappas in enumerate(np.tanh((LEVELS + moves) / 2)):
        phi = np.zeros(0)
        for kappa in kappas[:t]:
            phi = np.r_[phi - kappa * phi[::-1], kappa]
        x[t] += phi @ x[:t][::-1][: len(phi)]
    return x


def weight_of_shared(y):
    return sum(one.weight for one in lsb.auto(y, **LAPLACE).members if shares_one_scale(one.spec))


def test_it_gets_weight_where_every_lag_moves_and_little_where_none_does():
    moving, steady = ([weight_of_shared(series(slope, seed)) for seed in range(3)] for slope in (0.4, 0))
    assert np.mean(moving) > 0.5
    assert np.mean(steady) < 0.15


@pytest.mark.parametrize(
    ("order", "basis", "prior", "shared"),
    [
        (6, lsb.Spline(4), lsb.FixedPrior(0.1), True),
        (6, lsb.Spline(4), lsb.AdaptivePrior(), False),
        (6, {"pacf1": lsb.Spline(4)}, lsb.FixedPrior(0.1), False),
        (2, lsb.Spline(4), lsb.FixedPrior(0.1), False),
    ],
)
def test_only_many_curves_that_all_change_under_one_fixed_prior_share_a_scale(order, basis, prior, shared):
    y = np.random.default_rng(0).standard_normal(300)
    assert shares_one_scale(lsb.Model(y, lsb.AR(order), basis=basis, prior=prior).spec) == shared


@pytest.mark.parametrize(
    ("options", "unshrunk", "credited"),
    [({}, False, True), ({"prior": lsb.FixedPrior(0.1)}, False, False), ({}, True, False)],
    ids=["free", "the user's prior", "mle"],
)
def test_only_a_scale_that_the_search_chose_counts_as_one_choice(options, unshrunk, credited):
    y = np.random.default_rng(0).standard_normal(300)
    state = SearchState(Setting.for_search(y, None, False, unshrunk, options))
    shared, apart = (
        state.scored(quick_laplace(lsb.Model(y, lsb.AR(6), basis=lsb.Spline(4), prior=prior).spec))
        for prior in (lsb.FixedPrior(0.1), lsb.AdaptivePrior())
    )
    assert (shared.correction > apart.correction + 1) == credited
