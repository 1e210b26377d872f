"""The cells of an unstructured grid, as both of VTK's formats hold them."""

import numpy as np
from meshio._vtk_common import vtk_to_meshio_type

from jaxhisto.io.meshes import numbering, tokens
from jaxhisto.io.meshes.contents import Contents, count_others, gather

#: meshio skips the cells that it does not know, voxels among them.
_TYPES = vtk_to_meshio_type | {2: "vertex", 4: "line", 6: "triangle", 11: "voxel", 36: "polygon"}
_SIZES = {1: 1, 3: 2, 5: 3, 10: 4, 24: 10}


def grid(
    points: np.ndarray,
    connectivity: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    types: np.ndarray,
    data: dict[str, np.ndarray],
) -> Contents:
    """The contents of a grid. `bounds` holds where each cell starts and ends in `connectivity`."""
    starts, ends = (bound.astype(np.int64) for bound in bounds)
    tokens.require_count(len(types), len(starts), "cell types")
    sizes = ends - starts
    if len(sizes) and (min(starts.min(), sizes.min()) < 0 or ends[-1] != len(connectivity)):
        raise ValueError("the offsets of its cells do not match their list of nodes")
    for code, size in _SIZES.items():
        tokens.require_lengths(sizes, (types != code) | (sizes == size), "the cells", size)
    for name, values in data.items():
        tokens.require_count(len(values), len(types), f"rows of {name!r}")
    chosen, others = count_others(types, _TYPES)
    if "vtkGhostType" in data:  # its lowest bit marks a copy of another piece's cell
        chosen &= data.pop("vtkGhostType").ravel() % 2 == 0
    if connectivity.dtype.kind == "f":
        connectivity = numbering.whole_numbers(connectivity)
    tetrahedra = gather(connectivity, starts[chosen], sizes[chosen])
    data = {name: values[chosen] for name, values in data.items()}
    return Contents(points, numbering.from_first(tetrahedra, len(points)), others, data)
