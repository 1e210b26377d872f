"""Fields as VTU files of discontinuous 10-node tetrahedra or 6-node triangles."""

import io
import zlib
from collections.abc import Iterable, Mapping
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from jaxhisto.base.arrays import is_traced
from jaxhisto.element.simplex import TETRAHEDRON, TRIANGLE, Simplex
from jaxhisto.field.field import Field, host_coefficients, require_field
from jaxhisto.io.grids import (
    Grid,
    blocks,
    by_name,
    cell_arrays,
    in_space,
    name_in_file,
    oriented_arrays,
)
from jaxhisto.io.output import PathLike, printable
from jaxhisto.io.reading import reading
from jaxhisto.io.vtu import write_vtu
from jaxhisto.mesh.mesh import Mesh, cell_of, same_mesh

#: The format's versions. A file has the lowest that it can, so that older releases read it.
_VERSIONS = _ONE_FIELD, _SEVERAL_FIELDS, _TRIANGLES = 1, 2, 3
_SHAPE, _CHECKSUM = "jaxhisto_value_shape", "jaxhisto_checksum"

#: The edges of a tetrahedron in VTK's order. The first three are those of a triangle.
_VTK_EDGES = ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))
_VTK_ROLES = {(): "Scalars", (3,): "Vectors", (3, 3): "Tensors"}
_MESHIO_TYPES = {TETRAHEDRON: "tetra10", TRIANGLE: "triangle6"}
_ALTERED = "since write_field wrote it; read the original, or write the field again"


def write_field(path: PathLike, u: Field, *, name: str = "u") -> None:
    """Write `u` as a VTU file, for ParaView and for `read_field`.

    The old file at `path` stays whole if this fails.

    Args:
        path: The file, ending in .vtu.
        u: The field, of any value shape, on tetrahedra or triangles.
        name: The name of its values in the file.
    """
    write_fields(path, {name_in_file(name): u})


def write_fields(
    path: PathLike, fields: Mapping[str, Field], *, cell_data: Mapping[str, Any] | None = None
) -> None:
    """Write fields on one mesh as a VTU file, for ParaView and for `read_field`.

    The old file at `path` stays whole if this fails.

    Args:
        path: The file, ending in .vtu.
        fields: The fields by name, as `{"pressure": p, "velocity": v}`.
        cell_data: Arrays with a row for each cell, by name. `read_mesh_data` gives them back.
    """
    if Path(path).suffix.lower() not in ("", ".vtu"):
        raise ValueError(f"cannot write {printable(path)}: a field is a VTU file; end it in .vtu")
    write_vtu(path, field_grid(fields, cell_data))


def read_field(path: PathLike, *, name: str | None = None) -> Field:
    """A field that was written to `path`: the same mesh, and the coefficients to rounding.

    Args:
        path: A file from `write_field`, `write_fields` or a `TimeSeries`.
        name: The field's name, which is needed if the file holds several.

    Raises:
        ValueError: Names the file, if it is foreign, damaged, altered or of a newer format.
    """
    return read_named_field(path, name)[1]


def read_named_field(path: PathLike, name: str | None) -> tuple[str, Field]:
    """As `read_field`, with the name that the field has in the file."""
    name = None if name is None else name_in_file(name)
    with reading(path):
        grid = _read_vtu(path)
        cell = TRIANGLE if _version(grid.field_data) == _TRIANGLES else TETRAHEDRON
        if _CHECKSUM in grid.field_data:  # of a lone field
            # Other tools may add arrays or rename ours, so the checksum picks it out.
            suffix, candidates = "", list(grid.point_data)
        else:
            name = _chosen(name, _recorded_names(grid.field_data))
            if name not in grid.point_data:
                raise ValueError(f'its array "{name}" was renamed or removed {_ALTERED}')
            suffix, candidates = f":{name}", [name]
        points, cells, shape, checksum = _record(grid.field_data, suffix, cell)
        whole = [
            key
            for key in candidates
            if _checksum(points, cells, shape, grid.point_data[key]) == checksum
        ]
        if not whole:
            raise ValueError(f"its values or its mesh have changed {_ALTERED}")
        name = whole[0] if name is None else _chosen(name, whole)
        if not _has_own_nodes(grid, points, cells):
            raise ValueError(f"its points or cells were moved, merged or removed {_ALTERED}")
        shown = _shown_shape(tuple(shape[1:]), points)
        values = grid.point_data[name].reshape(len(cells), cell.n_coefficients, *shown)
        coefficients = _coefficients(values[..., *map(slice, shape[1:])], cells)
        return name, Field(Mesh(points, cells), coefficients)


