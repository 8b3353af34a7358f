"""Compiled loops. They work on plain arrays, with unit innovation scale unless they say otherwise."""

import numba

INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

if INTERPRETED:
    from lsb_bayes.kernels import interpreted

    interpreted.install()
