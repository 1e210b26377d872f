"""What every layer asks of an array: is it traced, whose is it, and an exact product."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from jaxhisto.base.types import PyTree


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is under a JAX transformation, so that its value cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_staged() -> bool:
    """Whether a program is being built, as under jit; plain grad and vmap run each call at once."""
    # The cheapest of operations: it does nothing, but a program records it.
    return is_traced(checkpoint_name(np.zeros(2, bool), "staged"))


def without_derivatives(tree: PyTree) -> PyTree:
    """The same values. Under plain `grad` or `jvp` they can then be read."""

    def stopped(leaf: Any) -> Any:
        # The value of a traced Python number is that number, and no array.
        return jnp.asarray(jax.lax.stop_gradient(leaf)) if is_traced(leaf) else leaf

    return jax.tree.map(stopped, tree)


def namespace(*trees: PyTree) -> ModuleType:
    """`jax.numpy` if any leaf is JAX's; else NumPy, which has nothing to compile."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def map_rows(function: Callable[[Any], Any], array: Any) -> Any:
    """`jax.lax.map`, or its like in NumPy."""
    if namespace(array) is np:
        return np.stack([*map(function, array)])
    return jax.lax.map(function, array)


def matmul(left: Any, right: Any) -> Any:
    """The matrix product at full precision; by default a GPU multiplies in TF32."""
    if namespace(left, right) is np:
        return left @ right
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)
