"""The moves of `auto`, in the order in which they are played. `search.loop` says what a move is."""

from lsb_bayes.search.loop import Move
from lsb_bayes.search.moves import forms, jumps, noises, orders, rivals, shapes

OPENING: tuple[Move, ...] = (
    orders.first_autoregression,
    forms.first_form,
    forms.seasonal_sigma,
    noises.on_leaders,
    jumps.in_level,
    forms.swinging_sigma,
    orders.on_constant_curves,
    orders.first_changes,
    noises.on_leaders,
    orders.on_changing_curves,
)
REFINING: tuple[Move, ...] = (
    shapes.smoothness,
    shapes.finer_splines,
    shapes.quick_spectrum,
    jumps.in_curves,
    rivals.changing_memory,
    jumps.in_level,
    shapes.quick_sigma,
    noises.on_leaders,
    forms.seasonal_sigma,
    orders.on_leading_shapes,
    forms.form_again,
)
CLOSING: tuple[Move, ...] = (rivals.plainest_processes, rivals.small_armas, rivals.both_sides)
ON_A_GIVEN_BASIS: tuple[Move, ...] = (jumps.in_curves, jumps.in_level)
AFTER_EACH: Move = shapes.combine
