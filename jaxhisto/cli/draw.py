"""`jaxhisto draw`: a picture of a saved field on triangles, with its mesh."""

from pathlib import Path
from typing import Annotated

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.picture import PICTURE_NAME

_INCHES = (9, 8)


def draw(
    context: typer.Context,
    field: inputs.FieldArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png, .pdf or .svg file.")],
    name: inputs.NameOption = None,
    edges: Annotated[bool, typer.Option(help="Draw the mesh.")] = True,
    component: inputs.ComponentOption = None,
    as_picture: Annotated[
        bool | None,
        typer.Option(
            "--as-picture/--colour-bar",
            show_default=False,
            help="Show the values as greys or colours from 0 to 1, or by a colour bar. "
            "[default: the first for a whole field from `picture`]",
        ),
    ] = None,
    label: inputs.LabelOption = None,
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Draw a field on triangles, with its mesh."""
    outputs.check_outputs([field], (output, outputs.PICTURES))
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    from jaxhisto.io.fields import read_named_field
    from jaxhisto.mesh.kinds import SURFACE, kind_of

    name, u = read_named_field(field, name)
    if as_picture is None:
        as_picture = component is None and name == PICTURE_NAME
    with outputs.picture(output) as figure:
        figure.set_size_inches(_INCHES)
        jh.plot.triangle_field(
            u,
            component=component,
            as_picture=as_picture,
            label=name if label is None else label,
            edges=edges,
            ax=figure.add_subplot(projection="3d" if kind_of(u.mesh) == SURFACE else None),
        )
