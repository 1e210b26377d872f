"""Float64 sine, cosine and exponential that a CPU can vectorise, put in place of those in f.

XLA's own take several times as long, which is most of the cost of sampling a typical f.
"""

from functools import reduce
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

#: π/2 in pieces. The first three have 26 bits, so their multiples up to 2²⁷ are exact.
_HALF_PI = (1.5707963109016418, 1.5893254712295857e-08, 6.123233932053594e-17, 6.36831716351095e-25)
_LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)
#: A sum with this is rounded to a whole number, and ends in that number's bits.
_ROUNDER = 1.5 * 2**52


def _economised(series: list[float], terms: int, low: float, high: float) -> list[float]:
    """So many coefficients, which take in the rest of a power series between `low` and `high`."""
    rest = Polynomial([0] * terms + series[terms:]).convert([low, high], Chebyshev)
    return np.add(rest.truncate(terms).convert(kind=Polynomial).coef, series[:terms]).tolist()


#: (sin x − x) / x³ in powers of x², and (exp x − 1) / x in powers of x.
_SINE = _economised([(-1) ** k / factorial(2 * k + 1) for k in range(1, 13)], 8, 0, np.pi**2 / 4)
_EXP = _economised([1 / factorial(k) for k in range(1, 16)], 11, -np.log(2) / 2, np.log(2) / 2)


@jax.custom_jvp
def sine(x: jax.Array) -> jax.Array:
    """sin(x) to 3 units in the last place up to |x| = 10⁸; beyond, to the rounding of x."""
    return _sine_after(x, *_rounded(x * (1 / np.pi)))


@jax.custom_jvp
def cosine(x: jax.Array) -> jax.Array:
    """cos(x), as accurate as `sine`."""
    half_turns = jnp.ceil(x * (1 / np.pi))
    return _sine_after(x, _rounded(half_turns)[0], 2 * half_turns - 1)


@jax.custom_jvp
def exponential(x: jax.Array) -> jax.Array:
    """exp(x) to 2 units in the last place."""
    x = _clip(x, -750, 710)  # beyond these it is zero or infinite
    both, twice = _rounded(x * (1 / np.log(2)), plus=2 * 1023)
    for piece in _LOG_TWO:
        x = x - twice * (piece / 2)
    value = 1 + x * _polynomial(_EXP, x)
    # In two steps, since the whole power of two may be out of range.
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
    value = _clip(x + x * (x * x) * _polynomial(_SINE, x * x), -1, 1)
    bits = jax.lax.bitcast_convert_type(value, np.uint64) ^ (half_turns << 63)
    return jax.lax.bitcast_convert_type(bits, np.float64)


def _rounded(x: jax.Array, plus: int = 0) -> tuple[jax.Array, jax.Array]:
    """For the nearest whole number n: an integer that ends in the bits of n + `plus`, and 2n.

    Rounding and converting take several steps more. For n itself, XLA would cancel the two sums.
    """
    shifted = x + (_ROUNDER + plus)
    return jax.lax.bitcast_convert_type(shifted, np.uint64), shifted * 2 - 2 * (_ROUNDER + plus)


def _clip(x: jax.Array, low: float, high: float) -> jax.Array:
    """In this form each bound is one instruction."""
    x = jnp.where(x < low, low, x)
    return jnp.where(x > high, high, x)


def _polynomial(coefficients: list[Any], x: jax.Array) -> jax.Array:
    return reduce(lambda higher, coefficient: higher * x + coefficient, reversed(coefficients))
