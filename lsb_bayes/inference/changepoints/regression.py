"""One curve of a fitted model as a linear regression, in which a break at every place is weighed at once.

The prediction errors are linear in the mean, so for the mean this is exact under Gaussian noise and a steady
spectrum. For any other curve it is one step of Fisher scoring.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from lsb_bayes._support.algebra import cholesky, inverse
from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Movable
from lsb_bayes.core.bases.breaks import SIZE_SD
from lsb_bayes.data.transforms import taps_of
from lsb_bayes.inference.changepoints import carried
from lsb_bayes.inference.laplace import Laplace

_LONGEST_FILTER = 1024
_NUDGE = 1e-5  # on the link scale, for the score at each time

_TERCILES = np.array([0.2, 0.7, 1.5])  # the middles of those of a standard half-normal
_ROUNDING = 1e-10  # the share of a function's squared length that the FFTs may lose


@dataclass(frozen=True)
class Regression:
    """`residual` (T,) has unit variance. A function of time enters it through the `filter`, and then times `root`.

    `rows` (k, T) are the curve's own functions, with the coefficients `theta` and their `prior_precision`. A break's
    function is first differenced at `lags`.
    """

    residual: Array
    root: Array
    filter: Array
    rows: Array
    theta: Array
    prior_precision: Array
    lags: tuple[int, ...]

    @classmethod
    def of(cls, fit: Laplace, name: str) -> "Regression":
        dense = fit.dense
        part, design = dense.spec.design.slices[name], dense.spec.design
        sd = dense.spec.prior_table.sd_at(fit.scales.tau)[part]
        of_mean = design.layout[name].group == "mean"
        lags, working = fit.spec.difference * of_mean, (_of_mean if of_mean else _by_scoring)(fit, name)
        rows = design.rows(name) * (np.arange(design.length) >= fit.spec.data.start)
        return cls(*working, rows, dense.theta[part], sd**-2.0, lags)

    def _filtered(self, rows: Array) -> Array:
        if len(self.filter) == 1:
            return rows
        size = fft.next_fast_len(len(self.root) + len(self.filter), real=True)
        return fft.irfft(fft.rfft(rows, size) * fft.rfft(self.filter, size), size)[..., : len(self.root)]

    @cached_property
    def whitened(self) -> Array:
        return self._filtered(self.rows) * self.root

    @cached_property
    def values(self) -> Array:
        """What the whitened rows predict."""
        return self.residual + self.theta @ self.whitened

    @cached_property
    def cov(self) -> Array:
        return inverse(cholesky(self.whitened @ self.whitened.T + np.diag(self.prior_precision)))

    @cached_property
    def mode(self) -> Array:
        return self.cov @ (self.whitened @ self.values)

    def _response(self, term: Movable) -> Array:
        """A break's function from its start on, filtered."""
        length = len(self.root)
        shape = np.convolve(term.shape(np.arange(length)), taps_of(self.lags))[:length]
        return self._filtered(shape / term.unit(length, self.lags))

    def _crossed(self, term: Movable) -> tuple[Array, Array]:
        """For a break at each sample, the products of its m functions with the rows and then the values, shaped
        (T, k + 1, m); and with each other, shaped (T, m, m).
        """
        length, rows = len(self.root), np.vstack([self.whitened, self.values]) * self.root
        if term.carrier:
            functions = term.carrier.matrix(length)[:, 1:] / term.units(length, self.lags)
            taps = np.convolve(self.filter, taps_of(self.lags))
            return carried.products(functions, term.kind == "bend", taps, self.root**2, rows.T)
        response, size = self._response(term), fft.next_fast_len(2 * length, real=True)

        def correlated(rows: Array, kernel: Array) -> Array:
            return fft.irfft(fft.rfft(rows, size) * fft.rfft(kernel, size).conj(), size)[..., :length]

        return correlated(rows, response).T[..., None], correlated(self.root**2, response**2)[:, None, None]

    def products(self, term: Movable) -> tuple[Array, Array, Array]:
        """For a break with m sizes at each sample: their regression on the rows (T, k, m), the information on them
        that those leave (T, m, m), and their score (T, m).
        """
        crossed, lengths = self._crossed(term)
        on_rows, diagonal = crossed[:, :-1], np.arange(term.width)
        shares = np.tensordot(self.cov, on_rows, (1, 1)).swapaxes(0, 1)
        information = lengths - np.einsum("tki,tkj->tij", shares, on_rows)
        information[:, diagonal, diagonal] = information[:, diagonal, diagonal].clip(
            _ROUNDING * lengths.max()
        )
        return shares, information, crossed[:, -1] - np.tensordot(self.mode, on_rows, (0, 1))

    def added(self, term: Movable, scale: float) -> Array:
        """The log Bayes factor of one more break at each sample. Its tau is HalfNormal(scale), taken at terciles."""
        _, information, score = self.products(term)
        taus = scale * _TERCILES
        factors = [_log_bayes_factor(score, information, (SIZE_SD * tau * term.shares) ** -2) for tau in taus]
        return np.logaddexp.reduce(factors) - np.log(len(taus))

    def moved(self, term: Movable, rows: Array, windows: list[Array]) -> list[Array]:
        """For the break in each column of `rows`, the log evidence at each sample of its window, but for a constant."""
        shares, information, score = self.products(term)
        logs = []
        for own, at in zip(rows.T, windows, strict=True):
            # Taking the break out of the regression is an update of low rank.
            load = shares[at[:, None], own]
            pull = np.einsum("tij,ik->tjk", load, np.linalg.inv(self.cov[np.ix_(own, own)]))
            without = (
                score[at] + pull @ self.mode[own],
                information[at] + np.einsum("tjk,tkl->tjl", pull, load),
            )
            logs.append(_log_bayes_factor(*without, self.prior_precision[own]))
        return logs

    def moves(self, term: Movable, rows: Array, starts: Array) -> tuple[Array, Array]:
        """With the breaks in `rows` at these `starts`: how far the mode and the log sds move, shaped (n, 2, k); and
        the log evidence, but for a constant.
        """
        distinct, which = np.unique(starts, axis=0, return_inverse=True)
        batches = np.array_split(distinct, min(len(distinct), term.width**2))  # each tabulates all its places
        moves, logs = zip(*(one for batch in batches for one in self._moves(term, rows, batch)), strict=True)
        return np.array(moves)[which.ravel()], np.array(logs)[which.ravel()]

    def _moves(self, term: Movable, rows: Array, starts: Array) -> Iterator[tuple[list[Array], float]]:
        places, index = np.unique(starts, return_inverse=True)
        at, firsts = np.arange(len(self.root)), len(self.rows) + len(places) * np.arange(term.width)
        columns = term.conditioned_rows(places, at, len(at), self.lags).T * self.rows[0]
        every = np.vstack([self.whitened, self._filtered(columns) * self.root])
        products, pulls = every @ every.T, every @ self.values
        for own in index.reshape(starts.shape):
            chosen = np.arange(len(self.rows))
            chosen[rows] = firsts[:, None] + own
            precision = products[np.ix_(chosen, chosen)] + np.diag(self.prior_precision)
            cov = np.linalg.inv(precision)
            mode = cov @ pulls[chosen]
            log_evidence = (mode @ pulls[chosen] - np.linalg.slogdet(precision)[1]) / 2
            yield [mode - self.mode, np.log(np.diag(cov) / np.diag(self.cov)) / 2], log_evidence


