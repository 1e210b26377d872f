"""Where cells touch in a face but do not share it: at copies of points, or hanging nodes."""

import numpy as np

from jaxhisto.mesh.barycentric import barycentric
from jaxhisto.mesh.topology import face_neighbours

_CANDIDATES = 6
#: In λ. A sliver of a gap does not make two bodies.
_TOUCHING = 1e-9
_FACES_AT_ONCE = 1 << 14


def cells_at_seams(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Cells with an unshared face whose centre lies in another cell, among those nearest to it."""
    from scipy.spatial import KDTree  # slow to import, and every field loads this module

    owners, opposite = np.nonzero(face_neighbours(cells)[0] < 0)
    if not len(owners):  # a closed surface
        return owners
    corners = points.astype(np.float64)[cells[owners]]
    apexes = corners[np.arange(len(owners)), opposite]
    centres = (corners.sum(axis=1) - apexes) / (cells.shape[1] - 1)
    tree, found = KDTree(centres), []
    for faces in np.array_split(np.arange(len(owners)), 1 + len(owners) // _FACES_AT_ONCE):
        near = tree.query(centres[faces], min(_CANDIDATES, len(owners)))[1].T
        others = np.moveaxis(corners[near], (2, 3), (0, 1)) - centres[faces].T[:, None]
        lam = np.array(barycentric(others, np.zeros_like(others[0])))
        beside = abs((lam[:, None] * others).sum(axis=0)).max(axis=0)  # on a surface
        touches = (lam.min(axis=0) > -_TOUCHING) & (owners[near] != owners[faces])
        touches &= beside < _TOUCHING * abs(others).max(axis=(0, 1))
        found.append(owners[faces[touches.any(axis=0)]])
    return np.unique(np.concatenate(found))
