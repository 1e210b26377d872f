"""Output that loses nothing: a file is replaced whole or not at all, and text stays text."""

import os
import secrets
import shutil
import sys
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]


def printable(text: object) -> str:
    r"""`str(text)` on one line, with control and invisible characters spelled out.

    >>> print(printable("é\x1b[2J\n"))
    é\x1b[2J\n
    """
    return "".join(
        char if char.isprintable() or unicodedata.category(char) == "Zs" else ascii(char)[1:-1]
        for char in str(text)
    )


def csv_text(text: str) -> str:
    """A label that a spreadsheet shows and does not run. Quoting is left to `csv.writer`.

    >>> csv_text("-x+y"), csv_text("x-y")
    ("'-x+y", 'x-y')
    """
    text = printable(text)
    # Spreadsheets skip leading spaces, and some take the full-width signs too.
    runs = unicodedata.normalize("NFKC", text).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if runs else text


def check_writable(path: PathLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Raise a ValueError if `atomic_output(path)` would fail, or would replace one of `inputs`."""
    target = Path(path)
    try:
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise _cannot_write(path, "it is a folder; give a file's name")
        for source in inputs:
            if target.is_file() and Path(source).exists() and target.samefile(source):
                raise _cannot_write(
                    path, f"it is the input {printable(source)}; choose another name"
                )
        with suppress(FileNotFoundError, NotADirectoryError):
            target.stat()  # fails on a loop of links, or a name that is too long
            if not os.access(target, os.W_OK):
                raise _cannot_write(path, "it is read-only; choose another name")
        if not _is_stream(target):
            folder = target.resolve().parent
            if not folder.is_dir():
                raise _cannot_write(path, f"there is no folder {printable(folder)}; create it")
            _create_in(folder, target.suffix).unlink()
    except OSError as error:
        raise _cannot_write(path, f"{error.strerror}; choose another place") from None


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """Yield a temporary file with the suffix of `path`, which replaces `path` on success.

    After a failure or an interrupt the old file is whole and the temporary one is gone.
    A symbolic link is followed, and the old file's permissions are kept. A pipe or a device,
    like /dev/stdout, is not replaced: it is sent the finished file.
    """
    check_writable(path)
    target = Path(path)
    stream = _is_stream(target)
    final = target if stream else target.resolve()
    temporary = _create_in(Path(tempfile.gettempdir()) if stream else final.parent, target.suffix)
    try:
        if stream:
            temporary.chmod(0o600)
        elif final.exists():
            with suppress(PermissionError):  # some file systems have no permissions
                shutil.copymode(final, temporary)
        yield temporary
        if stream:
            _send(temporary, target)
        else:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())  # or a power cut could leave an empty file in its place
            temporary.replace(final)
    except OSError as error:
        about_another_file = error.filename and str(error.filename) not in (
            str(temporary),
            str(final),
        )
        if about_another_file or isinstance(error, BrokenPipeError):
            raise
        raise _cannot_write(path, error.strerror or str(error)) from error
    finally:
        temporary.unlink(missing_ok=True)


def _cannot_write(path: PathLike, reason: str) -> ValueError:
    return ValueError(f"cannot write {printable(path)}: {reason}")


def _create_in(folder: Path, suffix: str) -> Path:
    # Unlike tempfile's, this file gets the permissions of any new file.
    path = folder / f".jaxhisto-{secrets.token_hex(8)}{suffix}"
    path.touch(exist_ok=False)
    return path


def _standard_descriptor(target: Path) -> int | None:
    """1 or 2 if standard output or error goes to `target`."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(target.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _is_stream(target: Path) -> bool:
    """Whether a rename would cut off whoever is at the other end of `target`."""
    return target.exists() and (
        not target.is_file()
        or target.parent == Path("/dev/fd")
        or _standard_descriptor(target) is not None
    )


def _send(source: Path, target: Path) -> None:
    sys.stdout.flush()
    # The open descriptor keeps its place in a file that the shell redirected it to.
    descriptor = _standard_descriptor(target)
    with (
        source.open("rb") as finished,
        target.open("ab") if descriptor is None else os.fdopen(os.dup(descriptor), "wb") as sink,
    ):
        shutil.copyfileobj(finished, sink)
