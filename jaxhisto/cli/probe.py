"""`jaxhisto probe`: a saved field's values at points."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import jaxhisto as jh
from jaxhisto.cli import outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.terminal import note
from jaxhisto.io.output import atomic_output


def probe(
    context: typer.Context,
    field: Annotated[Path, typer.Argument(help="A .vtu file from `reconstruct`.")],
    points: Annotated[Path, typer.Argument(help="A table of x, y, z, as text or .npy.")],
    gradient: Annotated[bool, typer.Option("--gradient", help="Add the gradient.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save a .csv file, and print nothing.")
    ] = None,
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Print a field's values at points, as CSV; nan outside the mesh."""
    outputs.check_outputs([field, points], (output, (".csv",)))
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    import numpy as np

    places, u = jh.read_table(points, columns=3), jh.read_field(field)
    names = ["_".join(["u", *map(str, index)]) for index in np.ndindex(u.value_shape)]
    values = np.reshape(u(places), (len(places), -1))
    columns = [places, values]
    if gradient:
        columns.append(np.reshape(u.gradient(places), (len(places), -1)))
        names += [f"d{name}_d{axis}" for name in names for axis in "xyz"]
    if missing := np.isnan(values).all(axis=1).sum():
        note(f"warning: {missing:,} of {len(places):,} points are outside the mesh, and get nan")
    rows = (",".join(map(repr, row)) for row in np.hstack(columns).tolist())
    text = "\n".join([",".join(["x", "y", "z", *names]), *rows, ""])
    if output is None:
        sys.stdout.write(text)
    else:
        with atomic_output(output) as temporary:
            temporary.write_text(text)
