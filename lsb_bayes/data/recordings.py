"""Taking apart MNE's and ObsPy's objects. Each gives a list of channels, with all that is on record about them."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.parts import Parts, check_shape, is_instance

SAC_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s²"}  # displacement, velocity and acceleration
FIFF_UNITS = {1: "m", 3: "s", 6: "M", 107: "V", 110: "S", 112: "T", 114: "°C", 201: "T/m"}
_BRAIN = re.compile("eeg|mag|grad|seeg|ecog|dbs|csd|hb[or]|fnirs.*")  # the kinds that MNE itself analyses
_JOIN = re.compile("edge|.*boundary|new segment", re.IGNORECASE)
_DETRENDED = (
    "Each trial was detrended, which can pass for change. For a test, make the Epochs with detrend=None."
)


def is_mne(y: Any) -> bool:
    return is_instance(y, "mne.io", "BaseRaw") or is_instance(y, "mne", "BaseEpochs") or _is_evoked(y)


def _is_evoked(y: Any) -> bool:
    return is_instance(y, "mne", "Evoked")


def _attrs(recording: Any, channel: Any) -> dict[str, Any]:
    info = recording.info
    return {"fs": info["sfreq"], "units": FIFF_UNITS.get(channel["unit"]), "lowpass": info["lowpass"]}


def _raw_channels(raw: Any) -> list[Parts]:
    """Each is masked where an annotation calls it bad."""
    check_shape((raw.n_times,))
    fs, marks, channels = raw.info["sfreq"], raw.annotations, []
    starts = marks.onset - raw.first_time
    spans = np.rint(fs * np.column_stack([starts, starts + marks.duration])).clip(0).astype(int)
    joins = [start for start, text in zip(starts, marks.description, strict=True) if _JOIN.match(text)]
    lasting = [
        one for one in zip(marks.description.tolist(), starts, marks.duration, strict=True) if one[2] > 0
    ]
    on_record = {"joins": joins} | ({"annotations": json.dumps(lasting)} if lasting else {})
    for values, channel in zip(raw.get_data(), raw.info["chs"], strict=True):
        name, bad = channel["ch_name"], np.zeros(raw.n_times, dtype=bool)
        for (start, stop), text, names in zip(spans, marks.description, marks.ch_names, strict=True):
            if text.upper().startswith("BAD") and (not names or name in names):
                bad[start:stop] = True
        notes = [f"{bad.sum():,} samples annotated as bad were made gaps."] if bad.any() else []
        if name in raw.info["bads"]:
            notes.append("The recording marks this channel as bad.")
        attrs = _attrs(raw, channel) | on_record
        channels.append(Parts(np.ma.array(values, mask=bad), None, name, attrs, notes=tuple(notes)))
    return channels


def _epoch_channels(epochs: Any) -> list[Parts]:
    """Those of Epochs, with a row for each trial; or those of an Evoked."""
    values, time = np.moveaxis(epochs.get_data(), -2, 0), pd.Index(epochs.times, name="time")
    if _is_evoked(epochs):
        notes = [
            f"This is the average of {epochs.nave} trials. For the trials' own spectrum, pass the Epochs."
        ]
    else:
        notes = [_DETRENDED] * (epochs.detrend == 1)
    corrected = {"baseline_corrected": epochs.baseline is not None}
    return [
        Parts(own, time, one["ch_name"], _attrs(epochs, one) | corrected, "second", tuple(notes))
        for own, one in zip(values, epochs.info["chs"], strict=True)
    ]


def epoch_labels(epochs: Any) -> dict[Any, Any]:
    """Each epoch's event, as "condition", and its metadata. Ask after `get_data`, which may drop epochs."""
    names = {code: name for name, code in epochs.event_id.items()}
    metadata = {} if epochs.metadata is None else dict(epochs.metadata.items())
    return {"condition": [names.get(code, code) for code in epochs.events[:, 2]]} | metadata


def mne_channels(recording: Any) -> list[Parts]:
    """Every channel of a Raw, Epochs or Evoked, in SI units."""
    return (_raw_channels if is_instance(recording, "mne.io", "BaseRaw") else _epoch_channels)(recording)


def passed_over(recording: Any) -> list[str]:
    """The channels that MNE's own analyses leave out: bad ones, triggers, and all but the brain's if it has any."""
    kinds = dict(zip(recording.ch_names, recording.get_channel_types(), strict=True))
    good = [name for name, kind in kinds.items() if kind != "stim" and name not in recording.info["bads"]]
    kept = [name for name in good if _BRAIN.fullmatch(kinds[name])] or good or list(kinds)
    return [name for name in kinds if name not in kept]


def trace_parts(trace: Any) -> Parts:
    stats = trace.stats
    units = stats.get("units") or stats.get("unit")
    if not units and not stats.get("processing"):  # ObsPy integrates without updating SAC's header
        units = SAC_UNITS.get(stats.get("sac", {}).get("idep"))
    notes = [f"Time counts from {stats.starttime}."] if stats.starttime.timestamp else []
    if masked := np.ma.count_masked(trace.data):
        notes.append(f"{masked:,} samples in breaks, or in overlaps that disagree, were made gaps.")
    attrs = {"fs": stats.sampling_rate, "units": units, "start_time": str(stats.starttime)}
    return Parts(trace.data, None, trace.id.strip(".") or None, attrs, notes=tuple(notes))


def _merged(stream: Any) -> Any:
    """One channel's trace, with gaps between its segments."""
    if len(stream) == 1:
        return stream[0]
    span = max(trace.stats.endtime for trace in stream) - min(trace.stats.starttime for trace in stream)
    check_shape((int(span * stream[0].stats.sampling_rate),))
    stream = stream.copy()
    for trace in stream:
        trace.data = trace.data.astype(float)
    try:
        return stream.merge()[0]
    except Exception as error:  # ObsPy raises the base class
        raise ValueError(f"The Stream's segments cannot be joined, so choose one. {error}") from error


def stream_channels(stream: Any) -> list[Parts]:
    names = dict.fromkeys(trace.id for trace in stream)
    return [trace_parts(_merged(type(stream)([one for one in stream if one.id == name]))) for name in names]
