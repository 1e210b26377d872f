"""Float64 sine, cosine and exponential that a CPU can vectorise, put in place of those in f.

XLA's own take several times as long, which is most of the cost of sampling a typical f.
"""

from functools import reduce
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

#: π/2 in pieces. The first three have 26 bits, so their multiples up to 2²⁷ are exact.
_HALF_PI = (1.5707963109016418, 1.5893254712295857e-08, 6.123233932053594e-17, 6.36831716351095e-25)
_LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)
_SINE_SERIES = [(-1) ** term / factorial(2 * term + 1) for term in range(1, 11)]
_EXP_SERIES = [1 / factorial(term) for term in range(14)]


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


@jax.custom_jvp
def exponential(x: jax.Array) -> jax.Array:
    """exp(x) to 2 units in the last place."""
    x = jnp.clip(x, -750, 710)  # beyond these it is zero or infinite
    doublings = jnp.round(x * (1 / np.log(2)))
    value = _polynomial(_EXP_SERIES, x - doublings * _LOG_TWO[0] - doublings * _LOG_TWO[1])
    # In two steps, since 2^doublings itself may be out of range.
    whole = doublings.astype(np.int32)
    for power in (whole >> 1, whole - (whole >> 1)):
        value *= jax.lax.bitcast_convert_type((power + 1023).astype(np.int64) << 52, np.float64)
    return value


exponential.defjvps(lambda change, value, _: change * value)
sine.defjvps(lambda change, _, x: change * cosine(x))
cosine.defjvps(lambda change, _, x: -change * sine(x))
#: By the names of the primitives that they stand for.
FAST_MATH = {"sin": sine, "cos": cosine, "exp": exponential}


def _sine_after(x: jax.Array, half_turns: jax.Array, quarter_turns: jax.Array) -> jax.Array:
    """(−1)^half_turns · sin(x − quarter_turns · π/2), where that angle lies within ±π/2."""
    for piece in _HALF_PI:
        x = x - quarter_turns * piece
    value = jnp.clip(x + x * (x * x) * _polynomial(_SINE_SERIES, x * x), -1, 1)
    return jnp.where(2 * jnp.floor(half_turns / 2) == half_turns, value, -value)


def _polynomial(coefficients: list[Any], x: jax.Array) -> jax.Array:
    return reduce(lambda higher, coefficient: higher * x + coefficient, reversed(coefficients))
