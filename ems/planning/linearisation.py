"""Piecewise linearisation: a sampled cost curve as a few convex pieces, each with a few corners."""

import numpy as np

from ems.jit import Floats

MOST_PIECES = 3
PIECE_ERROR = 2.5e-3
"""A piece is split where its convex hull lies further below the curve than this part of the cost."""
MOST_CORNERS = 12
CORNER_ERROR = 3e-4
"""A corner is added where the lines lie further above the hull than this part of the cost."""


def convex_pieces(kw: Floats, cost: Floats) -> list[list[int]]:
    """The corners of each piece, as places in the arrays."""
    spans = [(0, len(kw) - 1)]
    while len(spans) < MOST_PIECES:
        errors = {span: _height_above(kw, cost, _lower_hull(kw, cost, *span)) for span in spans}
        worst = max(spans, key=lambda span: errors[span].max())
        if errors[worst].max() <= PIECE_ERROR:
            break
        first, last = worst
        middle = first + int(errors[worst].argmax())
        spans.remove(worst)
        spans = sorted([*spans, (first, middle), (middle, last)])
    return [_thinned(kw, cost, _lower_hull(kw, cost, *span)) for span in spans]


def _height_above(kw: Floats, cost: Floats, corners: list[int]) -> Floats:
    """How far each sample lies above the lines through these corners, as a part of its cost."""
    span = slice(corners[0], corners[-1] + 1)
    return (cost[span] - np.interp(kw[span], kw[corners], cost[corners])) / np.maximum(cost[span], 1e-9)


def _lower_hull(kw: Floats, cost: Floats, first: int, last: int) -> list[int]:
    """By Andrew's monotone chain."""
    corners: list[int] = []
    for c in range(first, last + 1):
        while len(corners) > 1:
            a, b = corners[-2:]
            if (cost[b] - cost[a]) * (kw[c] - kw[a]) < (cost[c] - cost[a]) * (kw[b] - kw[a]):
                break
            corners.pop()
        corners.append(c)
    return corners


def _thinned(kw: Floats, cost: Floats, hull: list[int]) -> list[int]:
    """The hull's two ends, and then the corner that is missed by the most, until none is missed by much."""
    kept = sorted({hull[0], hull[-1]})
    while len(kept) < MOST_CORNERS:
        errors = np.interp(kw[hull], kw[kept], cost[kept]) / np.maximum(cost[hull], 1e-9) - 1
        if errors.max() <= CORNER_ERROR:
            break
        kept = sorted([*kept, hull[errors.argmax()]])
    return kept
