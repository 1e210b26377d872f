"""A grid of voxels or pixels as a function of a point."""

import operator
from math import prod
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import GetAttrKey

from jaxhisto.base import sharding
from jaxhisto.base.arguments import real_array
from jaxhisto.base.arrays import is_traced
from jaxhisto.base.settings import own_settings
from jaxhisto.mesh.bounds import Box
from jaxhisto.mesh.mesh import Mesh, host_arrays, require_mesh

#: How far past the edge still counts as inside, in voxels: files hold affines in float32.
_SLACK = 1e-3
#: Beyond so many voxels, one 32-bit index cannot count them.
_MOST_FLATTENED = 2**31 - 1
#: For an image of each dimension, how to make its point from one of the other.
_PLACINGS = {2: "p[:2]", 3: "jnp.append(p, z)"}


@jax.tree_util.register_pytree_with_keys_class
class Image:
    """The trilinear interpolant of voxels, or the bilinear one of pixels, as a function of a point.

    The length of `origin`, or the shape of `affine`, says whether it is in space or in the plane.
    The image ends at the outer faces of its voxels, half a voxel past the outer centres. In that
    rim the value is that of the nearest layer of centres; beyond it, NaN. The values are the
    pytree's one leaf. The geometry is fixed, so an optimiser moves the values alone.

    Args:
        values: Shape (nx, ny, nz, *value shape), or in the plane (nx, ny, *value shape).
        origin: The centre of the first voxel, shape (3,) or (2,).
        spacing: The step between centres: one number, or one an axis, of either sign.
        affine: In place of those two, the matrix from (i, j, k, 1) to (x, y, z, 1), shape (4, 4);
            in the plane, from (i, j, 1) to (x, y, 1).

    >>> image = Image(np.arange(8.0).reshape(2, 2, 2), origin=(10, 0, 0), spacing=2)
    >>> float(image([11.0, 1.0, 1.0])), float(image([14.0, 1.0, 1.0]))
    (3.5, nan)
    >>> red_to_blue = Image([[[1, 0, 0]], [[0, 0, 1]]], origin=(0, 0), spacing=1)
    >>> red_to_blue([0.25, 0.0]).tolist()
    [0.75, 0.0, 0.25]
    """

    _values: jax.Array
    _affine: tuple[tuple[float, ...], ...]

    def __init__(
        self, values: Any, *, origin: Any = None, spacing: Any = None, affine: Any = None
    ) -> None:
        values = real_array("values", values)
        self._affine = tuple(map(tuple, _checked_affine(origin, spacing, affine).tolist()))
        if values.ndim < self.dimension or not values.size:
            sizes = ", ".join(("nx", "ny", "nz")[: self.dimension])
            raise ValueError(
                f"values must have shape ({sizes}, ...) for an image placed in "
                f"{self.dimension} dimensions, got {values.shape}"
            )
        self._values = (
            sharding.Devices().replicate(values) if type(values) is np.ndarray else values
        )

    @property
    def values(self) -> jax.Array:
        """The voxels' values, shape (nx, ny, nz, *value shape), or (nx, ny, *value shape)."""
        return self._values

    @property
    def affine(self) -> np.ndarray:
        """The matrix from (i, j, k, 1) to (x, y, z, 1), shape (4, 4); in the plane, (3, 3)."""
        return np.array(self._affine)

    @property
    def dimension(self) -> int:
        """The number of coordinates that it takes: 2 or 3."""
        return len(self._affine) - 1

    @own_settings
    def __call__(self, point: Any) -> jax.Array:
        """The value at one point, in the point's dtype."""
        point = jnp.asarray(real_array("point", point))
        if point.shape != (self.dimension,):
            advice = "; use jax.vmap for many" * (point.ndim > 1)
            raise ValueError(
                f"an image in {self.dimension} dimensions takes one point, "
                f"shape ({self.dimension},), got {point.shape}{advice}"
            )
        return _sample(self, point)

    def check_covers(self, mesh: Mesh) -> None:
        """Raise a ValueError if a cell of `mesh`, which must not be traced, leaves the image."""
        points = sharding.to_host(require_mesh(mesh).points)
        if points.shape[1] != self.dimension:
            raise ValueError(
                f"the image has {self.dimension} dimensions, but the mesh's points have "
                f"{points.shape[1]} coordinates; give a function that says where they lie in the "
                f"image, such as lambda p: image({_PLACINGS[self.dimension]})"
            )
        axes, origin = self.affine[:-1, :-1], self.affine[:-1, -1]
        shape = np.array(self._values.shape[: self.dimension])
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
        mesh_box, own_box = (Box.of_points(p).text(9) for p in (points[used], corners_of(self)))
        raise ValueError(
            f"the mesh leaves the image by up to {distance:.4g} "
            f"({np.abs(beyond[outside]).max():.4g} voxels), at {outside.sum():,} of its "
            f"{used.sum():,} vertices: the mesh spans {mesh_box} and the image "
            f"{own_box}; check that they share units and axes, or move or "
            "crop the mesh"
        )

    def _tolerance(self, dtype: Any) -> np.ndarray:
        """How far rounding to `dtype` may put a point past the edge, in voxels along each axis."""
        affine = self.affine[:-1]
        reach = np.abs(affine) @ [*self._values.shape[: self.dimension], 1]
        return _SLACK + float(np.finfo(dtype).eps) * np.abs(np.linalg.inv(affine[:, :-1])) @ reach

    def __repr__(self) -> str:
        return f"Image(shape {getattr(self._values, 'shape', self._values)})"

    def tree_flatten_with_keys(self) -> tuple[Any, Any]:
        return ((GetAttrKey("values"), self._values),), self._affine

    @classmethod
    def tree_unflatten(cls, affine: Any, leaves: Any) -> Self:
        image = object.__new__(cls)
        image._affine, (image._values,) = affine, leaves
        return image


