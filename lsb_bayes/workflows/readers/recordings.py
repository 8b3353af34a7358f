"""Recordings that state their own sampling rate: sound, EDF and BDF, miniSEED and SAC."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lsb_bayes.core.readers.contents import (
    MAX_VALUES,
    Account,
    Channel,
    Options,
    ReadError,
    check_size,
    held,
    require,
)
from lsb_bayes.core.series import MAX_LENGTH


def read_audio(path: Path, options: Options, account: Account) -> list[Channel]:
    """Each channel of a sound file, on the scale -1 to 1."""
    soundfile = require("soundfile", "audio")
    with soundfile.SoundFile(path) as file:
        check_size(file.frames, MAX_LENGTH, "values in a series")
        check_size(file.frames * file.channels, MAX_VALUES, "values")
        samples, fs = file.read(always_2d=True), float(file.samplerate)
        promised = re.search(r"data : (\d+) \(should be", file.extra_info)
    if promised and 0 < int(promised[1]) < 2**31 - 1:  # a stream of unknown length promises the most it can
        account.doubt("the file is shorter than its header says, so it may have been cut short")
    account.note("on the scale -1 to 1")
    names: list[str | None] = ["left", "right"] if samples.shape[1] == 2 else [None] * samples.shape[1]
    return [Channel(name, index, held(samples[:, index]), fs=fs) for index, name in enumerate(names)]


def read_edf(path: Path, options: Options, account: Account) -> list[Channel]:
    """Each signal of an EDF or BDF file, in its physical units."""
    edfio = require("edfio", "edf")
    with path.open("rb") as file:
        is_bdf = file.read(1) == b"\xff"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
    for warning in caught:  # a file cut short, for one
        account.doubt(" ".join(str(warning.message).split()).rstrip("."))
    if recording.reserved.endswith("+D") and not recording.is_continuous:
        raise ReadError("the recording has interruptions (EDF+D). Export one continuous part.")

    def loader(signal: Any) -> Callable[[Account], np.ndarray]:
        def load(account: Account) -> np.ndarray:
            check_size(
                signal.samples_per_data_record * recording.num_data_records, MAX_LENGTH, "values in a series"
            )
            return np.array(signal.data, dtype=float)

        return load

    return [
        Channel(s.label, index, loader(s), fs=s.sampling_frequency, units=s.physical_dimension or None)
        for index, s in enumerate(recording.signals)
    ]


def read_mseed(path: Path, options: Options, account: Account) -> list[Channel]:
    """Each channel of a miniSEED file, with gaps between its segments."""
    return _read_seismic(path, "MSEED", account)


def read_sac(path: Path, options: Options, account: Account) -> list[Channel]:
    """The trace in a SAC file."""
    return _read_seismic(path, "SAC", account)


def _read_seismic(path: Path, kind: str, account: Account) -> list[Channel]:
    obspy = require("obspy", "seismic")
    # Left to detect the format, ObsPy would also try pickle; given a name, it would expand wildcards.
    with path.open("rb") as file:
        headers = obspy.read(file, format=kind, headonly=True, check_compression=False)
        check_size(sum(trace.stats.npts for trace in headers), MAX_VALUES, "values")
        file.seek(0)
        stream = obspy.read(file, format=kind, check_compression=False)

    def loader(traces: list[Any]) -> Callable[[Account], np.ndarray]:
        def load(account: Account) -> np.ndarray:
            start = min(trace.stats.starttime for trace in traces)
            span = max(trace.stats.endtime for trace in traces) - start
            check_size(int(span * traces[0].stats.sampling_rate), MAX_LENGTH, "values in a series")
            account.note(f"starts at {start}")
            if len(traces) > 1:
                account.note(f"{len(traces)} segments joined")
            return held(obspy.Stream(traces).merge()[0].data)(account)

        return load

    segments: dict[str, list[Any]] = {}
    for trace in stream:
        if trace.data.dtype.kind in "iuf":  # not a station's log
            segments.setdefault(trace.id, []).append(trace)
    channels = []
    for index, (name, traces) in enumerate(segments.items()):
        stats = traces[0].stats
        # SAC's codes for displacement, velocity and acceleration.
        units = "counts" if kind == "MSEED" else {6: "nm", 7: "nm/s", 8: "nm/s²"}.get(stats.sac.get("idep"))
        channels.append(Channel(name.strip("."), index, loader(traces), fs=stats.sampling_rate, units=units))
    return channels
