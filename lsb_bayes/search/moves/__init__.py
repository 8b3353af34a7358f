"""The moves of `auto`, in the order in which they are played. `search.loop` says what a move is."""

from lsb_bayes.search.loop import Move
from lsb_bayes.search.moves import jumps, orders, shapes

OPENING: tuple[Move, ...] = (orders.on_constant_curves, orders.on_changing_curves)
REFINING: tuple[Move, ...] = (
    shapes.smoothness,
    shapes.finer_splines,
    shapes.quick_spectrum,
    jumps.place_breaks,
    shapes.quick_sigma,
    orders.on_leading_shapes,
)
AFTER_EACH: Move = shapes.combine
