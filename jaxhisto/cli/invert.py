"""`jaxhisto invert`: from a table of measured line integrals to a field file."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.rays import rays_for, traced
from jaxhisto.cli.terminal import note, progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxhisto.fit.tomography.inversion import Inversion
    from jaxhisto.io.tables.rays import RayTable


class Penalty(StrEnum):
    smooth = "smooth"
    edges = "edges"


def invert(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="[MESH] RAYS",
            help="A mesh file, and a table of each ray's start, end, value and any uncertainty.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The field's .vtu file.")],
    box: Annotated[
        int | None,
        typer.Option(
            min=2, metavar="N", help="In place of MESH: a box round the rays, with N points a side."
        ),
    ] = None,
    noise: Annotated[
        float | None,
        typer.Option(help="The values' standard deviation, in place of any in the table."),
    ] = None,
    regularisation: Annotated[
        float | None,
        typer.Option(help="The penalty's weight. [default: by the noise, or cross-validation]"),
    ] = None,
    penalty: Annotated[Penalty, typer.Option(help="`edges` keeps jumps sharp.")] = Penalty.smooth,
    lower: Annotated[float | None, typer.Option(help="Keep the field above this.")] = None,
    upper: Annotated[float | None, typer.Option(help="Keep it below this.")] = None,
    max_steps: Annotated[
        int, typer.Option(min=1, help="The most iterations in each solve.")
    ] = 10_000,
    spare_mib: Annotated[
        int, typer.Option(min=0, help="The memory for matrices that speed up the fit; 0 for none.")
    ] = 3072,
    picture: Annotated[
        Path | None, typer.Option(help="Draw the field and the residuals: .png, .pdf or .svg.")
    ] = None,
    columns: inputs.ColumnsOption = None,
    merge_points: Annotated[
        bool, typer.Option("--merge-points", help="Join the pieces of a parallel run.")
    ] = False,
    name: Annotated[str, typer.Option(help="The field's name in the file.")] = "u",
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Make a field from measured line integrals, and save it for ParaView."""
    if len(files) != (1 if box else 2):
        raise ValueError(
            f"give MESH RAYS, or RAYS and --box N; got {', '.join(map(str, files))} "
            + ("and --box" if box else "without --box")
        )
    if name.strip() in ("", "unseen"):
        raise ValueError('--name must not be blank, or "unseen", which names an array of cells')
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    from jaxhisto.fit.tomography.checks import checked_bounds, positive_array
    from jaxhisto.io.meshes import read_mesh_file

    bounds = checked_bounds((lower, upper))
    for option, value in (("--noise", noise), ("--regularisation", regularisation)):
        if value is not None:
            positive_array(option, value)
    sources = inputs.input_files(files[:-1], files[-1])
    outputs.check_outputs(sources, (output, (".vtu",)), (picture, outputs.PICTURES))
    file = None if box else read_mesh_file(files[0], merge_points=merge_points)
    table = rays_for(file.mesh if file else None, files[-1], columns, with_values=True)
    note(f"{len(table.starts):,} rays: {table.reading}")
    rays = traced(file.mesh if file else _box_round(table, box or 2), table)
    with progress("solving") as report:
        result = jh.from_line_integrals(
            table.values,
            rays,
            noise=table.noise if noise is None else noise,
            regularisation=regularisation,
            penalty=penalty.value,
            bounds=bounds,
            max_steps=max_steps,
            spare_mib=spare_mib,
            progress=lambda _, alpha: report(None, f"regularisation {alpha:.3g}"),
        )
    data = {**(file.data if file else {}), "unseen": result.unseen.astype("uint8")}
    jh.write_fields(output, {name: result.field}, cell_data=data)
    print(f"cells           {rays.mesh.n_cells}\nunseen cells    {result.unseen.sum()}")
    print(f"regularisation  {result.regularisation:.6g}\nmisfit          {result.misfit:.6g}")
    print(f"status          {result.status}")
    if picture:
        with outputs.picture(picture) as figure:
            _draw(figure, result, rays, table, name)


def _box_round(table: "RayTable", n: int) -> "jh.Mesh":
    import numpy as np

    ends = np.vstack([table.starts, table.ends])
    low, size = ends.min(axis=0), np.ptp(ends, axis=0)
    if size.min() <= 1e-9 * size.max():
        raise ValueError(
            f"all rays have the same {'xyz'[size.argmin()]}, so a box round them is flat; "
            "for rays in a plane, leave that coordinate out with --columns"
        )
    cube = jh.cube_mesh(n, dimension=len(low))
    return jh.Mesh(low + size * np.asarray(cube.points, float), cube.cells)


def _draw(
    figure: "Figure", result: "Inversion", rays: "jh.Rays", table: "RayTable", name: str
) -> None:
    import numpy as np

    from jaxhisto.mesh.mesh import host_arrays

    figure.set_size_inches(10, 4.4)
    left, right = figure.subplots(1, 2)
    if rays.mesh.dimension == 2:
        jh.plot.triangle_field(result.field, label=name, edges=False, ax=left)
    else:  # through a cell, since the middle of the box may lie between two bodies
        points, cells = host_arrays(rays.mesh)
        heights = np.sort(points[cells[~result.unseen], 2].mean(axis=1))
        origin = [0, 0, heights[len(heights) // 2]]
        jh.plot.field_slice(result.field, origin=origin, label=name, ax=left)
    right.axhline(0, color="grey", lw=0.6)
    right.plot(
        table.values, np.asarray(rays(result.field)) - table.values, ".", ms=3, rasterized=True
    )
    right.set(xlabel="measured", ylabel="fitted − measured", title=f"misfit {result.misfit:.3g}")
