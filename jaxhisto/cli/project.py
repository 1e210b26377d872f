"""`jaxhisto project`: a saved field's integrals along rays."""

from pathlib import Path
from typing import Annotated

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.csv_output import write_csv
from jaxhisto.cli.rays import rays_for, traced


def project(
    context: typer.Context,
    field: inputs.FieldArgument,
    rays: Annotated[Path, typer.Argument(help="A table of each ray's start and end.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save a .csv file, and print nothing.")
    ] = None,
    columns: inputs.ColumnsOption = None,
    name: inputs.NameOption = None,
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Print a field's integral along each ray, as CSV; 0 for a ray that misses the mesh."""
    outputs.check_outputs([field, rays], (output, (".csv",)))
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    import numpy as np

    u = jh.read_field(field, name=name)
    table = rays_for(u.mesh, rays, columns, with_values=False)
    names = [f"{axis}{end}" for end in "01" for axis in "xyz"[: u.mesh.dimension]]
    names += ["_".join(["integral", *map(str, index)]) for index in np.ndindex(u.value_shape)]
    write_csv(output, names, [table.starts, table.ends, traced(u.mesh, table)(u)])
