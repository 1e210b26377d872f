"""The numbers that a function reads from outside itself.

Compiling a function fixes them. Users did not ask for that, and loop over a global all the
same, so they are part of the key under which a compilation is reused.
"""

import dis
from collections import deque
from collections.abc import Hashable, Iterable
from contextlib import suppress
from functools import lru_cache, partial
from itertools import islice
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

#: Bounds on the cost, which every call pays.
_MOST_VALUES, _LARGEST_ARRAY = 256, 4096
#: Their objects do not change.
_LIBRARIES = frozenset({"jax", "jaxlib", "jaxhisto", "numpy", "scipy"})
_GROWING = frozenset({"append", "extend", "add", "update"})


class Same:
    """Equal for the same object, which it keeps alive so that its id is not used again."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and self.value is other.value


def snapshot(function: Any) -> Hashable:
    """A key that changes with the numbers that `function` holds or refers to, nearest first.

    What a function itself writes, such as a count of its calls, is left out.
    """
    keys: list[Hashable] = []
    waiting: deque[tuple[Any, frozenset[str]]] = deque([(function, frozenset())])
    while waiting and len(keys) < _MOST_VALUES:
        value, written = waiting.popleft()
        if callable(value):
            code = getattr(value, "__code__", getattr(type(value).__call__, "__code__", None))
            written |= _names(code if isinstance(code, CodeType) else None)[1]
        key, parts = _inspect(value, written)
        keys.append(key)
        waiting.extend((part, written) for part in islice(parts, _MOST_VALUES))
    return tuple(keys)


def _inspect(value: Any, written: frozenset[str]) -> tuple[Hashable, Iterable[Any]]:
    """The value's own key, and what it refers to. "[]" in `written` stands for any container."""
    if value is None or isinstance(value, Number | str):
        return repr(value), ()
    if isinstance(value, np.ndarray) and value.size <= _LARGEST_ARRAY:
        return (value.shape, value.tobytes()), ()
    if isinstance(value, list | dict | set) and "[]" in written:
        return None, ()
    if isinstance(value, tuple | list | dict):
        return len(value), value.values() if isinstance(value, dict) else value
    if isinstance(value, MethodType):
        return None, (value.__self__, value.__func__)
    if isinstance(value, partial):
        return None, (value.func, value.args, value.keywords)
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    if package in _LIBRARIES or isinstance(value, ModuleType | type):
        return Same(value), ()
    named = getattr(value, "__dict__", {})
    if isinstance(value, FunctionType):
        code, scope = value.__code__, value.__globals__
        named = {name: scope[name] for name in _names(code)[0] if name in scope}
        for name, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                named[name] = cell.cell_contents
    return Same(value), (part for name, part in named.items() if name not in written)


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
