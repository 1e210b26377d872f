"""Fields as VTU files of discontinuous 10-node tetrahedra."""

import base64
import io
import zlib
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any, BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

from jaxhisto.base.arrays import is_traced
from jaxhisto.element.simplex import TETRAHEDRON
from jaxhisto.field.field import Field, host_coefficients, require_field
from jaxhisto.io.output import PathLike, atomic_output, printable
from jaxhisto.io.reading import reading
from jaxhisto.mesh.checks import triple_product
from jaxhisto.mesh.mesh import Mesh, host_arrays

FORMAT_VERSION = 1

_VTK_QUADRATIC_TETRA = 24
_VTK_EDGES = ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))
_VTK_ROLES = {(): "Scalars", (3,): "Vectors", (3, 3): "Tensors"}
#: VTK's nodes as places in Λ, for a cell as it is and with its last two vertices swapped.
_KEPT, _SWAPPED = (
    [
        *order,
        *(4 + TETRAHEDRON.edges.index(tuple(sorted((order[i], order[j])))) for i, j in _VTK_EDGES),
    ]
    for order in ((0, 1, 2, 3), (0, 1, 3, 2))
)
_CELLS_AT_ONCE = 1 << 13
_ALTERED = "since write_field wrote it; read the original, or write the field again"


def write_field(path: PathLike, u: Field, *, name: str = "u") -> None:
    """Write `u` as a VTU file, for ParaView and for `read_field`.

    The old file at `path` stays whole if this fails.

    Args:
        path: The file, ending in .vtu.
        u: The field, of any value shape.
        name: The name of its values in the file.
    """
    if is_traced(require_field(u)):
        raise TypeError("a traced field cannot be written; call write_field outside jit and grad")
    if Path(path).suffix.lower() not in ("", ".vtu"):
        raise ValueError(f"cannot write {printable(path)}: a field is a VTU file; end it in .vtu")
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f'name must be text like "density", got {name!r}')
    if 0 in u.value_shape:
        raise ValueError(f"a field of value shape {u.value_shape} has no values to write")
    points, cells = host_arrays(u.mesh)
    cells = cells.copy()
    swapped = _is_negative(points, cells)
    cells[swapped] = cells[swapped][:, _SWAPPED[:4]]
    values = _node_values(host_coefficients(u).reshape(len(cells), 10, -1), swapped)
    shape = np.array([len(u.value_shape), *u.value_shape], np.int32)
    record = {
        "points": points,
        "cells": cells,
        "value_shape": shape,
        "checksum": np.array([_checksum(points, cells, shape, values)], np.uint32),
    }
    with atomic_output(path) as temporary, temporary.open("wb") as file:
        _write_vtu(file, record, printable(name), _VTK_ROLES.get(u.value_shape), values)


def read_field(path: PathLike) -> Field:
    """The field that `write_field` wrote: the same mesh, and the coefficients to rounding.

    Raises:
        ValueError: Names the file, if it is foreign, damaged, altered or of a newer format.
    """
    with reading(path):
        grid = _read_vtu(path)
        points, cells, shape, checksum = _record(grid.field_data)
        # Other tools may add arrays or rename ours, so the checksum picks it out.
        arrays = grid.point_data.values()
        values = next((a for a in arrays if _checksum(points, cells, shape, a) == checksum), None)
        if values is None:
            raise ValueError(f"its values or its mesh have changed {_ALTERED}")
        if not _has_own_nodes(grid, points, cells):
            raise ValueError(f"its points or cells were moved, merged or removed {_ALTERED}")
        coefficients = _coefficients(values.reshape(len(cells), 10, -1), cells[:, 2] > cells[:, 3])
        return Field(Mesh(points, cells), coefficients.reshape(len(cells), 10, *shape[1:]))


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + _CELLS_AT_ONCE) for start in range(0, count, _CELLS_AT_ONCE)]


