"""A quadratic field from one mean a cell."""

import math
import warnings
from functools import partial
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import GetAttrKey

from jaxhisto.base.arrays import is_traced
from jaxhisto.base.memory import aligned
from jaxhisto.base.settings import own_settings
from jaxhisto.base.sharding import Devices
from jaxhisto.element.simplex import Simplex
from jaxhisto.field import limiter
from jaxhisto.field.field import Field
from jaxhisto.fit.averages import checks
from jaxhisto.fit.averages.stencils import WIDTHS, fill_stencils
from jaxhisto.mesh.kinds import PLANAR, SOLID, require_kind
from jaxhisto.mesh.mesh import Mesh, cell_of, host_arrays, layout_of, require_mesh

Limit = bool | Literal["smooth"]

_CELLS_A_BLOCK = 2048
#: Reverse mode adds up one array of all the cells for each block, so blocks grow past this many.
_MAX_BLOCKS = 256


@own_settings
def from_cell_averages(
    values: Any, mesh: Mesh, *, bounds: tuple[Any, Any] | None = None, limit: Limit = False
) -> Field:
    """The field whose quadratic in each cell has that cell's mean, and fits its neighbours'.

    This is `CellAverageFit(mesh)(values, bounds=bounds, limit=limit)`, which see. Nearly all of
    the time goes to the set-up, so keep a `CellAverageFit` to use one mesh more than once.

    >>> from jaxhisto.mesh.cube import cube_mesh
    >>> mesh = cube_mesh(4)
    >>> means_of_x = mesh.points[mesh.cells, 0].mean(axis=1)
    >>> round(float(from_cell_averages(means_of_x, mesh)([0.3, 0.5, 0.9])), 5)
    0.3
    """
    # Bad input should not have to wait for the set-up.
    checks.checked(values, require_mesh(mesh).n_cells, bounds, limit)
    return CellAverageFit(mesh)(values, bounds=bounds, limit=limit)


@jax.tree_util.register_pytree_with_keys_class
class CellAverageFit:
    """The map from a mesh's cell means to a quadratic field, set up once and then called.

    Each cell's quadratic has the cell's own mean, and fits the means of 24 tetrahedra or 12
    triangles nearby, by weighted least squares. Where the mesh cannot fix a quadratic the degree
    is lower, with a warning. It is a large pytree: pass it to a jitted function as an argument.

    Args:
        mesh: The mesh, which must not be traced.
    """

    _mesh: Mesh
    _degrees: jax.Array
    #: The arrays of `fill_stencils`, with the cells in blocks: (blocks, cells a block, ...).
    _stencils: jax.Array
    _weights: jax.Array

    @own_settings
    def __init__(self, mesh: Mesh) -> None:
        if is_traced(require_kind(mesh, "a fit to cell averages", SOLID, PLANAR)):
            raise TypeError(
                "choosing each cell's neighbours needs a mesh that is not traced; make "
                "fit = CellAverageFit(mesh) outside jit, vmap or grad, and pass fit in"
            )
        devices = layout_of(mesh).devices
        n_cells, n_devices = mesh.n_cells, devices.count
        n_blocks = n_devices * math.ceil(min(n_cells / _CELLS_A_BLOCK, _MAX_BLOCKS) / n_devices)
        n_rows = n_blocks * math.ceil(n_cells / n_blocks)
        width, terms = WIDTHS[mesh.dimension], cell_of(mesh).n_coefficients - 1
        stencils = aligned((n_rows, width), np.dtype(np.int32))
        weights = aligned((n_rows, terms, width), mesh.points.dtype)
        points, cells = host_arrays(mesh)
        degrees = fill_stencils(points, cells, stencils, weights)
        _report_low_degrees(degrees)
        self._mesh = mesh
        self._degrees = devices.replicate(degrees)
        self._stencils, self._weights = (
            devices.hand_over(rows.reshape(n_blocks, -1, *rows.shape[1:]))
            for rows in (stencils, weights)
        )

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._mesh

    @property
    def degrees(self) -> jax.Array:
        """The degree of each cell's polynomial, 2, 1 or 0, shape (cells,)."""
        return self._degrees

    @own_settings
    def __call__(
        self, values: Any, *, bounds: tuple[Any, Any] | None = None, limit: Limit = False
    ) -> Field:
        """The field with these means. Without `bounds` and `limit` it is linear in them.

        Both options flatten a cell's polynomial towards its mean, no more than it takes to hold
        over the whole cell, and each component apart.

        Args:
            values: Each cell's mean, shape (cells, *value shape).
            bounds: The least and the greatest value of the field: each None, a number, or one
                for each component. A mean outside them is an error, or if traced gives NaN.
            limit: True keeps each cell within the range of its own and its neighbours' means.
                A step then does not overshoot, but smooth peaks are clipped, and so are even
                linear data at the boundary. "smooth" does the same only where the data are rough.
        """
        values, bounds = checks.checked(values, self._mesh.n_cells, bounds, limit)
        devices = layout_of(self._mesh).devices
        values, bounds = devices.replicate((values, bounds))
        apply = partial(_apply, self._stencils, self._weights, values, devices=devices)
        jumps = _jumps(self._mesh, apply(None, None, False)) if limit == "smooth" else None
        return Field(self._mesh, apply(bounds, jumps, bool(limit)))

    def __repr__(self) -> str:
        return f"CellAverageFit({self._mesh!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        # The blocks suit this process's devices, so a pickle holds the mesh alone.
        return CellAverageFit, (self._mesh,)

    def tree_flatten_with_keys(self) -> tuple[Any, None]:
        names = "_mesh", "_degrees", "_stencils", "_weights"
        return [(GetAttrKey(name), getattr(self, name)) for name in names], None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> Self:
        fit = object.__new__(cls)
        fit._mesh, fit._degrees, fit._stencils, fit._weights = leaves
        return fit


