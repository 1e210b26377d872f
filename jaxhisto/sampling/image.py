"""A grid of voxels as a function of a point in space."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import GetAttrKey

from jaxhisto.base import sharding
from jaxhisto.base.arguments import real_array
from jaxhisto.base.arrays import is_traced
from jaxhisto.base.settings import own_settings
from jaxhisto.mesh.mesh import Mesh, host_arrays, require_mesh

#: How far past the edge still counts as inside, in voxels: files hold affines in float32.
_SLACK = 1e-3


@jax.tree_util.register_pytree_with_keys_class
class Image:
    """The trilinear interpolant of voxel values, as a function of one point, shape (3,).

    The image ends at the outer faces of its voxels, half a voxel past the outer centres. In that
    rim the value is that of the nearest layer of centres; beyond it, NaN. The values are the
    pytree's one leaf. The geometry is fixed, so an optimiser moves the values alone.

    Args:
        values: Shape (nx, ny, nz, *value shape).
        origin: The centre of voxel (0, 0, 0), shape (3,).
        spacing: The step between centres: one number, or one an axis, of either sign.
        affine: In place of those two, the matrix from (i, j, k, 1) to (x, y, z, 1), shape (4, 4).

    >>> image = Image(np.arange(8.0).reshape(2, 2, 2), origin=(10, 0, 0), spacing=2)
    >>> float(image([11.0, 1.0, 1.0])), float(image([14.0, 1.0, 1.0]))
    (3.5, nan)
    """

    _values: jax.Array
    _affine: tuple[tuple[float, ...], ...]

    def __init__(
        self, values: Any, *, origin: Any = None, spacing: Any = None, affine: Any = None
    ) -> None:
        values = real_array("values", values)
        if values.ndim < 3 or not values.size:
            raise ValueError(f"values must have shape (nx, ny, nz, ...), got {values.shape}")
        self._affine = tuple(map(tuple, _checked_affine(origin, spacing, affine).tolist()))
        self._values = (
            sharding.Devices().replicate(values) if type(values) is np.ndarray else values
        )

    @property
    def values(self) -> jax.Array:
        """The voxels' values, shape (nx, ny, nz, *value shape)."""
        return self._values

    @property
    def affine(self) -> np.ndarray:
        """The matrix from (i, j, k, 1) to (x, y, z, 1), shape (4, 4)."""
        return np.array(self._affine)

    @own_settings
    def __call__(self, point: Any) -> jax.Array:
        """The value at one point, in the point's dtype."""
        point = jnp.asarray(real_array("point", point))
        if point.shape != (3,):
            raise ValueError(
                f"an image takes one point, shape (3,), got {point.shape}; use jax.vmap for many"
            )
        return _sample(self, point)

    def check_covers(self, mesh: Mesh) -> None:
        """Raise a ValueError if a cell of `mesh`, which must not be traced, leaves the image."""
        points = sharding.to_host(require_mesh(mesh).points)
        axes, origin = self.affine[:3, :3], self.affine[:3, 3]
        shape = np.array(self._values.shape[:3])
        index = (points - origin) @ np.linalg.inv(axes).T
        beyond = index - np.clip(index, -0.5, shape - 0.5)
        outside = np.abs(beyond) > self._tolerance(points.dtype)
        if not outside.any():
            return
        used = np.zeros(len(points), bool)
        used[host_arrays(mesh)[1]] = True
        outside = outside.any(axis=1) & used
        if not outside.any():
            return
        distance = np.linalg.norm(beyond[outside] @ axes.T, axis=1).max()
        corners = (np.indices((2, 2, 2)).reshape(3, 8).T * shape - 0.5) @ axes.T + origin
        raise ValueError(
            f"the mesh leaves the image by up to {distance:.4g} "
            f"({np.abs(beyond[outside]).max():.4g} voxels), at {outside.sum():,} of its "
            f"{used.sum():,} vertices: the mesh spans {_box(points[used])} and the image "
            f"{_box(corners)}; check that they share units and axes, or move or crop the mesh"
        )

    def _tolerance(self, dtype: Any) -> np.ndarray:
        """How far rounding to `dtype` may put a point past the edge, in voxels along each axis."""
        affine = self.affine[:3]
        reach = np.abs(affine) @ [*self._values.shape[:3], 1]
        return _SLACK + float(np.finfo(dtype).eps) * np.abs(np.linalg.inv(affine[:, :3])) @ reach

    def __repr__(self) -> str:
        return f"Image(shape {getattr(self._values, 'shape', self._values)})"

    def tree_flatten_with_keys(self) -> tuple[Any, Any]:
        return ((GetAttrKey("values"), self._values),), self._affine

    @classmethod
    def tree_unflatten(cls, affine: Any, leaves: Any) -> Self:
        image = object.__new__(cls)
        image._affine, (image._values,) = affine, leaves
        return image


