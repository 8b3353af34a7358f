"""What `auto` settles before its search: equal runs, straight stretches, steady tones, and the marks of a filter.

Each leaves part of a series with no noise. There the likelihood has no bound, so that part would decide the search.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import listed
from lsb_bayes.core.bases import Seasonal, joined
from lsb_bayes.core.bases.calendar import Calendar, is_daily
from lsb_bayes.data.floor import Floor
from lsb_bayes.data.modelled import Run, end_to_end, without_sinusoids
from lsb_bayes.data.series import Series
from lsb_bayes.modelling import ties
from lsb_bayes.modelling.building import check_model
from lsb_bayes.modelling.loudness import loudness
from lsb_bayes.modelling.passband import find_passband, is_exact, standardised, start_up
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.tones import Tone, find_tones, near_mains
from lsb_bayes.modelling.words import describe_bands, describe_stretches, duration
from lsb_bayes.search.calendar_days import wild_days

_HUM_RUNS = 24  # in which hum is sought
_CALENDAR_ERROR = 0.25  # in Fourier frequencies
_LEAST_LEFT = 12  # values, once runs are left out
_EXACT_FLOOR = 1e-3  # as a share of the series' sd
_CALENDAR = (7, 48, 52)  # periods whose harmonics belong to the search for a season; 48 holds 4, 12 and 24

type Prepared = tuple[Specification, list[str]]


def _skipping(spec: Specification, stretches: tuple[tuple[int, int], ...]) -> Specification | None:
    """The model without these stretches, if there are any, enough is left, and its likelihood takes gaps."""
    shorter = replace(spec, skipped=tuple(sorted(spec.skipped + stretches)))
    if stretches and np.isfinite(shorter.data.kept).sum() >= _LEAST_LEFT:
        with suppress(ValueError):
            check_model(shorter)
            return shorter
    return None


def _hertz(series: Series) -> float | None:
    return series.fs if series.frequency_units == "Hz" else None


def _is_calendar(series: Series, tone: Tone) -> bool:
    if _hertz(series):
        return False
    off = [abs(tone.frequency - round(tone.frequency * period) / period) for period in _CALENDAR]
    return series.dated or min(off) < _CALENDAR_ERROR / len(series)


def _as_one_season(tones: list[Tone], length: int) -> Seasonal | None:
    """For tones that are harmonics of one frequency, as a repeated shape's are. That one itself may be missing."""
    frequencies = np.array([tone.frequency for tone in tones])
    ranks = np.rint(frequencies / np.diff(np.sort(frequencies), prepend=0).min())
    lowest = frequencies @ ranks / (ranks @ ranks)
    in_step = np.abs(frequencies - ranks * lowest).max() < _CALENDAR_ERROR / length
    # A symmetric shape has only the odd ones.
    few_missing = 1 < ranks.max() <= min(3 * len(tones), 1 / (2 * lowest))
    return Seasonal(1 / lowest, int(ranks.max())) if in_step and few_missing else None


def _with_tones(spec: Specification, tones: list[Tone]) -> Prepared:
    if not tones:
        return spec, []
    series, hertz = spec.series, _hertz(spec.series)
    frequencies = np.array([tone.frequency for tone in tones])
    waves = (Seasonal(1 / one, 1) for tone in tones for one in (tone.frequency, *tone.beside))
    mean = joined([spec.basis_of("mean"), *waves])
    hum = hertz and near_mains(frequencies, hertz, 1 / len(series)).any()
    if not hum and (season := _as_one_season(tones, len(series))):
        if (
            abs(1 / season.period - 1 / round(season.period)) * len(series) * season.ranks().max()
            < _CALENDAR_ERROR
        ):
            return spec, []  # a whole period belongs to the search for a season, which can let it change
        return spec.with_added("mean", season), [
            f"A steady shape repeats every {duration(series, season.period)}: it is in the mean, and not in the "
            "spectrum."
        ]
    at = listed(dict.fromkeys(f"{one * series.fs:.4g}" for one in frequencies), 6)
    return spec.with_bases({"mean": mean}), [
        f"{'Mains hum' if hum else 'A steady tone'} at {at} {series.frequency_units} (amplitude "
        f"{tones[0].amplitude:.2g}) is a line: it is in the mean, and not in the spectrum."
    ]


def _with_wild_days(spec: Specification) -> Prepared:
    runs = spec.data.runs if is_daily(spec.series) and not spec.series.trials else []
    if not (days := [day for run in runs for day in wild_days(run.kept, spec.series.time)]):
        return spec, []
    term = Calendar(tuple(days)).aligned(spec.series)
    return spec.with_added("mean", term), [f"Wild values follow the calendar, so {term!r} is in the mean."]


def _without(spec: Specification, find: Callable[[Array], Iterable[tuple[int, int]]], what: str) -> Prepared:
    length = len(spec.series)
    stuck = tuple(
        (run.number * length + start, run.number * length + stop)
        for run in spec.data.runs
        if run.observed
        for start, stop in find(run.kept)
    )
    if not (shorter := _skipping(spec, stuck)):
        return spec, []
    return shorter, [
        f"{what} ({describe_stretches(spec, stuck)}) is left out like a gap: "
        "the curves and the test describe the rest."
    ]


