"""The entry point: the commands, and one clear message for whatever goes wrong.

No command imports JAX before it runs, so that `--help` answers at once.
"""

import atexit
import gc
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

import jaxhisto
from jaxhisto.base.accuracy import USE_64_BITS
from jaxhisto.cli import (
    compare,
    draw,
    invert,
    picture,
    probe,
    project,
    reconstruct,
    slice,
    transfer,
    tune,
)
from jaxhisto.cli.terminal import note

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "compare": compare.compare,
    "tune": tune.tune,
    "reconstruct": reconstruct.reconstruct,
    "probe": probe.probe,
    "slice": slice.draw_slice,
    "picture": picture.picture,
    "draw": draw.draw,
    "transfer": transfer.transfer,
    "invert": invert.invert,
    "project": project.project,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxhisto {jaxhisto.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Reconstruct functions on meshes of tetrahedra or triangles from their integrals."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. The exit status is 1 for bad input, 2 for bad usage, 130 for Ctrl-C."""
    if arguments is None:
        _collect_garbage_seldom()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: _tell("warning", message)  # type: ignore[assignment,misc]
        try:
            app(arguments, prog_name="jaxhisto")
        except (ValueError, TypeError, ImportError, OSError) as error:
            _fail(str(error))
        except (MemoryError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            _fail("out of memory; use a smaller mesh or degree, or --precision 32")


def _collect_garbage_seldom() -> None:
    """Searching JAX's objects for cycles, at import and at exit, is a quarter of a short run."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _tell(kind: str, message: object) -> None:
    """The library's advice is for scripts."""
    note(f"{kind}: {message}".replace(USE_64_BITS, "use --precision 64"))


def _fail(message: str) -> None:
    _tell("error", message)
    sys.exit(1)
