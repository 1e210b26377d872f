"""From a function, its moments or its samples to a field."""

from collections.abc import Callable
from math import prod
from operator import attrgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base import sharding
from jaxhisto.base.arrays import is_traced, matmul, real_array
from jaxhisto.element.assembly import Assembly
from jaxhisto.element.element import Element, checked_assembly, dense_assembly, regular_assembly
from jaxhisto.field.field import Field
from jaxhisto.function.function import Function
from jaxhisto.mesh.mesh import Mesh, require_mesh
from jaxhisto.sampling.blocks import Block
from jaxhisto.sampling.roughness import rough_cells, warn_of_rough_samples
from jaxhisto.sampling.samples import (
    PointFunction,
    by_cell,
    by_component,
    positions,
    prepared,
    sample,
)
from jaxhisto.sampling.walk import Detour, block_size, walk


def reconstruct(
    f: PointFunction, mesh: Mesh, element: Element, *, degree: int | None = None
) -> Field:
    """The field that has the same degrees of freedom as `f` on every cell.

    Args:
        f: Maps one point, shape (3,), to a number or an array; JAX must be able to trace it.
            It is compiled once, so pass what changes in a `jax.tree_util.Partial`.
        mesh: The mesh. The field has the precision of its points.
        element: For example `Volumetric(0.5, 2)`.
        degree: Take each integral by its density's own Gauss rule, exact to this degree
            (at most 60). By default the nodes are fixed, and exact for f of degree 6; a cell
            in which f jumps or has a kink gets many more of them.

    >>> import jaxhisto as jh
    >>> u = reconstruct(lambda p: p[0] * p[1], jh.cube_mesh(2), jh.Volumetric())
    >>> round(float(u([0.5, 0.25, 0.75])), 12)
    0.125
    """
    require_mesh(mesh)
    assembly = regular_assembly(element, degree)
    return _field(mesh, _weighted_sums(f, mesh, element, assembly, attrgetter("operator")))


def moments(
    f: PointFunction, mesh: Mesh, element: Element, *, degree: int | None = None
) -> jax.Array:
    """The degrees of freedom of `f`, shape (cells, 10, *value shape); 4 for `Linear`.

    They are in the order and scaling of `element.dof_matrix()`, for the vertices in the
    order of `mesh.cells`. The arguments are those of `reconstruct`.
    """
    require_mesh(mesh)
    assembly = checked_assembly(element, degree)
    return mesh._unpadded(_weighted_sums(f, mesh, element, assembly, attrgetter("weights")), axis=0)


def from_moments(values: Any, mesh: Mesh, element: Element) -> Field:
    """The field whose degrees of freedom are `values`, laid out as `moments` returns them."""
    dual = regular_assembly(element, None).dual
    return _field_from(_readable(values), mesh, dual, "the element's degrees of freedom")


def nodes(mesh: Mesh, element: Element, *, degree: int | None = None) -> jax.Array:
    """The points at which `reconstruct` samples a smooth f, shape (cells, nodes, 3).

    Evaluate any function there, and pass the values to `from_samples`. The default nodes
    are the same for all parameters of a family.
    """
    require_mesh(mesh)
    lam = checked_assembly(element, degree).nodes
    points = walk(Partial(_positions, lam), mesh, block=block_size(3 * len(lam)))
    return mesh._unpadded(points, axis=0)


def from_samples(values: Any, mesh: Mesh, element: Element, *, degree: int | None = None) -> Field:
    """The reconstruction of a function from its `values` at `nodes(mesh, element)`.

    `values` has shape (cells, nodes, *value shape). Give both calls the same `degree`.
    Without one, samples that jump inside the cells raise a `RuntimeWarning`.

    >>> import jaxhisto as jh
    >>> mesh, element = jh.cube_mesh(2), jh.Interior()
    >>> x = np.asarray(nodes(mesh, element))[..., 0]
    >>> round(float(from_samples(x * x, mesh, element).integral()), 12)
    0.333333333333
    """
    assembly, values = regular_assembly(element, degree), _readable(values)
    u = _field_from(values, mesh, assembly.operator, "one for each of nodes(mesh, element)")
    if assembly.known_nodes is not None and not is_traced(values):
        warn_of_rough_samples(values, assembly.known_nodes.array())
    return u


def _weighted_sums(
    f: PointFunction,
    mesh: Mesh,
    element: Element,
    assembly: Assembly,
    weights_of: Callable[[Assembly], jax.Array],
) -> jax.Array:
    function, shape = prepared(f, mesh)

    def kernel_and_block(assembly: Assembly) -> tuple[Partial, int]:
        kernel = Partial(_sample_and_weigh, function, assembly.nodes, weights_of(assembly))
        return kernel, block_size(len(assembly.nodes) * prod(shape))

    rough = None if assembly.known_nodes is None else rough_cells(function, shape, mesh)
    detour = None if rough is None else Detour(rough, *kernel_and_block(dense_assembly(element)))
    kernel, block = kernel_and_block(assembly)
    return walk(kernel, mesh, block=block, detour=detour)


def _sample_and_weigh(f: Function, lam: jax.Array, weights: jax.Array, block: Block) -> jax.Array:
    values = sample(f, block.corners, lam)
    shape = jax.eval_shape(f, block.corners[0, 0]).shape
    return by_cell(matmul(values, weights.astype(values.dtype)), shape)


def _positions(lam: jax.Array, block: Block) -> jax.Array:
    return jnp.moveaxis(positions(block.corners, lam, clear_of_faces=True), 0, -1)


def _readable(values: Any) -> Any:
    """`values` as floats: in NumPy, where they can be checked, unless they are traced."""
    values = real_array("values", values)
    return values if is_traced(values) else sharding.to_host(values)


def _field_from(values: Any, mesh: Mesh, operator: jax.Array, meaning: str) -> Field:
    if values.shape[:2] != (require_mesh(mesh).n_cells, len(operator)):
        raise ValueError(
            f"values must have shape ({mesh.n_cells}, {len(operator)}, ...): a row for each "
            f"cell, and in it {meaning}; got {values.shape}"
        )
    if not is_traced(values):
        finite = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if not finite.all():
            raise ValueError(
                f"values must be finite, but those of cell {np.argmin(finite)} are not "
                f"({np.sum(~finite):,} such cells in all)"
            )
    rows = sharding.spread(values, mesh._layout)
    return _field(mesh, _apply(rows, sharding.replicate(operator, mesh._layout)))


@jax.jit
def _apply(rows: jax.Array, operator: jax.Array) -> jax.Array:
    return by_cell(matmul(by_component(rows), operator.astype(rows.dtype)), rows.shape[2:])


def _field(mesh: Mesh, rows: jax.Array) -> Field:
    return Field.tree_unflatten(rows.ndim - 2, (mesh, rows))
