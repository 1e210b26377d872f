"""Cells that a file lists more than once, which would count their volume twice."""

import numpy as np

from jaxhisto.io.meshes.contents import Contents


def fingerprints(rows: np.ndarray) -> np.ndarray:
    """A 64-bit number for each row of point indices, the same for any order within the row."""
    keys = np.random.default_rng(0).integers(2**64, size=rows.max(initial=0) + 1, dtype=np.uint64)
    return keys[rows].sum(axis=1)


def drop_repeats(contents: Contents) -> int:
    """Keep the first listing of each cell, with any values that only later ones have.

    Returns the number of listings dropped.
    """
    corners = contents.tetrahedra[:, :4]
    prints = fingerprints(corners)
    if np.diff(np.sort(prints)).all():
        return 0
    _, firsts, groups = np.unique(prints, return_index=True, return_inverse=True)
    first = firsts[groups]
    repeated = first != np.arange(len(first))
    repeated &= (np.sort(corners, axis=1) == np.sort(corners[first], axis=1)).all(axis=1)
    contents.tetrahedra = contents.tetrahedra[~repeated]
    for name, values in contents.data.items():
        if values.dtype.kind == "f":
            lacking = np.isnan(values).reshape(len(values), -1).all(axis=1)
            donors = np.flatnonzero(repeated & ~lacking & lacking[first])
            values = values.copy()
            values[first[donors]] = values[donors]
        contents.data[name] = values[~repeated]
    return int(repeated.sum())
