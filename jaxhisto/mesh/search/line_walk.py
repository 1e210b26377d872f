"""Segments in general position: from where each enters the mesh, step from cell to cell.

A step clips by one cell, where a search of the tree tests about ten boxes and cells for each piece.
The walk decides no close call. It names the segments that it doubts, and leaves them whole.
"""

import numpy as np

from jaxhisto.element.simplex import Simplex
from jaxhisto.mesh.search.candidates import BoxTree
from jaxhisto.mesh.search.line_cover import covered_before
from jaxhisto.mesh.search.line_pieces import Pieces
from jaxhisto.mesh.search.lines import Cells, Segments, never_zero
from jaxhisto.mesh.topology import face_neighbours

#: To walk up to segments that start more than so many lengths inside costs more than a search.
_LONGEST_APPROACH = 8
#: A piece's share times its cell's steepness is about the roundings by which its integral is off.
_MOST_ROUNDINGS = 1e4


class Walker:
    """Each cell's neighbours, and a tree of the faces that have none."""

    def __init__(self, mesh: Cells, extent: np.ndarray) -> None:
        self._mesh, self._steepness = mesh, mesh.steepness(extent)
        self._may_be_steep = self._steepness.max() > _MOST_ROUNDINGS
        across, faces = face_neighbours(mesh.vertices)
        is_copy = mesh.vertices[across, faces] == mesh.vertices
        self._across = np.where(is_copy, -1, across)
        self._rim_cells, self._rim_faces = np.nonzero(self._across < 0)
        facets = np.array(Simplex(across.shape[1]).facets)[self._rim_faces]
        self._rim = BoxTree(mesh.points, mesh.vertices[self._rim_cells[:, None], facets])

    def walk(self, segments: Segments, pieces: Pieces) -> np.ndarray:
        """Add the `pieces` of the segments that are beyond doubt. Returns the others' numbers."""
        doubted = np.zeros(segments.starts.shape[1], bool)
        owners, cells, entries = self._entries(segments, doubted)
        exits, runs, t = entries.copy(), np.arange(len(owners)), entries
        starts, steps, _, negligible = segments.take(owners)
        while len(runs):
            lam, slopes = self._mesh.along(cells, starts, steps)
            until, faces = _exits(lam, slopes)
            since, which = np.maximum(t, 0), owners[runs]
            shares, is_lost = until - since, until <= t
            if self._may_be_steep:
                is_lost |= shares * self._steepness[cells] > _MOST_ROUNDINGS
            doubted[which[is_lost]] = True
            lam += (since + until) / 2 * slopes
            part = [which, cells, shares, lam, np.multiply(shares, slopes, out=slopes)]
            if np.count_nonzero(until > 0) < 0.9 * len(runs):
                begun = np.flatnonzero(until > 0)
                part = [each.take(begun, axis=-1) for each in part]
            pieces.add(*part)
            exits[runs] = t = until
            cells = self._across.take(cells * len(lam) + faces)
            if len(going := np.flatnonzero((cells >= 0) & (t < 1) & ~is_lost)) < len(runs):
                runs, cells, t = runs[going], cells[going], t[going]
                starts, steps = starts.take(going, axis=1), steps.take(going, axis=1)
        doubted[owners[entries < covered_before(owners, exits) - negligible]] = True  # overlaps
        pieces.drop(np.where(doubted, np.inf, segments.negligible))
        return np.flatnonzero(doubted)

    def _entries(self, segments: Segments, doubted: np.ndarray) -> list[np.ndarray]:
        """The segment, cell and t of each entry of a line before its end, in order."""
        found = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for which, rim in segments.candidates(self._rim, -np.inf):
            cells, lines = self._rim_cells[rim], segments.take(which)
            face = self._rim_faces[rim], np.arange(len(rim))
            lam, slopes = self._mesh.along(cells, lines.starts, lines.steps)
            errors = 2 * np.add(*self._mesh.errors(cells, lines))
            slope = never_zero(slopes[face])
            t = -lam[face] / slope
            margins = errors + abs(slopes) * errors[face] / abs(slope)
            lam += t * slopes
            lam[face] = np.inf
            is_clean = (lam > margins).all(axis=0)
            doubted[which[(lam >= -margins).all(axis=0) & ~is_clean]] = True
            enters = np.flatnonzero(is_clean & (slope > 0) & (t < 1))
            found.append((which[enters], cells[enters], t[enters]))
        which, cells, t = map(np.concatenate, zip(*found, strict=True))
        lengths = np.linalg.norm(segments.steps, axis=0)
        if np.maximum(-t, 0) @ lengths[which] > _LONGEST_APPROACH * lengths.sum():
            doubted[which[t < -_LONGEST_APPROACH]] = True
        order = np.lexsort((t, which))
        return [each[order[~doubted[which[order]]]] for each in (which, cells, t)]


def _exits(lam: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The t, at most 1, at which the first λ falls to zero, and which λ that is."""
    # Arithmetic in place of `where` and `argmin`, whose branches are slow to predict.
    bounds = np.negative(slopes)
    np.divide(lam, np.maximum(bounds, 1e-100, out=bounds), out=bounds)
    np.maximum(bounds, np.copysign(1e200, slopes), out=bounds)
    until = bounds.min(axis=0)
    faces, is_later = np.zeros(len(until), np.int8), np.ones(len(until), bool)
    for bound in bounds[:-1]:
        is_later &= bound > until
        faces += is_later
    return np.minimum(until, 1), faces
