"""Solving by a banded Cholesky factor for many vectors at once. LAPACK takes them one by one, several times slower."""

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.jit import kernel
from lsb_bayes.kernels.lanes import WIDTH, load, splat, store


@kernel
def solve_lanes(columns: Array, values: Array, transposed: bool) -> None:
    """In place. `columns[j, d]` is the factor's entry (j + d, j), and `values` is shaped (n, WIDTH)."""
    count, width = columns.shape
    for step in range(count):
        i, sign = (count - 1 - step, 1) if transposed else (step, -1)
        reach = min(width - 1, step)
        # Two sums do not wait for each other, and the nearest value, which is the last to be known, comes last.
        even, odd = load(values, i * WIDTH), splat(0.0)
        for d in range(reach, 1, -2):
            even -= columns[min(i, i + sign * d), d] * load(values, (i + sign * d) * WIDTH)
            odd -= columns[min(i, i + sign * (d - 1)), d - 1] * load(values, (i + sign * (d - 1)) * WIDTH)
        if reach % 2:
            odd -= columns[min(i, i + sign), 1] * load(values, (i + sign) * WIDTH)
        store(values, i * WIDTH, (even + odd) * (1.0 / columns[i, 0]))