def _report_low_degrees(degrees: np.ndarray) -> None:
    constant, linear, _ = np.bincount(degrees, minlength=3)
    if constant or linear:
        warnings.warn(
            f"the neighbours of {constant + linear:,} of {len(degrees):,} cells cannot fix a "
            f"quadratic (first at cell {np.argmax(degrees < 2)}), so {linear:,} are linear and "
            f"{constant:,} constant; see CellAverageFit(mesh).degrees, and refine thin parts. If "
            "the mesh was saved in pieces, join them with merge_points=True or --merge-points",
            RuntimeWarning,
            stacklevel=3,
        )


@jax.jit
def _jumps(mesh: Mesh, coefficients: jax.Array) -> jax.Array:
    return limiter.vertex_jumps(coefficients[:, : mesh.dimension + 1], mesh.cells, mesh.n_points)


@partial(jax.jit, static_argnames=("limit", "devices"))
def _apply(
    stencils: jax.Array,
    weights: jax.Array,
    values: jax.Array,
    bounds: Any,
    jumps: jax.Array | None,
    limit: bool,
    devices: Devices,
) -> jax.Array:
    """The coefficients, shape (cells, 10, *value shape)."""
    n_cells, value_shape = len(values), values.shape[1:]
    n_blocks, block = stencils.shape[:2]
    if bounds is not None:
        outside = checks.outside(values, bounds[0], bounds[1], jnp)
        bounds = [jnp.broadcast_to(bound, value_shape).reshape(-1, 1) for bound in bounds]
    columns, jumps = jax.tree.map(
        lambda rows: rows.reshape(n_cells, math.prod(value_shape)).T, (values, jumps)
    )
    own = jnp.pad(columns, [(0, 0), (0, n_blocks * block - n_cells)])
    own = own.reshape(len(columns), n_blocks, block).swapaxes(0, 1)

    def walk(shared: Any, blocks: Any) -> jax.Array:
        step = jax.checkpoint(partial(_block, limit=limit))
        return jax.lax.map(lambda arrays: step(*arrays, *shared), blocks)

    coefficients = devices.on_each(walk, (columns, jumps, bounds), (stencils, weights, own))
    coefficients = coefficients.reshape(n_blocks * block, weights.shape[2] + 1, *value_shape)[
        :n_cells
    ]
    return coefficients if bounds is None else jnp.where(outside[:, None], jnp.nan, coefficients)


def _block(
    stencils: jax.Array,
    weights: jax.Array,
    own: jax.Array,
    columns: jax.Array,
    jumps: jax.Array | None,
    bounds: Any,
    limit: bool,
) -> jax.Array:
    """One block's coefficients, (block, 10, components), from its means, (components, block)."""
    differences = columns.at[:, stencils].get(mode="promise_in_bounds") - own[..., None]
    last = (weights.astype(own.dtype) * differences[:, :, None]).sum(axis=-1).transpose(2, 0, 1)
    # The first coefficient is whatever makes the mean zero, so rounded weights cannot move it.
    k = Simplex.with_coefficients(len(last) + 1).n_vertices
    first = -last[: k - 1].sum(axis=0) - last[k - 1 :].sum(axis=0) / (k + 1)
    deviation = jnp.concatenate([first[None], last])
    room = partial(limiter.room_about, own)
    rooms = [] if bounds is None else [room(own - bounds[0], bounds[1] - own)]
    if jumps is not None:
        # Cells with one stencil agree though it holds a step, so the stencil's own cells are asked.
        jumps = jumps.at[:, stencils].get(mode="promise_in_bounds").max(axis=-1)
    if limit:
        rooms.append(room(-differences.min(axis=-1), differences.max(axis=-1), jumps))
    if rooms:
        deviation = limiter.shrink(deviation, rooms)
    return deviation.at[:k].add(own).transpose(2, 0, 1)
