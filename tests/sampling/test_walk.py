import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxhisto as jh
from jaxhisto.sampling.walk import Detour, walk


def weigh(factor, block, rows):
    return factor * block.volumes[:, None] * rows


def add_up(factor, block, rows):
    return weigh(factor, block, rows).sum(axis=0)


@pytest.mark.parametrize("share", [0, 0.1, 1])
@pytest.mark.parametrize("transform", [lambda work: work, jax.jit], ids=["eager", "jit"])
def test_marked_cells_take_the_detour_and_each_cell_counts_once(share, transform, jittered_mesh):
    mesh, rng = jittered_mesh(6), np.random.default_rng(0)
    marked, rows = rng.random(mesh.n_cells) < share, rng.random((mesh.n_cells, 2))

    def work(marked):
        return [
            walk(
                Partial(kernel, 1.0),
                mesh,
                rows,
                block=16,
                total=kernel is add_up,
                detour=Detour(marked, Partial(kernel, -3.0), 7),
            )
            for kernel in (weigh, add_up)
        ]

    each, total = transform(work)(marked)
    expected = (np.where(marked, -3, 1) * mesh.volumes())[:, None] * rows
    np.testing.assert_allclose(each, expected, rtol=1e-12)
    np.testing.assert_allclose(total, expected.sum(axis=0), rtol=1e-12)


def test_a_batch_takes_no_more_detour_blocks_than_its_worst_member():
    mesh, calls = jh.cube_mesh(4), []

    def counted(block):
        jax.debug.callback(lambda: calls.append(None))
        return -block.volumes

    def work(count):
        detour = Detour(jnp.arange(mesh.n_cells) < count, Partial(counted), 4)
        return walk(Partial(lambda block: block.volumes), mesh, block=64, detour=detour)

    signs = jax.vmap(work)(np.array([0, 9, 2]))
    jax.effects_barrier()
    assert (signs < 0).sum(axis=1).tolist() == [0, 9, 2]
    assert len(calls) == 3
