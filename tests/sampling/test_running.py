"""A little job is done in NumPy, with the results of the compiled kernels."""

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import threadpool_info

import jaxhisto as jh
from jaxhisto.sampling.running import numpy_up_to


def rough(p):
    return jnp.array([jh.paper.f8(p), abs(p[0] + p[1] - 0.4)])


def test_numpy_and_the_compiled_kernels_agree(jittered_mesh):
    mesh = jittered_mesh(6)

    def results():
        u = jh.reconstruct(rough, mesh, jh.Volumetric())
        errors = jh.l1_error(rough, u, smoothing=0.1, per_cell=True), jh.max_error(rough, u)
        return u.coefficients, *errors, jh.sweep(rough, mesh, jh.Interior(np.linspace(1, 2, 17)))

    with numpy_up_to(0):
        compiled = results()
    with numpy_up_to(1 << 30):
        for ours, theirs in zip(results(), compiled, strict=True):
            assert (type(ours), ours.dtype) == (type(theirs), theirs.dtype)
            np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)


def test_a_little_job_compiles_only_f(compilations):
    def f(p):
        return jnp.sinh(p[0]) + abs(p[1] - 0.37)

    def job():
        u = jh.reconstruct(f, jh.cube_mesh(4), jh.Volumetric())
        return jh.l1_error(f, u), jh.l2_error(f, u), jh.sweep(f, u.mesh, jh.Volumetric())

    threads = threadpool_info()
    assert compilations(job) == ["jit(at_points)"]
    assert threadpool_info()[: len(threads)] == threads


def test_a_small_array_that_changes_is_sent_again():
    table = np.ones(3)

    def integral():
        return jh.reconstruct(jax.tree_util.Partial(jnp.dot, table), mesh, jh.Linear()).integral()

    mesh = jh.cube_mesh(2)
    before = integral()
    table[1] = 3
    np.testing.assert_allclose([before, integral()], [1.5, 2.5])
