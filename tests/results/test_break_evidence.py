"""The sums behind changes(), against plain definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special

from lsb_bayes.results.changes import noises
from lsb_bayes.results.changes.blocks import Blocks
from lsb_bayes.results.changes.posterior import Posterior, accounts, search
from lsb_bayes.results.changes.regression import BEND, JUMP, Break, Prior, Regression, Solution

RIVALS = noises.arma(1, [(0, 0), (0.6, 0), (1, 0.4)])


def regression(y, weights=None, shapes=(0.3, 0.3, 0.1, 0.1)):
    weights = np.ones(y.shape[1]) if weights is None else weights
    return Regression(y, weights, Prior(2.0, shapes, np.array([0.5, 0.3, 0.2]), RIVALS, 2))


def dense_evidence(of, breaks, noise, ridges):
    """The log density of the whitened series, with the sizes and the variance integrated out, but for a constant."""
    whiten = of.roots[noise][:, None] * np.tril(linalg.toeplitz(RIVALS[noise].response(of.length)))
    columns, y = whiten @ of.plain_columns(breaks)[: len(ridges)].T, whiten @ of.y.T
    cov = np.eye(of.length) + columns / ridges @ columns.T
    return -of.width / 2 * np.linalg.slogdet(cov)[1] - of.count / 2 * np.log(
        (y * np.linalg.solve(cov, y)).sum()
    )


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(1, 3), st.integers(0, 2), st.integers(0, 3), st.integers(2, 35))
def test_the_scan_is_a_ratio_of_dense_evidences(seed, width, noise, shape, at):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.5, 2, 40) * (np.arange(40) != 7)
    of, breaks = regression(rng.standard_normal((width, 40)), weights), (Break(10, JUMP), Break(25, BEND))
    ridges = rng.uniform(0.1, 1, 4)
    solution = Solution(of, breaks, noise, 1, ridges)
    new = solution.left / of.count / of.prior.size**2 / 2
    for row, kept in enumerate([[1], [0], [0, 1]]):
        others, own = tuple(breaks[j] for j in kept), ridges[[*kept, 2, 3]]
        larger = dense_evidence(of, (Break(at, shape), *others), noise, np.r_[new, own])
        assert solution.scan[row, shape, at] == pytest.approx(
            larger - dense_evidence(of, others, noise, own), abs=1e-5
        )


def test_degrees_are_weighed_as_by_dense_evidences():
    of, breaks = regression(np.random.default_rng(0).standard_normal((1, 40)).cumsum(1)), (Break(12, JUMP),)
    evidence = of.evidence(breaks)
    for noise in range(3):
        dense = [
            dense_evidence(of, breaks, noise, evidence.ridges[noise, : 2 + degree]) for degree in range(3)
        ]
        np.testing.assert_allclose(
            np.diff(evidence.logs[noise] - np.log(of.prior.degrees)), np.diff(dense), atol=1e-6
        )


@pytest.mark.parametrize("size", [1.0, 1.6, 3.0])
def test_the_search_agrees_with_a_sum_over_every_place(size):
    y = np.random.default_rng(3).standard_normal((1, 50)) + size * (np.arange(50) >= 20)
    of = regression(y - y.mean(), shapes=(0.1, 0, 0, 0))
    search(of, [(0, 0, 1)])
    found = Posterior.over([one for one in accounts(of) if len(one.evidence.breaks) < 2])
    exact = special.softmax(
        [of.evidence(()).log, *(of.evidence((Break(at, JUMP),)).log for at in range(2, 49))]
    )
    chances = sum(event.chances[JUMP] for event in found.events())
    assert np.abs(chances[2:49] - exact[1:]).sum() < 0.2


def test_the_autoregression_is_that_of_statsmodels():
    from scipy import signal
    from statsmodels.tsa.ar_model import AutoReg

    x = signal.lfilter([1], [1, -1.2, 0.6], np.random.default_rng(0).standard_normal(2000))
    ar, lags = noises.autoregression(x, np.ones(2000), 6)
    assert lags == [1, 2]
    np.testing.assert_allclose(-ar[1:], AutoReg(x, 2, hold_back=6).fit().params[1:], atol=2e-3)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(40, 3000), st.integers(1, 10), st.integers(1, 3))
def test_a_chance_at_an_edge_is_spread_round_that_edge(length, size, edge):
    blocks = Blocks.even(length, size, 200)
    spread = blocks.spread(0.7 * (np.arange(len(blocks)) == edge))
    assert len(spread) == length
    assert spread.sum() == pytest.approx(0.7)
    assert abs(spread @ np.arange(length) / 0.7 - blocks.edges[edge]) <= 1
