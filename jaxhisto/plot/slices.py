"""A field on tetrahedra, on a plane through them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxhisto.base.arguments import real_array, whole_number
from jaxhisto.base.sharding import to_host
from jaxhisto.field.field import Field, require_field
from jaxhisto.mesh.bounds import Box
from jaxhisto.mesh.kinds import PLANAR, SOLID, SURFACE, kind_name, kind_of, require_kind
from jaxhisto.mesh.mesh import host_arrays
from jaxhisto.mesh.section import section
from jaxhisto.plot.axes import axes_or_new
from jaxhisto.plot.raster import MOST_PIXELS, Window, add_colour_bar, draw_edges, one_number

#: A point so many roundings from a face is clearly on one side of it.
_CLEAR_ULPS = 32


def field_slice(
    u: Field,
    *,
    normal: Any = (0, 0, 1),
    origin: Any = None,
    component: int | None = None,
    pixels: int = 600,
    label: str = "u",
    edges: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The field on the plane through `origin`, by default the middle of the mesh's box.

    An array value is shown by its length, or by one `component` of it, flattened.
    `pixels` is the picture's longer side, and `label` names the colour bar.
    `edges` draws the outline of each cell on the plane, more thinly where the cells are small.
    Where the plane lies in a face between two cells, it shows the one that `normal` points into.
    """
    pixels = whole_number("pixels", pixels, 2, MOST_PIXELS)
    if (kind := kind_of(require_field(u).mesh)) in (PLANAR, SURFACE):
        raise ValueError(
            f"a slice needs tetrahedra, but this mesh has {kind_name(kind)}; draw it with "
            "plot.triangle_field, or the command `jaxhisto draw`"
        )
    points, cells = host_arrays(require_kind(u.mesh, "a slice", SOLID))
    low, high = Box.of_cells(points, cells)
    origin = (low + high) / 2 if origin is None else _vector("origin", origin)
    normal, directions, names = _frame(_vector("normal", normal))
    sides = section(points, cells, origin, normal)
    ends = sides.ends @ directions.T
    if not len(ends) or np.linalg.matrix_rank((ends - ends[0, 0]).reshape(-1, 2)) < 2:
        raise ValueError(
            f"the plane through {origin.tolist()} misses the mesh, which lies within "
            f"{low.tolist()} to {high.tolist()}; move the plane"
        )
    places = origin + Window.around(ends).centres(pixels) @ directions
    if sides.has_faces:  # on a face, rounding would choose between the two cells pixel by pixel
        step = _CLEAR_ULPS * np.finfo(points.dtype).eps * (np.maximum(-low, high) @ abs(normal))
        ahead = to_host(u.mesh.locate(places + step * normal)) >= 0
        places += np.where(ahead, step, -step)[..., None] * normal
    values, label = one_number(to_host(u(places)).reshape(*places.shape[:2], -1), component, label)
    title = f"through {_short(origin)}, normal to {_short(normal)}"
    if np.count_nonzero(normal) == 1:  # then the axes are the mesh's own
        axis, shift = int(np.flatnonzero(normal)[0]), directions @ origin
        ends, title = ends + shift, f"{'xyz'[axis]} = {origin[axis]:g}"
    ax, window = axes_or_new(ax), Window.around(ends)
    add_colour_bar(ax, window.show(ax, values, "nearest"), label)
    if edges:
        draw_edges(ax, ends, sides.sizes / window.size.max())
    ax.set(xlabel=names[0], ylabel=names[1], title=title)
    return ax


def _vector(name: str, value: Any) -> np.ndarray:
    if real_array(name, value).shape != (3,) or not np.isfinite(value).all():
        raise ValueError(f"{name} must be three finite numbers, got {value}")
    return np.asarray(value, dtype=float)


def _frame(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The unit normal, two unit directions in the plane, and their names."""
    if not normal.any():
        raise ValueError("normal must not be zero")
    normal = normal / np.linalg.norm(normal)
    kept = np.delete(np.arange(3), np.argmax(abs(normal)))
    basis, triangle = np.linalg.qr(np.column_stack([normal, *np.eye(3)[kept]]))
    directions = (basis * np.sign(np.diag(triangle))).T[1:]
    if np.count_nonzero(normal) == 1:
        return normal, np.eye(3)[kept], ["xyz"[axis] for axis in kept]
    return normal, directions, [f"along {_short(direction)}" for direction in directions]


def _short(vector: np.ndarray) -> str:
    return f"({', '.join(f'{round(value, 12) + 0:.3g}' for value in vector)})"
