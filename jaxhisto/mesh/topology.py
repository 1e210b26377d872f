"""Which cells share a face, from point indices alone."""

import numpy as np

from jaxhisto.element.simplex import TETRAHEDRON


def face_neighbours(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell across the face opposite each vertex, and that face's local number in it.

    Both are -1 where no other cell has the same three points: on the boundary, and on a
    non-conforming face. A face of more than two cells joins two of them.

    Args:
        cells: Point indices, in any order in each row, shape (cells, 4).

    Returns:
        Two arrays of shape (cells, 4).

    >>> across, face = face_neighbours(np.array([[0, 1, 2, 3], [1, 2, 3, 4]]))
    >>> across.tolist(), face.tolist()
    ([[1, -1, -1, -1], [-1, -1, -1, 0]], [[3, -1, -1, -1], [-1, -1, -1, 0]])
    """
    keys = _face_keys(cells)
    order = np.argsort(keys)
    keys = keys[order]
    paired = keys[1:] == keys[:-1]
    paired[1:] &= ~paired[:-1]
    first, second = order[:-1][paired], order[1:][paired]
    twin = np.full(cells.shape, -1, dtype=np.int32)
    twin.ravel()[first], twin.ravel()[second] = second, first
    return twin // 4, np.where(twin < 0, twin, twin % 4)


def _face_keys(cells: np.ndarray) -> np.ndarray:
    """An integer for each face of each cell, equal where the points are, shape (4 cells,)."""
    a, b, c = (cells[:, corner].ravel() for corner in np.transpose(TETRAHEDRON.facets))
    low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
    middle = a ^ b ^ c ^ low ^ high
    n_points = int(cells.max()) + 1
    edges = low.astype(np.int64) * n_points + middle.astype(np.int64)
    if n_points**3 > np.iinfo(np.int64).max:
        edges = np.unique(edges, return_inverse=True)[1]
    return edges * n_points + high.astype(np.int64)