def field_grid(fields: Mapping[str, Field], cell_data: Mapping[str, Any] | None) -> Grid:
    """What the file of these fields holds."""
    fields = by_name("fields", fields, '{"density": u}')
    mesh = _common_mesh(fields)
    arrays = cell_arrays(cell_data, mesh.n_cells)
    points, cells = oriented_arrays(mesh)
    cell, is_lone = cell_of(mesh), len(fields) == 1
    version = _TRIANGLES if cell == TRIANGLE else _ONE_FIELD if is_lone else _SEVERAL_FIELDS
    own = np.arange(len(cells) * cell.n_coefficients, dtype=np.int32).reshape(len(cells), -1)
    record = {
        "jaxhisto_version": np.array([version], np.int32),
        "jaxhisto_points": points,
        "jaxhisto_cells": cells,
    }
    point_data: dict[str, np.ndarray] = {}
    roles: dict[str, str] = {}
    for name, u in fields.items():
        values = _node_values(host_coefficients(u), cells)
        if (shown := _shown_shape(u.value_shape, points)) != u.value_shape:
            values = np.pad(values, [(0, 0)] * 2 + [(0, 1)] * len(shown))
        values = values.reshape(own.size, -1)
        point_data[name] = values if shown else values[:, 0]
        if shown in _VTK_ROLES:
            roles.setdefault(_VTK_ROLES[shown], name)
        suffix = "" if is_lone else f":{name}"
        record[_SHAPE + suffix] = shape = np.array([len(u.value_shape), *u.value_shape], np.int32)
        record[_CHECKSUM + suffix] = np.array([_checksum(points, cells, shape, values)], np.uint32)
    nodes = np.empty((*own.shape, points.shape[1]))
    for at in blocks(len(cells)):
        nodes[at] = _nodes(points, cells[at])
    return Grid(nodes.reshape(own.size, -1), own, arrays, point_data, roles, record)


def _common_mesh(fields: dict[str, Field]) -> Mesh:
    """The mesh of fields that can share a file."""
    if not fields:
        raise ValueError("there are no fields to write; write_mesh writes a mesh alone")
    first = next(iter(fields))
    for name, u in fields.items():
        if is_traced(require_field(u)):
            raise TypeError("a traced field cannot be written; write it outside jit and grad")
        if 0 in u.value_shape:
            raise ValueError(f"a field of value shape {u.value_shape} has no values to write")
        if name != first and not same_mesh(fields[first].mesh, u.mesh):
            raise ValueError(
                f'the fields "{first}" and "{name}" are on different meshes, and a file holds '
                "one mesh; write them to separate files"
            )
    return fields[first].mesh


def _shown_shape(shape: tuple[int, ...], points: np.ndarray) -> tuple[int, ...]:
    """A value's shape in the file. VTK's vectors and tensors are in space, also on a plane."""
    is_planar = points.shape[1] == 2 and shape in ((2,), (2, 2))
    return (3,) * len(shape) if is_planar else shape


def _nodes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each cell's nodes in VTK's order, shape (cells, nodes, coordinates), in float64."""
    corners = points[cells].astype(np.float64)
    first, second = np.transpose(_vtk_edges(Simplex(cells.shape[1])))
    return np.concatenate([corners, (corners[:, first] + corners[:, second]) / 2], axis=1)


def _vtk_edges(cell: Simplex) -> tuple[tuple[int, int], ...]:
    return _VTK_EDGES[: len(cell.edges)]


def _places(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An index of an array (cells, Λ, ...) that gives each oriented cell's nodes in VTK's order."""
    cell = Simplex(cells.shape[1])

    def places(order: tuple[int, ...]) -> list[int]:
        edges = (tuple(sorted((order[i], order[j]))) for i, j in _vtk_edges(cell))
        return [*order, *(cell.n_vertices + cell.edges.index(edge) for edge in edges)]

    kept, swapped = cell.vertices, cell.vertices[:-2] + cell.vertices[:-3:-1]
    is_swapped = cells[:, -2:-1] > cells[:, -1:]
    return np.arange(len(cells))[:, None], np.where(is_swapped, places(swapped), places(kept))


