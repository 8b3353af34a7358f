"""The moves of `auto`, in the order in which they are played. `search.loop` says what a move is.

One list serves every shape of data. A move that does not apply proposes nothing.
"""

from functools import cache

from lsb_bayes.search.loop import Move, Proposals, SearchState
from lsb_bayes.search.moves import forms, jumps, lasting, local, noises, orders, products, rivals, shapes


@cache  # a move has one allowance of work, wherever it is listed
def _unless_local(move: Move) -> Move:
    def guarded(state: SearchState) -> Proposals:
        if not state.is_local:
            yield from move(state)

    return guarded


def _ordinary(*moves: Move) -> list[Move]:
    """Moves that would take too long once local splines have been chosen."""
    return list(map(_unless_local, moves))


OPENING: list[Move] = [
    local.local_splines,
    lasting.in_curves,
    lasting.in_level,
    *_ordinary(
        orders.first_autoregression,
        noises.first_observation,
        forms.evoked_response,
        forms.first_form,
        products.interacting_seasons,
        products.changing_coefficients,
        forms.seasonal_sigma,
        noises.on_leaders,
        jumps.in_level,
        forms.swinging_sigma,
        orders.on_constant_curves,
        orders.first_changes,
        noises.on_leaders,
        orders.on_changing_curves,
    ),
]
REFINING = _ordinary(
    shapes.smoothness,
    shapes.finer_splines,
    shapes.quick_spectrum,
    jumps.in_curves,
    rivals.changing_memory,
    jumps.in_level,
    shapes.quick_sigma,
    forms.evoked_response,
    noises.on_leaders,
    noises.on_breaks,
    forms.seasonal_sigma,
    orders.on_leading_shapes,
    forms.form_again,
    products.changing_coefficients,
)
CLOSING = _ordinary(rivals.plainest_processes, rivals.small_armas, rivals.both_sides, noises.with_error)
ON_A_GIVEN_BASIS = _ordinary(jumps.in_curves, jumps.in_level)
(AFTER_EACH,) = _ordinary(shapes.combine)
