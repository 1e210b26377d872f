import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxhisto as jh
from jaxhisto.mesh.mesh import host_arrays, total_volume
from jaxhisto.mesh.quality import qualities_of
from jaxhisto.tuning import moving, steps

ELEMENT = jh.Volumetric(0.5, 2)
CUBE, SQUARE = jh.cube_mesh(7), jh.cube_mesh(9, dimension=2)


def front(sharpness=20.0, slopes=(1.0, 0.5, 0.0), bends=(0.0, 0.0, 0.2), level=0.8):
    """All fronts are one program, which compiles once for each dimension."""

    def f(p):
        terms = (a * x + b * x * x for x, a, b in zip(p, slopes, bends, strict=False))
        return jnp.tanh(sharpness * (sum(terms) - level))

    return f


ARC = front(bends=(0.0, 0.4))


def dense_error(f, mesh, element=ELEMENT, degree=21):
    """By Gauss rules, which share no node with descent or with its judge."""
    return float(jh.l1_error(f, jh.reconstruct(f, mesh, element, degree=degree), degree=degree))


def assert_sound(result, start, least=None):
    points, cells = host_arrays(start)
    first = qualities_of(points, cells)
    least = np.minimum(0.1, abs(first) / 2) if least is None else np.minimum(least, abs(first))
    for step in result.history:
        moved, same_cells = host_arrays(step.mesh)
        assert np.array_equal(same_cells, cells)
        assert moved.dtype == points.dtype
        assert (np.sign(first) * qualities_of(moved, cells) >= least).all()
        rounding = 100 * float(np.finfo(points.dtype).eps)
        assert total_volume(step.mesh) == pytest.approx(total_volume(start), rel=rounding)
    assert result.error == min(step.error for step in result.history)


@pytest.mark.parametrize(
    ("f", "gain"),
    [
        (front(), 20),
        (jh.paper.f2, 2.5),
        (front(15.0, (0.0, 0.0, 0.0), (1.0, 1.0, 1.0), 0.7), 6),
        (front(30.0, (0.3, -1.0, 0.6), (0.3, 0.0, 0.0), 0.1), 6),
    ],
    ids=["front", "f2", "sphere", "oblique"],
)
def test_gains_on_the_cube_hold_by_an_independent_rule(f, gain):
    result = jh.tune_mesh(f, CUBE, ELEMENT, max_steps=80)
    assert_sound(result, CUBE)
    assert dense_error(f, result.mesh) == pytest.approx(result.error, rel=0.02)
    assert dense_error(f, result.mesh) < dense_error(f, CUBE) / gain
    before, after = np.asarray(CUBE.points), np.asarray(result.mesh.points)
    on_sides = np.isin(before, [0, 1])
    assert np.array_equal(after[on_sides], before[on_sides])
    assert (after != before)[on_sides.any(axis=1)].any()


def test_a_real_mesh_gains_and_its_regions_keep_their_volumes(shared_meshes):
    mesh, data = jh.read_mesh_data(shared_meshes / "nested_cubes.msh")
    tags, f = data["gmsh:physical"], front(10.0)
    result = jh.tune_mesh(f, mesh, ELEMENT, regions=tags, max_steps=60)
    assert_sound(result, mesh)
    assert dense_error(f, result.mesh) < dense_error(f, mesh) / 2.5
    before, after = (np.bincount(tags, m.volumes()) for m in (mesh, result.mesh))
    assert np.count_nonzero(before) > 1
    np.testing.assert_allclose(after, before, rtol=1e-13)


