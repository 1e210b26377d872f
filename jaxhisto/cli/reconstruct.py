"""`jaxhisto reconstruct`: from a mesh file and one source of data to a field file."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.terminal import note, progress

_FOR_FUNCTIONS = ("--element", "--degree", "--tolerance", "--max-cells")
_FOR_AVERAGES = ("--lower", "--upper", "--limit")
#: Each source, with the options that mean something for it.
_SOURCES = {
    "--function": _FOR_FUNCTIONS,
    "--image": (*_FOR_FUNCTIONS, "--origin", "--spacing"),
    "--moments": ("--element",),
    "--averages": _FOR_AVERAGES,
    "--cell-data": _FOR_AVERAGES,
}


def _option(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def reconstruct(
    context: typer.Context,
    mesh: Annotated[Path, typer.Argument(help="A file of tetrahedra.")],
    output: Annotated[Path, _option("--output", "-o", help="The field's .vtu file.")],
    function: Annotated[
        str | None, _option("--function", "-f", metavar="F", help="Source: a formula, or f1 to f8.")
    ] = None,
    image: Annotated[Path | None, _option(help="Source: a NIfTI or .npy image.")] = None,
    moments: Annotated[
        Path | None, _option(help="Source: a table of the element's moments, a row a cell.")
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
        str | None, _option(metavar="X,Y,Z", help="The centre of a .npy image's first voxel.")
    ] = None,
    spacing: Annotated[str | None, _option(metavar="X,Y,Z", help="Its voxels' size.")] = None,
    tolerance: Annotated[float | None, _option(help="Refine until the L1 error is this.")] = None,
    max_cells: Annotated[int | None, _option(help="Refine to no more cells than this.")] = None,
    lower: Annotated[float | None, _option(help="Keep a field from means above this.")] = None,
    upper: Annotated[float | None, _option(help="Keep it below this.")] = None,
    limit: Annotated[
        bool | None, _option("--limit", help="Keep it within the neighbours' means.")
    ] = None,
    name: Annotated[str, typer.Option(help="The field's name in the file.")] = "u",
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Make a quadratic field on a mesh from one source, and save it for ParaView."""
    _check_choice(context.params)
    if not name.strip():
        raise ValueError("--name must not be blank")
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    from jaxhisto.sampling.running import FASTER_THAN_COMPILING, numpy_up_to

    sources = inputs.input_files([mesh], image, moments, averages, element)
    outputs.check_outputs(sources, (output, (".vtu",)))
    f = None
    if averages is not None or cell_data is not None:
        values, cells = _cell_averages(mesh, averages, cell_data)
        bounds = None if lower is None and upper is None else (lower, upper)
        u = jh.from_cell_averages(values, cells, bounds=bounds, limit=bool(limit))
    else:
        chosen = inputs.element_from(element or "volumetric")
        if moments is not None:
            cells = jh.read_mesh(mesh)
            table = jh.read_table(moments, columns=len(chosen.dof_matrix()), rows=cells.n_cells)
            u = jh.from_moments(table, cells, chosen)
        else:
            f = _function(function, image, origin, spacing)
            cells = jh.read_mesh(mesh)
            with numpy_up_to(FASTER_THAN_COMPILING):
                if tolerance is not None or max_cells is not None:
                    u, error = _adapted(f, cells, chosen, degree, tolerance, max_cells)
                else:
                    u, error = _reconstructed(f, cells, chosen, degree)
            if not error < float("inf"):
                raise inputs.not_finite(function or image, mesh)
    jh.write_field(output, u, name=name)
    print(f"points    {u.mesh.n_points}\ncells     {u.mesh.n_cells}")
    print(f"volume    {_volume(u.mesh):.9g}")
    if f is not None:
        print(f"L1 error  {error:.6g}")


def _check_choice(parameters: dict[str, Any]) -> None:
    given = [f"--{key.replace('_', '-')}" for key, value in parameters.items() if value is not None]
    chosen = [source for source in _SOURCES if source in given]
    if len(chosen) != 1:
        raise ValueError(
            f"give one source of {', '.join(_SOURCES)}; got {' and '.join(chosen) or 'none'}"
        )
    for option in given:
        users = [source for source, options in _SOURCES.items() if option in options]
        if users and chosen[0] not in users:
            raise ValueError(f"{option} goes with {' or '.join(users)}, not with {chosen[0]}")


def _function(text: str | None, image: Path | None, origin: str | None, spacing: str | None) -> Any:
    if image is not None:
        place = {"origin": origin, "spacing": spacing}
        given = {key: inputs.numbers_from(f"--{key}", v, 3) for key, v in place.items() if v}
        return jh.read_image(image, **given)
    functions = inputs.functions_from([text or ""])
    if len(functions) > 1:
        raise ValueError(f"--function takes one function here, got {text!r}")
    return next(iter(functions.values()))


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


def _cell_averages(path: Path, table: Path | None, name: str | None) -> "tuple[Any, jh.Mesh]":
    if table is not None:
        mesh = jh.read_mesh(path)
        values = jh.read_table(table, rows=mesh.n_cells)
    else:
        mesh, arrays = jh.read_mesh_data(path)
        if name not in arrays:
            there = ", ".join(map(repr, arrays)) or "none"
            raise ValueError(f"{path} has no cell array {name!r}; it has {there}")
        values = arrays[name]
    return values[:, 0] if values.shape[1:] == (1,) else values, mesh


def _adapted(
    f: Any,
    mesh: "jh.Mesh",
    element: "jh.Element",
    degree: int | None,
    tolerance: float | None,
    max_cells: int | None,
) -> "tuple[jh.Field, float]":
    with progress("refining") as report:
        result = jh.adapt(
            f,
            mesh,
            element,
            progress=lambda step: report(None, f"{step.cells:,} cells, error {step.error:.3g}"),
            tolerance=tolerance,
            max_cells=max_cells,
            degree=degree,
        )
    if tolerance is not None and result.status == "max_cells":
        note(f"warning: refinement stopped at {result.status}, above the tolerance {tolerance:g}")
    return result.field, float(result.error)
