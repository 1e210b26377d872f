"""Notes and progress, which go to standard error so that standard output is data alone."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxhisto.io.output import printable

#: Takes the fraction done, or None if that is unknown, and a remark.
Report = Callable[[float | None, str], None]


def note(message: str) -> None:
    """Tell the user something. Their own text in it stays text."""
    print(f"jaxhisto: {printable(message)}", file=sys.stderr, flush=True)


@contextmanager
def progress(title: str) -> Iterator[Report]:
    """A bar on a terminal; in a log, a line for each tenth or each remark."""
    if not sys.stderr.isatty():
        last = None

        def log(fraction: float | None, remark: str) -> None:
            nonlocal last
            line = remark if fraction is None else f"{int(10 * fraction) * 10} %"
            if line != last:
                note(f"{title}: {line}")
            last = line

        yield log
        return

    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=24),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda fraction, remark: bar.update(
            task,
            description=printable(f"{title} {remark}"),
            total=None if fraction is None else 1,
            completed=fraction,
        )