# The path depends on rounding. On some, the sampler doubts a cell; the error must hold even so.
@pytest.mark.filterwarnings("ignore:f is unresolved")
def test_a_narrow_peak_is_not_hidden_between_the_nodes():
    peak = jh.parse_formula("exp(-30000*((x-0.31)^2 + (y-0.42)^2))")
    result = jh.tune_mesh(peak, jh.cube_mesh(5, dimension=2), ELEMENT, max_steps=100)
    # Each cell as 256, for the field that the result's mesh gives.
    u, fine = jh.reconstruct(peak, result.mesh, ELEMENT), result.mesh
    for _ in range(8):
        fine = jh.refine(fine, np.ones(fine.n_cells, bool)).mesh
    error = jh.l1_error(peak, jh.reconstruct(u, fine, ELEMENT, degree=4), degree=15)
    assert error == pytest.approx(result.error, rel=0.05)
    assert result.error < 0.6 * result.history[0].error


def test_the_gradient_is_that_of_the_loss(monkeypatch):
    def check(optimizer, landscape, start, *_, **__):
        slope, visit = np.random.default_rng(0).normal(size=start.shape), jax.jit(steps.visit)
        here, ahead, behind = (visit(landscape, start + h * slope) for h in (0, 1e-6, -1e-6))
        assert here.gradient[-1] != 0
        assert float(ahead.value - behind.value) / 2e-6 == pytest.approx(
            float(here.gradient @ slope)
        )
        raise StopIteration

    monkeypatch.setattr(moving, "Descent", check)
    with pytest.raises(StopIteration):
        jh.tune_mesh(ARC, SQUARE, jh.Interior(3), tune_element=True, degree=6)


def test_points_regions_and_a_least_quality_are_kept():
    points, cells = host_arrays(SQUARE)
    tags, held = points[cells, 1].mean(axis=1) < 0.25, np.array([30, 31, 50])
    result = jh.tune_mesh(
        ARC, SQUARE, ELEMENT, regions=tags, fixed_points=held, min_quality=0.6, max_steps=60
    )
    moved = np.asarray(result.mesh.points)
    assert_sound(result, SQUARE, 0.6)
    assert np.array_equal(moved[held], points[held])
    assert (moved[points[:, 1] == 0.25, 1] == 0.25).all()
    assert result.mesh.volumes()[tags].sum() == pytest.approx(0.25, rel=1e-14)
    assert result.error < result.history[0].error / 2


def test_cells_that_start_below_the_least_quality_are_held():
    points, cells = host_arrays(SQUARE)
    points = points + 0.05 * (np.arange(len(points)) == 40)[:, None] * [1, -1]
    mesh, is_poor = jh.Mesh(points, cells), abs(qualities_of(points, cells)) < 0.6
    result = jh.tune_mesh(ARC, mesh, ELEMENT, min_quality=0.6, max_steps=20)
    assert is_poor.any()
    assert np.array_equal(result.mesh.points[cells[is_poor]], points[cells[is_poor]])
    assert result.error < result.history[0].error
    with pytest.warns(UserWarning, match="no point can move"):
        assert jh.tune_mesh(ARC, mesh, ELEMENT, min_quality=0.99).mesh is mesh


def test_the_element_is_tuned_in_the_same_descent():
    alone = jh.tune_mesh(ARC, SQUARE, jh.Interior(9), max_steps=60)
    both = jh.tune_mesh(ARC, SQUARE, jh.Interior(9), tune_element=True, max_steps=60)
    assert alone.element == jh.Interior(9)
    assert 1 < both.element.gamma < 2.5
    assert both.error < 0.9 * alone.error
    assert dense_error(ARC, both.mesh, both.element) == pytest.approx(both.error, rel=0.02)


def test_several_functions_are_weighed():
    functions = [ARC, lambda p: jnp.stack([jnp.exp(-30 * p @ p), p[0] ** 3])]
    result = jh.tune_mesh(functions, SQUARE, ELEMENT, weights=[1, 20], max_steps=40)
    before, after = (
        np.ravel(jh.sweep(functions, m, ELEMENT).tolist()) for m in (SQUARE, result.mesh)
    )
    assert result.error == pytest.approx(after[0] + 20 * after[1], rel=1e-9)
    assert (after < before).all()


