"""`jaxhisto slice`: a picture of a saved field on a plane."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.inputs import numbers_from


def draw_slice(
    context: typer.Context,
    field: inputs.FieldArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png, .pdf or .svg file.")],
    plane: Annotated[
        str,
        typer.Option(
            help="A plane like x=0.25, an axis for the middle plane, or a normal like 1,1,0."
        ),
    ] = "z",
    through: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="A point of the plane. [default: the middle]"),
    ] = None,
    component: inputs.ComponentOption = None,
    label: inputs.LabelOption = None,
    edges: Annotated[bool, typer.Option("--edges", help="Draw the cells' edges too.")] = False,
    name: inputs.NameOption = None,
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Draw a field on a plane."""
    outputs.check_outputs([field], (output, outputs.PICTURES))
    normal, origin = _plane(plane, through)
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    from jaxhisto.io.fields import read_named_field

    name, u = read_named_field(field, name)
    label = name if label is None else label
    with outputs.picture(output) as figure:
        ax = figure.add_subplot()
        jh.plot.field_slice(
            u, normal=normal, origin=origin, component=component, label=label, edges=edges, ax=ax
        )


def _plane(text: str, through: str | None) -> tuple[list[float], Any]:
    origin = None if through is None else numbers_from("--through", through, 3)
    axis, equals, value = (part.strip() for part in text.lower().partition("="))
    if axis not in ("x", "y", "z"):
        return numbers_from("--plane, if not like z or z=0.5,", text, 3), origin
    normal = [float(axis == name) for name in "xyz"]
    if not equals:
        return normal, origin
    if origin is not None:
        raise ValueError(f"--plane {text} already places the plane; leave out --through")
    (height,) = numbers_from(f"--plane's {axis}", value, 1)
    return normal, [height * share for share in normal]
