"""MA and ARMA predictors: the converged filter where it has converged, the Schur recursion elsewhere.

An ARMA process's Schur generators are rational with denominator phi(z), so the recursion runs on their
numerators: n past values cost O(n max(p, q)) and not O(n^2), however near a root is to the unit circle.
"""

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, integers, zeros
from lsb_bayes.kernels.jit import helper, inner, kernel
from lsb_bayes.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    accumulate,
    add_row,
    at_least,
    load,
    row,
    set_row,
    splat,
    store,
    workspace,
)
from lsb_bayes.kernels.layout import (
    AR_ORDER,
    BEFORE,
    COUNT,
    MEMORY,
    ORIGIN,
    STRIDE,
    is_constant,
    is_idle,
    log_of_variance,
    past_count,
    past_counts,
)
from lsb_bayes.kernels.predictors import constant_arma
from lsb_bayes.kernels.predictors.steady import (
    UNCONVERGED,
    filter_workspace,
    pull_back_filter,
    set_filter,
    steady_adjoint,
    steady_error,
    steady_weights,
    weight_workspace,
)

_LONGEST_TAPE = 20_000_000


@helper
def _solve(system: Array, size: int, solution: Array) -> None:
    """Gaussian elimination, each lane with its own pivots. `system` has `size` equations of size + 1 rows, the last
    for the right side. A singular one gives NaN and never raises.
    """
    width = size + 1
    for i in range(size):
        for j in range(i + 1, size):
            kept = at_least(absolute(row(system, i * width + i)), absolute(row(system, j * width + i)))
            ratio = splat(0.0)
            for k in range(i, width):
                upper, lower = row(system, i * width + k), row(system, j * width + k)
                upper, lower = kept * upper + (1.0 - kept) * lower, kept * lower + (1.0 - kept) * upper
                if k == i:  # where both are zero, there is nothing to eliminate
                    ratio = lower / (upper + at_least(0.0, absolute(upper)))
                set_row(system, i * width + k, upper)
                set_row(system, j * width + k, lower - ratio * upper)
    for i in range(size - 1, -1, -1):
        value = row(system, i * width + size)
        for k in range(i + 1, size):
            value -= row(system, i * width + k) * row(solution, k)
        set_row(solution, i, value / row(system, i * width + i))


@inner
def _solve_split(phi: Array, right_side: Array, transposed: bool) -> None:
    """Solve N(z) phi(1/z) + N(1/z) phi(z) = right_side for N, or the transposed system."""
    size = len(phi)
    system = workspace(size * (size + 1))
    for h in range(size):
        set_row(system, h * (size + 1) + size, row(right_side, h))
        for j in range(size):
            at = j * (size + 1) + h if transposed else h * (size + 1) + j
            if j >= h:
                add_row(system, at, row(phi, j - h))
            if j + h < size:
                add_row(system, at, row(phi, j + h))
    _solve(system, size, right_side)


@inner
def _first_generators(phi: Array, theta: Array, split: Array, tape: Array) -> None:
    """Numerators of sum c_h z^h and sum c_(h+1) z^h. `split` gets N, where N/phi = c_0/2 + c_1 z + ..."""
    size = len(phi)
    for h in range(size):
        value = splat(0.0)
        for j in range(size - h):
            value += row(theta, j) * row(theta, j + h)
        set_row(split, h, value)
    _solve_split(phi, split, False)
    for h in range(size):
        half = row(split, 0) * row(phi, h)
        set_row(tape, h, row(split, h) + half)
        set_row(tape, size + (h - 1) % size, row(split, h) - half)
        set_row(tape, 2 * size + h, splat(0.0))


@inner
def _first_generators_adjoint(polynomials: tuple, split: Array, bar: Array) -> None:
    phi, theta, phi_bar, theta_bar = polynomials
    size = len(phi)
    first_bar = splat(0.0)
    for h in range(1, size):
        upper, lower = row(bar, h), row(bar, size + h - 1)
        first_bar += (upper - lower) * row(phi, h)
        add_row(phi_bar, h, (upper - lower) * row(split, 0))
        set_row(bar, h, upper + lower)
    set_row(bar, 0, 2.0 * row(bar, 0) + first_bar)
    _solve_split(phi, bar, True)
    for i in range(1, size):
        for h in range(size):
            for j in (i + h, i - h):
                if 0 <= j < size:
                    add_row(phi_bar, i, 0.0 - row(bar, h) * row(split, j))
                    add_row(theta_bar, i, row(bar, h) * row(theta, j))


