"""A place in a file that mixes lines of text with runs of numbers, in text or binary."""

import re
from functools import cached_property
from typing import Any

import numpy as np

from jaxhisto.io.meshes import tokens

#: How many bytes one compressed byte can hold, at most.
BEST_COMPRESSION = 1100
_LINE = re.compile(rb"\s*([^\n]*)\n?")


class Cursor:
    """Reads forward through `data`, and never allocates for more than is left of it.

    `order` is the byte order of binary numbers, "<" or ">", or "" if they are text.
    """

    def __init__(self, data: bytes, order: str = "", at: int = 0) -> None:
        self.data, self.order, self.at = data, order, at

    def line(self) -> bytes:
        """The next line that is not blank, stripped; empty at the end of the file."""
        match = _LINE.match(self.data, self.at)
        assert match
        self.at = match.end()
        return match[1].strip()

    def raw_line(self) -> bytes:
        """The rest of this line, stripped."""
        self.require(1, "lines")
        start, self.at = self.at, self.data.find(b"\n", self.at) + 1 or len(self.data)
        return self.data[start : self.at].strip()

    def take(self, count: int, dtype: Any, what: str) -> np.ndarray:
        """The next `count` numbers. Text gives 64 bits, whatever the size of `dtype`."""
        count = int(count)
        if self.order:
            dtype = np.dtype(dtype).newbyteorder(self.order)
            self.require(count * dtype.itemsize, what)
            values = np.frombuffer(self.data, dtype, count, self.at)
            self.at += values.nbytes
            return values
        first = int(np.searchsorted(self._words, self.at))
        if not 0 <= count < len(self._words) - first:
            raise _too_short(what)
        start, self.at = self.at, int(self._words[first + count])
        try:
            return tokens.numbers(self.data[start : self.at], dtype, count)
        except ValueError as error:
            raise ValueError(f"in its {what}, {error}") from None

    def integers(self, count: int, dtype: Any, what: str) -> list[int]:
        """The next `count` whole numbers, safe from overflow."""
        return self.take(count, dtype, what).tolist()

    def require(self, size: int, what: str) -> None:
        """Refuse a file with fewer than `size` bytes left."""
        if not 0 <= size <= len(self.data) - self.at:
            raise _too_short(what)

    @cached_property
    def _words(self) -> np.ndarray:
        return np.append(tokens.word_starts(self.data), len(self.data))


def _too_short(what: str) -> ValueError:
    return ValueError(f"it ends before the {what} that it announces; it is truncated or damaged")
