"""Running the predictors forwards."""

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.jit import kernel


@kernel
def run_forwards(weights: Array, shocks: Array, values: Array, start: int) -> None:
    """Fill values[start:start + len(shocks)] so that their prediction errors are `shocks`.

    `weights[j, i]` multiplies the value j steps back in error i, so row 0 is all ones.
    """
    for i in range(len(shocks)):
        t, value = start + i, shocks[i]
        for j in range(1, min(t + 1, len(weights))):
            value -= weights[j, i] * values[t - j]
        values[t] = value
