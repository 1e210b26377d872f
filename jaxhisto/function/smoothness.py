"""Whether f is smooth by construction, read from the operations that it is made of."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core

from jaxhisto.function.function import Function


class _Kind(IntEnum):
    """How a value depends on the point. A result is at least the worst of its operands."""

    CONSTANT = 0
    SMOOTH = 1
    #: Dividing by an exponential or a distance makes a front, as in 1 / (1 + exp(−kx)).
    STEEP = 2
    ROUGH = 3


_SUMS = {"add", "reduce_sum", "dot_general"}
_EXPONENTIALS = {"exp", "exp2", "expm1", "sinh", "cosh"}
_ARITHMETIC = {"sub", "neg", "mul", "div", "square", "integer_pow", "reduce_prod", "sin", "cos"}
#: An index or a condition that depends on the point has come from a rough operation already.
_MOVES = {
    *("broadcast_in_dim", "concatenate", "copy", "dynamic_slice", "gather", "pad", "reshape"),
    *("rev", "select_n", "slice", "split", "squeeze", "stack", "transpose", "unstack"),
}
_CALLS = {"jit", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}


def is_smooth(f: Function, dtype: Any) -> bool:
    """True if f has only arithmetic, sines, exponentials and distances; if in doubt, False."""
    return _unless_smooth.eval_shape(f, jax.ShapeDtypeStruct((3,), dtype)) is None


@jax.jit  # for its cache, which knows when f has changed
def _unless_smooth(f: Function, point: jax.Array) -> jax.Array | None:
    (kind,) = _results(jax.make_jaxpr(f)(point).jaxpr, [_Kind.SMOOTH])
    return point if kind is _Kind.ROUGH else None


def _results(jaxpr: core.Jaxpr, arguments: Sequence[_Kind]) -> list[_Kind]:
    kinds = dict(zip(jaxpr.invars, arguments, strict=True))
    sums = set()

    def kinds_of(values: Sequence[Any]) -> list[_Kind]:
        return [
            kinds.get(value, _Kind.CONSTANT) if isinstance(value, core.Var) else _Kind.CONSTANT
            for value in values
        ]

    for equation in jaxpr.eqns:
        operands, name = kinds_of(equation.invars), equation.primitive.name
        if not any(operands):
            continue
        if name in _CALLS:
            results = _results(next(core.jaxprs_in_params(equation.params)), operands)
        else:
            is_distance = name == "sqrt" and equation.invars[0] in sums
            own = _Kind.STEEP if is_distance else _own_kind(equation, operands)
            results = [max(own, *operands)] * len(equation.outvars)
        kinds.update(zip(equation.outvars, results, strict=True))
        # One square plus a constant is no distance: its root is |x| with the corner rounded off.
        of_sum = any(isinstance(value, core.Var) and value in sums for value in equation.invars)
        if name in _SUMS and (all(operands) or of_sum):
            sums.update(equation.outvars)
    return kinds_of(jaxpr.outvars)


def _own_kind(equation: Any, operands: list[_Kind]) -> _Kind:
    name = equation.primitive.name
    divides = name == "div" or (name == "integer_pow" and equation.params["y"] < 0)
    if divides and operands[-1] >= _Kind.STEEP:
        return _Kind.ROUGH
    if name in _EXPONENTIALS:
        return _Kind.STEEP
    if name == "convert_element_type":
        rounds = not jnp.issubdtype(equation.params["new_dtype"], jnp.floating)
        return _Kind.ROUGH if rounds else _Kind.SMOOTH
    return _Kind.SMOOTH if name in _SUMS | _ARITHMETIC | _MOVES else _Kind.ROUGH
