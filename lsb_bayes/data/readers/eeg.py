"""EEG and MEG recordings that MNE reads: BrainVision, EEGLAB, FIF and GDF."""

import re
from collections.abc import Callable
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
    check_size,
    held,
    quoted,
    require,
)
from lsb_bayes.data.parts import Parts
from lsb_bayes.data.readers.edf import kinds_by_name
from lsb_bayes.data.recordings import FIFF_UNITS, mne_channels, passed_over

_MICROVOLT = 1e-6
_FDT_SAMPLE_BYTES = 4
# MNE ignores these settings, and would return wrong values.
_UNREADABLE_SETTING = re.compile(r"^(UseBigEndianOrder\s*=\s*YES|DataType\s*=\s*FREQ\w*)", re.I | re.M)

type Scale = Callable[[dict[str, Any]], tuple[float, str | None]]  # a channel's own unit: its size and name


def read_recording(path: Path, options: Options, account: Account) -> list[Channel]:
    """Each channel of a FIF or GDF file, in SI units."""
    return _channels(_opened("read_raw", path, account), lambda one: (1.0, FIFF_UNITS.get(one["unit"])))


def read_brainvision(path: Path, options: Options, account: Account) -> list[Channel]:
    """Each channel that a BrainVision header describes, in the header's units."""
    header = path.read_text("latin-1")
    for name in re.findall(r"^\s*(?:Data|Marker)File\s*[=:](.*)", header, re.I | re.M):
        _check_beside(path, path.parent / name.strip())
    if setting := _UNREADABLE_SETTING.search(header):
        raise ReadError(f"its header has {quoted(setting[0])}, which cannot be read. Export it as EDF.")
    raw = _opened("read_raw", path, account)
    points = re.search(r"^DataPoints\s*=\s*([1-9]\d*)", header, re.I | re.M)
    if points and int(points[1]) != raw.n_times:
        raise ReadError(
            f"its header counts {int(points[1]):,} samples, but its data file has {raw.n_times:,}."
        )
    units = {name: unit for name, unit in raw._orig_units.items() if unit != "n/a"}
    return _channels(raw, lambda one: (one["range"], units.get(one["ch_name"])))


def read_eeglab(path: Path, variable: str, account: Account) -> list[Channel]:
    """Each channel of a continuous EEGLAB dataset, in µV. `variable` is the MATLAB name of its samples."""
    raw = _opened("read_raw_eeglab", path, account)
    samples, expected = Path(raw.filenames[0]), _FDT_SAMPLE_BYTES * raw.n_times * len(raw.ch_names)
    if samples.suffix == ".fdt" and (size := samples.stat().st_size) != expected:
        cause = CUT_SHORT if size < expected else "it holds more values than its header says"
        raise ReadError(f"its samples are in {quoted(samples.name)}, and {cause}.")
    channels = _channels(raw, lambda _: (_MICROVOLT, "µV"))
    for channel in channels:
        channel.aliases = (f"{variable}[{channel.position}]" if len(channels) > 1 else variable,)
    return channels


def _check_beside(header: Path, named: Path) -> None:
    if named.parent.resolve() != header.parent.resolve():
        raise ReadError(
            f"it names the file {quoted(named, 120)}, which is outside its own folder. Put the files "
            "together, and name them without a folder."
        )


def _opened(reader: str, path: Path, account: Account) -> Any:
    """MNE's Raw, whose samples are not yet read."""
    try:
        raw = getattr(require("mne.io", "eeg"), reader)(path, preload=False, verbose="error")
    except FileNotFoundError as error:
        raise ReadError(f"the file that holds its samples is missing ({quoted(error, 300)}).") from error
    for file in map(Path, raw.filenames):
        _check_beside(path, file)
        if file.name != path.name:
            account.note(f"samples from {quoted(file.name)}")
    check_size(raw.n_times * len(raw.ch_names), MAX_VALUES, "values")
    return raw


def _load(parts: Parts, unit_size: float, account: Account) -> np.ndarray:
    for note in parts.notes:
        account.note_sentence(note)
    return held(parts.values)(account) / unit_size


def _channels(raw: Any, scale: Scale) -> list[Channel]:
    with require("mne", "eeg").use_log_level("error"):
        each = mne_channels(raw)
    left, fs, channels = passed_over(raw), raw.info["sfreq"], list[Channel]()
    kinds = zip(raw.get_channel_types(), kinds_by_name(raw.ch_names), strict=True)
    for parts, header, (kind, named) in zip(each, raw.info["chs"], kinds, strict=True):
        name, (unit_size, units) = parts.name, scale(header)
        aside = "bad" if name in raw.info["bads"] else kind if name in left else named
        if kind == "stim" or named == "trigger":
            aside, units = "trigger", None
        channels.append(
            Channel(
                name, len(channels), partial(_load, parts, unit_size), fs=fs, units=units, aside=aside,
                joins=tuple(at for at in parts.attrs["joins"] if 0.5 < at * fs < raw.n_times - 1),
                lowpass=parts.attrs["lowpass"],
            )
        )  # fmt: skip
    return channels
