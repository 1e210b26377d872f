"""A user's function inside an element: the arrays that it holds, if a pytree, are parameters."""

import hashlib
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.base.arrays import is_traced
from jaxhisto.base.types import Array, Nodes, PyTree
from jaxhisto.function.program import Identity, digest
from jaxhisto.function.traced import (
    PointFunction,
    Traced,
    is_array,
    name_of,
    require_callable,
    trace,
    trace_at_point,
    value_at,
)


class _Constant:
    """A leaf that is no array, compared by identity if it has no hash."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def _compared(self) -> object:
        try:
            hash(self.value)
        except TypeError:
            return Identity(self.value)
        return type(self.value), self.value

    def __hash__(self) -> int:
        return hash(self._compared())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Constant) and self._compared() == other._compared()


class _Parts(NamedTuple):
    """A callable, taken apart."""

    arrays: list[Any]
    structure: Any
    #: For each leaf; None for an array.
    constants: tuple[_Constant | None, ...]

    @classmethod
    def of(cls, function: PointFunction) -> Self:
        leaves, structure = jax.tree.flatten(function)
        constants = tuple(None if is_array(leaf) else _Constant(leaf) for leaf in leaves)
        return cls([leaf for leaf in leaves if is_array(leaf)], structure, constants)

    def whole(self) -> PointFunction:
        arrays = iter(self.arrays)
        leaves = [next(arrays) if c is None else c.value for c in self.constants]
        return self.structure.unflatten(leaves)


class _Label(NamedTuple):
    name: str
    #: How many coordinates its point has.
    size: int
    #: Of the state that it read when it was given. With this in the pytree's structure, a user's
    #: jitted function compiles again for an element that was built after that state changed.
    state: bytes | None


@jax.tree_util.register_pytree_node_class
class Function:
    """Any callable of one point. It must be `frozen` to be an argument of a compiled kernel."""

    #: The user's own object, which may change; or its parts, if JAX has put other arrays in.
    _held: PointFunction | _Parts
    _label: _Label

    def __init__(self, function: PointFunction, name: str, size: int) -> None:
        require_callable(function, name)
        self._held = function.unwrap() if isinstance(function, Function) else function
        self._label = _Label(name, size, _state_digest(self._parts(), name, size))

    def unwrap(self) -> PointFunction:
        """The user's own callable."""
        return self._held.whole() if isinstance(self._held, _Parts) else self._held

    def __call__(self, point: jax.Array) -> jax.Array:
        return value_at(self.unwrap(), self._label.name, point)

    def traced(self) -> Traced:
        """The function as it is now."""
        return trace_at_point(self.unwrap(), self._label.name, _point(self._label.size))

    def with_size(self, size: int) -> "Function":
        """The same function, for its owner to call once it is unpickled."""
        return self if self._label.size else Function(self, self._label.name, size)

    def _parts(self) -> _Parts:
        return self._held if isinstance(self._held, _Parts) else _Parts.of(self._held)

    def __repr__(self) -> str:
        return name_of(self.unwrap())

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_static" in state:  # from release a19e823; its owner gives it its size
            name, structure, constants, _ = state["_static"]
            parts = _Parts(state["_arrays"], structure, constants)
            state = {"_held": parts, "_label": _Label(name, 0, None)}
        vars(self).update(state)

    def tree_flatten(self) -> tuple[Any, Any]:
        arrays, *static = self._parts()
        return arrays, (self._label, *static)

    @classmethod
    def tree_unflatten(cls, static: Any, arrays: Any) -> Self:
        function = object.__new__(cls)
        function._label, function._held = static[0], _Parts(list(arrays), *static[1:])
        return function


#: Pickles from release a19e823 hold this name.
Same = Identity


def is_function(node: Any) -> bool:
    return isinstance(node, Function)


def frozen(tree: PyTree) -> PyTree:
    """`tree`, with each `Function` in it traced as it is now."""
    return jax.tree.map(lambda n: n.traced() if is_function(n) else n, tree, is_leaf=is_function)


def at_nodes(function: PointFunction, nodes: Nodes) -> Array:
    """A `frozen` function at each of `nodes`; in NumPy, unless the result is traced."""
    values = _mapped(*jax.device_put((function, nodes)))
    return values if is_traced(values) else jax.device_get(values).astype(float)


@jax.jit
def _mapped(function: Traced, nodes: jax.Array) -> jax.Array:
    return jax.vmap(function)(nodes)


def _state_digest(parts: _Parts, name: str, size: int) -> bytes | None:
    def value(arrays: list[jax.Array], point: jax.Array) -> jax.Array:
        return value_at(parts._replace(arrays=arrays).whole(), name, point)

    kinds = [jax.ShapeDtypeStruct(np.shape(a), _widest(a)) for a in parts.arrays]
    try:
        function = trace(value, kinds, _point(size))
    except Exception:  # as for a batch, or a whole number that must be known; its use will tell
        return None
    steps = [(step.primitive.name, step.params.get("y")) for step in function.program.steps]
    state = [digest(array) for array in function.arrays if not is_traced(array)]
    return hashlib.sha256(repr((steps, state)).encode()).digest()


def _widest(array: Any) -> Any:
    dtype = jnp.result_type(array)
    return jnp.result_type(float) if jnp.issubdtype(dtype, jnp.floating) else dtype


def _point(size: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((size,), jnp.result_type(float))
