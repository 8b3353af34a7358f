"""EDF and BDF recordings."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.parsing.contents import (
    Account,
    Channel,
    Options,
    ReadError,
    check_length,
    quoted,
    require,
)

_TRIGGER_NAME = re.compile(
    r"(status|trig(gers?)?|trg|sti|stim(ulus)?|events?|(event[ _]?)?mark(ers?)?|mkr|([eb]df )?annotations?)"
    r"([ _-]?(ch(annel)?|index|type|value(int)?))?[\W_]*\d*",
    re.IGNORECASE,
)
# By the 10-20 system, or BioSemi's banks of 32.
_BRAIN_NAME = re.compile(
    r"(eeg|meg|seeg|ecog).*|(fp|af|f[ct]?|cp?|tp?|po?|o)(z|\d\d?)([\W_].*)?|[ab]\d\d", re.I
)
_BODY_NAME = re.compile(
    r"(?<![a-z])([hvlr]?eog|e[ck]g|emg|exg|gsr|erg|resp|plet|temp|s[ap]o2|pulse|accel|gyro)", re.I
)
_LOWPASS = re.compile(r"LP: ?(\d+(?:\.\d+)?) ?Hz", re.I)


def kinds_by_name(names: list[str]) -> list[str]:
    """The kind of each trigger, and of each of the body's channels if others are the brain's; else ""."""
    has_brain = any(map(_BRAIN_NAME.fullmatch, names))
    body = [_BODY_NAME.search(name) if has_brain else None for name in names]
    return [
        "trigger" if _TRIGGER_NAME.fullmatch(name) else found[0].lower() if found else ""
        for name, found in zip(names, body, strict=True)
    ]


def read_edf(path: Path, options: Options, account: Account) -> list[Channel]:
    """Each signal of an EDF or BDF file, in its physical units."""
    edfio = require("edfio", "edf")
    with path.open("rb") as file:
        is_bdf = file.read(1) == b"\xff"
    recording = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
    if recording.reserved[3:5] == "+D" and not recording.is_continuous:
        raise ReadError("the recording has interruptions (EDF+D). Export one continuous part.")

    def loader(signal: Any, scale: tuple[float, float] | None) -> Callable[[Account], np.ndarray]:
        def load(account: Account) -> np.ndarray:
            length = signal.samples_per_data_record * recording.num_data_records
            check_length(length)
            if scale is None:
                account.doubt(
                    f"the header has no usable range for {quoted(signal.label)}, so its values are the "
                    "recorder's counts, with no physical scale"
                )
            gain, offset = scale or (1.0, 0.0)
            return (signal.digital.astype(float) + offset) * gain

        return load

    channels = []
    scales = _scales(path, "BDF Annotations" if is_bdf else "EDF Annotations")
    kinds = kinds_by_name([signal.label for signal in recording.signals])
    for index, (signal, scale) in enumerate(zip(recording.signals, scales, strict=True)):
        units = (signal.physical_dimension or None) if scale else "counts"
        aside = "trigger" if "trigger" in signal.transducer_type.lower() else kinds[index]
        edge = _LOWPASS.search(signal.prefiltering)
        channels.append(
            Channel(
                signal.label, index, loader(signal, scale), None, signal.sampling_frequency, units,
                aside=aside, lowpass=float(edge[1]) if edge else None,
            )
        )  # fmt: skip
    return channels


def _scales(path: Path, annotations: str) -> list[tuple[float, float] | None]:
    """Each signal's gain and offset. edfio silently leaves a signal unscaled if its range does not parse."""
    with path.open("rb") as file:
        count = int(file.read(256)[252:].strip(b"\0 "))
        header = file.read(256 * count).decode("latin-1").replace("\0", " ")
    scales: list[tuple[float, float] | None] = []
    for index in range(count):
        if header[16 * index :][:16].strip() != annotations:
            fields = [header[start * count + 8 * index :][:8] for start in (104, 112, 120, 128)]
            numbers = pd.to_numeric([field.strip().replace(",", ".") for field in fields], errors="coerce")
            low, high, digital_low, digital_high = numbers.astype(float)
            gain = (high - low) / (digital_high - digital_low)
            scales.append((gain, high / gain - digital_high) if gain and np.isfinite(gain) else None)
    return scales