def corners_of(image: Image) -> np.ndarray:
    """The image's outer corners, in the order of the points of `cube_mesh(2)`."""
    ends = np.array(list(np.ndindex((2,) * image.dimension)))
    index = ends * image.values.shape[: image.dimension] - 0.5
    return index @ image.affine[:-1, :-1].T + image.affine[:-1, -1]


@jax.jit
def _sample(image: Image, point: jax.Array) -> jax.Array:
    values, dtype = image.values, point.dtype
    to_index, origin = np.linalg.inv(image.affine[:-1, :-1]), image.affine[:-1, -1]
    # Subtract the origin before any product, and put back what rounding it to `dtype` lost.
    rounded = origin.astype(dtype)
    # Without the barrier, XLA may add the two constants first and lose it again.
    offsets = [
        point[axis] - at for axis, at in enumerate(jax.lax.optimization_barrier(list(rounded)))
    ]
    shifts = (to_index @ (rounded - origin)).tolist()
    # Wider than in check_covers, since points inside a cell are rounded once more.
    rims = (0.5 + 4 * image._tolerance(dtype)).tolist()

    inside, lows, fractions = jnp.asarray(True), [], []
    for row, shift, rim, size in zip(to_index.tolist(), shifts, rims, values.shape, strict=False):
        index = shift + sum(a * offset for a, offset in zip(row, offsets, strict=True) if a)
        inside &= (index >= -rim) & (index <= size - 1 + rim)
        # Unlike clip, this keeps the whole slope at the outer centres, and drops a NaN.
        index = jnp.where(index >= 0, jnp.where(index <= size - 1, index, size - 1), 0)
        low = jnp.minimum(index.astype(jnp.int32), max(size - 2, 0))
        lows.append(low)
        fractions.append(index - low.astype(dtype))

    def blend(*steps: int) -> jax.Array:
        if (axis := len(steps)) == image.dimension:
            return _voxel(values, lows, steps).astype(dtype)
        first, second = blend(*steps, 0), blend(*steps, min(values.shape[axis] - 1, 1))
        return first + fractions[axis] * (second - first)

    return jnp.where(inside, blend(), jnp.nan)


def _voxel(values: jax.Array, lows: list[jax.Array], steps: tuple[int, ...]) -> jax.Array:
    """The value so many `steps` past the voxel `lows`."""
    sizes = values.shape[: len(lows)]
    if (count := prod(sizes)) > _MOST_FLATTENED:
        at = values.at[tuple(map(operator.add, lows, steps))]
    else:
        # All neighbours then share one index. The clip shows the compiler that none needs a check.
        strides = [prod(sizes[axis + 1 :]) for axis in range(len(sizes))]
        first, offset = (sum(map(operator.mul, each, strides)) for each in (lows, steps))
        last = sum(max(size - 2, 0) * stride for size, stride in zip(sizes, strides, strict=True))
        at = values.reshape(count, *values.shape[len(lows) :]).at[jnp.clip(first, 0, last) + offset]
    return at.get(mode="promise_in_bounds", wrap_negative_indices=False)


def _checked_affine(origin: Any, spacing: Any, affine: Any) -> np.ndarray:
    if not (origin is None) == (spacing is None) == (affine is not None):
        raise ValueError("an image needs either both origin and spacing, or affine")
    if affine is None:
        origin = _geometry("origin", origin, (3,), (2,))
        matrix = np.eye(len(origin) + 1)
        matrix[:-1, :-1] *= _geometry("spacing", spacing, origin.shape, ())
        matrix[:-1, -1] = origin
    else:
        matrix = _geometry("affine", affine, (4, 4), (3, 3))
    axes = matrix[:-1, :-1]
    last_row = [0] * len(axes) + [1]
    if not np.allclose(matrix[-1], last_row, rtol=0, atol=1e-9):
        raise ValueError(f"affine must end in the row {last_row}, got {matrix[-1].tolist()}")
    if abs(np.linalg.det(axes)) <= 1e-7 * np.linalg.norm(axes, axis=0).prod():
        raise ValueError(
            "the voxels have no volume; their steps must be non-zero and linearly independent, "
            f"got {axes.T.tolist()}"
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
        raise ValueError(f"{name} must have shape {' or '.join(map(str, shapes))}, got {shape}")
    array = np.asarray(value, np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array.tolist()}")
    return array
