"""Real series to try the package on. CREDITS.md, beside this file, gives their sources and licences."""

import hashlib
import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

__all__ = ["load", "names"]

_EEG_FILE = "eeg_F3.txt"
_EEG_SHA256 = "cb1a856969d938e9ad3b9c17ecfc81d5bf6101477b539f7de43bcb2dcb9be3f0"
_EEG_URL = (
    "https://raw.githubusercontent.com/petercraigmile/LSB_processes/"
    "8db520b458028b4c25c304cedc8481d41af701eb/EEG_data/eeg_F3.txt"
)
_ATTRS = {
    "kobe": {
        "description": "Seismogram of the 1995 Kobe earthquake at Hobart, Tasmania: 3,048 values at 1 Hz.",
        "units": "nm/s²",
        "fs": 1.0,
        "credit": "Data Management Centre, Washington University, through the R package waveslim (BSD-3).",
    },
    "nile": {
        "description": "Yearly minimum level of the Nile at the Roda gauge, 622 to 1284: 663 values.",
        "units": "cm",
        "fs": 1.0,
        "credit": "Toussoun (1925) and Beran (1994), through the R package waveslim (BSD-3).",
    },
    "sunspots": {
        "description": "Monthly mean sunspot number, 1749 to 2008: 3,120 values, 12 a year.",
        "units": "Wolf number",
        "fs": 12.0,
        "credit": "NOAA National Geophysical Data Center, through statsmodels (public domain).",
    },
    "ect_eeg": {
        "description": "EEG of a seizure induced by electroconvulsive therapy, channel F3: 3,600 values.",
        "units": "µV",
        "fs": 1.0,  # the file is a subsample of a 256 Hz recording, at a rate that is not recorded
        "credit": "West, Prado and Krystal (1999), through the repository petercraigmile/LSB_processes.",
    },
}


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_ATTRS)


def load(name: str) -> xr.DataArray:
    """A built-in series, over `time`, with `units`, `fs`, `description` and `credit` in its attributes.

    Parameters
    ----------
    name
        "kobe" (seconds), "nile" (years), "sunspots" (monthly dates, frequencies in cycles per year) or
        "ect_eeg" (samples). The last is not shipped: it is read from the folder that the environment
        variable LSB_BAYES_DATA names, else downloaded once and cached.

    Examples
    --------
    >>> load("nile").sel(time=622).item()
    1157.0
    """
    if not isinstance(name, str) or name not in _ATTRS:
        raise ValueError(f"There is no data set {name!r}. Choose from {', '.join(names())}.")
    path = _eeg_path() if name == "ect_eeg" else Path(__file__).with_name(f"{name}.txt")
    values = np.loadtxt(path).ravel()
    if name == "sunspots":
        time = xr.Variable("time", pd.date_range("1749-01-01", periods=len(values), freq="MS"))
    else:
        start, units = {"kobe": (0, "s"), "nile": (622, "years"), "ect_eeg": (0, "samples")}[name]
        time = xr.Variable("time", start + np.arange(len(values)), {"units": units})
    return xr.DataArray(values, {"time": time}, "time", name=name, attrs=dict(_ATTRS[name]))


def _eeg_path() -> Path:
    folder = os.environ.get("LSB_BAYES_DATA")
    if folder and (local := Path(folder).expanduser() / _EEG_FILE).is_file():
        if hashlib.sha256(local.read_bytes()).hexdigest() != _EEG_SHA256:
            raise ValueError(
                f"{local} is not the published file: its SHA-256 differs. Get it from {_EEG_URL}"
            )
        return local

    import pooch

    try:
        return Path(pooch.retrieve(_EEG_URL, f"sha256:{_EEG_SHA256}", _EEG_FILE, pooch.os_cache("lsb_bayes")))
    except (OSError, ValueError) as error:
        cause = "its SHA-256 differs" if "SHA256" in str(error) else type(error).__name__
        raise ValueError(
            f"ect_eeg is not shipped with the package and could not be downloaded ({cause}). "
            f"Save {_EEG_URL} in a folder and set LSB_BAYES_DATA to that folder."
        ) from error
