"""`jaxhisto probe`: a saved field's values at points."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.csv_output import write_csv
from jaxhisto.cli.terminal import note


def probe(
    context: typer.Context,
    field: inputs.FieldArgument,
    points: Annotated[Path, typer.Argument(help="A table of coordinates: text, .xlsx or .npy.")],
    gradient: Annotated[bool, typer.Option("--gradient", help="Add the gradient.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save a .csv file, and print nothing.")
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            min=0, help="A point within this distance of the mesh takes the nearest cell."
        ),
    ] = None,
    columns: inputs.ColumnsOption = None,
    name: inputs.NameOption = None,
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Print a field's values at points, as CSV; nan outside the mesh."""
    outputs.check_outputs([field, points], (output, (".csv",)))
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    import numpy as np

    from jaxhisto.io.tables import read_points

    u = jh.read_field(field, name=name)
    axes = "xyz"[: u.mesh.points.shape[1]]
    places = read_points(points, coordinates=len(axes), use=columns)
    names = ["_".join(["u", *map(str, index)]) for index in np.ndindex(u.value_shape)]
    table: list[Any] = [places, u(places, tolerance=tolerance)]
    if gradient:
        table.append(u.gradient(places, tolerance=tolerance))
        names += [f"d{name}_d{axis}" for name in names for axis in axes]
    if outside := np.count_nonzero(np.asarray(u.mesh.locate(places, tolerance=tolerance)) < 0):
        note(
            f"warning: {outside:,} of {len(places):,} points are outside the mesh, and get nan"
            + "; --tolerance takes those that are near to it" * (tolerance is None)
        )
    write_csv(output, [*axes, *names], table)
