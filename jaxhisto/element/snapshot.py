"""The numbers that a function reads from outside itself.

Compiling a function fixes them. Users did not ask for that, and loop over a global all the
same, so they are part of the key under which a compilation is reused.
"""

import dis
from collections.abc import Hashable
from contextlib import suppress
from functools import lru_cache, partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np

#: Bounds on the cost, which every call pays.
_DEEPEST, _LONGEST, _LARGEST_ARRAY = 6, 64, 4096
_GROWING = frozenset({"append", "extend", "add", "update"})


class Same:
    """Equal for the same object, which it keeps alive so that its id is not used again."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and self.value is other.value


def snapshot(value: Any, depth: int = 0, written: frozenset[str] = frozenset()) -> Hashable:
    """A key that changes with the numbers that `value` holds or refers to.

    What a function itself writes, such as a count of its calls, is left out: those are the
    names in `written`, where "[]" stands for the contents of lists and dictionaries.
    """
    if value is None or isinstance(value, Number | str):
        return repr(value)
    if isinstance(value, np.ndarray) and value.size <= _LARGEST_ARRAY:
        return value.shape, value.tobytes()
    if isinstance(value, np.ndarray | jax.Array):
        return Same(value)
    if depth == _DEEPEST or isinstance(value, ModuleType | type):
        return None
    if isinstance(value, FunctionType | MethodType):
        written |= _names(getattr(value, "__code__", None))[1]
    elif callable(value):
        written |= _names(getattr(type(value).__call__, "__code__", None))[1]
    parts = _parts(value, written)
    inner = (snapshot(part, depth + 1, written) for part in parts[:_LONGEST])
    return getattr(value, "__code__", None), *inner


def _parts(value: Any, written: frozenset[str]) -> list[Any]:
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return [] if "[]" in written else list(items)
    if isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, FunctionType) and not _is_library(value):
        code, scope = value.__code__, value.__globals__
        named = {name: scope[name] for name in _names(code)[0] if name in scope}
        for name, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                named[name] = cell.cell_contents
    elif isinstance(value, SimpleNamespace) or not _is_library(value):
        named = getattr(value, "__dict__", {})
    else:
        return []
    return [part for name, part in named.items() if name not in written]


def _is_library(value: Any) -> bool:
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    return package in ("jax", "jaxlib", "jaxhisto", "numpy", "scipy", "builtins")


@lru_cache(maxsize=1024)
def _names(code: CodeType | None) -> tuple[tuple[str, ...], frozenset[str]]:
    """The globals that `code` reads, and the names that it writes."""
    read: list[str] = []
    written: set[str] = set()
    for step in dis.get_instructions(code) if code else ():
        if isinstance(step.argval, CodeType):
            inner_read, inner_written = _names(step.argval)
            read, written = [*read, *inner_read], written | inner_written
        elif step.opname == "LOAD_GLOBAL":
            read.append(step.argval)
        elif step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
            written.add(step.argval)
        elif step.opname == "STORE_SUBSCR" or (
            step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _GROWING
        ):
            written.add("[]")
    return tuple(read), frozenset(written)
