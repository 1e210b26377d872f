"""Opening a user's file, so that every fault in it is a ValueError that names it."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path

from jaxhisto.io.output import PathLike, printable


@contextmanager
def reading(path: PathLike) -> Iterator[BufferedReader]:
    """Yield the open file, which is not empty, and put its name before any error's reason."""
    try:
        with Path(path).open("rb") as file:
            if not file.peek(1):
                raise ValueError("it is empty")
            yield file
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(printable(f"cannot read {path}: {reason}")) from None
