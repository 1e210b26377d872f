import os
import subprocess
import sys

SCRIPT = """
import pickle
import jax, numpy as np
import jaxhisto as jh

assert jax.device_count() == 3
random = np.random.default_rng(0)
square, (starts, ends) = jh.cube_mesh(6, dimension=2), random.random((2, 400, 2))
points, cells = np.asarray(square.points), np.asarray(square.cells)
mesh = jh.Mesh(points, cells, devices=jax.devices())
rays = jh.Rays(mesh, starts, ends)
assert not (pickle.loads(pickle.dumps(rays)).matrix() != rays.matrix()).nnz
coefficients = np.hstack([points[cells, 0], np.zeros((50, 3))])
exact = (starts + ends)[:, 0] / 2 * np.linalg.norm(ends - starts, axis=1)
np.testing.assert_allclose(rays(jh.Field(mesh, coefficients)), exact, 1e-12)
np.testing.assert_allclose(np.ravel(rays.adjoint(exact)), rays.matrix().T @ exact, 1e-12)
result = jh.from_line_integrals(exact, rays, regularisation=1e-9)
np.testing.assert_allclose(result.field.coefficients, coefficients, atol=1e-3)
"""


def test_three_devices_share_fifty_cells():
    settings = {"JAX_NUM_CPU_DEVICES": "3", "JAX_ENABLE_X64": "1"}
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, env=os.environ | settings)
