"""The block Whittle likelihood of Dahlhaus, times -T."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import Layout
from lsb_bayes.core.processes import Process


class BlockWhittle:
    """Tapered periodograms of overlapping blocks, compared with the spectrum at each block's midpoint."""

    def __init__(self, process: Process, layout: Layout, x: Array, block: int, step: int) -> None:
        self.process, self.layout, self.x = process, layout, x
        self.positions = sliding_window_view(np.arange(len(x)), block)[::step]
        taper = 1 - np.cos(2 * np.pi * np.arange(block) / block)
        self.taper = taper / np.linalg.norm(taper)
        # Sample t is at position t - 1. An odd block's midpoint falls between two samples.
        self.middles = [self.positions[:, 0] + half - 1 for half in (block // 2, (block + 1) // 2)]
        harmonics = np.arange(1, block // 2 + 1)
        self.frequency = 2 * np.pi * harmonics / block
        self.folds = np.where(2 * harmonics == block, 1.0, 2.0)
        self.weights = self.folds * len(x) / (2 * self.positions.size)

    def _terms(self, eta: Array) -> tuple[Array, Array, Array, Array]:
        """The curves at the midpoints, the blocks' transforms, 1 / (2 pi f), and each block's log density."""
        centred = self.x - self.layout.mean(eta[:, : len(self.x)])
        transform = np.fft.rfft(centred[self.positions] * self.taper)[:, 1:]
        middle = (eta[:, self.middles[0]] + eta[:, self.middles[1]]) / 2
        log_power = self.process.log_power(middle, self.frequency)
        inverse = np.exp(-log_power)
        terms = -(np.log(2 * np.pi) + log_power + np.abs(transform) ** 2 * inverse) @ self.weights
        return middle, transform, inverse, terms

    def __call__(self, eta: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            middle, transform, inverse, terms = self._terms(eta)
            weight = 2 * self.weights * (np.abs(transform) ** 2 * inverse - 1)
            middle_bar = self.process.pull_back(middle, self.frequency, weight)
            eta_bar = np.zeros_like(eta)
            for columns in self.middles:
                eta_bar[: len(middle_bar), columns] += middle_bar / 2
            if self.layout.has_mean:
                block = len(self.taper)
                pull = np.pad(2 * block * self.weights / self.folds * inverse * transform, ((0, 0), (1, 0)))
                pulls = np.fft.irfft(pull, block) * self.taper
                self.layout.mean(eta_bar)[:] = np.bincount(
                    self.positions.ravel(), pulls.ravel(), eta.shape[1]
                )
        return float(terms.sum()), eta_bar