def test_float32_far_from_the_origin_and_in_small_units():
    points, cells = host_arrays(SQUARE)
    mesh = jh.Mesh((1e-6 * (points + 20)).astype(np.float32), cells)
    result = jh.tune_mesh(lambda p: ARC(1e6 * p - 20), mesh, ELEMENT, max_steps=40)
    assert_sound(result, mesh)
    assert result.error < result.history[0].error / 6


@pytest.mark.parametrize(
    ("optimizer", "gain"), [(optax.adam(0.05), 6), (optax.lbfgs(), 6), (optax.sgd(1e3), 1)]
)
def test_other_optimisers_keep_the_mesh_sound_even_if_wild(optimizer, gain):
    result = jh.tune_mesh(ARC, SQUARE, ELEMENT, optimizer, max_steps=100)
    assert_sound(result, SQUARE)
    assert result.error <= result.history[0].error / gain


@pytest.mark.parametrize("place", [0.37, 0.5], ids=["through cells", "along faces"])
def test_a_jump_is_reported_and_nothing_worse_is_returned(place):
    def f(p):
        return (p[0] < place) + 0.1 * jnp.exp(3 * p[0] * p[1])

    with pytest.warns(jh.AccuracyWarning, match="does not see a jump move"):
        result = jh.tune_mesh(f, SQUARE, ELEMENT, max_steps=40)
    before, after = (jh.sweep(f, mesh, ELEMENT).item() for mesh in (SQUARE, result.mesh))
    assert result.error == pytest.approx(after)
    assert after <= before
    if place == 0.5:
        points, cells = host_arrays(SQUARE)
        sides = points[cells, 0].mean(axis=1) < place
        assert jh.tune_mesh(f, SQUARE, ELEMENT, regions=sides, max_steps=20).error < before / 1.5


def test_progress_statuses_and_ctrl_c(monkeypatch):
    seen = []
    result = jh.tune_mesh(ARC, SQUARE, ELEMENT, max_steps=45, progress=seen.append)
    assert seen == result.history
    assert [step.steps for step in seen] == [0, 20, 40, 45]
    assert result.message == "stopped after 45 steps: it reached max_steps before it converged"
    assert np.array_equal(pickle.loads(pickle.dumps(result)).mesh.points, result.mesh.points)
    assert jh.tune_mesh(ARC, SQUARE, ELEMENT, max_steps=5000).status in ("stalled", "converged")
    exact = jh.tune_mesh(lambda p: p @ p, SQUARE, ELEMENT)
    assert (exact.status, exact.mesh) == ("converged", SQUARE)

    real, left = steps.advance, iter(range(10, -1, -1))

    def advance(*arguments):
        if not next(left):
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(steps, "advance", advance)
    with pytest.raises(KeyboardInterrupt) as caught:
        jh.tune_mesh(ARC, SQUARE, ELEMENT)
    assert caught.value.result.status == "interrupted"
    assert caught.value.result.error < seen[0].error / 2
    assert_sound(caught.value.result, SQUARE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": [1, 2]}, "a tag for each of the 128 cells"),
        ({"fixed_points": [81]}, "indices from 0 to 80"),
        ({"fixed_points": [[0.5, 0.5]]}, "indices from 0 to 80"),
        ({"fixed_points": np.arange(81) % 2}, "looks like a mask"),
        ({"fixed": np.array([3, 4])}, "to hold points, give fixed_points"),
        ({"min_quality": 1}, "must be below 1"),
        ({"min_quality": 0}, "must be a positive number"),
        ({"weights": [1, 2]}, "a number for each of the 1 functions"),
        ({"optimizer": optax.contrib.sophia(0.1)}, "needs second derivatives"),
        ({"mesh": jh.Mesh(np.eye(3), [[0, 1, 2]])}, "has triangles in space"),
        ({"functions": lambda p: jnp.log(p[0] - 0.5)}, "is not finite"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jh.tune_mesh(**{"functions": ARC, "mesh": SQUARE, "element": ELEMENT} | options)
