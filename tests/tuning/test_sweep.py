import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhisto as jh
from jaxhisto.paper import f7, f8
from jaxhisto.sampling.running import numpy_up_to
from jaxhisto.tuning.problem import Problem
from jaxhisto.tuning.sweep import sweep_in_parts

SINGULAR = jh.Volumetric(1, 5, as_printed=True)


def step_and_point(p):
    return jnp.append(p**3, p[0] + p[1] > 0.77)


def one_by_one(functions, meshes, elements):
    def error(f, mesh, element):
        return jh.l1_error(f, jh.reconstruct(f, mesh, element))

    return [[[error(f, mesh, e) for mesh in meshes] for f in functions] for e in elements]


def test_mixed_families_give_the_errors_of_single_calls(jittered_mesh):
    own_nodes = jh.GeneralEdgeFace(jh.Beta(1, 2), means=jh.WeightedSums(np.eye(4)))
    elements = [*jh.paper.ELEMENTS, own_nodes]
    problem = [f7, step_and_point], [jh.cube_mesh(4), jittered_mesh(5)]
    np.testing.assert_allclose(jh.sweep(*problem, elements), one_by_one(*problem, elements), 1e-10)


def test_a_batch_counts_as_a_list_and_a_singular_element_is_nan():
    thetas, gammas = np.array([[0], [0.3], [1]]), [0.1, 0.5, 1, 2, 3, 4, 5]
    errors = jh.sweep(f8, jh.cube_mesh(4), jh.Volumetric(thetas, gammas, as_printed=True))
    singles = [jh.Volumetric(t, g, as_printed=True) for t in thetas[:, 0] for g in gammas]
    assert singles.pop() == SINGULAR
    np.testing.assert_allclose(errors[:-1], one_by_one([f8], [jh.cube_mesh(4)], singles), 1e-9)
    assert np.isnan(errors[-1]).all()


def test_a_traced_batch_gives_the_same():
    mesh, batch = jh.cube_mesh(4), jh.Interior([1, 2, 3])
    traced = jax.jit(lambda elements: jh.sweep(f8, mesh, elements))(batch)
    np.testing.assert_allclose(traced, jh.sweep(f8, mesh, batch), rtol=1e-10)


def test_parts_bound_the_memory_and_change_nothing():
    mesh, batch = jh.cube_mesh(4), jh.Interior(np.linspace(1, 2, 7))
    parts = list(sweep_in_parts(Problem(f8, mesh, None), [batch], most=3))
    assert [len(part) for part in parts] == [3, 3, 1]
    np.testing.assert_allclose(np.concatenate(parts), jh.sweep(f8, mesh, batch), rtol=1e-12)


def test_f_is_sampled_no_more_for_more_candidates():
    counted = []

    def count(points):
        counted.append(points[..., 0].size)
        return points[..., 0] ** 3

    def f(p):
        return jax.pure_callback(count, jax.typeof(p[0]), p, vmap_method="expand_dims")

    def samples(candidates):
        counted.clear()
        jh.sweep(f, jh.cube_mesh(2), jh.Interior(np.linspace(1, 2, candidates))).block_until_ready()
        return sum(counted)

    assert samples(40) <= samples(1) > 0


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([], 2, jh.Linear()), ValueError, "functions is empty"),
        ((f7, None, jh.Linear()), ValueError, "meshes is empty"),
        ((f7, 2, []), ValueError, "elements is empty"),
        ((f7, 2, jh.Interior([])), ValueError, "batch of elements is empty"),
        ((f7, 2, [jh.Interior]), TypeError, r"write Interior\(\)"),
        ((f7, 2, jax.tree.map(np.negative, jh.Interior())), ValueError, "gamma must be positive"),
    ],
)
def test_bad_input_is_refused(arguments, error, message):
    functions, n, elements = arguments
    with pytest.raises(error, match=message):
        jh.sweep(functions, [jh.cube_mesh(n)] if n else [], elements)


def test_functions_of_one_shape_share_a_kernel(caplog):
    powers = [lambda p, k=k: p[0] ** k for k in range(3, 7)]
    functions = [powers[0], lambda p: p**3, *powers[1:], jax.tree_util.Partial(jnp.dot, np.ones(3))]
    mesh, element = jh.cube_mesh(3), jh.Interior()
    with jax.log_compiles(), numpy_up_to(10_000):
        errors = jh.sweep(functions, mesh, element)
    # For each of the two shapes, the probe and the sweep.
    assert sum("Compiling jit(_one)" in message for message in caplog.messages) == 4
    np.testing.assert_allclose(errors, one_by_one(functions, [mesh], [element]), atol=1e-14)
