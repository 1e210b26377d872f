"""The pieces into which a mesh cuts segments."""

import math

import numpy as np

from jaxhisto.element.simplex import Simplex
from jaxhisto.mesh.bounds import Box
from jaxhisto.mesh.search.line_cover import cover
from jaxhisto.mesh.search.line_pieces import Pieces, Run
from jaxhisto.mesh.search.line_walk import Walker
from jaxhisto.mesh.search.lines import ARITHMETIC, Cells, Segments, never_zero
from jaxhisto.mesh.search.tree import ROUNDING

#: So many segments are traced together: enough to keep NumPy busy, few enough for the cache.
#: On so few, threads lose more by waiting for Python's lock than they gain.
_BATCH = 10_000
#: A segment seldom has more pieces than so many times the cube or square root of the cells' number.
_ROOM = 3
#: Room for more pieces is asked for only when they come.
_MOST_ROOM = 1 << 22
#: Close calls take far more memory for each piece, so about this many are decided together.
_MOST_COVERED = 1 << 16


def trace(
    points: np.ndarray, cells: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[list[Run], np.ndarray]:
    """The pieces between `starts` and `ends`, and the length of each segment's pieces together.

    Each run has the pieces of some segments, which follow those of the run before. None is empty.
    """
    (low, high), inside = Box.of_cells(points, cells), np.zeros(len(starts))
    numbers, segments = _trimmed(starts, ends, low, high, points.dtype)
    if not len(numbers):
        return [], inside
    mesh = Cells(points - (low + high) / 2, cells)  # far from the origin, this spares rounding
    walker, cell, runs = Walker(mesh, high - low), Simplex(cells.shape[1]), []
    room_for_one = math.ceil(_ROOM * len(cells) ** (1 / len(low)))
    for batch in np.array_split(np.arange(len(numbers)), -(-len(numbers) // _BATCH)):
        lines = segments.take(batch)
        lengths = np.hypot.reduce(lines.steps, axis=0)
        pieces = Pieces(cell, lengths, min(room_for_one * len(batch), _MOST_ROOM), points.dtype)
        doubted, at_once = walker.walk(lines, pieces), 1 + _MOST_COVERED // room_for_one
        for some in (doubted[at : at + at_once] for at in range(0, len(doubted), at_once)):
            which, *rest = cover(mesh, lines.take(some))
            pieces.add(some[which], *rest)
        run, inside[numbers[batch]] = pieces.finished(numbers[batch])
        runs += [run] * bool((run[0] >= 0).any())
    return runs, inside


def _trimmed(
    starts: np.ndarray, ends: np.ndarray, low: np.ndarray, high: np.ndarray, dtype: np.dtype
) -> tuple[np.ndarray, Segments]:
    """Which segments come near the box, and their parts near it, about its middle."""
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
    return near, Segments(tails, steps, slack, negligible).take(near)
