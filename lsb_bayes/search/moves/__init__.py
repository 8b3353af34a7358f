"""The moves of `auto`, in the order in which they are played. `search.loop` says what a move is."""

from lsb_bayes.search.loop import Move
from lsb_bayes.search.moves import forms, jumps, noises, orders, shapes

OPENING: tuple[Move, ...] = (
    orders.first_autoregression,
    forms.first_form,
    forms.seasonal_sigma,
    noises.on_leaders,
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
    jumps.place_breaks,
    shapes.quick_sigma,
    noises.on_leaders,
    forms.seasonal_sigma,
    orders.on_leading_shapes,
    forms.form_again,
)
AFTER_EACH: Move = shapes.combine
