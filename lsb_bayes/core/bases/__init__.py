"""Bases for curves over rescaled time u = t/T. Each starts with the constant 1, and `a + b` joins two."""

from lsb_bayes.core.bases.base import MAX_BASIS_SIZE, Basis, Constant, Sum, check_basis, joined, sample_times
from lsb_bayes.core.bases.breaks import Bends, Breaks, Movable
from lsb_bayes.core.bases.calendar import Calendar
from lsb_bayes.core.bases.covariates import Covariates
from lsb_bayes.core.bases.custom import Custom, Tabulated
from lsb_bayes.core.bases.local import LocalSpline
from lsb_bayes.core.bases.product import Product
from lsb_bayes.core.bases.seasonal import Seasonal
from lsb_bayes.core.bases.smooth import (
    BSpline,
    Fourier,
    Leeway,
    Piecewise,
    Polynomial,
    Spline,
    Trend,
    Wavelet,
)

__all__ = [
    "MAX_BASIS_SIZE", "BSpline", "Basis", "Bends", "Breaks", "Calendar", "Constant", "Covariates", "Custom", "Fourier",
    "Leeway", "LocalSpline", "Movable", "Piecewise", "Polynomial", "Product", "Seasonal", "Spline", "Sum", "Tabulated",
    "Trend", "Wavelet", "check_basis", "joined", "sample_times",
]  # fmt: skip
