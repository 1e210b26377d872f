"""The paper's functions as people write them: with sums, norms, products and slices."""

import jax.numpy as jnp
import numpy as np

_X, _Y = np.eye(3)[:2]
FUNCTIONS = {
    "f1": lambda p: jnp.prod(jnp.sin(2 * jnp.pi * p)),
    "f2": lambda p: jnp.sin(2 * jnp.pi * jnp.prod(p)),
    "f3": lambda p: 1 / (p @ p + 25),
    "f4": lambda p: jnp.exp((p**2).sum()),
    "f5": lambda p: jnp.sin(p @ _X) * jnp.cos(p @ _Y) * jnp.exp(-(p[2:] ** 2).sum()),
    "f6": lambda p: (jnp.abs(p) ** 3).sum(),
    "f7": lambda p: jnp.linalg.norm(p - 0.5),
    "f8": lambda p: jnp.sin(10 * jnp.linalg.norm(p - 0.5)) * jnp.exp(-jnp.linalg.norm(p - 0.5)),
}
