import pickle
import re
from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from jaxhisto import AccuracyWarning, Volumetric, reconstruct
from jaxhisto.mesh.cube import cube_mesh
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.sampling.image import Image

OBLIQUE = np.array([[0, -2, 0.3, 5], [1.5, 0.1, 0, -7], [0.2, 0, 0.5, 4e6], [0, 0, 0, 1]])
VALUES = np.random.default_rng(0).normal(size=(4, 5, 3))


def world(index, affine=OBLIQUE):
    return np.asarray(index) @ affine[:3, :3].T + affine[:3, 3]


@pytest.mark.parametrize("values", [VALUES, VALUES[:, :1], VALUES[..., None] * [1, 2]])
@pytest.mark.parametrize("is_huge", [False, True])
def test_matches_scipy_up_to_the_outer_faces(values, is_huge, monkeypatch):
    if is_huge:
        monkeypatch.setattr("jaxhisto.sampling.image._MOST_FLATTENED", 0)
        values = values[:-1]  # a new shape is traced anew
    index = np.random.default_rng(1).uniform(size=(200, 3)) * values.shape[:3] - 0.5
    channels = np.moveaxis(values.reshape(*values.shape[:3], -1), -1, 0)
    expected = [map_coordinates(c, index.T, order=1, mode="nearest") for c in channels]
    result = jax.vmap(Image(values, affine=OBLIQUE))(world(index))
    assert result.shape == (200, *values.shape[3:])
    np.testing.assert_allclose(result.reshape(200, -1).T, expected, atol=1e-8)


@pytest.mark.parametrize("values", [VALUES[..., 0], VALUES])
def test_in_the_plane_it_is_bilinear_and_a_third_axis_is_colour(values):
    affine = OBLIQUE[np.ix_([0, 1, 3], [0, 1, 3])]
    index = np.random.default_rng(1).uniform(size=(200, 2)) * values.shape[:2] - 0.5
    channels = np.moveaxis(np.atleast_3d(values), -1, 0)
    expected = [map_coordinates(c, index.T, order=1, mode="nearest") for c in channels]
    image = pickle.loads(pickle.dumps(Image(values, affine=affine)))
    result = jax.vmap(image)(index @ affine[:2, :2].T + affine[:2, 2])
    assert (image.dimension, result.shape) == (2, (200, *values.shape[2:]))
    np.testing.assert_allclose(result.reshape(200, -1).T, expected, atol=1e-12)
    assert np.isnan(image(affine[:2] @ [-0.51, 0, 1])).all()


def test_the_mesh_must_have_the_images_coordinates():
    square, products = cube_mesh(2, dimension=2), np.indices((2, 2, 2)).prod(axis=0)
    surface = Mesh(np.asarray(square.points)[:, [0, 1, 1]] * [1, 1, 0] + [0, 0, 0.5], square.cells)
    picture = Image(products[..., 1], origin=(0, 0), spacing=1)
    volume = Image(products, origin=(0, 0, 0), spacing=1)
    assert reconstruct(picture, square, Volumetric()).integral() == pytest.approx(1 / 4)
    assert reconstruct(volume, surface, Volumetric()).integral() == pytest.approx(1 / 8)
    for image, mesh in [(picture, surface), (picture, cube_mesh(2)), (volume, square)]:
        with pytest.raises(ValueError, match=f"has {image.dimension} dimensions, but the mesh's"):
            reconstruct(image, mesh, Volumetric())
    with pytest.raises(ValueError, match=r"and the image \[-0.5, 1.5\] × \[-0.5, 1.5\];"):
        picture.check_covers(Mesh(2 * np.asarray(square.points), square.cells))


def test_nan_outside():
    index = [[-0.5, 4.5, 2.5], [-0.51, 0, 0], [0, 4.51, 0], [0, 0, 1e30], [np.nan, 0, 0]]
    result = jax.vmap(Image(VALUES, affine=OBLIQUE))(world(index))
    np.testing.assert_allclose(result, [VALUES[0, 4, 2]] + [np.nan] * 4)


