"""What tuning minimises: a weighted sum of L1 errors."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import real_array
from jaxhisto.base.sharding import replicate
from jaxhisto.element.element import Element
from jaxhisto.element.families import Linear
from jaxhisto.field.errors import l1_error, magnitude
from jaxhisto.fit.reconstruction import reconstruct
from jaxhisto.function.function import Function
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.tuning.problem import Functions, Meshes, checked_problem

#: A linear error below this many units in the last place of f is rounding, not an error.
_AFFINE_IN_ULPS = 16


@jax.tree_util.register_pytree_node_class
class Objective:
    """The sum of L1 errors over functions and meshes, as a pure function of the element.

    It is a pytree: pass it to a jitted function as an argument, and its meshes will not be
    compiled in as constants.

    Args:
        functions: One function or a list, each as in `reconstruct`.
        meshes: One mesh or a list.
        weights: Numbers ≥ 0 that broadcast to (functions, meshes): a flat list weighs the
            meshes, a column the functions. The default is the paper's plain sum.
        relative: Divide each error by the linear scheme's, so that no mesh or function
            decides alone.

    >>> import jaxhisto as jh
    >>> objective = Objective(lambda p: p[0] ** 3, jh.cube_mesh(3))
    >>> slope = jax.grad(objective)(jh.Interior(4), smoothing=0.01)
    >>> bool(slope.gamma > 0)
    True
    """

    _functions: list[Function]
    _meshes: list[Mesh]
    _weights: Any

    def __init__(
        self, functions: Functions, meshes: Meshes, *, weights: Any = None, relative: bool = False
    ) -> None:
        functions, self._meshes = checked_problem(functions, meshes)
        self._functions = [Function(f, "f") for f in functions]
        self._weights = _checked_weights(weights, (len(functions), len(self._meshes)))
        if relative:
            self._weights = self._weights / self._linear_errors()

    @property
    def weights(self) -> Any:
        """The factor of each error, shape (functions, meshes)."""
        return self._weights

    def __call__(self, element: Element, *, smoothing: Any = None) -> jax.Array:
        """The objective's value. `smoothing` is as in `l1_error`; give it for a gradient."""
        errors = [
            l1_error(f, reconstruct(f, mesh, element), smoothing=smoothing)
            for f in self._functions
            for mesh in self._meshes
        ]
        return _weighted_sum(replicate(self._weights, self._meshes[0]._layout), errors)

    def _linear_errors(self) -> np.ndarray:
        errors = np.empty(self._weights.shape)
        for i, j in np.ndindex(errors.shape):
            f, mesh = self._functions[i], self._meshes[j]
            u = reconstruct(f, mesh, Linear())
            errors[i, j] = require_finite(l1_error(f, u), self, i, j)
            size = jax.device_get(magnitude(u))
            if errors[i, j] <= _AFFINE_IN_ULPS * np.finfo(size.dtype).eps * size:
                raise ValueError(
                    f"the linear scheme is exact for function {i} ({f}) on mesh {j}, so no "
                    "error can be relative to it; leave the function out, or give weights"
                )
        return errors

    def tree_flatten(self) -> tuple[Any, None]:
        return (self._functions, self._meshes, self._weights), None

    @classmethod
    def tree_unflatten(cls, _: None, children: Any) -> Self:
        objective = object.__new__(cls)
        objective._functions, objective._meshes, objective._weights = children
        return objective


def require_finite(errors: Any, objective: Objective, i: int, j: int) -> np.ndarray:
    """A regular element's `errors` for function i on mesh j, unless f has spoilt them."""
    errors = jax.device_get(errors)
    if not np.isfinite(errors).all():
        raise ValueError(
            f"function {i} ({objective._functions[i]}) is not finite on mesh {j} "
            f"({objective._meshes[j].n_cells:,} cells); keep the mesh within its domain"
        )
    return errors


def _checked_weights(weights: Any, shape: tuple[int, int]) -> np.ndarray:
    weights = np.array(real_array("weights", 1 if weights is None else weights), dtype=float)
    try:
        weights = np.broadcast_to(weights, shape)
    except ValueError:
        raise ValueError(
            f"weights must broadcast to (functions, meshes) = {shape}, got shape {weights.shape}; "
            "a flat list weighs the meshes, and a column the functions"
        ) from None
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise ValueError(f"weights must be finite, ≥ 0 and not all zero, got {weights.tolist()}")
    return weights.copy()


@jax.jit
def _weighted_sum(weights: jax.Array, errors: list[jax.Array]) -> jax.Array:
    stacked = jnp.stack(errors)
    return jnp.sum(weights.ravel().astype(stacked.dtype) * stacked)
