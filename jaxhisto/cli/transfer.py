"""`jaxhisto transfer`: from a field or cell means on one mesh to a field on another."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.terminal import note, progress

#: A cell that lacks less than this share of itself counts as whole in the summary.
_WHOLE = 1e-6


class Keep(StrEnum):
    constants = "constants"
    integral = "integral"
    overlap = "overlap"


def transfer(
    context: typer.Context,
    source: Annotated[Path, typer.Argument(help="A field file, or a mesh file with --cell-data.")],
    target_mesh: Annotated[Path, typer.Argument(help="A file of tetrahedra or planar triangles.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The new field's .vtu file.")],
    cell_data: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Move the cell means in this array of SOURCE."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(help="Which field, if SOURCE holds several; also the new field's name."),
    ] = None,
    keep: Annotated[
        Keep | None,
        typer.Option(
            help="What holds where the meshes do not cover each other: constants, the whole "
            "integral, or the integral over the overlap. [default: constants, with a warning]"
        ),
    ] = None,
    lower: Annotated[float | None, typer.Option(help="Keep the new field above this.")] = None,
    upper: Annotated[float | None, typer.Option(help="Keep it below this.")] = None,
    merge_points: Annotated[
        bool, typer.Option("--merge-points", help="Join the pieces of a parallel run.")
    ] = False,
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Move a field, or a mesh's cell means, to another mesh, and conserve the integral."""
    if name is not None and not name.strip():
        raise ValueError("--name must not be blank")
    if lower is not None and upper is not None and not lower <= upper:
        raise ValueError(f"--lower must not exceed --upper, got {lower:g} and {upper:g}")
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    from jaxhisto.io.meshes import read_mesh_file

    outputs.check_outputs(inputs.input_files([source, target_mesh]), (output, (".vtu",)))
    target = read_mesh_file(target_mesh, merge_points=merge_points)
    if cell_data is None:
        name, u = _field(source, name)
    else:
        name, u = name or cell_data, _fitted(source, cell_data, merge_points)
    with progress("overlaps") as report:
        move = jh.Transfer(u.mesh, target.mesh, progress=lambda share: report(share, ""))
    bounds = None if lower is None and upper is None else (lower, upper)
    v = move(u, keep=None if keep is None else keep.value, bounds=bounds)
    means = v.cell_means().reshape(v.mesh.n_cells, *[-1][: len(v.value_shape)])
    added = {"coverage": move.coverage, f"{name}_mean": means}
    for key in sorted(added.keys() & target.data.keys()):
        note(f"warning: the array {key!r} of {target_mesh} is replaced in {output}")
    jh.write_fields(output, {name: v}, cell_data=target.data | added)
    _summarise(move, u, v)


def _field(path: Path, name: str | None) -> "tuple[str, jh.Field]":
    from jaxhisto.io.fields import read_named_field

    try:
        return read_named_field(path, name)
    except ValueError as error:
        raise ValueError(f"{error}. For a mesh file's array, give --cell-data NAME") from None


def _fitted(path: Path, array: str, merge_points: bool) -> "jh.Field":
    from jaxhisto.io.meshes import read_mesh_file

    file = read_mesh_file(path, merge_points=merge_points)
    return jh.from_cell_averages(inputs.cell_array(path, file, array), file.mesh)


def _summarise(move: "jh.Transfer", u: "jh.Field", v: "jh.Field") -> None:
    import numpy as np

    def numbers(array: Any, digits: int) -> str:
        return " ".join(f"{number:.{digits}g}" for number in np.ravel(array))

    shares, before = np.asarray(move.coverage), np.asarray(u.integral())
    digits, bare = np.finfo(before.dtype).precision, np.count_nonzero(shares == 0)
    is_partial = (shares > 0) & (shares < 1 - max(_WHOLE, 10.0 ** (2 - digits)))
    covered = np.average(shares, weights=np.asarray(v.mesh.volumes()))
    print(f"cells            {u.mesh.n_cells} to {v.mesh.n_cells}")
    print(f"integral before  {numbers(before, digits)}")
    print(f"integral after   {numbers(v.integral(), digits)}")
    print(f"outside target   {numbers(move.outside(u), 6)}")
    print(f"coverage         {100 * covered:.6g} % of the target")
    print(f"partly covered   {is_partial.sum()} cells\nnot covered      {bare} cells")
