"""The rewrite for speed keeps the value and the gradient of any f."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhisto as jh
from jaxhisto.function.traced import trace

K = np.array([0.7, -1.3, 0.4])
A = np.array([[1, 0.5, -0.2], [0.1, -0.8, 0.3], [0.6, 0.2, 0.9]])
WIDE = np.sin(np.arange(120.0)).reshape(3, 40)

#: Each takes two vectors of three to one. The last ones are not written out.
OPERATIONS = [
    lambda a, b: a * b - K,
    lambda a, b: a / (2 + b**2),
    lambda a, b: (a**2).sum() * b,
    lambda a, b: a / (1 + jnp.linalg.norm(b - K)),
    lambda a, b: jnp.linalg.norm(jnp.outer(a, b), 1, axis=0),
    lambda a, b: jnp.sin(a @ K) + jnp.cos(b),
    lambda a, b: A @ a + b @ A,
    lambda a, b: jnp.einsum("i,ij,j,k->k", a, A, b, K),
    lambda a, b: jnp.prod(a) + jnp.prod(jnp.stack([a, b], 1), axis=1),
    lambda a, b: jnp.concatenate([a[1:], b[:1]])[::-1],
    lambda a, b: jnp.append(a[::2], b[-1]),
    lambda a, b: jnp.hstack([*jnp.split(a, [1])[::-1]]) * b.mean(),
    lambda a, b: (A * jnp.outer(a, b)).T.reshape(9)[2:8:2],
    lambda a, b: jnp.reshape(A * a, 9, order="F")[:3] + b,
    lambda a, b: jnp.where((a > b).any() & (a < 2).all(), a, jnp.minimum(a, b)),
    lambda a, b: jnp.clip(a, -0.3, 0.8) + jnp.floor(3 * b).astype(int).sum(),
    lambda a, b: jnp.exp(-abs(a)) * jnp.tanh(b),
    lambda a, b: (1 + a * a) ** 1.5 + (2 + jnp.sin(b)) ** K + b**3.0,
    lambda a, b: jnp.cross(a, b),
    lambda a, b: jnp.roll(a, 1) * jax.lax.stop_gradient(b),
    lambda a, b: a.max() - abs(b).min() * a,
    lambda a, b: jnp.cumsum(a) * jnp.sort(b),
    lambda a, b: a.at[1].add(b[jnp.argmax(a)]),
    lambda a, b: jax.nn.softmax(a) * jax.nn.relu(b),
    lambda a, b: jnp.tanh(a @ WIDE) @ WIDE.T / 40 + b,
    lambda a, b: jax.vmap(jnp.dot)(A * a, A * b),
    lambda a, b: jnp.linalg.solve(A + 3 * np.eye(3) + jnp.diag(jnp.tanh(a)), b),
    lambda a, b: jax.lax.cond(a[0] > 0.2, lambda: a * b.sum(), lambda: b),
]


@pytest.mark.parametrize("first", range(len(OPERATIONS)))
def test_a_random_function_keeps_its_value_and_gradient(first):
    random = np.random.default_rng(first)
    others = random.integers(len(OPERATIONS), size=3)
    earlier = [random.integers(count + 2) for count in range(4)]

    def f(p):
        values = [jnp.sin(3 * p), p]
        for index, other in zip([first, *others], earlier, strict=True):
            values.append(OPERATIONS[index](values[-1], values[other]))
        return values[-1] + values[2]

    points = random.uniform(-1, 1, (20, 3))
    traced = trace(f, points[0])

    def rewritten(p):
        return traced.at_coordinates(list(p), fast=True)

    def results(g):
        return jax.vmap(lambda p: (g(p), jax.jacrev(g)(p)))

    # Compiled, XLA's own gradient of a maximum can miss the entry that it recomputes.
    for found, expected in zip(
        jax.jit(results(rewritten))(points), results(f)(points), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13 * abs(expected).max())


@pytest.mark.parametrize(
    "f",
    [
        lambda p: (p**2).sum(),
        lambda p: jnp.linalg.norm(p - 0.5),
        lambda p: jnp.sin(p @ K),
        lambda p: jnp.prod(jnp.sin(p)),
        lambda p: (abs(p[:2]) ** 3).sum() + p[-1],
        lambda p: p @ A @ p,
        jh.paper.f7,
    ],
)
def test_common_spellings_become_plain_arithmetic(f):
    traced = trace(f, K)
    program = jax.make_jaxpr(lambda *p: traced.at_coordinates(p, fast=True))(*K)
    names = {equation.primitive.name for equation in program.eqns}
    assert not names & {"reduce_sum", "reduce_prod", "dot_general", "concatenate", "stack"}