@helper
def _schur(phi: Array, shape: Array, data: Array, lags: Array, column: int, tape: Array) -> int:
    """Run the innovations filter from the oldest value to the newest; return the last step's first row.

    A step takes 3 * size rows of `tape`: the two generators, and what is pending of phi(B) x less the
    predictions made so far. A tape with room for one step is overwritten. Lanes with a shorter past wait until
    their first value comes.
    """
    size, known = len(phi), past_counts(shape, lags, column)
    at = 0
    for lag in range(past_count(shape, lags, column + WIDTH - 1), 0, -1):
        active = at_least(known, lag)
        x = active * load(data, lags[ORIGIN] + column + lag * lags[STRIDE])
        inverse = 1.0 / row(tape, at)
        kappa, gain = active * row(tape, at + size) * inverse, (x + row(tape, at + 2 * size)) * inverse
        new = at + 3 * size * (len(tape) > 3 * size)
        set_row(tape, new, row(tape, at) - kappa * row(tape, at + size))
        for h in range(1, size):
            upper, lower = row(tape, at + h), row(tape, at + size + h)
            set_row(tape, new + h, upper - kappa * lower)
            held = (1.0 - active) * row(tape, at + size + h - 1)
            set_row(tape, new + size + h - 1, held + active * lower - kappa * upper)
            set_row(
                tape, new + 2 * size + h - 1, row(tape, at + 2 * size + h) + x * row(phi, h) - gain * upper
            )
        set_row(tape, new + 2 * size - 1, splat(0.0))
        set_row(tape, new + 3 * size - 1, splat(0.0))
        at = new
    return at


@helper
def _schur_adjoint(
    polynomials: tuple,
    shape: Array,
    data: Array,
    lags: Array,
    column: int,
    tape: Array,
    bar: Array,
    data_bar: Array,
) -> None:
    """Carry `bar`, the cotangent of one step's rows, from the last step back to the first."""
    phi, _, phi_bar, _ = polynomials
    size, known = len(phi), past_counts(shape, lags, column)
    steps = past_count(shape, lags, column + WIDTH - 1)
    for lag in range(1, steps + 1):
        at, place = 3 * size * (steps - lag), lags[ORIGIN] + column + lag * lags[STRIDE]
        active = at_least(known, lag)
        x = active * load(data, place)
        inverse = 1.0 / row(tape, at)
        kappa, gain = active * row(tape, at + size) * inverse, (x + row(tape, at + 2 * size)) * inverse
        kappa_bar, gain_bar, x_bar = 0.0 - row(bar, 0) * row(tape, at + size), splat(0.0), splat(0.0)
        set_row(bar, 2 * size - 1, splat(0.0))
        for h in range(size - 1, 0, -1):
            upper, lower = row(tape, at + h), row(tape, at + size + h)
            upper_bar, lower_bar, pending_bar = (
                row(bar, h),
                row(bar, size + h - 1),
                row(bar, 2 * size + h - 1),
            )
            kappa_bar -= upper_bar * lower + lower_bar * upper
            gain_bar -= pending_bar * upper
            x_bar += pending_bar * row(phi, h)
            if h <= shape[AR_ORDER]:
                add_row(phi_bar, h, pending_bar * x)
            set_row(bar, h, upper_bar - kappa * lower_bar - gain * pending_bar)
            held = (1.0 - active) * row(bar, size + h)
            set_row(bar, size + h, held + active * lower_bar - kappa * upper_bar)
            set_row(bar, 2 * size + h, pending_bar)
        held = (1.0 - active) * row(bar, size)
        set_row(bar, size, held + active * kappa_bar * inverse - kappa * row(bar, 0))
        add_row(bar, 0, 0.0 - (kappa_bar * kappa + gain_bar * gain) * inverse)
        set_row(bar, 2 * size, gain_bar * inverse)
        if data_bar.size:
            accumulate(data_bar, place, active * (x_bar + gain_bar * inverse))


@helper
def _new_tape(size: int, shape: Array, lags: Array, column: int) -> Array:
    return empty((3 * size * (past_count(shape, lags, column + WIDTH - 1) + 1), WIDTH))


@helper
def _pull_back_start(
    polynomials: tuple,
    shape: Array,
    data: Array,
    lags: Array,
    column: int,
    error_bar: Lanes,
    log_var_bar: Lanes,
    data_bar: Array,
) -> None:
    phi, theta, _, _ = polynomials
    size = len(phi)
    split, bar, tape = workspace(size), workspace(3 * size), _new_tape(size, shape, lags, column)
    _first_generators(phi, theta, split, tape)
    last = _schur(phi, shape, data, lags, column, tape)
    set_row(bar, 0, log_var_bar / row(tape, last))
    set_row(bar, 2 * size, error_bar)
    if data_bar.size:
        accumulate(data_bar, lags[ORIGIN] + column, error_bar)
    _schur_adjoint(polynomials, shape, data, lags, column, tape, bar, data_bar)
    _first_generators_adjoint(polynomials, split, bar)


