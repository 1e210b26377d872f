"""Cells on their own, in meshes of a few sizes, so that changing sets of cells share kernels."""

import numpy as np

from jaxhisto.base.sharding import Layout, devices_of
from jaxhisto.mesh.mesh import Mesh


def separate_cells(corners: np.ndarray, layout: Layout, least: int = 2048) -> Mesh:
    """The cells `corners` (cells, 4, 3), the last repeated up to a power of two ≥ `least`."""
    size = max(least, 1 << (len(corners) - 1).bit_length())
    points = np.pad(corners, [(0, size - len(corners)), (0, 0), (0, 0)], "edge").reshape(-1, 3)
    return Mesh(points, np.arange(len(points)).reshape(-1, 4), devices=devices_of(layout))
