import pickle

import jax
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import jaxhisto as jh
from jaxhisto.element.simplex import TRIANGLE, quadratic_basis

NOISE = 0.005
LATTICE = TRIANGLE.lattice(6)


def bump(points):
    return np.exp(-30 * ((points - [0.45, 0.55]) ** 2).sum(axis=-1))


def block(points):
    return 1.0 * (abs(points - 0.5).max(axis=-1) < 0.25)


def measured(f, starts, ends):
    places = starts[:, None] + (np.arange(2000)[:, None] + 0.5) / 2000 * (ends - starts)[:, None]
    return f(places).mean(axis=1) * np.linalg.norm(ends - starts, axis=1)


def samples(u):
    return quadratic_basis(LATTICE) @ np.asarray(u.coefficients).T


def error(f, u):
    corners = np.asarray(u.mesh.points)[np.asarray(u.mesh.cells)]
    return abs(samples(u) - f(LATTICE @ corners).T).mean()


@pytest.fixture(scope="module")
def ends():
    """From one side of the square to another."""
    random = np.random.default_rng(0)
    ends, sides = random.random((2, 600, 2)), random.random((600, 4)).argsort(axis=1).T
    for points, side in zip(ends, sides, strict=False):
        points[np.arange(600), side % 2] = side // 2
    return ends


@pytest.fixture(scope="module")
def rays(ends):
    return jh.Rays(jh.cube_mesh(7, dimension=2), *ends)


@pytest.fixture(scope="module")
def values(ends):
    return measured(bump, *ends) + NOISE * np.random.default_rng(1).normal(size=600)


@pytest.mark.parametrize("options", [{}, {"bounds": (-5, 5)}])
def test_exact_data_give_back_a_quadratic(jittered_mesh, quadratic_on, options):
    mesh = jittered_mesh(3)
    rays = jh.Rays(mesh, *np.random.default_rng(0).uniform(-0.3, 1.3, (2, 1000, 3)))
    coefficients = quadratic_on(mesh).coefficients()
    result = jh.from_line_integrals(rays.matrix() @ coefficients.ravel(), rays, **options)
    assert result.converged
    np.testing.assert_allclose(result.field.coefficients, coefficients, atol=1e-3)


def test_it_minimises_the_stated_objective(rays, values):
    u = jh.from_line_integrals(values, rays, noise=0.1, regularisation=3).field
    # Along u itself the derivative vanishes: ⟨Au, y − Au⟩ / noise² = α ∫|∇u|².
    corners = np.asarray(u.mesh.points)[np.asarray(u.mesh.cells)]
    gradients = np.asarray(u.gradient((np.eye(3) / 2 + 1 / 6) @ corners))
    fitted = rays.matrix() @ np.ravel(u.coefficients)
    roughness = (gradients**2).sum(axis=-1).mean()
    assert fitted @ (values - fitted) / 0.1**2 == pytest.approx(3 * roughness, rel=1e-5)


def test_the_noise_or_cross_validation_chooses_nearly_the_best_weight(rays, values):
    fitted = jh.from_line_integrals(values, rays, noise=NOISE)
    assert (fitted.status, fitted.misfit) == ("converged", pytest.approx(NOISE, rel=0.01))
    others = fitted.regularisation * np.logspace(-3, 2, 6)
    fields = (jh.from_line_integrals(values, rays, noise=NOISE, regularisation=a) for a in others)
    best = min(error(bump, each.field) for each in fields)
    assert error(bump, fitted.field) < 1.5 * best
    assert error(bump, jh.from_line_integrals(values, rays).field) < 1.5 * best
    assert pickle.loads(pickle.dumps(fitted)).misfit == fitted.misfit


