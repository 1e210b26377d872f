"""Tables of numbers, from text as people and spreadsheets save it, or from .npy."""

import warnings
from pathlib import Path

import numpy as np

from jaxhisto.io import npy
from jaxhisto.io.output import PathLike, printable
from jaxhisto.io.reading import reading
from jaxhisto.io.tables.layout import parse_table
from jaxhisto.io.tables.text import decode


def read_table(
    path: PathLike, *, columns: int | None = None, rows: int | None = None
) -> np.ndarray:
    """The finite numbers in a CSV, TSV, TXT or .npy file, shape (rows, columns), in float64.

    Titles, headers, comments, blank rows and a named index column are left out.
    Columns named x, y and z come in that order.

    Args:
        path: The file.
        columns: The number of columns that it must have. This may settle an ambiguity.
        rows: Likewise, the number of rows of numbers.

    Raises:
        ValueError: Names the file and the row, counted from 1 as an editor shows it.
    """
    doubts: list[str] = []
    with reading(path) as file:
        content = file.read()
        if content.startswith(npy.MAGIC) or Path(path).suffix.lower() == ".npy":
            table, where = _from_array(npy.parse_npy(content), columns, rows), ""
        else:
            table, where = parse_table(decode(content), columns, rows, doubts)
        for axis, name, wanted in ((1, "column", columns), (0, "row", rows)):
            if wanted not in (None, count := table.shape[axis]):
                turned = table.shape == (columns, rows) or table.shape == (1, rows)
                raise ValueError(
                    f"it has {count:,} {name}{'s' * (count != 1)} of numbers{where}, "
                    f"expected {wanted:,}" + "; are rows and columns swapped?" * turned
                )
    for doubt in doubts:
        warnings.warn(printable(f"{path}: {doubt}"), stacklevel=2)
    return table


def _from_array(array: np.ndarray, columns: int | None, rows: int | None) -> np.ndarray:
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"it has shape {array.shape}, expected (rows, columns)")
    if array.ndim == 1:
        array = array[None] if len(array) == columns and rows in (None, 1) else array[:, None]
    table = array.astype(np.float64)
    if not (finite := np.isfinite(table)).all():
        row, column = np.argwhere(~finite)[0]
        raise ValueError(
            f"row {row + 1}, column {column + 1} (index [{row}, {column}]) is "
            f"{table[row, column]}, expected a finite number"
        )
    return table