@np.errstate(invalid="ignore")
def _node_values(coefficients: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """From Λ to the values at VTK's nodes; both have shape (cells, nodes, ...)."""
    cell, values = Simplex(cells.shape[1]), coefficients.copy()
    for place, (i, j) in enumerate(cell.edges, start=cell.n_vertices):
        values[:, place] = values[:, place] / 4 + (values[:, i] / 2 + values[:, j] / 2)
    return values[_places(cells)]


@np.errstate(invalid="ignore")
def _coefficients(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The inverse of `_node_values`."""
    cell, rows = Simplex(cells.shape[1]), np.empty(values.shape, values.dtype)
    rows[_places(cells)] = values
    for place, (i, j) in enumerate(cell.edges, start=cell.n_vertices):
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


def _version(field_data: dict[str, np.ndarray]) -> int:
    if "jaxhisto_version" not in field_data:
        raise ValueError(
            "it has no jaxhisto_version, so write_field did not write it, or another tool saved "
            "it again without its field data; read_mesh reads a mesh alone"
        )
    version = field_data["jaxhisto_version"].ravel()[:2].tolist()
    if len(version) != 1 or version[0] not in _VERSIONS:
        raise ValueError(
            f"it has format version {', '.join(map(str, version))}, and this jaxhisto reads "
            f"versions {_VERSIONS[0]} to {_VERSIONS[-1]}; upgrade jaxhisto to read a newer file"
        )
    return version[0]


def _recorded_names(field_data: Iterable[str]) -> list[str]:
    """The names of the fields in a file of several."""
    prefix = f"{_CHECKSUM}:"
    if names := [key.removeprefix(prefix) for key in field_data if key.startswith(prefix)]:
        return names
    raise ValueError(f"its field data has changed {_ALTERED}")


def _chosen(name: str | None, names: list[str]) -> str:
    listed = ", ".join(f'"{each}"' for each in names)
    if name is None:
        raise ValueError(f"it holds the fields {listed}; give the name of one")
    if name not in names:
        raise ValueError(f'it holds no field named "{name}", only {listed}')
    return name


def _record(
    field_data: dict[str, np.ndarray], suffix: str, cell: Simplex
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The mesh's points and cells, and one field's value shape (after its length) and checksum."""
    try:
        points = field_data["jaxhisto_points"]
        is_planar = cell == TRIANGLE and points.shape[1:] == (2,)
        return (
            points if is_planar else points.reshape(-1, 3),
            field_data["jaxhisto_cells"].reshape(-1, cell.n_vertices).astype(np.int32),
            field_data[_SHAPE + suffix].ravel().astype(np.int32),
            field_data[_CHECKSUM + suffix].item(),
        )
    except (KeyError, ValueError):
        raise ValueError(f"its field data has changed {_ALTERED}") from None


def _has_own_nodes(grid: Any, points: np.ndarray, cells: np.ndarray) -> bool:
    """Whether the grid that VTK would show is the recorded mesh, each cell with its own nodes."""
    cell, types = Simplex(cells.shape[1]), [block.type for block in grid.cells]
    if types != [_MESHIO_TYPES[cell]] or len(grid.points) != cell.n_coefficients * len(cells):
        return False
    nodes, points = grid.points.reshape(len(cells), cell.n_coefficients, -1), in_space(points)
    return np.array_equal(grid.cells[0].data.ravel(), np.arange(len(grid.points))) and all(
        np.array_equal(nodes[at], _nodes(points, cells[at])) for at in blocks(len(cells))
    )
