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
    x = _clip(x, -750, 710)  # beyond these it is zero or infinite
    doublings = jnp.round(x * (1 / np.log(2)))
    value = _polynomial(_EXP_SERIES, x - doublings * _LOG_TWO[0] - doublings * _LOG_TWO[1])
    # In two steps, since 2^doublings itself may be out of range.
    both = _low_bits(doublings, plus=2 * 1023)
    for exponent in (both >> 1, both - (both >> 1)):
        value *= jax.lax.bitcast_convert_type(exponent << 52, np.float64)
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
    value = _clip(x + x * (x * x) * _polynomial(_SINE_SERIES, x * x), -1, 1)
    bits = jax.lax.bitcast_convert_type(value, np.uint64) ^ (_low_bits(half_turns) << 63)
    return jax.lax.bitcast_convert_type(bits, np.float64)


def _low_bits(whole: jax.Array, plus: int = 0) -> jax.Array:
    """An integer that ends in the bits of `whole + plus`. A conversion takes several steps more."""
    return jax.lax.bitcast_convert_type(whole + (1.5 * 2**52 + plus), np.uint64)


def _clip(x: jax.Array, low: float, high: float) -> jax.Array:
    """In this form each bound is one instruction."""
    x = jnp.where(x < low, low, x)
    return jnp.where(x > high, high, x)


def _polynomial(coefficients: list[Any], x: jax.Array) -> jax.Array:
    return reduce(lambda higher, coefficient: higher * x + coefficient, reversed(coefficients))
