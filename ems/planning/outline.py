"""A cost curve as a few convex pieces, each with a few corners."""

import numpy as np

from ems.jit import Floats

CORNER_ERROR, MOST_CORNERS = 3e-4, 12
PIECE_ERROR, MOST_PIECES = 2.5e-3, 3
"""As parts of the cost. A curve is split where its convex hull lies further below it than this."""


def pieces(kw: Floats, cost: Floats) -> list[list[int]]:
    """The corners of each piece, as places in the arrays."""
    spans = [(0, len(kw) - 1)]
    while len(spans) < MOST_PIECES:
        errors = {span: _above(kw, cost, _hull(kw, cost, *span)) for span in spans}
        first, last = worst = max(spans, key=lambda span: errors[span].max())
        if errors[worst].max() <= PIECE_ERROR:
            break
        middle = first + int(errors[worst].argmax())
        spans = sorted([*(span for span in spans if span != worst), (first, middle), (middle, last)])
    return [_thinned(kw, cost, _hull(kw, cost, *span)) for span in spans]


def _above(kw: Floats, cost: Floats, corners: list[int]) -> Floats:
    """How far the curve lies above the outline, from its first corner to its last."""
    span = slice(corners[0], corners[-1] + 1)
    return (cost[span] - np.interp(kw[span], kw[corners], cost[corners])) / np.maximum(cost[span], 1e-9)


def _hull(kw: Floats, cost: Floats, first: int, last: int) -> list[int]:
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
    kept = sorted({hull[0], hull[-1]})
    while len(kept) < MOST_CORNERS:
        errors = np.interp(kw[hull], kw[kept], cost[kept]) / np.maximum(cost[hull], 1e-9) - 1
        if errors.max() <= CORNER_ERROR:
            break
        kept = sorted([*kept, hull[errors.argmax()]])
    return kept