def _without_hum(spec: Specification) -> Prepared:
    """Its phase differs from trial to trial, so their shared mean cannot hold it."""
    series, hertz = spec.series, _hertz(spec.series)
    if not (hertz and series.trials):
        return spec, []
    runs = [run for run in spec.data.runs[:_HUM_RUNS] if run.observed]
    found = np.sort([tone.frequency for run in runs for tone in find_tones(run.kept, hertz)[0]])
    found = found[near_mains(found, hertz, 1 / len(series))]
    lines = np.split(found, np.flatnonzero(np.diff(found) > 1 / len(series)) + 1)
    hum = tuple(float(np.median(one)) for one in lines if 2 * len(one) * spec.layout.count >= len(runs))
    at = listed(f"{one * hertz:.4g}" for one in hum)
    return replace(spec, hum=hum), [f"Mains hum at {at} Hz is taken out of each trial."] * bool(hum)


@dataclass(frozen=True)
class _Channel:
    """What one channel needs: a floor, tones in its mean, and its first values left out; and the words for that."""

    floor: Floor | None
    tones: list[Tone]
    start: tuple[tuple[int, int], ...]
    said: list[str]


def _rounding(values: Array) -> tuple[Floor | None, list[str]]:
    said, floor = [], None
    if piled := ties.clipped(values):
        said.append(f"{piled} equal values at the series' limits look clipped, and are kept as they are.")
    if (longest := ties.longest_run(values)[0]) >= ties.LONG_RUN:
        floor = Floor(rounding=(sd := ties.rounding_sd(values)), cells=ties.coarse_cells(values))
        said.append(
            f"Runs of up to {longest} equal values are kept, and given rounding noise of sd {sd:.2g}."
        )
    return floor, said


def _of_channel(spec: Specification, channel: int) -> _Channel:
    runs = spec.data.runs[channel :: spec.layout.count]
    floor, said = _rounding(end_to_end(run.kept for run in runs))
    rest = np.array([without_sinusoids(run.kept, spec.hum) for run in runs if run.observed])
    tones: list[Tone] = []
    start: tuple[tuple[int, int], ...] = ()
    if len(runs) == 1:
        tones, rest[0] = find_tones(runs[0].kept, _hertz(spec.series))
    if passband := find_passband(rest, bool(spec.series.history.lowpass)):
        first = channel * len(spec.series)
        filling = start_up(runs[0].kept, passband) if len(runs) == 1 else ()
        if _skipping(spec, shifted := tuple((first, first + stop) for _, stop in filling)):
            start, rest[0, : filling[0][1]] = shifted, np.nan
            said.append(f"The filter's start ({describe_stretches(spec, start)}) is left out.")
        (at, amplitude), sd = loudness(rest, passband), standardised(rest)[1] * np.sqrt(passband.floor)
        floor = Floor(
            tuple(zip(at.astype(float).tolist(), (sd * amplitude).tolist(), strict=True)), passband.bands
        )
        said.append(
            f"The series was filtered or oversampled: its signal band is {describe_bands(replace(spec, floor=floor))}. "
            "A faint noise floor covers the other frequencies, where the spectrum shows only that floor."
        )
        tones = [
            tone for tone in tones if tone.amplitude > 4 * sd / np.sqrt(rest.size)
        ]  # the floor hides the rest
    elif len(runs) == 1 and is_exact(runs[0].kept):
        floor = Floor(((0.0, sd := _EXACT_FLOOR * standardised(runs[0].kept)[1]),))
        said = [f"The series is exactly predictable, so it is given a noise floor of sd {sd:.2g}."]
    return _Channel(floor, [tone for tone in tones if not _is_calendar(spec.series, tone)], start, said)


def _shared(series: Series, channels: Sequence[_Channel]) -> list[Tone]:
    """Every channel's tones. One that several have is taken from the first, whose mean gets the same terms."""
    tones = list(channels[0].tones)
    for tone in (tone for one in channels[1:] for tone in one.tones):
        if all(abs(tone.frequency - known.frequency) > _CALENDAR_ERROR / len(series) for known in tones):
            tones.append(tone)
    return tones


def prepare(base: Specification, free_mean: bool = True) -> Prepared:
    """The model that a search should start from, and a sentence for each thing that was done to `base`.

    Tones and days of the calendar go in the mean only if that is `free_mean`.
    """
    spec, of_runs = _without(base, ties.stuck_runs, "A run of equal values")
    spec, of_lines = _without(
        spec, ties.interpolated_runs, "An exactly straight or cubic stretch, such as interpolation leaves"
    )
    spec, of_hum = _without_hum(spec)
    channels, whose = (
        [_of_channel(spec, k) for k in range(spec.layout.count)],
        defaultdict[str, list[Any]](list),
    )
    skipped = tuple(sorted([*spec.skipped, *(pair for one in channels for pair in one.start)]))
    spec = replace(spec, skipped=skipped, floor=Floor.of_all([one.floor for one in channels]))
    for k, sentence in ((k, sentence) for k, one in enumerate(channels) for sentence in one.said):
        whose[sentence] += spec.layout.channels[k : k + 1]
    said = [
        f"Channel {listed(names)}: {sentence}" if names else sentence for sentence, names in whose.items()
    ]
    of_tones, of_days = list[str](), list[str]()
    if free_mean and spec.layout.has_mean:
        spec, of_tones = _with_tones(spec, _shared(spec.series, channels))
        spec, of_days = _with_wild_days(spec)
    return spec, [*of_runs, *of_lines, *of_hum, *said, *of_tones, *of_days]


def without_tones(spec: Specification, run: Run) -> Array:
    """A transformed run less the sinusoids in its mean, so that no season is sought at their periods."""
    terms = (
        term
        for term in spec.terms("mean")
        if isinstance(term, Seasonal) and (term.harmonics or len(term) <= 3)
    )
    return without_sinusoids(
        run.levels, list(dict.fromkeys(one for term in terms for one in term.frequencies))
    )
