"""From a path to a mesh."""

from os import PathLike
from pathlib import Path

import numpy as np

from jaxhisto.mesh.mesh import Mesh


def read_mesh(path: str | PathLike[str]) -> Mesh:
    """The tetrahedra of a mesh file."""
    return read_mesh_data(path)[0]


def read_mesh_data(path: str | PathLike[str]) -> tuple[Mesh, dict[str, np.ndarray]]:
    """The mesh, and the file's cell arrays by name."""
    import meshio

    suffix = Path(path).suffix.lower()
    name = "gmsh" if suffix == ".msh" else meshio.extension_to_filetypes.get(suffix, ["?"])[0]
    try:
        found = getattr(meshio, name).read(str(path))
    except Exception as error:
        raise ValueError(f"{path}: not a readable mesh: {error}") from error
    kept = [k for k, block in enumerate(found.cells) if block.dim == 3]
    if not kept or not all(found.cells[k].type.startswith("tetra") for k in kept):
        raise ValueError(f"{path}: expected tetrahedra, got {[c.type for c in found.cells]}")
    cells = np.concatenate([found.cells[k].data[:, :4] for k in kept])
    data = {key: np.concatenate([rows[k] for k in kept]) for key, rows in found.cell_data.items()}
    return Mesh(found.points.astype(float), cells), data


def source_files(path: str | PathLike[str]) -> list[Path]:
    """Every file that reading `path` depends on."""
    return [Path(path)]
