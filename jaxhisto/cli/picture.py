"""`jaxhisto picture`: from a picture to an adapted triangle mesh and its field."""

import math
from pathlib import Path
from typing import Annotated

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.terminal import note, progress

#: The name in a file of a field of grey levels or colours from 0 to 1, by which `draw` knows it.
PICTURE_NAME = "picture"
_USUAL_CELLS, _CELLS_FOR_A_TOLERANCE = 10_000, 1_000_000
#: ITU-R BT.601's shares of red, green and blue in a grey level, as in JPEG.
_LUMA = (0.299, 0.587, 0.114)


def picture(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="PICTURE", help="A PNG, JPEG or TIFF file.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The field's .vtu file.")],
    max_cells: Annotated[
        int | None,
        typer.Option(
            min=2,
            show_default=False,
            help="Refine to no more triangles. [default: 10,000; a million with --tolerance]",
        ),
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="Stop at this mean error; from black to white is 1.")
    ] = None,
    element: Annotated[
        str, typer.Option("--element", "-e", metavar="ELEMENT", help=inputs.ELEMENT_HELP)
    ] = "interior:1",
    grey: Annotated[bool, typer.Option("--grey", "--gray", help="Turn colours to grey.")] = False,
    origin: Annotated[
        str | None, typer.Option(metavar="X,Y", help="The centre of the lower left pixel.")
    ] = None,
    spacing: Annotated[str | None, typer.Option(metavar="X[,Y]", help="A pixel's size.")] = None,
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Turn a picture into a field on triangles that follow its detail."""
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise ValueError(f"--tolerance must be a positive number, got {tolerance:g}")
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    from jaxhisto.adaptivity.pictures import adapt_to_picture
    from jaxhisto.io.images import source_files
    from jaxhisto.sampling.running import FASTER_THAN_COMPILING, numpy_up_to

    outputs.check_outputs(
        inputs.input_files(None, *source_files(file), element), (output, (".vtu",))
    )
    chosen = inputs.element_from(element)
    image, name = _read(file, grey, origin, spacing)
    if max_cells is None:
        usual = _USUAL_CELLS if tolerance is None else _CELLS_FOR_A_TOLERANCE
        max_cells = min(usual, 2 * math.prod(image.values.shape[:2]))
    with numpy_up_to(FASTER_THAN_COMPILING), progress("refining") as report:

        def show(cells: int, error: float) -> None:
            share = None if tolerance else cells / max_cells
            report(share, f"{cells:,} cells, mean error {error:.3g}")

        u, error = adapt_to_picture(image, chosen, tolerance, max_cells, show)
    if tolerance is not None and error > tolerance:
        note(f"warning: the error is still above {tolerance:g}; give a larger --max-cells")
    jh.write_field(output, u, name=name)
    print("pixels      {} x {}".format(*image.values.shape))
    print(f"cells       {u.mesh.n_cells}\nmean error  {error:.3g}")


def _read(
    path: Path, grey: bool, origin: str | None, spacing: str | None
) -> "tuple[jh.Image, str]":
    """The picture, and what to call its field."""
    import numpy as np

    image = jh.read_image(
        path,
        origin=None if origin is None else inputs.numbers_from("--origin", origin, 2),
        spacing=None if spacing is None else inputs.spacing_from(spacing, 2),
    )
    values = np.asarray(image.values)
    if image.dimension != 2:
        raise ValueError(
            f"{path} is a volume, expected a picture; use `jaxhisto reconstruct MESH --image`"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{path} has pixels that are NaN or infinite; give them a value")
    if grey and values.ndim > 2:
        if values.shape[2:] != (3,):
            raise ValueError(f"--grey needs 3 colours, but {path} has {values[0, 0].size} channels")
        image = jh.Image(values @ np.array(_LUMA, values.dtype), affine=image.affine)
    is_shown = values.shape[2:] in ((), (3,)) and values.min() >= 0 and values.max() <= 1
    return image, PICTURE_NAME if is_shown else "u"
