"""EDF and BDF recordings."""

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
    for index, (signal, scale) in enumerate(zip(recording.signals, scales, strict=True)):
        units = (signal.physical_dimension or None) if scale else "counts"
        channels.append(
            Channel(signal.label, index, loader(signal, scale), None, signal.sampling_frequency, units)
        )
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