def test_a_ray_counts_as_little_as_its_noise_says(rays, values):
    noise = np.where(np.arange(600) % 10, NOISE, 5)
    spoilt = values + (noise > 1) * 5 * (-1) ** (np.arange(600) // 10)
    assert error(bump, jh.from_line_integrals(spoilt, rays, noise=noise).field) < 0.015


def test_a_few_very_precise_rays_do_not_mislead_the_search(rays, values):
    exact = rays.matrix() @ np.ravel(jh.from_line_integrals(values, rays).field.coefficients)
    precise = np.arange(600) < 1
    noise = np.where(precise, 1e-6 * NOISE, NOISE)
    result = jh.from_line_integrals(np.where(precise, exact, values), rays, noise=noise)
    assert (result.status, result.misfit) == ("converged", pytest.approx(NOISE, rel=0.03))


def test_a_worthless_ray_does_not_blunt_the_edges(rays, values):
    noise = np.where(np.arange(600), NOISE, 1e9)
    u, v = (
        jh.from_line_integrals(each, rays, noise=noise, regularisation=1e3, penalty="edges").field
        for each in (values, values + 1e9 * (noise > 1))
    )
    np.testing.assert_allclose(samples(v), samples(u), atol=1e-4)


def with_slivers(rays, ends, width):
    points = np.array(rays.mesh.points)
    points[np.isclose(points[:, 0], 0.5), 0] = 1 / 3 + width
    return jh.Rays(jh.Mesh(points, rays.mesh.cells), *ends)


@pytest.mark.parametrize(
    "options",
    [
        {"regularisation": 0.1},
        {"regularisation": 0.1, "bounds": (0, None)},
        {"regularisation": 10, "penalty": "edges"},
        {},
    ],
    ids=str,
)
def test_slivers_do_not_stop_the_solver_early(rays, ends, values, options):
    thin, thinner = (
        samples(jh.from_line_integrals(values, with_slivers(rays, ends, width), **options).field)
        for width in (1e-6, 1e-9)
    )
    np.testing.assert_allclose(thinner, thin, atol=2e-4)


@pytest.mark.parametrize(
    ("height", "options"), [(1e-3, {"bounds": (0, None)}), (1e-5, {"noise": 0.05})], ids=str
)
def test_a_thin_slab_is_smoothed_along_its_length(rays, ends, height, options):
    def fitted(size):
        slab = jh.Rays(jh.Mesh(np.asarray(rays.mesh.points) * size, rays.mesh.cells), *ends * size)
        values = measured(lambda p: np.exp(-30 * (p[..., 0] - 0.45) ** 2), *ends * size)
        values += 0.05 * np.random.default_rng(1).normal(size=600)
        return samples(jh.from_line_integrals(values, slab, **options).field)

    np.testing.assert_allclose(fitted([1, height]), fitted([1, 0.01]), atol=0.03)


def two_bodies(rays, ends):
    """The rays through the square without its middle, and which cells are on the right."""
    points, cells = np.asarray(rays.mesh.points), np.asarray(rays.mesh.cells)
    x = points[cells, 0].mean(axis=1)
    apart = abs(x - 0.5) > 1 / 6
    return jh.Rays(jh.Mesh(points, cells[apart]), *ends), x[apart] > 0.5


def test_exact_data_give_back_the_constants_of_separate_bodies(rays, ends):
    rays, right = two_bodies(rays, ends)
    levels = 1 + 2 * right
    values = rays.matrix() @ np.outer(levels, [1, 1, 1, 0, 0, 0]).ravel()
    result = jh.from_line_integrals(values, rays, noise=NOISE)
    np.testing.assert_allclose(samples(result.field) - levels, 0, atol=NOISE)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": NOISE},
        {"regularisation": np.inf},
        {"regularisation": 1e14, "penalty": "edges"},
        {"regularisation": 1e9, "bounds": (0, 2.9)},
    ],
    ids=str,
)
def test_separate_bodies_keep_their_own_constants(rays, ends, options):
    rays, right = two_bodies(rays, ends)
    lengths = np.column_stack(
        [rays.matrix() @ np.outer(side, [1, 1, 1, 0, 0, 0]).ravel() for side in (~right, right)]
    )
    values = lengths @ [1, 3] * (1 + 1e-3 * np.random.default_rng(0).normal(size=600))
    levels = lsq_linear(lengths, values, options.get("bounds", (-9, 9)), "bvls").x
    result = jh.from_line_integrals(values, rays, **options)
    np.testing.assert_allclose(samples(result.field) - levels[1 * right], 0, atol=1e-6)


