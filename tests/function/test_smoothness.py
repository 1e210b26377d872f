import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxhisto as jh
from jaxhisto.function.function import Function
from jaxhisto.function.smoothness import is_smooth

SMOOTH = {
    **{name: f for name, f in jh.paper.FUNCTIONS.items() if name != "f6"},
    "constant": lambda p: 3,
    "array": lambda p: jnp.array([p[0] * p[1], jnp.cos(p @ np.ones(3)), p[-1] ** -2]),
    "norm": lambda p: jnp.linalg.norm(p - 0.5),
    "rounded cone": lambda p: jnp.sqrt(p @ p + 1e-12),
    "peak": lambda p: jnp.exp(-jnp.sum(p**2) / 0.01),
    "a switch on a parameter": Partial(lambda k, p: jnp.where(k > 0, abs(k) * p[0], p[1]), 2.0),
}
DOUBTFUL = {
    "comparison": lambda p: p[0] < 0.3,
    "where": lambda p: jnp.where(p[0] < 0.3, p[1], p[2]),
    "abs": lambda p: abs(p[0]),
    "maximum": lambda p: p.max(),
    "relu": lambda p: jax.nn.relu(p[0]),
    "floor": lambda p: p[0] // 0.3,
    "table": lambda p: jnp.arange(9.0)[(8 * p[0]).astype(int)],
    "one component": lambda p: jnp.array([p[0], jnp.sign(p[1])]),
    "nested": jax.jit(lambda p: jnp.sin(jax.checkpoint(jnp.abs)(p[0]))),
    "cond": lambda p: jax.lax.cond(p[0] > 0, jnp.sin, jnp.cos, p[1]),
    "loop": lambda p: jax.lax.fori_loop(0, 3, lambda _, x: abs(x - 0.3), p[0]),
    "branch cut": lambda p: jnp.arctan2(p[0], p[1]),
    "abs as a root": lambda p: jnp.sqrt((p[0] - 0.3) ** 2),
    "rounded abs": lambda p: jnp.sqrt((p[0] + p[1]) ** 2 + 1e-12),
    "direction": lambda p: p[0] / jnp.linalg.norm(p),
    "tanh": lambda p: jnp.tanh(99 * p[0]),
    "logistic": lambda p: 1 / (1 + jnp.exp(-99 * p[0])),
    "logistic as a power": lambda p: (1 + jnp.exp(-99 * p[0])) ** -1,
    "image": jh.Image(np.ones((2, 2, 2)), affine=np.eye(4)),
}


@pytest.mark.parametrize("name", SMOOTH | DOUBTFUL)
def test_only_what_cannot_switch_is_taken_on_trust(name):
    assert is_smooth(Function((SMOOTH | DOUBTFUL)[name], "f"), float) == (name in SMOOTH)
