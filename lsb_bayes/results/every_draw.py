"""The draws behind a band, and bands from any function of such draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, positive_number, whole_number
from lsb_bayes.results.bands import FIELDS, Bands, spread, straying
from lsb_bayes.results.draws import CHUNK_ENTRIES, Draws

USUAL_DRAWS = 1000
_MOST_ENTRIES = 400_000_000
_SAMPLE = ("chain", "draw")


@dataclass(frozen=True)
class EveryDraw(Bands):
    """A request that keeps the draws in place of summarising them: they take the place of the four fields."""

    summarises = False

    def _in_order(self, parts: Sequence[Array]) -> Array:
        """From each member's own (times, width, n) to (draws, times, width)."""
        return np.moveaxis(np.concatenate(parts, axis=-1), -1, 0)[np.argsort(np.concatenate(self.numbers()))]

    def of_values(self, plug_ins: Sequence[Array], drawn: Sequence[Array]) -> Array:
        return self._in_order(drawn)

    def once(self, sources: Sequence[Draws], values: Sequence[Array]) -> Array:
        pairs = zip(sources, values, strict=True)
        return self._in_order([one.quantity.natural(own[None, :, one.plug_ins :]) for one, own in pairs])

    def over_time(self, sources: Sequence[Draws]) -> Array:
        shape = sum(map(len, self.numbers())), len(self.at), sources[0].quantity.width
        whole_number(
            int(np.prod(shape)), "Draws times the result's size (pass time= or draws=)", 1, _MOST_ENTRIES
        )
        result, size = np.empty(shape), max(1, CHUNK_ENTRIES // sum(source.cost for source in sources))
        for first in range(0, len(self.at), size):
            at = self.at[first : first + size]
            result[:, first : first + size] = self._in_order(
                [one.quantity.natural(one.values(at)[..., one.plug_ins :]) for one in sources]
            )
        return result

    def labelled(self, fields: Array, coords: dict[str, Any], over: str, attrs: dict[str, Any]) -> xr.Dataset:
        dims = [name for name, coord in coords.items() if not isinstance(coord, tuple)]
        values = fields.reshape(len(fields), *(len(coords[name]) for name in dims))
        attrs = {key: value for key, value in attrs.items() if value}
        return xr.Dataset({"draws": (("draw", *dims), values, attrs)}, coords)


def by_chain(draws: xr.DataArray, chains: int, method: str) -> xr.DataArray:
    """From draws by their number, which runs through the chains first."""
    count = draws.sizes["draw"] // chains
    ordered = draws.transpose("draw", ...)
    values = ordered.to_numpy()[: count * chains].reshape(count, chains, *ordered.shape[1:]).swapaxes(0, 1)
    coords = {"chain": np.arange(chains), "draw": np.arange(count), **ordered.coords}
    return xr.DataArray(values, coords, (*_SAMPLE, *ordered.dims[1:]), attrs=draws.attrs | {"method": method})


def bands(draws: xr.DataArray, ci_prob: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
    """Summarise what `Fit.draws` gives, or any function of that, as the usual bands.

    Parameters
    ----------
    draws
        A DataArray over `chain`, `draw` and any other dimensions.
    ci_prob
        The band's probability.
    simultaneous
        Whether the band holds that share of the draws whole, over all the other dimensions at once.

    Returns
    -------
    xarray.Dataset
        `estimate` (the median), `sd`, `lower` and `upper`, over the other dimensions and in the draws' units.
        `Fit.plot` takes it.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> fit = lsb.Model(lsb.datasets.load("nile"), lsb.AR(1)).fit("laplace", random_seed=1)
    >>> covariance = fit.draws("autocovariance", lags=1)
    >>> lsb.bands(covariance.sel(lag=1) / covariance.sel(lag=0)).estimate.dims
    ('time',)
    """
    ci_prob = positive_number(ci_prob, "ci_prob", below=1)
    if not isinstance(draws, xr.DataArray):
        raise TypeError(
            f"draws must be a DataArray, such as fit.draws() gives, not a {type(draws).__name__}."
        )
    if "draw" not in draws.dims:
        raise ValueError(f"draws needs the dimension 'draw', as fit.draws() has. It has: {draws.dims}.")
    sample = [name for name in _SAMPLE if name in draws.dims]
    ordered = draws.transpose(..., *sample)
    like = ordered.isel(dict.fromkeys(sample, 0), drop=True)
    values = np.array(ordered, float).reshape(like.size, -1)
    whole_number(values.shape[1], "The number of draws", 2)
    if not np.isfinite(values).all():
        raise ValueError(
            "Some draws are NaN or infinite, so they have no band. Select the part that is finite."
        )
    centre, lower, upper = np.quantile(values, [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=1)
    if simultaneous:
        widening = max(1, np.quantile(straying(values, centre, lower, upper), ci_prob))
        lower, upper = centre + widening * (lower - centre), centre + widening * (upper - centre)
    kind = "simultaneous" if simultaneous else "pointwise"
    meaning = "confidence" if draws.attrs.get("method") == "mle" else "credible"
    about = {"band": f"{100 * ci_prob:g}% {kind} {meaning} band", "ci_prob": ci_prob}
    fields = zip(FIELDS, (centre, spread(values), lower, upper), strict=True)
    return xr.Dataset(
        {name: like.copy(data=one.reshape(like.shape)) for name, one in fields}, attrs=draws.attrs | about
    )
