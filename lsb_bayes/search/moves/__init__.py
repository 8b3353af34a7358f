"""The moves of `auto`, in the order in which they are played. `search.loop` says what a move is.

One list serves every shape of data. A move that does not apply proposes nothing.
"""

from functools import cache, wraps

from lsb_bayes.search.loop import Move, Proposals, SearchState
from lsb_bayes.search.moves import forms, jumps, lasting, local, noises, orders, products, rivals, shapes


@cache  # a move has one allowance of work, wherever it is listed
def _unless_local(move: Move) -> Move:
    @wraps(move)
    def guarded(state: SearchState) -> Proposals:
        if not state.is_local:
            yield from move(state)

    return guarded


@cache
def _wide(move: Move) -> Move:
    """For a move that needs many fits to find anything. Where each is costly, the budget is better spent on others."""

    @wraps(move)
    def guarded(state: SearchState) -> Proposals:
        if state.basis is not None or state.affords_many():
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
        forms.inherited,
        _wide(products.interacting_seasons),
        _wide(products.changing_coefficients),
        forms.seasonal_sigma,
        noises.on_leaders,
        jumps.in_level,
        _wide(forms.swinging_sigma),
        _wide(orders.on_constant_curves),
        orders.first_changes,
        noises.on_leaders,
        _wide(orders.on_changing_curves),
    ),
]
REFINING = _ordinary(
    _wide(shapes.smoothness),
    shapes.finer_splines,
    _wide(shapes.quick_spectrum),
    jumps.in_curves,
    _wide(rivals.changing_memory),
    jumps.in_level,
    shapes.quick_sigma,
    forms.evoked_response,
    noises.on_leaders,
    noises.on_breaks,
    forms.seasonal_sigma,
    orders.on_leading_shapes,
    _wide(forms.form_again),
    _wide(products.changing_coefficients),
)
CLOSING = _ordinary(
    rivals.loose_ends,
    rivals.plainest_processes,
    rivals.small_armas,
    rivals.all_a_little,
    rivals.both_sides,
    noises.with_error,
)
ON_A_GIVEN_BASIS = _ordinary(jumps.in_curves, jumps.in_level, rivals.loose_ends)
(AFTER_EACH,) = _ordinary(shapes.combine)