@helper
def _in_one_pass(pieces: Array, shape: Array, lags: Array, size: int) -> bool:
    """Whether the curves are constant over a whole series, and every predictor uses all of its past."""
    whole = lags[BEFORE] == 0 and lags[COUNT] <= shape[MEMORY] and 3 * size * lags[COUNT] < _LONGEST_TAPE
    return whole and is_constant(pieces)


@helper
def _first_lane(work: tuple, split: Array, count: int) -> tuple[Array, Array]:
    """Room for `count` states of `constant_arma`, the first one filled; and phi."""
    phi, theta, _, _ = work[0]
    size = len(phi)
    tape, states, first_phi = workspace(3 * size), empty((count, 3, size)), empty(size)
    _first_generators(phi, theta, split, tape)
    for h in range(size):
        first_phi[h] = phi[h, 0]
        for part in range(3):
            states[0, part, h] = tape[part * size + h, 0]
    return states, first_phi


@helper
def _pull_back_one_pass(
    work: tuple, data: Array, lags: Array, error_bar: Array, log_var_bar: Array, data_bar: Array
) -> None:
    """The whole cotangent lands on the first lane."""
    count, size, phi_bars = lags[COUNT], len(work[0][0]), work[0][2]
    series = slice(lags[ORIGIN], lags[ORIGIN] + count)
    split, bars, phi_bar = workspace(size), workspace(3 * size), zeros(size)
    states, phi = _first_lane(work, split, count + 1)
    constant_arma.run(states, phi, data[series], empty(count), empty(count))
    bar = constant_arma.pull_back(
        states, phi, data[series], error_bar, log_var_bar, phi_bar, data_bar[series]
    )
    for h in range(size):
        bars[h, 0], bars[size + h, 0], phi_bars[h, 0] = bar[0, h], bar[1, h], phi_bar[h]
    _first_generators_adjoint(work[0], split, bars)


@kernel
def forward(
    eta: Array, shape: Array, pieces: Array, data: Array, lags: Array, error: Array, log_var: Array
) -> Array:
    """The plan holds each block's cut, and then whether one pass will do."""
    work, weights = filter_workspace(shape), weight_workspace(shape, lags)
    phi, theta, _, _ = work[0]
    size, split, tape = len(phi), workspace(len(phi)), workspace(3 * len(phi))
    cuts = integers(eta.shape[1] // WIDTH + 1)
    cuts[-1] = _in_one_pass(pieces, shape, lags, size)
    if cuts[-1]:
        set_filter(eta, shape, 0, work)
        cut = steady_weights(shape, work, lags[COUNT], weights)
        for block in range(len(cuts) - 1):
            cuts[block] = cut if cut <= block * WIDTH else UNCONVERGED
        states, first_phi = _first_lane(work, split, 1)
        constant_arma.run(states, first_phi, data[lags[ORIGIN] : lags[ORIGIN] + lags[COUNT]], error, log_var)
        constant_arma.take_logs(log_var[: lags[COUNT]])
        return cuts
    for block in range(len(cuts) - 1):
        column = block * WIDTH
        set_filter(eta, shape, column, work)
        cuts[block] = steady_weights(shape, work, past_count(shape, lags, column), weights)
        if cuts[block] != UNCONVERGED:
            store(error, column, steady_error(weights, cuts[block], data, lags, column))
            store(log_var, column, splat(0.0))
            continue
        _first_generators(phi, theta, split, tape)
        last = _schur(phi, shape, data, lags, column, tape)
        store(error, column, load(data, lags[ORIGIN] + column) + row(tape, last + 2 * size))
        for lane in range(WIDTH):
            log_var[column + lane] = log_of_variance(tape[last, lane])
    return cuts


@kernel
def backward(
    eta: Array,
    shape: Array,
    plan: Array,
    data: Array,
    lags: Array,
    error_bar: Array,
    log_var_bar: Array,
    eta_bar: Array,
    data_bar: Array,
) -> None:
    work, weights, bars = (
        filter_workspace(shape),
        weight_workspace(shape, lags),
        weight_workspace(shape, lags),
    )
    if plan[-1] and lags[STRIDE] < 0:
        set_filter(eta, shape, 0, work)
        _pull_back_one_pass(work, data, lags, error_bar, log_var_bar, data_bar)
        pull_back_filter(shape, 0, work, eta_bar)
        return
    for column in range(0, lags[COUNT], WIDTH):
        if is_idle(error_bar, log_var_bar, column):
            continue
        cut, bar = plan[column // WIDTH], load(error_bar, column)
        set_filter(eta, shape, column, work)
        if cut == UNCONVERGED:
            _pull_back_start(work[0], shape, data, lags, column, bar, load(log_var_bar, column), data_bar)
        else:
            steady_weights(shape, work, cut, weights)
            steady_adjoint(shape, work, weights, bars, cut, data, lags, column, bar, data_bar)
        pull_back_filter(shape, column, work, eta_bar)
