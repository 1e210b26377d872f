"""The files that commands write: checked before the work, and written whole after it."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from jaxhisto.io.output import atomic_output, check_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".pdf", ".svg", ".jpg")


def check_outputs(inputs: Sequence[Path], *outputs: tuple[Path | None, Collection[str]]) -> None:
    """Refuse any output that cannot be written, is an input, or lacks one of its suffixes."""
    for path, suffixes in outputs:
        if path is None:
            continue
        check_writable(path, inputs=inputs)
        if path.suffix.lower() not in suffixes:
            wanted = " or ".join(filter(None, suffixes))
            raise ValueError(f"cannot write {path}: its name must end in {wanted}")


@contextmanager
def picture(path: Path) -> "Iterator[Figure]":
    """A figure, which is saved to `path` at the end of the block. It needs no display."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    yield figure
    with atomic_output(path) as temporary:
        figure.savefig(temporary, dpi=150, bbox_inches="tight")
