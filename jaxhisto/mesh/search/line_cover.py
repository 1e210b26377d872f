"""Any segments through any cells: clip by each cell nearby, and count each stretch once."""

import numpy as np

from jaxhisto.mesh.barycentric import barycentric
from jaxhisto.mesh.search.lines import Cells, Segments, never_zero


def cover(mesh: Cells, segments: Segments) -> tuple[np.ndarray, ...]:
    """What `Pieces.add` takes. A stretch in several cells goes to the one that it entered first."""
    found = [(np.zeros(0, int), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))]
    for which, cells in segments.candidates(mesh.tree, 0):
        since, until = _clip(mesh, cells, segments.take(which))
        met = np.flatnonzero(until - since > segments.negligible[which])
        found.append((which[met], cells[met], since[met], until[met]))
    which, cells, since, until = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((cells, since, which))
    which, cells, since, until = which[order], cells[order], since[order], until[order]
    since = np.maximum(since, covered_before(which, until))
    new = np.flatnonzero(until - since > segments.negligible[which])
    which, cells, since, until = which[new], cells[new], since[new], until[new]
    # The gradients are too coarse for a segment that runs within a sliver.
    corners, (starts, steps, *_) = mesh.corners(cells), segments.take(which)
    first, last = (np.array(barycentric(corners, starts + t * steps)) for t in (since, until))
    return which, cells, until - since, (first + last) / 2, last - first


def covered_before(segments: np.ndarray, until: np.ndarray) -> np.ndarray:
    """The furthest `until` among the earlier stretches of the same segment; they are sorted."""
    # Complex numbers are ordered by their real parts first.
    furthest = np.roll(np.maximum.accumulate(segments + 1j * until), 1)
    is_same = (furthest.real == segments) & (np.arange(len(segments)) > 0)
    return np.where(is_same, furthest.imag, -np.inf)


def _clip(mesh: Cells, cells: np.ndarray, segments: Segments) -> tuple[np.ndarray, np.ndarray]:
    """The t between which each is in its cell, widened so that rounding leaves no gaps."""
    lam, slopes = mesh.along(cells, segments.starts, segments.steps)
    ours, theirs = mesh.errors(cells, segments)
    # The slack keeps a segment that runs along the boundary. Across a face it would add length.
    sizes = np.ptp(mesh.corners(cells), axis=0) + segments.slack
    across = (sizes / abs(never_zero(segments.steps))).min(axis=0, initial=1)
    margins = ours + theirs * (abs(slopes) * across <= 2 * (ours + theirs))
    slopes = never_zero(slopes)
    bounds = -(lam + margins) / slopes
    since = np.where(slopes > 0, bounds, 0).max(axis=0, initial=0)
    return since, np.where(slopes < 0, bounds, 1).min(axis=0, initial=1)
