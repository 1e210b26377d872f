"""A user's function as a pytree, so that it can be an argument of a compiled kernel."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.function.snapshot import Same, snapshot

_TRACING_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


class _Constant:
    """A leaf that is no array: the key of a compilation, by identity if it has no hash."""

    def __init__(self, value: Any) -> None:
        self.value = value
        try:
            hash(value)
            self._key: tuple[Any, ...] = (type(value), value, snapshot(value))
        except TypeError:
            self._key = (Same(value), snapshot(value))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Constant) and self._key == other._key


@jax.tree_util.register_pytree_node_class
class Function:
    """Any callable. The arrays in it, if it is a pytree, are traced; the rest is compiled in."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        if isinstance(function, Function):
            function = function.unwrap()
        if not callable(function):
            raise TypeError(f"{name} must be a function of one point, got {function!r}")
        leaves, structure = jax.tree.flatten(function)
        constants = tuple(None if _is_array(leaf) else _Constant(leaf) for leaf in leaves)
        self._arrays = [leaf for leaf in leaves if _is_array(leaf)]
        # A Partial keeps its function in the structure, not among the leaves.
        outside = snapshot(function.func) if isinstance(function, jax.tree_util.Partial) else None
        self._static = (name, structure, constants, outside)

    def unwrap(self) -> Callable[..., Any]:
        """The user's own callable."""
        _, structure, constants, _ = self._static
        arrays = iter(self._arrays)
        return jax.tree.unflatten(
            structure, [next(arrays) if c is None else c.value for c in constants]
        )

    def __call__(self, point: jax.Array) -> jax.Array:
        """The value at one point, as an array of the point's dtype."""
        name = self._static[0]
        try:
            value = self.unwrap()(point)
        except _TRACING_ERRORS as error:
            raise TypeError(
                f"JAX cannot trace {name} ({type(error).__name__}): write it with jax.numpy, "
                "and jnp.where in place of `if`"
                + ("; or evaluate it at nodes(mesh, element) for from_samples" * (name == "f"))
            ) from error
        except TypeError as error:
            raise TypeError(
                f"{name} failed on one traced point of shape {point.shape}, "
                f"which must be its only argument: {error}"
            ) from error
        try:
            value = jnp.asarray(value)
        except (TypeError, ValueError):
            raise TypeError(
                f"{name} must return a number or an array, got {type(value).__name__}"
            ) from None
        if jnp.iscomplexobj(value):
            raise TypeError(f"{name} must be real; return its real and imaginary parts as an array")
        return value.astype(point.dtype)

    def __repr__(self) -> str:
        function = self.unwrap()
        return getattr(function, "__name__", None) or repr(function)

    def tree_flatten(self) -> tuple[Any, Any]:
        return self._arrays, self._static

    @classmethod
    def tree_unflatten(cls, static: Any, arrays: Any) -> Self:
        function = object.__new__(cls)
        function._static, function._arrays = static, list(arrays)
        return function


def _is_array(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array | int | float | complex)