def _is_negative(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    points = points.astype(np.float64)
    return np.concatenate([triple_product(points[cells[at]].T) < 0 for at in _blocks(len(cells))])


def _nodes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each cell's ten nodes in VTK's order, shape (cells, 10, 3), in float64."""
    corners = points[cells].astype(np.float64)
    first, second = np.transpose(_VTK_EDGES)
    return np.concatenate([corners, (corners[:, first] + corners[:, second]) / 2], axis=1)


@np.errstate(invalid="ignore")
def _node_values(coefficients: np.ndarray, swapped: np.ndarray) -> np.ndarray:
    """From Λ to the values at VTK's nodes; both have shape (cells, 10, components)."""
    values = coefficients.copy()
    for place, (i, j) in enumerate(TETRAHEDRON.edges, start=4):
        values[:, place] = values[:, place] / 4 + (values[:, i] / 2 + values[:, j] / 2)
    return np.where(swapped[:, None, None], values[:, _SWAPPED], values[:, _KEPT])


@np.errstate(invalid="ignore")
def _coefficients(values: np.ndarray, swapped: np.ndarray) -> np.ndarray:
    """The inverse of `_node_values`."""
    rows = np.where(
        swapped[:, None, None], values[:, np.argsort(_SWAPPED)], values[:, np.argsort(_KEPT)]
    )
    for place, (i, j) in enumerate(TETRAHEDRON.edges, start=4):
        rows[:, place] = 4 * (rows[:, place] - (rows[:, i] / 2 + rows[:, j] / 2))
    return rows


def _checksum(*arrays: np.ndarray) -> int:
    """The CRC-32 of the numbers, whatever type, byte order or spelling of NaN and 0 they have."""
    checksum = 0
    for array in arrays:
        numbers = np.add(array, 0.0, dtype="<f8", order="C")
        numbers[np.isnan(numbers)] = np.nan
        checksum = zlib.crc32(numbers.data, checksum)
    return checksum


def _write_vtu(
    file: BinaryIO, record: dict[str, np.ndarray], name: str, role: str | None, values: np.ndarray
) -> None:
    # meshio's writer drops field data, and does not escape names.
    def markup(text: str) -> None:
        file.write(text.encode("ascii", "xmlcharrefreplace"))

    def array(name: str, data: np.ndarray) -> None:
        kind = {"f": "Float", "i": "Int", "u": "UInt"}[data.dtype.kind] + str(8 * data.itemsize)
        components = f' NumberOfComponents="{data.shape[1]}"' if data.ndim == 2 else ""
        markup(
            f'<DataArray type="{kind}" Name={quoteattr(name)}{components} '
            f'NumberOfTuples="{len(data)}" format="binary">'
        )
        raw = np.ascontiguousarray(data, data.dtype.newbyteorder("<")).data.cast("B")
        # One base64 stream holds the length and the data, so each piece is a multiple of 3 bytes.
        file.write(base64.b64encode(len(raw).to_bytes(8, "little") + raw[:1]))
        for start in range(1, len(raw), 3 << 18):
            file.write(base64.b64encode(raw[start : start + (3 << 18)]))
        markup("</DataArray>\n")

    points, cells = record["points"], record["cells"]
    n_nodes = 10 * len(cells)
    markup(
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n<FieldData>\n'
        '<DataArray type="Int32" Name="jaxhisto_version" NumberOfTuples="1" format="ascii">'
        f"{FORMAT_VERSION}</DataArray>\n"
    )
    for key, data in record.items():
        array(f"jaxhisto_{key}", data)
    markup(f'</FieldData>\n<Piece NumberOfPoints="{n_nodes}" NumberOfCells="{len(cells)}">\n')
    markup(f"<PointData {role}={quoteattr(name)}>\n" if role else "<PointData>\n")
    array(name, values.reshape(n_nodes) if role == "Scalars" else values.reshape(n_nodes, -1))
    markup("</PointData>\n<Points>\n")
    nodes = np.empty((len(cells), 10, 3))
    for at in _blocks(len(cells)):
        nodes[at] = _nodes(points, cells[at])
    array("Points", nodes.reshape(n_nodes, 3))
    markup("</Points>\n<Cells>\n")
    array("connectivity", np.arange(n_nodes, dtype=np.int32))
    array("offsets", np.arange(10, n_nodes + 1, 10, dtype=np.int32))
    array("types", np.full(len(cells), _VTK_QUADRATIC_TETRA, np.uint8))
    markup("</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _read_vtu(path: PathLike) -> Any:
    import meshio

    try:
        # meshio prints about what it skips; the checks that follow find any loss.
        with redirect_stderr(io.StringIO()):
            return meshio.vtu.read(Path(path))
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            "it is truncated, damaged or not a VTU file; expected a file from write_field"
            + (f" ({str(error)[:200]})" if str(error) else "")
        ) from None


def _record(field_data: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The mesh's points and cells, the value shape after its length, and the checksum."""
    if "jaxhisto_version" not in field_data:
        raise ValueError(
            "it has no jaxhisto_version, so write_field did not write it, or another tool saved "
            "it again without its field data; read_mesh reads a mesh alone"
        )
    version = field_data["jaxhisto_version"].ravel()[:2].tolist()
    if version != [FORMAT_VERSION]:
        raise ValueError(
            f"it has format version {', '.join(map(str, version))}, and this jaxhisto reads "
            f"version {FORMAT_VERSION}; upgrade jaxhisto to read a newer file"
        )
    try:
        return (
            field_data["jaxhisto_points"].reshape(-1, 3),
            field_data["jaxhisto_cells"].reshape(-1, 4).astype(np.int32),
            field_data["jaxhisto_value_shape"].ravel().astype(np.int32),
            field_data["jaxhisto_checksum"].item(),
        )
    except (KeyError, ValueError):
        raise ValueError(f"its field data has changed {_ALTERED}") from None


def _has_own_nodes(grid: Any, points: np.ndarray, cells: np.ndarray) -> bool:
    """Whether the grid that VTK would show is the recorded mesh, with ten nodes to each cell."""
    if [block.type for block in grid.cells] != ["tetra10"] or len(grid.points) != 10 * len(cells):
        return False
    nodes = grid.points.reshape(len(cells), 10, -1)
    return np.array_equal(grid.cells[0].data.ravel(), np.arange(len(grid.points))) and all(
        np.array_equal(nodes[at], _nodes(points, cells[at])) for at in _blocks(len(cells))
    )
