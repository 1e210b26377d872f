"""float32, and what importing does, each in a process of its own."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxhisto as jh

SINGLE = """
import sys, warnings
import jax, numpy as np, pytest
import jaxhisto as jh

for name in set(jh.__all__) - {"plot"}:
    getattr(jh, name)
assert not {"meshio", "matplotlib", "typer", "h5py", "nibabel"} & set(sys.modules)
assert not jax.config.jax_enable_x64
warnings.simplefilter("error")

f, mesh = jh.paper.f1, jh.cube_mesh(5)
errors = jh.sweep(f, mesh, [*jh.paper.ELEMENTS, jh.Volumetric(1, 5, as_printed=True)])
assert errors.dtype == np.float32
np.testing.assert_allclose(errors.ravel(), [0.063304, 0.034796, 0.018244, 0.027021, np.nan], 0.01)
for size in (0.01, 100):
    assert jh.FaceVolume(size, size).unisolvence().unisolvent
result = jh.tune(f, mesh, jh.Interior(8))
assert result.status == "converged" and result.error < 0.011512 * 1.01, result
slab = jh.reconstruct(lambda p: p[0] < 0.37, mesh, jh.Interior(1)).integral()
assert slab.dtype == np.float32 and abs(slab - 0.37) < 5e-4, slab
with pytest.warns(RuntimeWarning, match="rounding floor of float32"):
    jh.l1_error(jh.paper.f3, jh.reconstruct(jh.paper.f3, jh.cube_mesh(15), jh.Volumetric()))
with pytest.warns(RuntimeWarning, match="rounding to float32 moves points"):
    jh.Mesh(np.asarray(mesh.points, float) * 10.1 + 4e6, mesh.cells)
corner = np.array([5e5, 5.4e6, 100])
with pytest.warns(jh.AccuracyWarning, match="moves points.*64 bits"):
    block = jh.Mesh(np.asarray(mesh.points, float) * 30 + corner, mesh.cells)
g = lambda p: jh.paper.f5((p - corner) / 30)
with pytest.warns(jh.AccuracyWarning) as caught:
    jh.l1_error(g, jh.reconstruct(g, block, jh.Volumetric()))
assert any("64 bits" in str(warning.message) for warning in caught)
with pytest.raises(ValueError, match="no volume in float32.*jax_enable_x64"):
    jh.Mesh(np.asarray(mesh.points, float) * 0.1 + 4e6, mesh.cells)
"""


def test_float32_is_the_default_and_works():
    run = subprocess.run([sys.executable, "-c", SINGLE], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("f", [jh.paper.f1, jh.paper.f6], ids=["smooth", "probed"])
def test_the_inputs_precision_is_followed_without_implicit_promotion(f):
    cube, element = jh.cube_mesh(3), jh.Volumetric(np.float32(0.5), np.float32(2))
    mesh = jh.Mesh(np.asarray(cube.points, np.float32), cube.cells)

    def loss(element):
        u = jh.reconstruct(f, mesh, element)
        return jh.l1_error(f, u, smoothing=0.01), (u.coefficients, element.dof_matrix())

    with jax.numpy_dtype_promotion("strict"):
        results = jax.eval_shape(jax.value_and_grad(loss, has_aux=True), element)
    assert {leaf.dtype for leaf in jax.tree.leaves(results)} == {np.dtype(np.float32)}
