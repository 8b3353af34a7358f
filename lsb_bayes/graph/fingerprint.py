"""A few numbers that travel from a PyMC model into its samplers' output, and say which model that is from."""

import zlib

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.specification import Specification

NAME = "fingerprint"


def _of_text(value: object) -> float:
    return 1 + zlib.crc32(repr(value).encode()) / 2**32


def _of_numbers(values: Array) -> float:
    """Unlike a checksum, this survives another machine's rounding."""
    values = np.nan_to_num(values).ravel()
    return float(np.arcsinh(values) @ np.cos(np.arange(len(values))))


def fingerprint(spec: Specification) -> dict[str, float]:
    """A number for each part of the model, by the words for that part."""
    laws = [spec.prior_table.own and spec.laws.entries, spec.prior_table.tau_laws]
    matrices = (basis.tabulated.matrix(len(spec.series)) for basis in spec.bases.values())
    return {
        "process": _of_text(spec.process),
        "noise": _of_text(spec.noise),
        "observation": _of_text(spec.observation) + _of_numbers(np.ravel(spec.observation.known)),
        "transform": _of_text(spec.transform),
        "difference": _of_text(spec.difference),
        "set of outliers": _of_text(spec.outliers),
        "series": _of_numbers(np.r_[np.ravel(spec.data.units), spec.data.x]),
        "basis": _of_numbers(np.array([_of_numbers(matrix) for matrix in matrices])),
        "likelihood": _of_text(spec.likelihood),
        "prior": _of_text([laws, *(spec.priors[name] for name in spec.varying)]),
        **(
            {"by or pool": _of_text([spec.grouping, spec.study.of_trials.to_dict()])} if spec.grouping else {}
        ),
    }
