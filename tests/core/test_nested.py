"""Nested effects, held to one dense normal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from lsb_bayes.core.nested import Integrated, Nesting

SIZE, WIDTH, UNITS = 3, 2, 9


def problem(seed, depth, effects):
    rng = np.random.default_rng(seed)
    order = rng.permutation(UNITS)
    levels = [
        np.array([0, 0, 0, 0, 1, 1, 1, 2, 2])[order],
        np.array([0, 0, 1, 1, 2, 3, 3, 4, 4])[order],
        order,
    ]
    nesting = Nesting(
        WIDTH, rng.standard_normal((UNITS, effects)), levels[3 - depth :] if seed % 2 else levels[:depth]
    )
    halves = rng.standard_normal((UNITS, SIZE, SIZE + 1))
    roots = list(np.tril(rng.standard_normal((depth, WIDTH, WIDTH))) + 2 * np.eye(WIDTH))
    return nesting, halves @ halves.mT, rng.standard_normal((UNITS, SIZE)), roots, rng


def dense(nesting, precision, pull, roots):
    """The precision and the pull of the border and all the effects, with no prior on the border."""
    embed, counts = np.eye(SIZE, WIDTH), [own.max() + 1 for own in nesting.levels]
    loads = np.hstack(
        [nesting.loads, *(np.eye(n)[own] for n, own in zip(counts, nesting.levels, strict=True))]
    )
    design = np.hstack([np.tile(np.eye(SIZE), (UNITS, 1)), np.kron(loads, embed)])
    border = SIZE + WIDTH * nesting.loads.shape[1]
    priors = [np.kron(np.eye(n), np.linalg.inv(root @ root.T)) for n, root in zip(counts, roots, strict=True)]
    prior = linalg.block_diag(np.zeros((border, border)), *priors)
    return (
        design.T @ linalg.block_diag(*precision) @ design + prior,
        design.T @ pull.ravel(),
        prior,
        design,
        border,
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 3), st.integers(0, 2))
def test_integrating_the_strata_out_is_the_dense_calculation(seed, depth, effects):
    nesting, precision, pull, roots, _ = problem(seed, depth, effects)
    found = Integrated.of(nesting, precision, pull, roots)
    whole, whole_pull, prior, design, size = dense(nesting, precision, pull, roots)
    inner, across = whole[size:, size:], whole[:size, size:]
    np.testing.assert_allclose(
        found.precision, whole[:size, :size] - across @ np.linalg.solve(inner, across.T), atol=1e-8
    )
    volume = np.linalg.slogdet(prior[size:, size:])[1] - np.linalg.slogdet(inner)[1]
    assert found.constant == pytest.approx(
        (volume + whole_pull[size:] @ np.linalg.solve(inner, whole_pull[size:])) / 2
    )

    cov = np.linalg.inv(whole + np.diag(np.arange(len(whole)) < size))
    mean, border_cov = cov @ whole_pull, np.linalg.inv(found.precision + np.eye(size))
    np.testing.assert_allclose(border_cov @ found.pull, mean[:size], atol=1e-8)
    means = found.effects(mean[:size, None])
    np.testing.assert_allclose(nesting.of_units(mean[:size, None], means).ravel(), design @ mean, atol=1e-8)
    blocks = (cov[at : at + WIDTH, at : at + WIDTH] for at in range(size, len(cov), WIDTH))
    for own, total in zip(means, found.covariances(np.linalg.cholesky(border_cov)), strict=True):
        np.testing.assert_allclose(total, sum(next(blocks) for _ in own), atol=1e-8)


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_normals_give_the_conditional_law_and_slopes_pull_back(depth):
    nesting, precision, pull, roots, rng = problem(1, depth, 1)
    found, (whole, *_, size) = (
        Integrated.of(nesting, precision, pull, roots),
        dense(nesting, precision, pull, roots),
    )
    cuts, count = np.cumsum([one.pull.size for one in found.strata])[:-1], len(whole) - size

    def split(columns):
        return [one.reshape(-1, WIDTH, columns.shape[1]) for one in np.split(columns, cuts)]

    def moved(border, normals):
        pairs = zip(found.effects(border, split(normals)), found.effects(0 * border), strict=True)
        return np.vstack([(one - centre).reshape(-1, border.shape[1]) for one, centre in pairs])

    by_normals, by_border = (
        moved(np.zeros((size, count)), np.eye(count)),
        moved(np.eye(size), np.zeros((count, size))),
    )
    np.testing.assert_allclose(by_normals @ by_normals.T, np.linalg.inv(whole[size:, size:]), atol=1e-9)
    of_border, of_normals = found.pulled_back(split(slopes := rng.standard_normal((count, 1))))
    np.testing.assert_allclose(of_border, by_border.T @ slopes, atol=1e-9)
    np.testing.assert_allclose(
        np.concatenate(list(map(np.ravel, of_normals))), (by_normals.T @ slopes)[:, 0], atol=1e-9
    )
