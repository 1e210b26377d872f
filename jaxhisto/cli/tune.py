"""`jaxhisto tune`: the best parameters of a family, by grid search and by descent."""

import dataclasses
import textwrap
import time
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import jaxhisto as jh
from jaxhisto.cli import inputs, outputs
from jaxhisto.cli.backend import Device, DeviceOption, Precision, PrecisionOption, start_backend
from jaxhisto.cli.cache import CacheOption, kept_kernels
from jaxhisto.cli.terminal import note, progress

_SHARES = [0, 0.25, 0.5, 0.75, 1]
_CONCENTRATIONS = [0.125, 0.25, 0.5, 1, 2, 3, 5, 8]
_MOST_VALUES = 1000
_GRID_TOLERANCE = 0.005


class Method(StrEnum):
    grid = "grid"
    descent = "descent"
    both = "both"


class Optimizer(StrEnum):
    lbfgs = "lbfgs"
    adam = "adam"


class _Row(NamedTuple):
    name: str
    result: Any
    seconds: float


def tune(
    context: typer.Context,
    family: Annotated[str, typer.Argument(help=f"The start: {inputs.ELEMENT_HELP}")],
    method: Annotated[
        Method, typer.Option(help="The searches to run. --plot always runs the grid.")
    ] = Method.both,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            help="A parameter's values, as gamma=1,2,3, or from:to:count, as theta=0:1:5, with "
            ":log for equal ratios. Repeatable. "
            f"[default: {_SHARES} for theta, {_CONCENTRATIONS} for the others]",
        ),
    ] = None,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Hold a parameter at its start.")
    ] = None,
    from_grid: Annotated[
        bool, typer.Option("--from-grid", help="Start the descent from the grid's best.")
    ] = False,
    exact_grid: Annotated[
        bool,
        typer.Option(
            "--exact-grid", help="Measure every candidate in full, not only those near the best."
        ),
    ] = False,
    optimizer: Annotated[
        Optimizer, typer.Option(help="The descent's optimiser. Adam's rate is 0.1.")
    ] = Optimizer.lbfgs,
    max_steps: Annotated[
        int, typer.Option(min=0, max=10**9, help="The most steps that the descent takes.")
    ] = 300,
    relative: Annotated[
        bool, typer.Option("--relative", help="Divide each error by the linear scheme's.")
    ] = False,
    degree: inputs.DegreeOption = None,
    function: inputs.FunctionsOption = None,
    size: inputs.SizesOption = None,
    mesh: inputs.MeshesOption = None,
    dimension: inputs.DimensionOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the best element as .json.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the grid's errors and the descent's path.")
    ] = None,
    device: DeviceOption = Device.auto,
    precision: PrecisionOption = Precision.double,
    cache: CacheOption = True,
) -> None:
    """Find the parameters of least summed L1 error. Ctrl-C reports the best so far."""
    start_backend(device, precision)
    context.with_resource(kept_kernels(cache))
    import optax

    from jaxhisto.mesh.mesh import cell_of
    from jaxhisto.tuning.coordinates import coordinates_of
    from jaxhisto.tuning.grid import candidates_of, search
    from jaxhisto.tuning.problem import Problem, held_as_idle

    sources = inputs.input_files(mesh, family)
    outputs.check_outputs(sources, (output, (".json",)), (plot, outputs.PICTURES))
    start, fixed = inputs.element_from(family), fix or []
    given = inputs.functions_from(function), inputs.meshes_from(size, mesh, dimension)
    first = next(iter(given[1].values()))
    fixed += held_as_idle(
        inputs.regular_on(first, start), cell_of(first), lambda name: name not in fixed
    )
    coordinates_of(start, fixed)
    with_grid = method is not Method.descent or plot is not None or from_grid
    if grid and not with_grid:
        raise ValueError("--grid has no effect with --method descent; leave one out")
    values: dict[str, Any] = _grid_values(start, grid or [], fixed) if with_grid else {}
    if plot is not None and not any(len(listed) > 1 for listed in values.values()):
        raise ValueError("--plot needs a grid with two or more values of a parameter")
    problem = Problem(*given, degree)
    weights = problem.weights(None, relative)
    rows: dict[str, _Row] = {}

    def measure(element: jh.Element) -> Any:
        return search(problem, weights, {}, [element], None)

    def search_grid() -> Any:
        listed = candidates_of(partial(dataclasses.replace, start), values)
        with progress("grid") as report:
            tolerance = None if exact_grid else _GRID_TOLERANCE
            return search(
                problem, weights, *listed, lambda done, work: report(done / work, ""), tolerance
            )

    def descend() -> Any:
        with progress("descent") as report:
            report(None, "sampling")
            return jh.tune(
                *given,
                rows["grid"].result if from_grid else start,
                optax.adam(0.1) if optimizer is Optimizer.adam else None,
                fixed=fixed,
                weights=weights,
                degree=degree,
                max_steps=max_steps,
                progress=lambda step: report(None, f"error {step.error:.6g}"),
            )

    stages: dict[str, Callable[[], Any]] = {}
    if (reported := _reported(start)) is not None:
        stages["paper"] = lambda: measure(reported)
    if start != reported:
        stages["start"] = lambda: measure(start)
    stages |= {"grid": search_grid} if with_grid else {}
    stages |= {"descent": descend} if method is not Method.grid else {}
    finished = _run(stages, rows)
    if rows:
        _print(rows)
        _save(rows, output, plot)
    if not finished:
        note("interrupted; " + ("these are the best so far" if rows else "nothing was finished"))
        raise typer.Exit(130)