def test_a_body_that_the_rays_only_graze_is_doubted(rays, ends, values):
    speck = (
        ends[1, 0] + 0.1 * (ends[1, 0] - ends[0, 0]) + 1e-4 * np.array([[-1, -1], [2, 0], [0, 2]])
    )
    mesh = jh.Mesh(np.vstack([rays.mesh.points, speck]), np.vstack([rays.mesh.cells, [49, 50, 51]]))
    longer = jh.Rays(mesh, ends[0], 2 * ends[1] - ends[0])
    with pytest.warns(jh.AccuracyWarning, match="cross one too little"):
        jh.from_line_integrals(values, longer, noise=NOISE)


def test_one_ray_cannot_tell_two_bodies_apart():
    mesh = jh.Mesh([[0, 0], [1, 0], [0, 1], [2, 0], [3, 0], [2, 1]], [[0, 1, 2], [3, 4, 5]])
    with pytest.warns(jh.AccuracyWarning, match="cross one too little"):
        jh.from_line_integrals([1], jh.Rays(mesh, [[0, 0.5]], [[3, 0.5]]), noise=0.1)


@pytest.mark.parametrize("spare_mib", [0, 1])
def test_the_fit_is_the_same_with_less_or_no_memory_to_spare(rays, values, monkeypatch, spare_mib):
    expected = jh.from_line_integrals(values, rays)
    # As in a large fit: work goes in several parts, and 1 MiB holds only some of the pieces.
    monkeypatch.setattr("jaxhisto.fit.tomography.ray_operator._BYTES_A_PIECE", 400)
    monkeypatch.setattr("jaxhisto.fit.tomography.slopes._CELLS_AT_ONCE", 20)
    monkeypatch.setattr("jaxhisto.fit.tomography.weights._BLOCK", 64)
    found = jh.from_line_integrals(values, rays, spare_mib=spare_mib)
    assert found.regularisation == pytest.approx(expected.regularisation, rel=0.01)
    np.testing.assert_allclose(samples(found.field), samples(expected.field), atol=1e-4)


def test_bounds_that_shut_out_the_values_are_doubted(rays, values):
    with pytest.warns(jh.AccuracyWarning, match="beyond the bounds"):
        jh.from_line_integrals(-values, rays, regularisation=1, bounds=(0, None))
    only_noise = np.random.default_rng(0).normal(size=(600, 4))
    assert jh.from_line_integrals(only_noise, rays, regularisation=9, bounds=(0, None)).converged


def test_bounds_hold_within_the_cells(rays, values):
    assert samples(jh.from_line_integrals(values, rays).field).min() < -0.01
    result = jh.from_line_integrals(values, rays, bounds=(0, 0.9))
    assert result.converged
    assert 0 <= samples(result.field).min() < samples(result.field).max() <= 0.9
    assert error(bump, result.field) < 0.015


def test_the_penalty_for_edges_recovers_a_block_better(ends):
    few = ends[:, :150]
    rays = jh.Rays(jh.cube_mesh(11, dimension=2), *few)
    values = measured(block, *few) + 0.02 * np.random.default_rng(1).normal(size=150)
    smooth, edges = (
        error(block, jh.from_line_integrals(values, rays, noise=0.02, penalty=penalty).field)
        for penalty in ("smooth", "edges")
    )
    assert edges < 0.7 * smooth


