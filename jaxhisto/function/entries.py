"""Small arrays inside f, written out entry by entry.

Over many points, a sum or a product along an axis of three breaks XLA's vectorised loop on a CPU.
Written out, `(p**2).sum()` or `p @ k` is as fast as the same formula in x, y and z.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhisto.function.program import Step

_MOST_ENTRIES = 36
_ENTRYWISE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "clamp", "rem"),
    *("square", "integer_pow", "pow", "sqrt", "rsqrt", "cbrt", "exp", "exp2", "expm1", "log"),
    *("log1p", "sin", "cos", "tan", "atan", "atan2", "sinh", "cosh", "tanh", "logistic", "erf"),
    *("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not", "select_n", "is_finite", "floor"),
    *("ceil", "round", "convert_element_type", "stop_gradient", "copy"),
}
_REDUCTIONS = {
    "reduce_sum": jax.lax.add,
    "reduce_prod": jax.lax.mul,
    "reduce_and": jax.lax.bitwise_and,
    "reduce_or": jax.lax.bitwise_or,
}


class Entries:
    """An array whose entries are separate scalars, held in a NumPy array of objects."""

    def __init__(self, scalars: Any, shape: Sequence[int]) -> None:
        self.table = np.empty(prod(shape), object)
        for index, scalar in enumerate(scalars):
            self.table[index] = scalar
        self.table = self.table.reshape(shape)


def apart(value: Any) -> Any:
    """A small array as `Entries`; anything else as it is."""
    if isinstance(value, Entries | jax.Ref) or not _is_small(np.shape(value)):
        return value
    if jnp.issubdtype(jnp.result_type(value), jax.dtypes.extended):
        return value
    return Entries(jnp.unstack(jnp.ravel(value)) if np.ndim(value) else [value], np.shape(value))


def whole(value: Any) -> Any:
    """The inverse of `apart`."""
    if not isinstance(value, Entries):
        return value
    table = value.table
    return jnp.stack(list(table.flat)).reshape(table.shape) if table.ndim else table[()]


def written_out(
    step: Step, operands: list[Any], apply: Callable[[list[Any]], list[Any]]
) -> list[Entries] | None:
    """The step's results by `apply`, which takes scalars; or None if there is no rule for it."""
    shapes = [result.shape for result in step.results if hasattr(result, "shape")]
    name = step.primitive.name
    if not any(isinstance(operand, Entries) for operand in operands):
        return None
    if name not in _ENTRYWISE | _REDUCTIONS.keys() | _MOVES.keys() | {"dot_general"}:
        return None
    operands = list(map(apart, operands))
    if not all(map(_is_small, shapes)) or not all(isinstance(o, Entries) for o in operands):
        return None
    tables = [operand.table for operand in operands]
    if name in _ENTRYWISE:
        columns = (table.flat for table in np.broadcast_arrays(*tables))
        results: Any = [[apply(list(scalars))[0] for scalars in zip(*columns, strict=True)]]
    elif name in _REDUCTIONS:
        rows = _rows(tables[0], step.params["axes"])
        results = [[reduce(_REDUCTIONS[name], row) for row in rows]]
    elif name == "dot_general":
        results = _products(step, *tables)
    else:
        results = _MOVES[name](step.params, *tables)
        results = results and [table.flat for table in results]
    return results and [Entries(*pair) for pair in zip(results, shapes, strict=True)]


def _is_small(shape: Sequence[int]) -> bool:
    return 0 < prod(shape) <= _MOST_ENTRIES


def _rows(table: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """A row of the entries along `axes`, for each place on the other axes."""
    length = prod(table.shape[axis] for axis in axes)
    return np.moveaxis(table, axes, range(-len(axes), 0)).reshape(-1, length)


def _products(step: Step, left: np.ndarray, right: np.ndarray) -> list[list[Any]] | None:
    (left_axes, right_axes), (batch, _) = step.params["dimension_numbers"]
    dtypes = {jnp.result_type(table.flat[0]) for table in (left, right)}
    if batch or dtypes != {step.results[0].dtype} or dtypes == {np.dtype(bool)}:  # type: ignore[attr-defined]
        return None
    pairs = [(a, b) for a in _rows(left, left_axes) for b in _rows(right, right_axes)]
    return [[reduce(jax.lax.add, map(jax.lax.mul, a, b)) for a, b in pairs]]


def _broadcast(params: dict[str, Any], table: np.ndarray) -> list[np.ndarray]:
    new = [a for a in range(len(params["shape"])) if a not in params["broadcast_dimensions"]]
    return [np.broadcast_to(np.expand_dims(table, tuple(new)), params["shape"])]


def _slice(params: dict[str, Any], table: np.ndarray) -> list[np.ndarray]:
    strides = params["strides"] or [1] * table.ndim
    index: Any = *map(slice, params["start_indices"], params["limit_indices"], strides), ...
    return [table[index]]


#: Each gives its results' entries in row-major order, in whatever shape.
_MOVES: dict[str, Callable[..., list[np.ndarray] | None]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "squeeze": lambda _, table: [table],
    "reshape": lambda params, table: None if params["dimensions"] else [table],
    "transpose": lambda params, table: [table.transpose(params["permutation"])],
    "rev": lambda params, table: [np.flip(table, params["dimensions"])],
    "concatenate": lambda params, *tables: [np.concatenate(tables, params["dimension"])],
    "stack": lambda params, *tables: [np.stack(tables, params["axis"])],
    "split": lambda params, table: np.split(table, np.cumsum(params["sizes"])[:-1], params["axis"]),
    "unstack": lambda params, table: np.split(table, table.shape[params["axis"]], params["axis"]),
}
