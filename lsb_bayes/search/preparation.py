"""What `auto` settles before its search: runs of equal values, steady tones, and the marks of a filter.

Each leaves part of a series with no noise. There the likelihood has no bound, so that part would decide the search.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Seasonal, joined
from lsb_bayes.data.floor import Floor
from lsb_bayes.data.series import Series
from lsb_bayes.inference.findings import listed
from lsb_bayes.modelling import runs
from lsb_bayes.modelling.loudness import loudness
from lsb_bayes.modelling.passband import Passband, find_passband, is_exact, standardised, start_up
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.tones import Tone, find_tones, near_mains
from lsb_bayes.results.display import describe_bands, describe_stretches

_LEAST_LEFT = 12  # values, once runs are left out
_EXACT_FLOOR = 1e-3  # as a share of the series' sd
_CALENDAR = (7, 48, 52)  # periods whose harmonics belong to the search for a season; 48 holds 4, 12 and 24

type Prepared = tuple[Specification, list[str]]


def _skipping(spec: Specification, stretches: tuple[tuple[int, int], ...]) -> Specification | None:
    """The model without these stretches, if there are any, enough is left, and its likelihood takes gaps."""
    shorter = replace(spec, skipped=tuple(sorted(spec.skipped + stretches)))
    if stretches and np.isfinite(shorter.data.kept).sum() >= _LEAST_LEFT:
        with suppress(ValueError):
            shorter.check()
            return shorter
    return None


def _with_runs(spec: Specification) -> Prepared:
    said, stuck = [], runs.stuck_runs(spec.series.values)
    if shorter := _skipping(spec, stuck):
        spec = shorter
        said.append(
            f"A run of equal values ({describe_stretches(spec, stuck)}) is left out like a gap: "
            "the curves and the test describe the rest."
        )
    values = spec.data.kept
    if piled := runs.clipped(values):
        said.append(f"{piled} equal values at the series' limits look clipped, and are kept as they are.")
    if (longest := runs.longest_run(values)[0]) >= runs.LONG_RUN:
        spec = replace(spec, floor=Floor(rounding=(sd := runs.rounding_sd(values))))
        said.append(
            f"Runs of up to {longest} equal values are kept, and given rounding noise of sd {sd:.2g}."
        )
    return spec, said


def _hertz(series: Series) -> float | None:
    return series.fs if series.frequency_units == "Hz" else None


def _is_calendar(series: Series, tone: Tone) -> bool:
    if _hertz(series):
        return False
    off = [abs(tone.frequency - round(tone.frequency * period) / period) for period in _CALENDAR]
    return series.dated or min(off) < 0.25 / len(series)


def _with_tones(spec: Specification, tones: list[Tone]) -> Prepared:
    if not tones:
        return spec, []
    series, hertz = spec.series, _hertz(spec.series)
    frequencies = np.array([tone.frequency for tone in tones])
    mean = sum(
        (Seasonal(1 / one, 1) for tone in tones for one in (tone.frequency, *tone.beside)), spec.bases["mean"]
    )
    hum = hertz and near_mains(frequencies, hertz, 1 / len(series)).any()
    at = listed(dict.fromkeys(f"{one * series.fs:.4g}" for one in frequencies), 6)
    return spec.with_bases({"mean": mean}), [
        f"{'Mains hum' if hum else 'A steady tone'} at {at} {series.frequency_units} (amplitude "
        f"{tones[0].amplitude:.2g}) is a line: it is in the mean, and not in the spectrum."
    ]


def _with_floor(spec: Specification, rest: Array, passband: Passband) -> Prepared:
    at, amplitude = loudness(rest, passband)
    sd = standardised(rest)[1] * np.sqrt(passband.floor) * amplitude
    knots = tuple(zip(at.astype(float).tolist(), sd.tolist(), strict=True))
    spec = replace(spec, floor=Floor(knots, passband.bands))
    return spec, [
        f"The series was filtered or oversampled: its signal band is {describe_bands(spec)}. A faint noise floor "
        "covers the other frequencies, where the spectrum shows only that floor."
    ]


def prepare(base: Specification, free_mean: bool = True) -> Prepared:
    """The model that a search should start from, and a sentence for each thing that was done to `base`.

    Tones go in the mean only if that is `free_mean`.
    """
    spec, said = _with_runs(base)
    tones, rest = find_tones(spec.data.kept, _hertz(spec.series))
    if (passband := find_passband(rest)) and (shorter := _skipping(spec, start_up(spec.data.kept, passband))):
        spec, rest = shorter, np.where(np.isnan(shorter.data.kept), np.nan, rest)
        said.append(f"The filter's start ({describe_stretches(spec, spec.skipped[:1])}) is left out.")
    if passband:
        spec, more = _with_floor(spec, rest, passband)
        said += more
        least = 4 * standardised(rest)[1] * np.sqrt(passband.floor / len(rest))  # what the floor hides
        tones = [tone for tone in tones if tone.amplitude > least]
    elif is_exact(spec.data.kept):
        sd = _EXACT_FLOOR * standardised(spec.data.kept)[1]
        spec, said = replace(base, floor=Floor(((0.0, sd),))), []
        said.append(f"The series is exactly predictable, so it is given a noise floor of sd {sd:.2g}.")
    if free_mean and spec.layout.has_mean:
        spec, more = _with_tones(spec, [tone for tone in tones if not _is_calendar(spec.series, tone)])
        said += more
    return spec, said


def without_tones(spec: Specification) -> Array:
    """The transformed series less the sinusoids in its mean, so that no season is sought at their periods."""
    levels, seen = spec.data.levels, np.isfinite(spec.data.levels)
    terms = spec.bases["mean"].terms if spec.layout.has_mean else ()
    waves = joined(term for term in terms if isinstance(term, Seasonal) and term.harmonics == 1).matrix(
        len(seen)
    )
    return levels - waves[:, 1:] @ np.linalg.lstsq(waves[seen], levels[seen])[0][1:]
