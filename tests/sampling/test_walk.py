import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxhisto as jh
from jaxhisto.sampling.blocks import Output
from jaxhisto.sampling.walk import Pass, walk


def weigh(factor, block, rows):
    weighed = factor * block.volumes[:, None] * rows
    return Output(weighed, weighed.sum(axis=0))


@pytest.fixture(params=["eager", "jit", "direct", "direct, in one program"])
def transform(request, monkeypatch):
    """The direct loops are those of a CPU that is split into devices."""
    monkeypatch.setattr("jaxhisto.sampling.walk.has_cpu_devices", lambda: "direct" in request.param)
    if "one program" in request.param:
        monkeypatch.setattr("jaxhisto.sampling.walk._MOST_LOOSE_CHUNKS", 0)
    return jax.jit if request.param == "jit" else lambda work: work


@pytest.mark.parametrize("first", [1.0, None])
def test_marked_cells_take_their_own_pass_and_each_cell_counts_once(
    first, transform, jittered_mesh
):
    mesh, rng = jittered_mesh(6), np.random.default_rng(0)
    rows = rng.random((mesh.n_cells, 2))
    passes = [first and Pass(Partial(weigh, first), 2), Pass(Partial(weigh, -3.0), 7)]
    work = transform(lambda marked: walk(passes, mesh, rows, route=marked))
    for share in (0, 0.1, 0.99, 1):
        marked = rng.random(mesh.n_cells) < share
        each, total = work(marked)
        expected = (np.where(marked, -3, first or 0) * mesh.volumes())[:, None] * rows
        np.testing.assert_allclose(each, expected, rtol=1e-12)
        np.testing.assert_allclose(total, expected.sum(axis=0), rtol=1e-12)


def test_a_batch_takes_no_more_detour_blocks_than_its_worst_member():
    mesh, calls = jh.cube_mesh(4), []

    def counted(block):
        jax.debug.callback(lambda: calls.append(None))
        return Output(-block.volumes)

    def work(count):
        passes = [Pass(Partial(lambda block: Output(block.volumes)), 64), Pass(Partial(counted), 4)]
        return walk(passes, mesh, route=jnp.arange(mesh.n_cells) < count).rows

    signs = jax.vmap(work)(np.array([0, 9, 2]))
    jax.effects_barrier()
    assert (signs < 0).sum(axis=1).tolist() == [0, 9, 2]
    assert len(calls) == 3
