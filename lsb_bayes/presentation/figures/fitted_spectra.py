"""Which spectrum of a fit a figure shows: one for all times, a few lines, or an image."""

from typing import Any

import xarray as xr

from lsb_bayes.fits.fit import Fit
from lsb_bayes.posterior.members import Member
from lsb_bayes.presentation.figures import changes, cycles, requests, spectra
from lsb_bayes.results.volatility import is_volatile

MOST_LINES = 5  # a spectrum at more times than this is an image


def is_steady(fit: Fit, transformed: bool, volatility: bool = True) -> bool:
    """Whether the spectrum is the same at all times. Under a transform it also follows the series' level."""
    follows_level = fit.transform is not None and not transformed

    def moves(member: Member) -> bool:
        own = set(member.spec.varying) - (set() if follows_level else set(member.spec.layout.names("mean")))
        return bool(own or (volatility and is_volatile(member)) or (follows_level and member.spec.difference))

    return not moves(fit.members[0]) and sum(one.weight for one in fit.members if moves(one)) < changes.LIKELY


def drawn_spectrum(
    fit: Fit, frequency: Any, log: bool | None, time: Any, draws: int | None, transformed: bool, **band: Any
) -> tuple[xr.Dataset, bool]:
    """The spectrum to draw, and whether its frequency axis is logarithmic."""
    log = requests.needs_log_axis(fit, transformed) if log is None else log
    time, when = cycles.spectrum_times(fit.spec, time), cycles.when(fit.spec, time)
    if is_steady(fit, transformed):  # a rival that drifts is nearest to its mean in the middle
        time = time[[len(time) // 2]]
    frequency = requests.frequencies(fit.spec, log) if frequency is None else frequency
    if draws is None:
        draws = requests.IMAGE_DRAWS if len(time) > MOST_LINES else 2000
    spectrum = fit.spectrum(frequency, True, time=time, draws=draws, transformed=transformed, **band)
    return spectra.in_decibels(spectrum).assign_attrs(when), log
