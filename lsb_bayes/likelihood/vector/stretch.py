"""One stretch of a long recording of several channels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Entries
from lsb_bayes.kernels.layout import pad_columns
from lsb_bayes.likelihood.cells import Cells, among
from lsb_bayes.likelihood.stretch import Group, Stretch
from lsb_bayes.likelihood.vector.information import lag_places, of_scales, window_products
from lsb_bayes.likelihood.vector.scoring import Scoring


@dataclass(frozen=True, eq=False)
class VectorStretch(Stretch):
    scoring: Scoring

    @cached_property
    def _lead_in(self) -> Scoring:
        return self.scoring.cut(0, self.lead)

    def _head(self, eta: Array, free: Array, count: int) -> tuple[float, Array, Array]:
        scoring = self._lead_in if count == self.lead else self.scoring
        value, eta_bar, free_bar = scoring(pad_columns(eta[:, :count]), free)
        return value, eta_bar[:, :count], free_bar

    def _information(self, eta: Array, free: Array) -> Iterator[Entries]:
        layout = self.scoring.layout
        lags = range(len(layout.names("ar")))
        cells = Cells(self, scales := range(len(lags), layout.part("sigma").stop))
        factor, local = of_scales(layout.matrices(eta[:, cells.at]).whitener, self.noise, free)
        yield from among(cells, scales, local * cells.counts[:, None, None])
        if layout.has_mean:
            yield self._of_means(eta, factor)
        if lags:
            cells, places = Cells(self, lags), lag_places(layout)
            centred, edges = self.scoring.x - layout.means(eta).T[..., None], self.lead + cells.starts
            products = window_products(self.scoring, centred, np.r_[edges, len(centred)])[
                :, places[:, None], places
            ]
            whitener = layout.matrices(eta[:, cells.at]).whitener
            local = np.einsum("nkm,nij->nkimj", factor * whitener.mT @ whitener, products)
            yield from among(cells, lags, local.reshape(len(local), len(lags), len(lags)))

    def _of_means(self, eta: Array, factor: float) -> Entries:
        """From every sample, since a mean may move quickly."""
        layout, at = self.scoring.layout, np.arange(self.lead, len(self.counts))
        model, effects, places, knots = layout.matrices(eta[:, at]), [], [], []
        loads = model.whitener @ model.polynomial * np.sqrt(factor * self.counts[at])[:, None, None]
        loads = loads.reshape(len(at), layout.count, -1, layout.count)[
            :, :, ::-1
        ]  # by shock, lag and channel
        for group, rows in zip(self.groups, self.rows, strict=True):
            for own, curve in zip(group.part.T, (layout.curves[row] for row in group.curves), strict=True):
                if curve.group == "mean":
                    past = (
                        rows[np.repeat(at - lag, layout.count).clip(0)] for lag in range(layout.order + 1)
                    )
                    weights = loads[..., curve.channel].reshape(-1, layout.order + 1, 1).swapaxes(0, 1)
                    effects.append(sum(one * weight for one, weight in zip(past, weights, strict=True)))
                    places.append(own)
                    knots.append(_centres(group, self.first))
        whitened, index, (centres, widths) = (
            sparse.hstack(effects, format="csr"),
            np.hstack(places),
            np.hstack(knots),
        )
        lower = sparse.tril(whitened.T @ whitened, format="coo")
        # The lags make splines touch that share no sample. Those entries are tiny, and lie outside the band.
        apart = np.abs(centres[lower.row] - centres[lower.col]) + 0.5 > widths[lower.row] + widths[lower.col]
        return index[lower.row[~apart]], index[lower.col[~apart]], lower.data[~apart]


def _centres(group: Group, first: int) -> Array:
    """The middle of each function, and how far it reaches from there."""
    result = np.array([np.zeros(len(group.part)), np.full(len(group.part), np.inf)])
    if spline := group.spline:
        count = len(group.part) - group.dense.shape[1]
        result[0, -count:] = spline.spacing * (
            spline.entries(np.array([first]))[0][0, 0] - 1 + np.arange(count)
        )
        result[1, -count:] = 2 * spline.spacing
    return result