def _log_bayes_factor(score: Array, information: Array, prior_precision: Array) -> Array:
    precision = information + np.diag(prior_precision)
    if len(prior_precision) == 1:  # many times quicker
        fit, narrowing = score[:, 0] ** 2 / precision[:, 0, 0], np.log(precision[:, 0, 0])
    else:
        fit = (score * np.linalg.solve(precision, score[..., None])[..., 0]).sum(1)
        narrowing = np.linalg.slogdet(precision)[1]
    return 0.5 * (fit - narrowing + np.log(prior_precision).sum())


def _of_mean(fit: Laplace, name: str) -> tuple[Array, Array, Array]:
    """The residual, the root and the filter."""
    lags = min(len(fit.spec.series), _LONGEST_FILTER)
    precision, pull, whitener = fit.spec.density.mean_regression(
        fit.theta, fit.spec.layout[name].channel, lags
    )
    root = np.sqrt(precision)
    return np.divide(pull, root, out=np.zeros_like(pull), where=root > 0), root, whitener


def _by_scoring(fit: Laplace, name: str) -> tuple[Array, Array, Array]:
    """The same from each time's score, whose mean square stands for the information."""
    spec = fit.spec
    eta, free = spec.design.curves(fit.theta), spec.density.constants(fit.theta)
    here = spec.density.log_densities_under(eta, free)
    eta[spec.layout.rows[name]] += _NUDGE
    score, scored = (spec.density.log_densities_under(eta, free) - here) / _NUDGE, here != 0
    root = np.sqrt(np.mean(score[scored] ** 2)) + 1e-12
    return score / root, root * scored, np.ones(1)
