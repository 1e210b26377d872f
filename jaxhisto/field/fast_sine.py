"""A float64 sine and cosine that a CPU can vectorise, put in place of those in a user's f.

XLA calls the C library for each value, which also keeps the rest of f from being vectorised;
that is most of the cost of sampling a trigonometric f.
"""

from collections.abc import Callable
from functools import reduce
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

#: π/2 in pieces. The first three have 26 bits, so their multiples up to 2²⁷ are exact.
_HALF_PI = (1.5707963109016418, 1.5893254712295857e-08, 6.123233932053594e-17, 6.36831716351095e-25)
_TAYLOR: list[Any] = [(-1) ** term / factorial(2 * term + 1) for term in range(10, 0, -1)]


@jax.custom_jvp
def sine(x: jax.Array) -> jax.Array:
    """sin(x) to 3 units in the last place up to |x| = 10⁸; beyond, to the rounding of x."""
    half_turns = jnp.round(x * (1 / np.pi))
    return _sine_after(x, half_turns, 2 * half_turns)


@jax.custom_jvp
def cosine(x: jax.Array) -> jax.Array:
    """cos(x), as accurate as `sine`."""
    half_turns = jnp.ceil(x * (1 / np.pi))
    return _sine_after(x, half_turns, 2 * half_turns - 1)


sine.defjvps(lambda change, _, x: change * cosine(x))
cosine.defjvps(lambda change, _, x: -change * sine(x))


def with_fast_sines(f: Callable[[jax.Array], jax.Array], point: jax.Array) -> jax.Array:
    """f(point), with its float64 sines and cosines replaced."""
    traced = jax.make_jaxpr(f)(point)
    return core.jaxpr_as_fun(_replaced(traced))(point)[0]


def _sine_after(x: jax.Array, half_turns: jax.Array, quarter_turns: jax.Array) -> jax.Array:
    """(−1)^half_turns · sin(x − quarter_turns · π/2), where that angle lies within ±π/2."""
    for piece in _HALF_PI:
        x = x - quarter_turns * piece
    square = x * x
    series = reduce(lambda partial_sum, term: partial_sum * square + term, _TAYLOR)
    value = jnp.clip(x + x * square * series, -1, 1)
    return jnp.where(2 * jnp.floor(half_turns / 2) == half_turns, value, -value)


def _replaced(traced: core.ClosedJaxpr) -> core.ClosedJaxpr:
    equations = [_replaced_equation(equation) for equation in traced.jaxpr.eqns]
    return core.ClosedJaxpr(traced.jaxpr.replace(eqns=equations), traced.consts)


def _replaced_equation(equation: Any) -> Any:
    if equation.primitive is core.primitives.jit_p:
        inner = _replaced(equation.params["jaxpr"])
        return equation.replace(params=equation.params | {"jaxpr": inner})
    fast = {jax.lax.sin_p: sine, jax.lax.cos_p: cosine}.get(equation.primitive)
    if fast is None or (angle := equation.invars[0].aval).dtype != np.float64:
        return equation
    (call,) = jax.make_jaxpr(jax.jit(fast))(jax.ShapeDtypeStruct(angle.shape, angle.dtype)).eqns
    return equation.replace(primitive=call.primitive, params=call.params)