@jax.jit
def _sample(image: Image, point: jax.Array) -> jax.Array:
    values, dtype = image.values, point.dtype
    to_index, origin = np.linalg.inv(image.affine[:3, :3]), image.affine[:3, 3]
    # Subtract the origin before any product, and put back what rounding it to `dtype` lost.
    rounded = origin.astype(dtype)
    # Without the barrier, XLA may add the two constants first and lose it again.
    offsets = [
        point[axis] - at for axis, at in enumerate(jax.lax.optimization_barrier(list(rounded)))
    ]
    shifts = (to_index @ (rounded - origin)).tolist()
    # Wider than in check_covers, since points inside a cell are rounded once more.
    rims = (0.5 + 4 * image._tolerance(dtype)).tolist()

    inside, neighbours, fractions = jnp.asarray(True), [], []
    for row, shift, rim, size in zip(to_index.tolist(), shifts, rims, values.shape, strict=False):
        index = shift + sum(a * offset for a, offset in zip(row, offsets, strict=True) if a)
        inside &= (index >= -rim) & (index <= size - 1 + rim)
        # Unlike clip, this keeps the whole slope at the outer centres, and drops a NaN.
        index = jnp.where(index >= 0, jnp.where(index <= size - 1, index, size - 1), 0)
        low = jnp.minimum(index.astype(jnp.int32), max(size - 2, 0))
        neighbours.append((low, low + min(size - 1, 1)))
        fractions.append(index - low.astype(dtype))

    def blend(*voxel: jax.Array) -> jax.Array:
        axis = len(voxel)
        if axis == 3:
            at = values.at[voxel]
            return at.get(mode="promise_in_bounds", wrap_negative_indices=False).astype(dtype)
        first, second = (blend(*voxel, index) for index in neighbours[axis])
        return first + fractions[axis] * (second - first)

    return jnp.where(inside, blend(), jnp.nan)


def _checked_affine(origin: Any, spacing: Any, affine: Any) -> np.ndarray:
    if not (origin is None) == (spacing is None) == (affine is not None):
        raise ValueError("an image needs either both origin and spacing, or affine")
    if affine is None:
        matrix = np.eye(4)
        matrix[:3, :3] *= _geometry("spacing", spacing, (3,), ())
        matrix[:3, 3] = _geometry("origin", origin, (3,))
    else:
        matrix = _geometry("affine", affine, (4, 4))
    if not np.allclose(matrix[3], [0, 0, 0, 1], rtol=0, atol=1e-9):
        raise ValueError(f"affine must end in the row [0, 0, 0, 1], got {matrix[3].tolist()}")
    steps = np.linalg.norm(matrix[:3, :3], axis=0)
    if abs(np.linalg.det(matrix[:3, :3])) <= 1e-7 * steps.prod():
        raise ValueError(
            "the voxels have no volume; their three steps must be non-zero and not in one plane, "
            f"got {matrix[:3, :3].T.tolist()}"
        )
    return matrix


def _geometry(name: str, value: Any, *shapes: tuple[int, ...]) -> np.ndarray:
    """`value` in float64, whatever JAX's precision."""
    if is_traced(value):
        raise TypeError(
            f"an image's {name} cannot be traced; move the point instead, "
            "as in lambda p: image(p - shift)"
        )
    shape = real_array(name, value).shape
    if shape not in shapes:
        raise ValueError(f"{name} must have shape {shapes[0]}, got {shape}")
    array = np.asarray(value, np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array.tolist()}")
    return array


def _box(points: np.ndarray) -> str:
    ends = zip(points.min(axis=0), points.max(axis=0), strict=True)
    return " × ".join(f"[{low:.9g}, {high:.9g}]" for low, high in ends)
