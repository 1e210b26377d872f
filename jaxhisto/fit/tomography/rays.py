"""Line integrals of fields along segments that are traced once."""

from math import prod
from typing import Any, Self

import jax
import numpy as np
from jax.tree_util import GetAttrKey
from scipy import sparse

from jaxhisto.base.arguments import real_array
from jaxhisto.base.arrays import is_traced
from jaxhisto.base.settings import own_settings
from jaxhisto.base.types import Shape
from jaxhisto.field.arithmetic import on_mesh
from jaxhisto.field.field import Field, require_field, stored_coefficients
from jaxhisto.fit.tomography.checks import all_miss, checked_ends
from jaxhisto.fit.tomography.weights import Weights, assembled, integrate, shortened, spread_back
from jaxhisto.mesh.bounds import Box
from jaxhisto.mesh.kinds import PLANAR, SOLID, require_kind
from jaxhisto.mesh.mesh import Mesh, cell_of, host_arrays, layout_of, same_mesh
from jaxhisto.mesh.search.line_pieces import Run
from jaxhisto.mesh.search.segments import trace


@jax.tree_util.register_pytree_with_keys_class
class Rays:
    """Segments traced through a mesh. Called on a field, it gives the exact integral along each.

    Only the part of a ray inside the mesh counts, and it counts once, even in a face, along an
    edge or on the boundary. The call is linear, and works under `jit`, `vmap` and `grad`; pass a
    `Rays` to a jitted function as an argument. There is no derivative in the ends or the mesh.

    Args:
        mesh: Of tetrahedra, or of triangles in the plane.
        starts: Shape (rays, coordinates), or with more axes, as (angles, pixels, coordinates).
        ends: Likewise. The two broadcast, so one point may be the start of all rays.

    >>> mesh = Mesh([[0, 0], [2, 0], [0, 2]], [[0, 1, 2]])
    >>> rays = Rays(mesh, [[-1, 0], [-1, 1], [-1, 3]], [[5, 0], [5, 1], [5, 3]])
    >>> x = Field(mesh, [[0, 2, 0, 0, 0, 0]])
    >>> np.round(rays.lengths, 9).tolist(), np.round(rays(x), 9).tolist()
    ([2.0, 1.0, 0.0], [2.0, 0.5, 0.0])
    """

    _mesh: Mesh
    _weights: Weights
    _lengths: jax.Array
    _shape: Shape

    @own_settings
    def __init__(self, mesh: Mesh, starts: Any, ends: Any) -> None:
        if is_traced(require_kind(mesh, "Rays", SOLID, PLANAR)):
            raise TypeError("Rays needs a mesh that JAX does not trace; make it outside jit")
        starts, ends = checked_ends(starts, ends, mesh.dimension)
        shape, (points, cells) = starts.shape[:-1], host_arrays(mesh)
        starts, ends = starts.reshape(-1, mesh.dimension), ends.reshape(-1, mesh.dimension)
        runs, lengths = trace(points, cells, starts, ends)
        if not runs:
            raise all_miss(starts, ends, Box.of_cells(points, cells))
        self.__setstate__((mesh, runs, lengths.reshape(shape).astype(points.dtype)))

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._mesh

    @property
    def shape(self) -> Shape:
        """That of `starts` and `ends` without the coordinates: (rays,) for a plain list."""
        return self._shape

    @property
    @own_settings
    def lengths(self) -> jax.Array:
        """Each ray's length inside the mesh, which is 0 if it misses."""
        return self._lengths

    @own_settings
    def __call__(self, u: Field) -> jax.Array:
        """The integral of `u` along each ray, shape (*self.shape, *value shape)."""
        same = same_mesh(self._mesh, require_field(u).mesh)
        if not is_traced(same) and not same:
            raise ValueError(
                f"the rays were traced through {self._mesh!r}, but the field is on another mesh, "
                f"{u.mesh!r}; trace them with Rays(u.mesh, starts, ends)"
            )
        rows = on_mesh(self._mesh, u.mesh, stored_coefficients(u))
        return integrate(self._weights, rows).reshape(self._shape + u.value_shape)

    @own_settings
    def adjoint(self, values: Any) -> jax.Array:
        """The transpose of the call: from a value for each ray to an array like `u.coefficients`.

        The sum of `rays(u) * values` is that of `u.coefficients * rays.adjoint(values)`.
        """
        values = layout_of(self._mesh).devices.replicate(real_array("values", values))
        return spread_back(self._weights, by_ray(self, "values", values), self._mesh.n_cells)

    def matrix(self) -> sparse.csr_array:
        """The call as a SciPy matrix, with a row for each ray, for `u.coefficients.ravel()`."""
        count = cell_of(self._mesh).n_coefficients
        numbers = np.arange(self._mesh.n_cells * count, dtype=np.int32).reshape(-1, count)
        shape = self._weights.n_rays, numbers.size
        return assembled(self._weights.host_runs(), shape, numbers, np.eye(count))

    def __repr__(self) -> str:
        return f"Rays({prod(self._shape):,} through {self._mesh!r})"

    def __getstate__(self) -> tuple[Mesh, list[Run], np.ndarray]:
        return self._mesh, shortened(self._weights.host_runs()), np.asarray(self._lengths)

    def __setstate__(self, state: tuple[Mesh, list[Run], np.ndarray]) -> None:
        self._mesh, runs, lengths = state
        devices = layout_of(self._mesh).devices
        self._weights = Weights.joined(runs, lengths.size, self._mesh.n_cells, devices)
        self._lengths, self._shape = devices.replicate(lengths), lengths.shape

    def tree_flatten_with_keys(self) -> tuple[Any, Any]:
        names = "_mesh", "_weights", "_lengths"
        return [(GetAttrKey(name), getattr(self, name)) for name in names], self._shape

    @classmethod
    def tree_unflatten(cls, shape: Shape, leaves: Any) -> Self:
        rays = object.__new__(cls)
        rays._shape, (rays._mesh, rays._weights, rays._lengths) = shape, leaves
        return rays


def weights_of(rays: Rays) -> Weights:
    """What was traced."""
    return rays._weights


def by_ray(rays: Rays, name: str, values: Any) -> Any:
    """`values`, which start with the rays' shape, with one axis for the rays."""
    if values.shape[: len(rays.shape)] != rays.shape:
        raise ValueError(
            f"{name} has shape {values.shape}, expected {rays.shape}, one for each ray; "
            "the steps of a series go on a further axis, after the rays"
        )
    return values.reshape(prod(rays.shape), *values.shape[len(rays.shape) :])
