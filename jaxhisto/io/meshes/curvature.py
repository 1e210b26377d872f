"""Whether higher-order cells lose their shape when only their corners are kept."""

from itertools import combinations
from math import comb

import numpy as np

#: How far a node may lie off its edge, as a share of the edge. Short fields round coordinates.
_TOLERANCE = 1e-3
_SAMPLE = 256
#: Cells with nodes on their edges alone, by their order.
_EDGES_ONLY = {16: 3, 22: 4, 28: 5}


def count_curved(points: np.ndarray, tetrahedra: np.ndarray) -> int:
    """How many cells, of shape (cells, nodes), have a node that lies off its straight edge."""
    width = tetrahedra.shape[1]
    order = _EDGES_ONLY.get(width) or max(p for p in range(1, 11) if comb(p + 3, 3) <= width)
    coordinates = np.ascontiguousarray(points.T)
    curved = np.zeros(len(tetrahedra), bool)
    for node in range(4, 4 + 6 * (order - 1)):
        present = np.flatnonzero(tetrahedra[:, node] != tetrahedra[:, 0])
        if len(present):
            # Formats order the edges differently, so a sample of cells tells which this one is.
            sample = tetrahedra[present[:: len(present) // _SAMPLE + 1]]
            _, a, b = min(
                (np.median(_offset(coordinates, sample[:, [a, b, node]])), a, b)
                for a, b in combinations(range(4), 2)
            )
            offsets = _offset(coordinates, tetrahedra[:, [a, b, node]])
            curved[present] |= offsets[present] > _TOLERANCE
    return int(curved.sum())


def _offset(coordinates: np.ndarray, triples: np.ndarray) -> np.ndarray:
    """The distance of each third point from the line through the first two, over their distance."""
    start, end, node = (np.take(coordinates, column, axis=1) for column in triples.T)
    edge, arm = end - start, node - start
    square = (edge * edge).sum(axis=0)
    arm -= edge * ((arm * edge).sum(axis=0) / square)
    return np.sqrt((arm * arm).sum(axis=0) / square)