def test_gradient_in_the_point_is_whole_at_the_outer_centres():
    values = np.tensordot([1.0, 2, 3], np.indices((3, 3, 3)), 1)
    image = Image(values, origin=(0, 0, 0), spacing=(0.5, -1, 2))
    points = np.array([[0, 0, 0], [0.5, -1, 2], [1, -2, 4], [0.3, -0.2, 1]])
    np.testing.assert_allclose(jax.vmap(jax.grad(image))(points), [[2, -2, 1.5]] * 4)


def test_gradient_in_the_values_is_an_image_of_weights():
    points = world([[1.25, 2, 0], [np.nan, 0, 0]])
    slope = jax.grad(lambda image: jnp.nansum(jax.vmap(image)(points)))(
        Image(VALUES, affine=OBLIQUE)
    )
    expected = np.zeros(VALUES.shape)
    expected[1:3, 2, 0] = 0.75, 0.25
    np.testing.assert_allclose(slope.values, expected, atol=1e-8)
    np.testing.assert_array_equal(slope.affine, OBLIQUE)


def test_float32_keeps_an_origin_that_it_cannot_hold():
    image = Image(np.indices((2, 9, 2))[1], origin=(0, 4e6 + 0.1, 0), spacing=1)
    with jax.numpy_dtype_promotion("strict"):
        value = image(np.float32([0, 4e6 + 3, 0]))
    assert value.dtype == np.float32
    assert value == pytest.approx(2.9, abs=1e-6)


def test_keeps_its_own_copy_and_can_be_pickled():
    values = VALUES.copy()
    image = Image(values, affine=OBLIQUE)
    values[:] = 0
    assert pickle.loads(pickle.dumps(image))(world([1, 2, 1])) == pytest.approx(VALUES[1, 2, 1])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_mesh_that_fills_the_image_is_covered_and_unused_points_do_not_count(dtype):
    cube, image = cube_mesh(2), Image(VALUES, affine=OBLIQUE)
    corners = world(np.asarray(cube.points) * VALUES.shape - 0.5).astype(dtype)
    too_far = pytest.warns(AccuracyWarning, match="64 bits")
    with too_far if dtype is np.float32 else nullcontext():
        mesh = Mesh(np.vstack([corners, np.zeros((1, 3), dtype)]), cube.cells)
    image.check_covers(mesh)
    assert np.isfinite(jax.vmap(image)(corners)).all()


def test_a_mesh_that_leaves_is_reported_even_while_the_values_are_traced():
    image, mesh = Image(VALUES, origin=(0.5, 0, 0), spacing=0.5), cube_mesh(2)
    message = (
        "by up to 0.25 (0.5 voxels), at 4 of its 8 vertices: the mesh spans [0, 1] × [0, 1] × "
        "[0, 1] and the image [0.25, 2.25] × [-0.25, 2.25] × [-0.25, 1.25]"
    )
    with pytest.raises(ValueError, match=re.escape(message)):
        jax.jit(lambda image: image.check_covers(mesh))(image)


@pytest.mark.parametrize(
    ("values", "geometry", "message"),
    [
        (np.ones((2, 2)), {"affine": OBLIQUE}, r"values must have shape.*\(2, 2\)"),
        (VALUES, {"spacing": 1}, "both origin and spacing, or affine"),
        (VALUES, {"spacing": 1, "affine": OBLIQUE}, "both origin and spacing, or affine"),
        (VALUES, {"origin": (0,), "spacing": 1}, r"origin must have shape \(3,\) or \(2,\)"),
        (VALUES, {"origin": (0, 0), "spacing": (1, 1, 1)}, r"spacing must have shape \(2,\)"),
        (VALUES, {"affine": np.ones((3, 3))}, r"must end in the row \[0, 0, 1\]"),
        (VALUES, {"origin": (0, 0, np.inf), "spacing": 1}, "origin must be finite"),
        (VALUES, {"origin": (0, 0, 0), "spacing": (1, 0, 1)}, "no volume"),
        (VALUES, {"affine": OBLIQUE.T}, "must end in the row"),
    ],
)
def test_bad_arguments(values, geometry, message):
    with pytest.raises(ValueError, match=message):
        Image(values, **geometry)


def test_misuse_says_what_to_do():
    with pytest.raises(TypeError, match="move the point instead"):
        jax.jit(lambda origin: Image(VALUES, origin=origin, spacing=1))(np.zeros(3))
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        Image(VALUES, affine=OBLIQUE)(np.eye(3))
