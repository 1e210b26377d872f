"""`jaxhisto reconstruct`: from a mesh file and one source of data to a field file."""

import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.terminal import note, progress

if TYPE_CHECKING:
    from jaxhisto.adaptivity.adapt import AdaptResult
    from jaxhisto.io.meshes import MeshFile

_FOR_FUNCTIONS = (
    "--element",
    "--degree",
    "--tolerance",
    "--max-cells",
    "--move-points",
    "--regions",
)
_FOR_AVERAGES = ("--lower", "--upper", "--limit", "--smooth-limit")
#: Each source, with the options that mean something for it.
_SOURCES = {
    "--function": _FOR_FUNCTIONS,
    "--image": (*_FOR_FUNCTIONS, "--origin", "--spacing", "--space"),
    "--moments": ("--element", "--columns"),
    "--averages": (*_FOR_AVERAGES, "--columns"),
    "--cell-data": _FOR_AVERAGES,
}


def _option(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def reconstruct(
    context: typer.Context,
    mesh: Annotated[Path, typer.Argument(help="A file of tetrahedra or triangles.")],
    output: Annotated[Path, _option("--output", "-o", help="The field's .vtu file.")],
    function: Annotated[
        str | None, _option("--function", "-f", metavar="F", help="Source: a formula, or f1 to f8.")
    ] = None,
    image: Annotated[
        Path | None, _option(help="Source: a scan, a picture or a .npy array.")
    ] = None,
    moments: Annotated[
        Path | None,
        _option(help="Source: a table of the element's moments, one row for each cell."),
    ] = None,
    averages: Annotated[Path | None, _option(help="Source: a table of cell means.")] = None,
    cell_data: Annotated[
        str | None, _option(metavar="NAME", help="Source: cell means in the mesh file's array.")
    ] = None,
    element: Annotated[
        str | None,
        _option(
            "--element",
            "-e",
            metavar="ELEMENT",
            help=f"{inputs.ELEMENT_HELP} [default: volumetric]",
        ),
    ] = None,
    degree: inputs.DegreeOption = None,
    origin: Annotated[
        str | None, _option(metavar="X,Y,Z", help="The first voxel's centre, if the file lacks it.")
    ] = None,
    spacing: Annotated[
        str | None, _option(metavar="X[,Y,Z]", help="A voxel's size, if the file lacks it.")
    ] = None,
    space: Annotated[
        str | None,
        _option(
            metavar="RAS|LPS", help="The mesh's anatomical space. [default: what its file says]"
        ),
    ] = None,
    columns: inputs.ColumnsOption = None,
    tolerance: Annotated[float | None, _option(help="Refine until the L1 error is this.")] = None,
    max_cells: Annotated[int | None, _option(help="Refine to no more cells than this.")] = None,
    move_points: Annotated[
        bool | None, _option("--move-points", help="Move the points to lower the error.")
    ] = None,
    regions: Annotated[
        list[str] | None,
        _option(
            metavar="NAME",
            help="A cell array whose regions keep their shapes. Repeatable. [default: all tags]",
        ),
    ] = None,
    lower: Annotated[
        float | None, _option(help="Keep a field made from cell means above this.")
    ] = None,
    upper: Annotated[float | None, _option(help="Keep it below this.")] = None,
    limit: Annotated[
        bool | None, _option("--limit", help="Keep it within the neighbours' means.")
    ] = None,
    smooth_limit: Annotated[
        bool | None, _option("--smooth-limit", help="The same, but only where the means are rough.")
    ] = None,
    merge_points: Annotated[
        bool, typer.Option("--merge-points", help="Join the pieces of a parallel run.")
    ] = False,
    dimension: inputs.DimensionOption = None,
    name: Annotated[str, typer.Option(help="The field's name in the file.")] = "u",
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Make a quadratic field on a mesh from one source, and save it for ParaView."""
    _check_choice(context.params)
    if not name.strip():
        raise ValueError("--name must not be blank")
    if limit and smooth_limit:
        raise ValueError("give --limit or --smooth-limit, not both")
    if regions and not move_points:
        raise ValueError("--regions goes with --move-points; refinement keeps all regions anyway")
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    from jaxhisto.io.meshes import read_mesh_file
    from jaxhisto.sampling.running import FASTER_THAN_COMPILING, numpy_up_to

    sources = inputs.input_files([mesh], *_image_files(image), moments, averages, element)
    outputs.check_outputs(sources, (output, (".vtu",)))
    chosen = inputs.element_from(element or "volumetric")
    f = None if function is None else _formula(function)
    file = read_mesh_file(mesh, merge_points=merge_points, dimension=dimension)
    data, error, is_interrupted = file.data, None, False
    if averages is not None or cell_data is not None:
        values = (
            _table(averages, file, columns)
            if averages
            else inputs.cell_array(mesh, file, cell_data)
        )
        u = jh.from_cell_averages(
            values[:, 0] if values.shape[1:] == (1,) else values,
            file.mesh,
            bounds=None if lower is None and upper is None else (lower, upper),
            limit="smooth" if smooth_limit else bool(limit),
        )
    elif moments is not None:
        count = len(chosen.dof_matrix(dimension=file.mesh.dimension))
        u = jh.from_moments(_table(moments, file, columns, count), file.mesh, chosen)
    else:
        f = f if image is None else _image(image, file, space, origin, spacing)
        cells, tags = file.mesh, None
        if move_points:
            from jaxhisto.cli.moving import moved_mesh, regions_of  # SciPy is slow to import

            for array in regions or []:
                inputs.cell_array(mesh, file, array)
            tags, data = regions_of(data, regions or [], cells.n_cells)
        # Descent measures the error many times, which repays compiling.
        with nullcontext() if move_points else numpy_up_to(FASTER_THAN_COMPILING):
            if tolerance is None and max_cells is None:
                if tags is not None:
                    cells, is_interrupted = moved_mesh(f, cells, chosen, degree, tags)
                u, error = _reconstructed(f, cells, chosen, degree)
            else:
                result = _adapted(f, cells, chosen, degree, tolerance, max_cells, tags)
                u, error = result.field, result.error
                data = {key: rows[result.ancestors] for key, rows in data.items()}
        if not error < float("inf"):
            raise inputs.not_finite(function or image, mesh)
    jh.write_fields(output, {name: u}, cell_data=data)
    print(f"points    {u.mesh.n_points}\ncells     {u.mesh.n_cells}")
    print(f"{'volume' if u.mesh.dimension == 3 else 'area':10}{_volume(u.mesh):.9g}")
    if error is not None:
        print(f"L1 error  {error:.6g}")
    if is_interrupted:
        raise typer.Exit(130)


def _check_choice(parameters: dict[str, Any]) -> None:
    given = [
        f"--{key.replace('_', '-')}"
        for key, value in parameters.items()
        if value not in (None, (), [])
    ]
    chosen = [source for source in _SOURCES if source in given]
    if len(chosen) != 1:
        raise ValueError(
            f"give one source of {', '.join(_SOURCES)}; got {' and '.join(chosen) or 'none'}"
        )
    for option in given:
        users = [source for source, options in _SOURCES.items() if option in options]
        if users and chosen[0] not in users:
            raise ValueError(f"{option} goes with {' or '.join(users)}, not with {chosen[0]}")


def _formula(text: str) -> Any:
    functions = inputs.functions_from([text])
    if len(functions) > 1:
        raise ValueError(f"--function takes one function here, got {text!r}")
    return next(iter(functions.values()))


def _image_files(image: Path | None) -> list[Path]:
    if image is None:
        return []
    from jaxhisto.io.images import source_files

    return source_files(image)


def _image(
    path: Path, file: "MeshFile", space: str | None, origin: str | None, spacing: str | None
) -> "jh.Image":
    from jaxhisto.io.images import has_space

    if space is None and file.space and has_space(path):
        space = file.space
    elif space and file.space and space.upper() != file.space:
        note(f"warning: the mesh's file says {file.space}, but --space {space} is followed")
    count = file.mesh.points.shape[1]
    return jh.read_image(
        path,
        space=space,
        origin=inputs.numbers_from("--origin", origin, count) if origin else None,
        spacing=inputs.spacing_from(spacing, count) if spacing else None,
    )


def _reconstructed(
    f: Any, mesh: "jh.Mesh", element: "jh.Element", degree: int | None
) -> "tuple[jh.Field, float]":
    with warnings.catch_warnings():
        # Measuring the error would repeat each warning, and a field that is not finite is refused.
        warnings.filterwarnings("ignore", "the result is not finite")
        u = jh.reconstruct(f, mesh, element, degree=degree)
        warnings.filterwarnings("ignore", "f is unresolved")
        return u, float(jh.l1_error(f, u, degree=degree))


def _volume(mesh: "jh.Mesh") -> float:
    from jaxhisto.mesh.mesh import total_volume

    return total_volume(mesh)


def _table(path: Path, file: "MeshFile", use: str | None, columns: int | None = None) -> Any:
    from jaxhisto.io.tables import read_cell_values
    from jaxhisto.mesh.mesh import host_arrays

    points, cells = host_arrays(file.mesh)
    centres = sum(points[vertex] for vertex in cells.T) / cells.shape[1]
    return read_cell_values(
        path, len(cells), labels=file.labels, centres=centres, columns=columns, use=use
    )


def _adapted(
    f: Any,
    mesh: "jh.Mesh",
    element: "jh.Element",
    degree: int | None,
    tolerance: float | None,
    max_cells: int | None,
    regions: Any,
) -> "AdaptResult":
    """The points move if there are `regions`."""
    with progress("refining") as report:
        result = jh.adapt(
            f,
            mesh,
            element,
            progress=lambda step: report(None, f"{step.cells:,} cells, error {step.error:.3g}"),
            tolerance=tolerance,
            max_cells=max_cells,
            degree=degree,
            move_points=regions is not None,
            regions=regions,
        )
    if tolerance is not None and result.status == "max_cells":
        note(f"warning: refinement stopped at {result.status}, above the tolerance {tolerance:g}")
    return result
