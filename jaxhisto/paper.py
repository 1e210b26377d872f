"""The experiment of Guessab and Nudo (2025): its functions, mesh sizes and parameters."""

import jax
import jax.numpy as jnp

from jaxhisto.element.families import EdgeFace, FaceVolume, Linear, Volumetric


def _distance_from_centre(point: jax.Array) -> jax.Array:
    x, y, z = point - 0.5
    return jnp.sqrt(x * x + y * y + z * z)


def f1(point: jax.Array) -> jax.Array:
    """sin(2πx) sin(2πy) sin(2πz)"""
    x, y, z = point
    return jnp.sin(2 * jnp.pi * x) * jnp.sin(2 * jnp.pi * y) * jnp.sin(2 * jnp.pi * z)


def f2(point: jax.Array) -> jax.Array:
    """sin(2πxyz)"""
    x, y, z = point
    return jnp.sin(2 * jnp.pi * x * y * z)


def f3(point: jax.Array) -> jax.Array:
    """1 / (x² + y² + z² + 25)"""
    x, y, z = point
    return 1 / (x * x + y * y + z * z + 25)


def f4(point: jax.Array) -> jax.Array:
    """exp(x² + y² + z²)"""
    x, y, z = point
    return jnp.exp(x * x + y * y + z * z)


def f5(point: jax.Array) -> jax.Array:
    """sin(x) cos(y) exp(−z²)"""
    x, y, z = point
    return jnp.sin(x) * jnp.cos(y) * jnp.exp(-z * z)


def f6(point: jax.Array) -> jax.Array:
    """|x³| + |y³| + |z³|"""
    x, y, z = point
    return jnp.abs(x**3) + jnp.abs(y**3) + jnp.abs(z**3)


def f7(point: jax.Array) -> jax.Array:
    """r, the distance from the cube's centre"""
    return _distance_from_centre(point)


def f8(point: jax.Array) -> jax.Array:
    """sin(10r) exp(−r)"""
    r = _distance_from_centre(point)
    return jnp.sin(10 * r) * jnp.exp(-r)


FUNCTIONS = {f.__name__: f for f in (f1, f2, f3, f4, f5, f6, f7, f8)}
SIZES = (5, 10, 15, 20, 25)
#: The paper's four schemes, at the parameters that it reports.
ELEMENTS = (Linear(), FaceVolume(2, 2), Volumetric(0.5, 2), EdgeFace(2, 2))
