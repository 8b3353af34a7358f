"""Seismic recordings: miniSEED and SAC."""

import itertools
import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lsb_bayes.data.parsing.contents import (
    CUT_SHORT,
    MAX_VALUES,
    Account,
    Channel,
    Options,
    ReadError,
    check_length,
    check_size,
    require,
)
from lsb_bayes.data.recordings import SAC_UNITS

_SAME_RATE = 1e-4  # the relative difference that libmseed allows within one trace
_SAC_HEADER, _SAC_FOOTER = 632, 176  # bytes; version 7 adds the footer, of doubles
_SAC_SPECTRA = (2, 3)


def read_mseed(path: Path, options: Options, account: Account) -> list[Channel]:
    """Each channel of a miniSEED file, with gaps between its segments."""
    stream = _read_stream(path, format="MSEED")
    if path.stat().st_size % min(trace.stats.mseed.record_length for trace in stream):
        account.doubt(CUT_SHORT)
    segments: dict[str, dict[float, list[Any]]] = {}
    for trace in sorted(stream, key=len, reverse=True):  # the longest segment gives the rate
        if trace.data.dtype.kind in "iuf" and len(trace):  # not a station's log
            by_rate, own = segments.setdefault(trace.id, {}), trace.stats.sampling_rate
            rate = next((rate for rate in by_rate if math.isclose(rate, own, rel_tol=_SAME_RATE)), own)
            by_rate.setdefault(rate, []).append(trace)
    channels: list[Channel] = []
    for code in dict.fromkeys(trace.id for trace in stream):
        for rate, traces in segments.get(code, {}).items():
            name = code.strip(".") + (f" ({rate:g} Hz)" if len(segments[code]) > 1 else "")
            channels.append(_channel(name, len(channels), traces, rate, "counts"))
    return channels


def read_sac(path: Path, options: Options, account: Account) -> list[Channel]:
    """The trace in a SAC file."""
    (trace,) = _read_stream(path, format="SAC", fsize=False, round_sampling_interval=False)
    header = trace.stats.sac
    if header.get("leven") == 0 or header.get("iftype") in _SAC_SPECTRA:
        raise ReadError("it holds a spectrum or unevenly spaced values. Save an evenly spaced trace.")
    with path.open("rb") as file:
        order = "<" if file.read(_SAC_HEADER)[304] else ">"  # from the version number's first byte
        file.seek(4 * len(trace), 1)
        footer = file.read(_SAC_FOOTER + 1)
    if len(footer) > (_SAC_FOOTER if header.nvhdr == 7 else 0):
        raise ReadError("it is damaged: it holds more values than its header says.")
    rate = _single_precision_rate(float(header.delta))
    if len(footer) == _SAC_FOOTER:
        spacing = float(np.frombuffer(footer, f"{order}f8")[0])
        if spacing != float(header.delta) and math.isclose(spacing, header.delta, rel_tol=1e-6):
            rate = float(f"{1 / spacing:.15g}")
    units = SAC_UNITS.get(header.get("idep"))
    return [_channel(trace.id.strip("."), 0, [trace], rate, units)]


def _channel(name: str, position: int, traces: list[Any], rate: float, units: str | None) -> Channel:
    start = str(min(trace.stats.starttime for trace in traces))
    return Channel(name, position, partial(_joined, traces), fs=rate, units=units, start=start)


def _single_precision_rate(spacing: float) -> float:
    """The rate or spacing of fewest digits that single precision would store so: 44,100, not 44,099.998."""
    for digits in range(1, 7) if 0 < spacing < math.inf else ():
        for rate in (float(f"{1 / spacing:.{digits}g}"), 1 / float(f"{spacing:.{digits}g}")):
            if math.isclose(rate * spacing, 1, rel_tol=2**-23):
                return rate
    return 1 / spacing if spacing else 0.0


def _read_stream(path: Path, **options: Any) -> Any:
    obspy = require("obspy", "seismic")
    from obspy.io.mseed import InternalMSEEDWarning

    # Left to detect the format, ObsPy would also try pickle; given a name, it would expand wildcards.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        # Only libmseed's warnings are about the samples; the rest are about labels and calibration.
        warnings.simplefilter("always", InternalMSEEDWarning)
        headers = obspy.read(file, headonly=True, check_compression=False, **options)
        check_size(sum(trace.stats.npts for trace in headers), MAX_VALUES, "values")
        file.seek(0)
        return obspy.read(file, check_compression=False, **options)


def _joined(traces: list[Any], account: Account) -> np.ndarray:
    """Segments as one series: NaN between them, and where they overlap with different values."""
    traces = sorted(traces, key=lambda trace: trace.stats.starttime)
    starts = [0]
    for before, after in itertools.pairwise(trace.stats for trace in traces):  # each by its own clock
        starts.append(starts[-1] + round((after.starttime - before.starttime) * before.sampling_rate))
    length = max(start + len(trace) for start, trace in zip(starts, traces, strict=True))
    check_length(length)
    values, disputed = np.full(length, np.nan), np.zeros(length, dtype=bool)
    for start, trace in zip(starts, traces, strict=True):
        part = slice(start, start + len(trace))
        disputed[part] |= ~np.isnan(values[part]) & (values[part] != trace.data)
        values[part] = trace.data
    values[disputed] = np.nan
    if len(traces) > 1:
        account.note(f"{len(traces)} segments joined")
    if disputed.any():
        account.doubt(f"segments overlap and disagree on {disputed.sum():,} value(s), which were made gaps")
    return values