def _run(stages: dict[str, Callable[[], Any]], rows: dict[str, _Row]) -> bool:
    """Fill `rows`, and say whether all stages ran to their end."""
    for name, stage in stages.items():
        began = time.perf_counter()
        try:
            result = stage()
        except KeyboardInterrupt as interrupt:
            if hasattr(interrupt, "result"):
                rows[name] = _Row(name, interrupt.result, time.perf_counter() - began)
            return False
        rows[name] = _Row(name, result, time.perf_counter() - began)
    return True


def _reported(start: "jh.Element") -> "jh.Element | None":
    """The paper's optimum in the family of `start`."""
    if type(start) not in map(type, jh.paper.ELEMENTS):
        return None
    return type(start)(**({"as_printed": True} if getattr(start, "as_printed", False) else {}))


def _grid_values(start: "jh.Element", texts: list[str], fixed: list[str]) -> dict[str, list[float]]:
    from jaxhisto.element.parameters import named_leaves

    values: dict[str, Any] = {
        leaf.name: _CONCENTRATIONS if leaf.range.open else _SHARES
        for leaf in named_leaves(start)
        if leaf.range and leaf.name.isidentifier() and leaf.name not in fixed
    }
    if not values:
        raise ValueError(f"{type(start).__name__} has no grid to search; use --method descent")
    given = [text.partition("=") for text in texts]
    for name, _, listed in given:
        if name not in values or [other for other, *_ in given].count(name) > 1:
            raise ValueError(
                f"--grid takes NAME=VALUES once for each free parameter ({', '.join(values)}), "
                f"got {name!r}"
            )
        values[name] = _values(f"the grid of {name}", listed)
        dataclasses.replace(start, **{name: values[name]})  # type: ignore[type-var]
    return values


def _values(name: str, text: str) -> list[float]:
    import numpy as np

    if ":" not in text:
        return inputs.numbers_from(name, text)
    *ends, count = text.removesuffix(":log").split(":")
    if len(ends) != 2 or not count.isdecimal() or not 1 <= int(count) <= _MOST_VALUES:
        raise ValueError(f"{name} must be from:to:count, count 1 to {_MOST_VALUES}; got {text!r}")
    low, high = (inputs.numbers_from(f"each end of {name}", end, 1)[0] for end in ends)
    if text.endswith(":log") and not (low > 0 and high > 0):
        raise ValueError(f"{name} needs positive ends for :log, got {text!r}")
    return (np.geomspace if text.endswith(":log") else np.linspace)(low, high, int(count)).tolist()


def _print(rows: dict[str, _Row]) -> None:
    import numpy as np

    print(f"{'':8}{'error':<12}{'seconds':>8}  element")
    for name, result, seconds in rows.values():
        line = f"{name:8}{result.error:<12.6g}{seconds:8.1f}  {result.element}"
        print(textwrap.fill(line, 80, subsequent_indent=" " * 32))
    if "grid" in rows and (left := np.isnan(rows["grid"].result.table).sum()):
        print(f"The grid has no error for {left} of its candidates: singular, or not reached.")
    if "descent" in rows:
        print(textwrap.fill(f"The descent {rows['descent'].result.message}.", 80))


def _save(rows: dict[str, _Row], output: Path | None, plot: Path | None) -> None:
    if output is not None:
        # The paper's pair is there for comparison, and may ignore what the user holds fixed.
        own = [row for row in rows.values() if row.name != "paper" or "start" not in rows]
        best = min(own, key=lambda row: row.result.error)
        jh.write_element(output, best.result.element)
        note(f"saved the element of the row '{best.name}' in {output}")
    if plot is not None and "grid" in rows:
        descent = rows["descent"].result if "descent" in rows else None
        with outputs.picture(plot) as figure:
            jh.plot.landscape(rows["grid"].result, descent, ax=figure.add_subplot())
