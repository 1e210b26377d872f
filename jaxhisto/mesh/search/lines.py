"""Segments against boxes and cells, pair by pair, in NumPy. Coordinates come first."""

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from jaxhisto.mesh.barycentric import barycentric_gradients
from jaxhisto.mesh.search.candidates import BoxTree
from jaxhisto.mesh.search.tree import ROUNDING

#: The relative error of our own arithmetic, which is in float64 whatever the mesh is in.
ARITHMETIC = 2 * ROUNDING * float(np.finfo(float).eps)
#: Stands for a slope of zero, so that dividing by it gives no NaN.
_LEVEL = 1e-100


class Segments(NamedTuple):
    """The points start + t × step, for t from 0 to 1."""

    starts: np.ndarray
    steps: np.ndarray
    #: How far the rounding of the user's numbers may have moved each against the mesh, by axis.
    slack: np.ndarray
    #: The share of each that rounding alone may make, as where it touches a vertex.
    negligible: np.ndarray

    def take(self, which: np.ndarray) -> "Segments":
        """Some of them."""
        return Segments(*(part.take(which, axis=-1) for part in self))

    def candidates(self, tree: BoxTree, since: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs of a segment and a cell whose box it meets, for t between `since` and 1."""
        inverse = 1 / never_zero(self.steps)
        slack = self.slack + ARITHMETIC * (abs(self.starts) + abs(self.steps))
        table = np.stack([self.starts + slack, self.starts - slack, inverse])

        def may_meet(which: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
            near, far, scale = table.take(which, axis=2)
            for ends, walls in ((near, low), (far, high)):
                np.multiply(np.subtract(walls, ends, out=ends), scale, out=ends)
            first: Any = reduce(np.maximum, np.minimum(near, far, out=scale), since)
            return first <= reduce(np.minimum, np.maximum(near, far, out=scale), 1)

        return tree.candidates(np.arange(inverse.shape[1]), may_meet, batch=1 << 13)


class Cells:
    """Cells that fill their space, with what it takes to follow λ along a line."""

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        self.points, self.vertices = points, cells
        dimension = points.shape[1]
        #: For each cell its first vertex, and then the gradient of each other λ.
        self._frames = np.empty((len(cells), dimension + 1, dimension))
        for part in np.array_split(np.arange(len(cells)), 1 + len(cells) // 8192):
            corners = self.corners(part)
            frames = np.array([corners[0], *barycentric_gradients(corners, np)])
            self._frames[part] = frames.transpose(2, 0, 1)

    @cached_property
    def tree(self) -> BoxTree:
        """Of all the cells. Only close calls need it."""
        return BoxTree(self.points, self.vertices)

    def corners(self, cells: np.ndarray) -> np.ndarray:
        """Shape (vertices, coordinates, cells)."""
        return self.points.T.take(self.vertices[cells].T, axis=1).swapaxes(0, 1)

    def steepness(self, extent: np.ndarray) -> np.ndarray:
        """For each cell, about how much its λ change across a box of that size."""
        return np.einsum("cka,a->c", abs(self._frames[:, 1:]), extent)

    def along(
        self, cells: np.ndarray, starts: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each λ at t = 0, and its slope in t, both of shape (vertices, pairs)."""
        frames = self._frames_of(cells)
        lam, slopes = np.empty((2, len(frames), len(cells)))
        offsets = np.subtract(starts, frames[0], out=frames[0])
        np.einsum("kap,ap->kp", frames[1:], offsets, out=lam[1:])
        np.einsum("kap,ap->kp", frames[1:], steps, out=slopes[1:])
        for rows, total in ((lam, 1), (slopes, 0)):
            np.subtract(total, reduce(np.add, rows[1:]), out=rows[0])
        return lam, slopes

    def errors(self, cells: np.ndarray, segments: Segments) -> tuple[np.ndarray, np.ndarray]:
        """How far each λ may be off: by our arithmetic, and by the slack."""
        frames = self._frames_of(cells)
        reach = ARITHMETIC * (abs(segments.starts) + abs(frames[0]) + abs(segments.steps))
        ours = np.einsum("kap,ap->kp", abs(frames[1:]), reach)
        frames[0] = frames[1:].sum(axis=0)
        theirs = np.einsum("kap,ap->kp", abs(frames), segments.slack)
        return np.vstack([ours.sum(axis=0), ours]), theirs

    def _frames_of(self, cells: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._frames.take(cells, axis=0).transpose(1, 2, 0))


def never_zero(slopes: np.ndarray) -> np.ndarray:
    """The same slopes, fit to divide by."""
    return np.where(abs(slopes) < _LEVEL, _LEVEL, slopes)
