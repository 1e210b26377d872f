"""Names for the arrays that pass between layers."""

from typing import Any, TypeAlias

import jax
import numpy as np

#: On the host or on a device; code that takes both finds its functions by `namespace`.
Array: TypeAlias = jax.Array | np.ndarray
#: Barycentric points, shape (nodes, vertices).
Nodes: TypeAlias = Array
#: The vertices of some cells, shape (cells, vertices, coordinates).
Corners: TypeAlias = Array
#: The same cells as a vertex and steps from it, shape (vertices + 1, coordinates, cells).
Frame: TypeAlias = Any
#: An array with a row for each stored cell: see `Layout`.
Stored: TypeAlias = jax.Array
#: A row for each component in each cell, shape (cells × components, nodes).
Samples: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]
#: Any nest of containers and arrays that JAX can flatten.
PyTree: TypeAlias = Any
