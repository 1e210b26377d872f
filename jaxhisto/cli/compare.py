"""`jaxhisto compare`: the errors of several elements, by default the paper's experiment."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.terminal import progress
from jaxhisto.io.output import atomic_output


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def compare(
    context: typer.Context,
    function: inputs.FunctionsOption = None,
    size: inputs.SizesOption = None,
    mesh: inputs.MeshesOption = None,
    dimension: inputs.DimensionOption = None,
    element: Annotated[
        list[str] | None,
        typer.Option(
            "--element",
            "-e",
            metavar="ELEMENT",
            help=f"{inputs.ELEMENT_HELP} Repeatable. [default: all five]",
        ),
    ] = None,
    degree: inputs.DegreeOption = None,
    form: Annotated[
        Format, typer.Option("--format", help="The format of standard output.")
    ] = Format.table,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also save a .csv or .json file.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the errors, with a log-log panel for each function.")
    ] = None,
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Tabulate L1 errors and their orders; by default the paper's experiment."""
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    from jaxhisto.cli.comparison import Comparison, is_papers

    sources = inputs.input_files(mesh, *element or ())
    outputs.check_outputs(sources, (output, (".csv", ".json")), (plot, outputs.PICTURES))
    functions = inputs.functions_from(function)
    elements = [*dict.fromkeys(map(inputs.element_from, element or ()))]
    meshes = inputs.meshes_from(size, mesh, dimension)
    first = next(iter(meshes.values()))
    usual = [e for e in jh.paper.ELEMENTS if first.dimension <= 3 or type(e) is not jh.FaceVolume]
    elements = [inputs.regular_on(first, e) for e in elements or [*usual, jh.Interior()]]
    errors = _errors(functions, meshes, elements, degree)
    comparison = Comparison(elements, list(functions), meshes, errors)
    if output is not None:
        with atomic_output(output) as temporary:
            text = getattr(comparison, f"as_{output.suffix[1:].lower()}")()
            temporary.write_text(text, encoding="utf-8")
    if plot is not None:
        labels = [f"{e}{'' if is_papers(e) else ', not in the paper'}" for e in elements]
        cells = [one.n_cells for one in meshes.values()]
        with outputs.picture(plot) as figure:
            jh.plot.error_panels(cells, errors, labels, list(functions), figure=figure)
    sys.stdout.write(getattr(comparison, f"as_{form}")())


def _errors(functions: dict[str, Any], meshes: dict, elements: list, degree: int | None) -> Any:
    import numpy as np

    from jaxhisto.tuning.problem import Problem
    from jaxhisto.tuning.sweep import MOST_AT_ONCE, sweep_in_parts

    with progress("comparing") as report:
        report(0, "")
        problem = Problem(functions, meshes, degree)
        parts = sweep_in_parts(
            problem, elements, MOST_AT_ONCE, lambda done, work: report(done / work, "")
        )
        errors = np.concatenate([*parts], dtype=float)
    if not np.isfinite(errors).all():
        i, j = np.argwhere(~np.isfinite(errors).all(axis=0))[0]
        raise inputs.not_finite([*functions][i], [*meshes][j])
    problem.report(elements)
    return errors
