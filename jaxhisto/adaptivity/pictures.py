"""Triangles that follow the detail of a picture."""

import math
from collections.abc import Callable

import numpy as np

from jaxhisto.adaptivity.adapt import adapt
from jaxhisto.element.element import Element
from jaxhisto.element.quadrature import MAX_DEGREE
from jaxhisto.field.field import Field
from jaxhisto.mesh.mesh import Mesh, total_volume
from jaxhisto.sampling.image import Image, corners_of

_FIRST_CELLS = 128
#: The rule is chosen anew whenever the cells have grown so many times more.
_GROWTH = 8


def adapt_to_picture(
    image: Image,
    element: Element,
    tolerance: float | None,
    max_cells: int,
    progress: Callable[[int, float], None],
) -> tuple[Field, float]:
    """The field, and its mean error over the picture and its channels.

    `tolerance` is for that mean. `progress` gets the cells and the mean error of each step.
    """
    mesh = _first_mesh(image, min(_FIRST_CELLS, max_cells))
    pixels = math.prod(image.values.shape[:2])
    whole = total_volume(mesh) * image.values.size / pixels
    while True:
        limit = min(_GROWTH * mesh.n_cells, max_cells)
        result = adapt(
            image,
            mesh,
            element,
            tolerance=tolerance and tolerance * whole,
            max_cells=limit,
            degree=_degree(2 * pixels / limit),
            progress=lambda step: progress(step.cells, step.error / whole),
        )
        if result.status != "max_cells" or limit == max_cells:
            return result.field, result.error / whole
        mesh = result.field.mesh


def _first_mesh(image: Image, most: int) -> Mesh:
    """At most so many triangles over the picture, as halves of rectangles that are near square."""
    first, above, beside, _ = corners_of(image)
    sides, pairs = np.array([beside - first, above - first]), most // 2
    width, height = np.linalg.norm(sides, axis=1)
    nx = int(np.clip(np.sqrt(pairs * width / height), 1, pairs))
    ny = int(np.clip(round(nx * height / width), 1, pairs // nx))
    points = first + (np.indices((nx + 1, ny + 1)).reshape(2, -1).T / (nx, ny)) @ sides
    lowest = np.arange(len(points)).reshape(nx + 1, ny + 1)[:-1, :-1].reshape(-1, 1, 1)
    halves = np.array([[0, 1, ny + 2], [0, ny + 1, ny + 2]])
    return Mesh(points, (lowest + halves).reshape(-1, 3))


def _degree(pixels_a_cell: float) -> int:
    """Of a Gauss rule that has about a node for each pixel.

    A photograph is rough in every cell, so judging the cells one by one would only cost time.
    """
    return min(max(2 * round(math.sqrt(pixels_a_cell)), 12), MAX_DEGREE)
