"""Numbers from text, in bulk and strictly: every word must be a number."""

import re
import warnings
from typing import Any

import numpy as np

from jaxhisto.io.meshes.text import quoted

_FORTRAN = bytes.maketrans(b"Dd", b"ee")
_WHOLE = rb"[+-]?\d+"
_REAL = rb"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"


def word_starts(text: bytes) -> np.ndarray:
    """The offset of each word of `text`."""
    ink = np.frombuffer(b" " + text, np.uint8) > 32
    return np.flatnonzero(ink[1:] > ink[:-1])


def row_lengths(text: bytes) -> np.ndarray:
    """The number of words on each line that has any."""
    starts = word_starts(text)
    breaks = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    lengths = np.diff(np.searchsorted(starts, breaks), prepend=0, append=len(starts))
    return lengths[lengths > 0]


def numbers(text: bytes, dtype: Any, count: int | None = None) -> np.ndarray:
    """The words of `text` as 64-bit integers or reals; `count` of them, if already counted."""
    whole = np.dtype(dtype).kind in "iu"
    count = len(word_starts(text)) if count is None else count
    dtype = np.int64 if whole else np.float64
    if not count:
        return np.empty(0, dtype)
    with warnings.catch_warnings(action="error", category=DeprecationWarning):
        try:
            values = np.fromstring(text if whole else text.translate(_FORTRAN), dtype, sep=" ")
            # NumPy takes a lone sign at the end for zero.
            if len(values) == count and not text[-64:].rstrip().endswith((b"-", b"+")):
                return values
        except (ValueError, DeprecationWarning):  # which of the two depends on NumPy's version
            pass
    good = re.match(rb"(?i)(?:\s*+%s(?!\S))*+\s*" % (_WHOLE if whole else _REAL), text)
    at = good.end() if good else 0
    row = text[text.rfind(b"\n", 0, at) + 1 : at + 80].partition(b"\n")[0]
    expected = "whole numbers" if whole else "numbers"
    word = b"".join(text[at : at + 80].split()[:1])
    raise ValueError(f"expected {expected}, got {quoted(word)} in the row {quoted(row)}")


def rows(text: bytes, dtype: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers of `text`, and where each line starts among them and how many it has."""
    lengths = row_lengths(text)
    return numbers(text, dtype, int(lengths.sum())), np.cumsum(lengths) - lengths, lengths


def table(text: bytes, dtype: Any, what: str, *, least: int) -> np.ndarray:
    """Lines with equally many numbers, `least` or more, as an array of shape (lines, numbers)."""
    lengths = row_lengths(text)
    width = common_length(lengths, what, least=least)
    return numbers(text, dtype, len(lengths) * width).reshape(-1, width)


def common_length(lengths: np.ndarray, what: str, *, least: int) -> int:
    """The length that all rows share, `least` or more."""
    width = max(least, int(np.median(lengths)) if len(lengths) else 0)
    require_lengths(lengths, lengths == width, what, width)
    return width


def require_lengths(lengths: np.ndarray, right: np.ndarray, what: str, expected: Any) -> None:
    """Refuse the first row whose length is not `right`."""
    if not right.all():
        row = int(np.argmin(right))
        wanted = np.broadcast_to(expected, lengths.shape)[row]
        raise ValueError(
            f"row {row + 1:,} of {what} has {lengths[row]} values, expected {wanted}; "
            "the file is truncated or damaged"
        )


def require_count(found: int, claimed: int, what: str) -> None:
    """Refuse a list that is not as long as its header says."""
    if found != claimed:
        raise ValueError(
            f"it announces {claimed:,} {what} but holds {found:,}; the file is truncated or damaged"
        )


def integers(line: bytes, least: int, what: str) -> list[int]:
    """The counts on a header line, `least` of them or more."""
    words = line.split()
    if len(words) < least or not all(word.isdigit() and len(word) < 30 for word in words):
        raise ValueError(f"expected {what}, got {quoted(line)}")
    return [int(word) for word in words]
