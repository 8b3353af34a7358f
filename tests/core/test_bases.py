"""Bases as written, and their conditioned form."""

import numpy as np
import pytest
import specs
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate

import lsb_bayes as lsb
from lsb_bayes.core.design import Design

any_basis = st.one_of(
    st.builds(lsb.Polynomial, st.integers(0, 9)),
    st.builds(lsb.Spline, st.integers(1, 24)),
    st.builds(lsb.BSpline, st.integers(4, 16), st.integers(0, 3)),
    st.builds(lsb.Fourier, st.integers(0, 8)),
    st.builds(lsb.Wavelet, st.integers(0, 4), st.sampled_from(["haar", "db2", "sym4", "bior2.2"])),
    st.builds(lsb.Piecewise, st.lists(st.sampled_from([0.1, 0.5, 0.77])), st.just(lsb.Spline(3))),
)


def design_of(basis, length):
    return Design(lsb.FD().layout, {"delta": basis, "sigma": lsb.Constant()}, length)


@specs.quick(100)
@given(any_basis, st.integers(40, 700))
def test_conditioning_keeps_the_span_and_is_orthonormal(basis, length):
    written, design = basis.matrix(length), design_of(basis, length)
    rows = design.rows("delta")
    assert written.shape == (length, len(basis))
    assert (written[:, 0] == 1).all()
    assert (rows[0] == 1).all()
    np.testing.assert_allclose(rows @ rows.T / length, np.eye(len(basis)), atol=1e-8)
    np.testing.assert_allclose(written @ design.to_written[:-1, :-1], rows.T, atol=1e-7)


@specs.quick(60)
@given(any_basis, st.integers(40, 700))
def test_pieces_tile_the_series_with_polynomials(basis, length):
    design = design_of(basis, length)
    pieces = design.pieces()
    np.testing.assert_array_equal(np.r_[pieces[:, 0], length], np.r_[0, pieces[:, 1]])
    for start, stop, terms in pieces:
        polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, stop - start), terms - 1)
        rows = design.rows("delta")[:, start:stop].T
        np.testing.assert_allclose(polynomials @ np.linalg.lstsq(polynomials, rows)[0], rows, atol=1e-8)


@pytest.mark.parametrize("basis", [lsb.Spline(8), lsb.Polynomial(5), lsb.BSpline(7)], ids=repr)
@pytest.mark.parametrize("length", [100, 50_000])
def test_departures_come_smoothest_first(basis, length):
    rows = design_of(basis, length).rows("delta")[1:]
    assert np.corrcoef(rows[0], np.arange(length))[0, 1] == pytest.approx(1)
    assert (np.diff(np.linalg.norm(np.diff(rows[:, :: length // 100], 2), axis=1)) > 0).all()


def test_the_conditioned_basis_does_not_depend_on_how_it_is_written():
    mixed = lsb.Custom(lambda u: np.c_[u**0, 1e6 * (u**2 - 3), u - u**3, 1e-6 * u]).resolve(200)
    np.testing.assert_allclose(
        design_of(mixed, 200).rows("delta"), design_of(lsb.Polynomial(3), 200).rows("delta"), atol=1e-6
    )


def test_splines_are_scipys():
    u, heights = np.arange(1, 51) / 50, np.array([0.3, -1, 2, 0.5])
    natural = interpolate.make_interp_spline(np.linspace(u[0], 1, 4), heights, bc_type="natural")
    np.testing.assert_allclose(lsb.Spline(4).matrix(50) @ np.r_[0.3, heights[1:] - 0.3], natural(u))
    cubics = lsb.BSpline(6).matrix(50)
    np.testing.assert_allclose(cubics @ np.linalg.lstsq(cubics, u**3)[0], u**3, atol=1e-12)


def test_fourier_and_haar_as_written():
    angle = 2 * np.pi * np.arange(1, 9) / 8
    expected = [angle**0, np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]
    np.testing.assert_allclose(lsb.Fourier(2).matrix(8).T, expected, atol=1e-14)
    fine = np.sqrt(2) * np.array([1, 1, -1, -1, 0, 0, 0, 0])
    np.testing.assert_allclose(lsb.Wavelet(2).matrix(8).T[1:], [[1] * 4 + [-1] * 4, fine, np.roll(fine, 4)])


def test_coefficients_survive_the_round_trip():
    basis = {"pacf": lsb.Spline(4), "pacf2": lsb.Fourier(1)}
    spec = specs.specify(1e7 + specs.noise(80), lsb.AR(2), basis, lsb.Polynomial(2))
    theta = specs.random_theta(spec)
    assert {name: len(c) for name, c in spec.coordinates.coef(theta).items()} == {
        "pacf1": 4,
        "pacf2": 3,
        "sigma": 1,
        "mean": 3,
    }
    np.testing.assert_allclose(spec.coordinates.theta(spec.coordinates.coef(theta)), theta, atol=1e-8)
    np.testing.assert_allclose(
        spec.coordinates.eta(theta), list(specs.written_curves(spec, theta).values()), atol=1e-8
    )


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: lsb.Spline(0), ValueError, "at least 1"),
        (lambda: lsb.Spline(2.0), TypeError, "whole number"),
        (lambda: lsb.Polynomial(13), ValueError, "above the limit"),
        (lambda: lsb.BSpline(3), ValueError, "at least 4"),
        (lambda: lsb.Wavelet(2, "morl"), ValueError, "Unknown wavelet"),
        (lambda: lsb.Piecewise(0.5), TypeError, "list of times"),
        (lambda: lsb.Piecewise([1.0]), ValueError, "between 0 and 1"),
        (lambda: lsb.Piecewise([0.001]), ValueError, "linearly dependent"),
        (lambda: lsb.Custom(np.ones((60, 1))), TypeError, "takes a function"),
        (lambda: lsb.Custom(lambda u: u), ValueError, "60 rows"),
        (lambda: lsb.Custom(lambda u: np.c_[u, u**2]), ValueError, "all ones"),
        (lambda: lsb.Custom(lambda u: np.c_[u**0, u * np.nan]), ValueError, "NaN"),
        (lambda: lsb.Custom(lambda u: np.c_[u**0, u, 2 * u]), ValueError, "linearly dependent"),
        (lambda: lsb.Custom(lambda u: np.c_[u**0, 0 * u]), ValueError, "linearly dependent"),
        (lambda: "Spline(3)", TypeError, "must be a basis"),
    ],
)
def test_refusals(make, error, message):
    with pytest.raises(error, match=message):
        specs.specify(specs.noise(60), lsb.AR(1), make())
