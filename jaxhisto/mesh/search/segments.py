"""The pieces into which a mesh cuts segments."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from jaxhisto.mesh.bounds import Box
from jaxhisto.mesh.search.line_cover import cover
from jaxhisto.mesh.search.line_walk import Walker
from jaxhisto.mesh.search.lines import ARITHMETIC, Cells, Pieces, Segments, never_zero
from jaxhisto.mesh.search.tree import ROUNDING

#: So many segments are traced together: enough to keep NumPy busy, few enough for the cache.
#: On so few, threads lose more by waiting for Python's lock than they gain.
_BATCH = 4000

_Kept = TypeVar("_Kept")


def trace(
    points: np.ndarray,
    cells: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    keep: Callable[[Pieces], _Kept],
) -> list[_Kept]:
    """What `keep` makes of the pieces between `starts` and `ends`, for runs of rows in turn.

    A run that has no pieces is left out.
    """
    low, high = Box.of_cells(points, cells)
    numbers, shares, segments = _trimmed(starts, ends, low, high, points.dtype)
    if not len(numbers):
        return []
    mesh = Cells(points - (low + high) / 2, cells)  # far from the origin, this spares rounding
    walker = Walker(mesh, high - low)

    def run(batch: np.ndarray) -> list[_Kept]:
        pieces, doubted = walker.walk(segments.take(batch))
        if len(doubted):
            rest = cover(mesh, segments.take(batch[doubted]))
            pieces = Pieces.joined([pieces, rest._replace(segments=doubted[rest.segments])])
        which = batch[pieces.segments]
        pieces = pieces._replace(segments=numbers[which], shares=pieces.shares * shares[which])
        return [keep(pieces)] if pieces.shares.any() else []

    batches = np.array_split(np.arange(len(numbers)), -(-len(numbers) // _BATCH))
    return [kept for batch in batches for kept in run(batch)]


def _trimmed(
    starts: np.ndarray, ends: np.ndarray, low: np.ndarray, high: np.ndarray, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray, Segments]:
    """Which segments come near the box, what share of each, and those parts, about its middle."""
    middle, reach = (low + high)[:, None] / 2, (high - low)[:, None]
    of_mesh = np.finfo(dtype).eps * np.maximum(abs(low), abs(high))[:, None]
    of_ends = max(np.finfo(starts.dtype).eps, np.finfo(ends.dtype).eps)
    # A segment and its reverse are traced alike, and so choose the same cell beside a face.
    rows, axes = np.arange(len(starts)), (starts != ends).argmax(axis=1)
    is_forward = starts[rows, axes] < ends[rows, axes]
    tails = np.where(is_forward, starts.T, ends.T).astype(float)
    heads = np.where(is_forward, ends.T, starts.T).astype(float)
    sizes = np.maximum(abs(tails), abs(heads))
    slack = ROUNDING * (of_mesh + of_ends * sizes) + ARITHMETIC * reach
    tails, steps = tails - middle, heads - tails
    walls = [(side * (0.51 * reach + slack) - tails) / never_zero(steps) for side in (-1, 1)]
    since = np.minimum(*walls).max(axis=0).clip(0, 1)
    shares = np.maximum(*walls).min(axis=0).clip(0, 1) - since
    tails, steps, near = tails + since * steps, shares * steps, np.flatnonzero(shares > 0)
    negligible = 32 * ARITHMETIC * (reach / abs(never_zero(steps))).min(axis=0)
    return near, shares[near], Segments(tails, steps, slack, negligible).take(near)
