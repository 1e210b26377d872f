"""How far a field is from a function, in the L1, L2 and maximum norms."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.accuracy import USE_64_BITS, warn_of_accuracy
from jaxhisto.base.arguments import real_array, whole_number
from jaxhisto.base.arrays import is_traced, matmul, namespace, without_derivatives
from jaxhisto.base.settings import own_settings
from jaxhisto.base.sharding import to_host
from jaxhisto.base.types import Array, Samples
from jaxhisto.element.node_sets import NodeSet, nodes_of_degree
from jaxhisto.element.quadrature import MAX_DEGREE, Rule
from jaxhisto.element.simplex import Simplex, quadratic_basis
from jaxhisto.field.field import (
    Field,
    field_from_stored,
    require_field,
    stored_coefficients,
    surveyed,
)
from jaxhisto.function.traced import PointFunction
from jaxhisto.mesh.mesh import cell_of, layout_of
from jaxhisto.sampling.blocks import Output
from jaxhisto.sampling.consumers import Consumer, Sampled
from jaxhisto.sampling.sampler import Result, Sampler
from jaxhisto.sampling.samples import by_component, quadratics_at

#: Rounding adds about 1 % to an error of this many units in the last place of f.
FLOOR_IN_ULPS = 8


class ErrorRule(NamedTuple):
    """The weights of a rule for the error, and Λ at its nodes, shape (10, nodes)."""

    weights: Array
    basis: Array


@own_settings
def l1_error(
    f: PointFunction,
    u: Field,
    *,
    smoothing: Any = None,
    degree: int | None = None,
    per_cell: bool = False,
) -> jax.Array:
    """∫ |f − u| over the mesh, summed over the components of an array value.

    Args:
        f: As in `reconstruct`.
        u: The field.
        smoothing: If given, |r| becomes √(r² + δ²), where δ is `smoothing` times the root
            mean square of r on the cell. That is differentiable; 0.01 suits any f and mesh.
        degree: Use the Gauss rule of this degree (at most 60). The default rule is made for
            this integrand, and in a tetrahedron its 160 nodes match the 1000 of `degree=19`.
            A cell in which f is not smooth gets more, or an `AccuracyWarning`.
        per_cell: Return each cell's integral, shape (cells,), in place of their sum.

    >>> import jaxhisto as jh
    >>> f = lambda p: p[0] ** 3
    >>> u = jh.reconstruct(f, jh.cube_mesh(3), jh.Volumetric())
    >>> bool(0 < l1_error(f, u) < l1_error(f, u, smoothing=0.1) < 0.01)
    True
    """
    smoothing, sampler = checked_smoothing(smoothing), _sampler(f, u, degree)
    sampler.report()
    return l1_error_by(sampler, u, smoothing, per_cell)


@own_settings
def l2_error(
    f: PointFunction, u: Field, *, degree: int | None = None, per_cell: bool = False
) -> jax.Array:
    """√∫ (f − u)², over all components. The options are those of `l1_error`."""
    sampler = _sampler(f, u, degree)
    sampler.report()
    return _finish(sampler, _measure(Partial(_l2), sampler, u), _norm, per_cell)


@own_settings
def max_error(f: PointFunction, u: Field, *, degree: int = 8, per_cell: bool = False) -> jax.Array:
    """The largest |f − u| on a lattice that divides each cell's edges into `degree` parts.

    The lattice reaches the vertices, where the error is often largest. Being sampled, the
    result is a lower bound.
    """
    parts = whole_number("degree", degree, 1, MAX_DEGREE)
    inward = math.sqrt(np.finfo(require_field(u).mesh.points.dtype).eps)  # off cones and jumps
    sampler = Sampler.of(f, u.mesh, _Lattice(parts, inward))
    return _finish(sampler, _measure(Partial(_maximum), sampler, u), _largest, per_cell)


def l1_error_by(
    sampler: Sampler, u: Field, smoothing: Any = None, per_cell: bool = False
) -> jax.Array:
    """`l1_error` against the sampler's function, for a caller who has checked the arguments."""
    return _finish(sampler, _measure(Partial(_l1, smoothing), sampler, u), _sum, per_cell)


def l1_errors_on_host(sampler: Sampler, stored: Array) -> np.ndarray:
    """The L1 error on each cell of the field with these `stored` coefficients, in NumPy."""
    consumer_on = partial(_consumer, Partial(_l1, None), cell_of(sampler.mesh))
    errors, _ = sampler.run(consumer_on, stored, on_host=True).rows
    return layout_of(sampler.mesh).on_host(errors)


@jax.jit
def magnitude(u: Field) -> jax.Array:
    """About ∫ |u|, from the coefficients' sizes: what rounding errors are relative to."""
    return field_from_stored(u.mesh, abs(stored_coefficients(u))).integral().sum()


@cache
def error_rule(nodes: NodeSet, cell: Simplex) -> tuple[np.ndarray, ErrorRule]:
    """Where the error is sampled, and how it is integrated."""
    lam, weights = nodes.error_rule(cell)
    return lam, ErrorRule(weights, np.ascontiguousarray(quadratic_basis(lam).T))  # type: ignore[return-value]


def checked_smoothing(smoothing: Any) -> Any:
    """`smoothing` as one number ≥ 0, or None for none."""
    if smoothing is None:
        return None
    value = real_array("smoothing", smoothing)
    if value.ndim or not (is_traced(value) or 0 <= jax.device_get(value) < math.inf):
        raise ValueError(f"smoothing must be one number, zero or positive, got {smoothing}")
    return value


