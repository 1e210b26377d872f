"""A file's bytes however an editor saved them, and its words made safe for a message."""

import codecs
import os
from pathlib import Path


def read_bytes(path: Path) -> bytes:
    """The bytes of a file, less any byte-order mark; UTF-16 comes back as UTF-8."""
    require_file(path)
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def read_text(path: Path) -> bytes:
    """The bytes of a text file, with plain line ends."""
    data = read_bytes(path)
    if b"\0" in data:
        raise ValueError(f"{path.name} holds binary data, expected text in UTF-8 or ASCII")
    return plain_lines(data)


def plain_lines(text: bytes) -> bytes:
    """`text` with line feeds for line ends, and without the end mark of DOS."""
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text.removesuffix(b"\x1a")


def require_file(path: Path) -> None:
    """Refuse what is missing or empty, and a pipe or device, on which reading might never end."""
    if not path.is_file():
        raise ValueError(f"{path} is " + ("not a file" if path.exists() else "missing"))
    if not path.stat().st_size:
        raise ValueError(f"{path.name} is empty")


def named_in(path: Path, name: str) -> Path:
    """The file that `path` calls `name`, also if it was written where names are spelled loosely."""
    exact = path.parent / name
    if os.path.lexists(exact):
        return exact
    loose = path.parent / name.replace("\\", "/")
    beside = loose.parent.iterdir() if loose.parent.is_dir() else ()
    alike = [other for other in beside if other.name.casefold() == loose.name.casefold()]
    return alike[0] if len(alike) == 1 else loose


def decode(text: bytes) -> str:
    """`text` as UTF-8, or else as Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def quoted(text: bytes) -> str:
    """The start of `text`, in quotation marks."""
    text = text.strip()
    return repr(decode(text[:60]) + "..." * (len(text) > 60))
