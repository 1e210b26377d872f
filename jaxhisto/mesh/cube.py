"""The paper's meshes of the unit cube."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np

from jaxhisto.base.arguments import whole_number
from jaxhisto.mesh.checks import MAX_CELLS
from jaxhisto.mesh.mesh import Mesh

MAX_POINTS_A_SIDE = 1 + int((MAX_CELLS / 6) ** (1 / 3))


def cube_mesh(n: int, *, devices: Sequence[Any] | None = None) -> Mesh:
    """The unit cube with `n` points a side, in 6(n - 1)³ cells; `n` is at most 256.

    Grid point (i, j, k) has index (i·n + j)·n + k. Each small cube is split into the six
    paths along its edges from its lowest corner to its highest. `devices` is as in `Mesh`.

    >>> cube_mesh(5)
    Mesh(125 points, 384 cells)
    """
    n = checked_size(n)
    axis = np.linspace(0.0, 1.0, n)
    points = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1).reshape(-1, 3)
    lowest = np.arange(n**3, dtype=np.int32).reshape(n, n, n)[:-1, :-1, :-1]
    paths = np.cumsum([(0, *steps) for steps in permutations((n * n, n, 1))], 1, dtype=np.int32)
    return Mesh(points, (lowest.reshape(-1, 1, 1) + paths).reshape(-1, 4), devices=devices)


def checked_size(n: Any) -> int:
    """`n`, if a cube mesh can have so many points a side."""
    return whole_number("n, the number of points a side,", n, 2, MAX_POINTS_A_SIDE)