def mean_size(residuals: Array, weights: Array, smoothing: Any = None) -> Any:
    """Each row's mean of |r|, smoothed or not: (rows, Q) to (rows,)."""
    xp, means = namespace(residuals), matmul(abs(residuals), weights)
    if smoothing is None:
        return means
    # Dividing by a constant changes no derivative, and keeps the squares from underflowing.
    scale = without_derivatives(means)[:, None]
    vanishes = scale < jnp.finfo(scale.dtype).tiny
    squares = (residuals * xp.where(vanishes, 1, 1 / scale)) ** 2
    smoothing = xp.where(smoothing >= 0, smoothing, np.nan).astype(scale.dtype)
    floor = smoothing**2 * matmul(squares, weights)[:, None]
    floor = floor + jnp.finfo(scale.dtype).eps ** 2
    return scale[:, 0] * matmul(xp.sqrt(squares + floor), weights)


def rounding_scale(sampled: Sampled, values: Samples) -> Array:
    """For each row, the size of the numbers whose rounding reaches these values of f.

    Far from the origin it is the points' rounding that counts, through f's slope.
    """
    xp, values = namespace(values), without_derivatives(values)
    return abs(values).mean(axis=1) + xp.ptp(values, axis=1) * sampled.row_remoteness() / 16


def warn_at_rounding_floor(errors: Array, sizes: Array) -> None:
    """Warn of float32 errors that are lost in the rounding of numbers of these `sizes`."""
    if errors.dtype != np.float32 or is_traced(errors, sizes):
        return
    if np.any(to_host(errors) < FLOOR_IN_ULPS * np.finfo(np.float32).eps * to_host(sizes)):
        warn_of_accuracy(
            "this error is at the rounding floor of float32, so it measures noise; " + USE_64_BITS
        )


@dataclass(frozen=True)
class _Lattice(NodeSet):
    """Points that divide each edge into `parts`, moved `inward` by this share."""

    parts: int
    inward: float

    def error_rule(self, cell: Simplex) -> Rule:
        nodes = cell.inward(cell.lattice(self.parts), self.inward)
        return Rule(nodes, np.ones(len(nodes)))


def _sampler(f: PointFunction, u: Field, degree: int | None) -> Sampler:
    return Sampler.of(f, require_field(u).mesh, nodes_of_degree(degree), known=surveyed(u))


def _measure(measure: Partial, sampler: Sampler, u: Field) -> Result:
    """The measure of f − u on each stored cell; and in float32 that of rounding's scale."""
    if sampler.shape != u.value_shape:
        raise ValueError(
            f"f has values of shape {sampler.shape}, but the field's are {u.value_shape}"
        )
    return sampler.run(partial(_consumer, measure, cell_of(u.mesh)), stored_coefficients(u))


def _consumer(measure: Partial, cell: Simplex, nodes: NodeSet) -> Consumer:
    lam, rule = error_rule(nodes, cell)
    return Consumer((lam,), Partial(_measure_block, measure, rule))


def _measure_block(
    measure: Partial, rule: ErrorRule, sampled: Sampled, coefficients: Array
) -> Output:
    (values,), volumes = sampled.values, sampled.block.volumes
    rows = by_component(coefficients).astype(values.dtype)
    errors = measure(values - quadratics_at(rows, rule.basis), rule.weights, volumes)
    if np.float32 not in (coefficients.dtype, values.dtype):
        return Output((errors, None))
    scale = rounding_scale(sampled, rows[:, : sampled.block.n_vertices])[:, None]
    return Output((errors, measure(scale, np.ones(1, values.dtype), volumes)))


def _l1(smoothing: Any, residuals: Array, weights: Array, volumes: Array) -> Array:
    return volumes * mean_size(residuals, weights, smoothing).reshape(len(volumes), -1).sum(axis=1)


def _l2(residuals: Array, weights: Array, volumes: Array) -> Array:
    xp, is_filler = namespace(residuals), volumes == 0
    weighted = (residuals * xp.sqrt(weights)[None]).reshape(len(volumes), -1)
    return xp.where(is_filler, 0, xp.sqrt(xp.where(is_filler, 1, volumes))) * _norm(weighted)


def _maximum(residuals: Array, weights: Array, volumes: Array) -> Array:
    largest = _largest(namespace(residuals).abs(residuals).reshape(len(volumes), -1))
    return namespace(largest).where(volumes == 0, 0, largest)


def _sum(values: Array) -> Array:
    return values.sum()


def _norm(values: Array) -> Array:
    """The length of the last axis, with no underflow, and a zero gradient at zero."""
    xp = namespace(values)
    scale = without_derivatives(_largest(xp.abs(values)))
    squares = xp.sum((values / xp.where(scale == 0, 1, scale)[..., None]) ** 2, axis=-1)
    return scale * xp.sqrt(xp.where(scale == 0, 1, squares))


def _largest(values: Array) -> Array:
    # A vectorised maximum may drop a NaN.
    xp = namespace(values)
    return xp.where(xp.isnan(values).any(axis=-1), np.nan, values.max(axis=-1))


def _finish(
    sampler: Sampler, result: Result, combine: Callable[[Array], Any], per_cell: bool
) -> jax.Array:
    (errors, sizes), layout = result.rows, layout_of(sampler.mesh)
    combine = combine if isinstance(errors, np.ndarray) else _compiled(combine)
    with np.errstate(all="ignore"):
        total = combine(errors)
    sampler.warn_of_broken(result.broken)
    if sizes is not None:
        warn_at_rounding_floor(total.astype(np.float32), combine(sizes))
    if isinstance(errors, np.ndarray):
        errors, total = layout.devices.spread(errors), layout.devices.replicate(np.asarray(total))
    return layout.unpadded(errors) if per_cell else total


_compiled = cache(jax.jit)
