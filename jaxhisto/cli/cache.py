"""The compiled kernels that the commands keep between runs.

JAX reads and writes the entries. It does not notice all damage, and never replaces an entry, so
each gets a checksum here when a run ends, and is checked against it when the next begins.
"""

import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

MOST_BYTES = 64 << 20
_ENTRIES = "*-cache"
_JAXS_COMPLAINT = r"Error (reading|writing) persistent compilation cache"

CacheOption = Annotated[
    bool, typer.Option(envvar="JAXHISTO_CACHE", help="Keep compiled kernels for later runs.")
]


@contextmanager
def kept_kernels(wanted: bool) -> Iterator[None]:
    """Within this JAX uses our cache, unless the user gave it one. Nothing here fails a run."""
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    is_ours = wanted and jax.config.values["jax_compilation_cache_dir"] is None
    if not is_ours or (folder := _private_folder()) is None:
        yield
        return
    settings = {
        "jax_compilation_cache_dir": str(folder),
        "jax_persistent_cache_min_compile_time_secs": 0,
        "jax_raise_persistent_cache_errors": False,
    }
    before, troubles = {name: jax.config.values[name] for name in settings}, []

    def apply(values: dict[str, Any]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        reset_cache()

    with warnings.catch_warnings():
        show_others = warnings.showwarning

        def show(message: Any, *details: Any) -> None:
            if "persistent compilation cache" in str(message):
                troubles.append(message)
            else:
                show_others(message, *details)

        warnings.showwarning = show  # type: ignore[assignment]
        warnings.filterwarnings("always", _JAXS_COMPLAINT)
        apply(settings)
        try:
            yield
        finally:
            apply(before)
            with suppress(OSError):
                _tidy(folder, troubled=bool(troubles))


def _private_folder() -> Path | None:
    """The cache, rid of damaged entries; or None if it cannot be trusted. Entries are code."""
    from platformdirs import user_cache_path

    try:
        folder = user_cache_path("jaxhisto", appauthor=False) / "kernels"
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        if hasattr(os, "getuid"):
            for status in (folder.parent.stat(), folder.stat()):
                if status.st_uid != os.getuid() or status.st_mode & 0o022:
                    return None
        for entry in folder.glob(_ENTRIES):
            if not _is_intact(entry):
                _remove(entry)
    except (OSError, RuntimeError):  # the second if the user has no home
        return None
    return folder


def _checksum(entry: Path) -> bytes:
    return zlib.crc32(entry.read_bytes()).to_bytes(4)


def _checksum_file(entry: Path) -> Path:
    return entry.with_name(entry.name + ".crc32")


def _is_intact(entry: Path) -> bool:
    try:
        return _checksum_file(entry).read_bytes() == _checksum(entry)
    except OSError:
        return False


def _remove(entry: Path) -> None:
    entry.unlink(missing_ok=True)
    _checksum_file(entry).unlink(missing_ok=True)


def _tidy(folder: Path, troubled: bool) -> None:
    """Keep the newest entries that fit, each with a checksum; none, if JAX had trouble with one."""
    entries = {}
    for entry in folder.glob(_ENTRIES):
        with suppress(FileNotFoundError):  # another command is tidying too
            entries[entry] = entry.stat()
    room = -1 if troubled else MOST_BYTES
    for entry in sorted(entries, key=lambda entry: -entries[entry].st_mtime):
        room -= entries[entry].st_size
        with suppress(OSError):
            if room < 0:
                _remove(entry)
            elif not (checksum := _checksum_file(entry)).exists():
                checksum.write_bytes(_checksum(entry))