@pytest.mark.parametrize("penalty", ["smooth", "edges"])
def test_units_make_no_difference(rays, ends, values, penalty):
    small = jh.Rays(jh.Mesh(1e-6 * np.asarray(rays.mesh.points), rays.mesh.cells), *(1e-6 * ends))
    u = jh.from_line_integrals(values, rays, noise=NOISE, penalty=penalty).field
    v = jh.from_line_integrals(1e-15 * values, small, noise=1e-15 * NOISE, penalty=penalty).field
    np.testing.assert_allclose(1e9 * samples(v), samples(u), atol=2e-3)


def test_each_step_of_a_series_is_fitted_as_if_alone(rays, values):
    series = np.stack([values, 0 * values, 3 * np.asarray(rays.lengths)], axis=1)
    result = jh.from_line_integrals(series, rays, noise=NOISE)
    alone = jh.from_line_integrals(values, rays, noise=NOISE)
    assert result.regularisation.tolist() == pytest.approx([alone.regularisation, np.inf, np.inf])
    coefficients = np.asarray(result.field.coefficients)
    np.testing.assert_allclose(coefficients[..., 0], alone.field.coefficients, atol=1e-6)
    np.testing.assert_allclose(coefficients[:, :3, 1:] - [0, 3], 0, atol=1e-12)
    again = jh.from_line_integrals(series, rays, noise=NOISE, regularisation=result.regularisation)
    np.testing.assert_allclose(again.field.coefficients, coefficients, atol=1e-4)


def test_cells_that_no_ray_sees_are_named_and_filled_in(rays):
    mesh = jh.Mesh(np.vstack([rays.mesh.points, [9, 9]]), rays.mesh.cells)
    low = jh.Rays(mesh, [[0, 0.1], [0, 0.4], [0, 2]], [[1, 0.1], [1, 0.4], [1, 2]])
    with pytest.warns(jh.AccuracyWarning, match="1 of the rays miss"):
        result = jh.from_line_integrals([1, 2, 7], low, noise=0.01)
    rows = (6 * np.asarray(mesh.points)[np.asarray(mesh.cells), 1].mean(axis=1)).astype(int)
    np.testing.assert_array_equal(result.unseen, ~np.isin(rows, [0, 2]))
    np.testing.assert_allclose(samples(result.field)[:, rows > 3], 2, atol=0.1)


def test_what_was_not_reached_is_said(rays, values):
    with pytest.warns(jh.AccuracyWarning, match="times the noise"):
        result = jh.from_line_integrals(values, rays, noise=NOISE / 10)
    assert (result.status, result.converged) == ("noise_not_reached", False)
    assert error(bump, result.field) < 0.015
    for bounds in (None, (0, None)):
        with pytest.warns(jh.AccuracyWarning, match="within 2 iterations"):
            result = jh.from_line_integrals(
                values, rays, regularisation=1e-3, bounds=bounds, max_steps=2
            )
        assert result.status == "max_steps"


def test_single_precision(ends, values):
    with jax.enable_x64(False):
        u = jh.from_line_integrals(values, jh.Rays(jh.cube_mesh(7, dimension=2), *ends)).field
        assert u.coefficients.dtype == np.float32
        assert error(bump, u) < 0.015


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": np.ones(599)}, r"shape \(599,\), expected \(600,\)"),
        ({"values": np.where(np.arange(600) == 7, np.inf, 1)}, r"values\[7\] is inf"),
        ({"noise": 0}, "noise must be above zero"),
        ({"noise": np.ones(3)}, r"noise has shape \(3,\)"),
        ({"regularisation": -1}, "above zero, got -1"),
        ({"bounds": (1, 0)}, "the lower first"),
        ({"spare_mib": -1}, "spare_mib must be a whole number"),
        ({"penalty": "tv"}, '"smooth" or "edges"'),
    ],
)
def test_bad_input_is_refused(rays, options, message):
    with pytest.raises(ValueError, match=message):
        jh.from_line_integrals(**{"values": np.ones(600), "rays": rays, **options})
