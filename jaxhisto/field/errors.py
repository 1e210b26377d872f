"""How far a field is from a function, in the L1, L2 and maximum norms."""

import math
import warnings
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.arrays import is_traced, matmul, real_array, whole_number
from jaxhisto.element.dense_nodes import dense_rule
from jaxhisto.element.densities import Uniform
from jaxhisto.element.quadrature import MAX_DEGREE, Rule
from jaxhisto.field.field import Field, require_field
from jaxhisto.function.function import Function
from jaxhisto.sampling.blocks import Block
from jaxhisto.sampling.roughness import rough_cells
from jaxhisto.sampling.samples import (
    PointFunction,
    basis_rows,
    by_component,
    prepared,
    quadratics_at,
    sample,
)
from jaxhisto.sampling.walk import Detour, block_size, walk

#: Rounding adds about 1 % to an error of this many units in the last place of f.
FLOOR_IN_ULPS = 8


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
            this integrand, and its 160 nodes are as accurate as the 1000 of `degree=19`.
            A cell in which f jumps or has a kink gets 2048.
        per_cell: Return each cell's integral, shape (cells,), in place of their sum.

    >>> import jaxhisto as jh
    >>> f = lambda p: p[0] ** 3
    >>> u = jh.reconstruct(f, jh.cube_mesh(3), jh.Volumetric())
    >>> bool(0 < l1_error(f, u) < l1_error(f, u, smoothing=0.1) < 0.01)
    True
    """
    measure = Partial(_l1, checked_smoothing(smoothing))
    errors, size = _measure(measure, f, u, None if degree is None else error_rule(degree))
    return _finish(u, errors, size, _sum, per_cell)


def l2_error(
    f: PointFunction, u: Field, *, degree: int | None = None, per_cell: bool = False
) -> jax.Array:
    """√∫ (f − u)², over all components. The options are those of `l1_error`."""
    errors, size = _measure(Partial(_l2), f, u, None if degree is None else error_rule(degree))
    return _finish(u, errors, size, _norm, per_cell)


def max_error(f: PointFunction, u: Field, *, degree: int = 8, per_cell: bool = False) -> jax.Array:
    """The largest |f − u| on a lattice that divides each cell's edges into `degree` parts.

    The lattice reaches the vertices, where the error is often largest. Being sampled, the
    result is a lower bound.
    """
    lattice = _lattice(whole_number("degree", degree, 1, MAX_DEGREE))
    inward = np.sqrt(np.finfo(require_field(u).mesh.points.dtype).eps)  # off f's cones and jumps
    rule = Rule(lattice + inward * (0.25 - lattice), np.ones(len(lattice)))  # type: ignore[arg-type]
    errors, size = _measure(Partial(_maximum), f, u, rule)
    return _finish(u, errors, size, _largest, per_cell)


def l1_errors_on_host(f: PointFunction, u: Field) -> np.ndarray:
    """`l1_error` for each cell, in NumPy; no device gathers them."""
    return u.mesh._on_host(_measure(Partial(_l1, None), f, u, None)[0])


@jax.jit
def magnitude(u: Field) -> jax.Array:
    """About ∫ |u|, from the coefficients' sizes: what rounding errors are relative to."""
    return Field.tree_unflatten(len(u.value_shape), (u.mesh, abs(u._rows))).integral().sum()


def error_rule(degree: int | None = None) -> Rule:
    """The rule for the error in one cell."""
    return _fitted_rule() if degree is None else Uniform(4).rule(degree)


def checked_smoothing(smoothing: Any) -> Any:
    """`smoothing` as one number ≥ 0, or None for none."""
    if smoothing is None:
        return None
    value = real_array("smoothing", smoothing)
    if value.ndim or not (is_traced(value) or 0 <= jax.device_get(value) < math.inf):
        raise ValueError(f"smoothing must be one number, zero or positive, got {smoothing}")
    return value


def mean_size(residuals: jax.Array, weights: jax.Array, smoothing: Any = None) -> jax.Array:
    """Each row's mean of |r|, smoothed or not: (rows, Q) to (rows,)."""
    means = matmul(abs(residuals), weights)
    if smoothing is None:
        return means
    # Dividing by a constant changes no derivative, and keeps the squares from underflowing.
    scale = jax.lax.stop_gradient(means)[:, None]
    vanishes = scale < jnp.finfo(scale.dtype).tiny
    squares = (residuals * jnp.where(vanishes, 1, 1 / scale)) ** 2
    smoothing = jnp.where(smoothing >= 0, smoothing, jnp.nan).astype(scale.dtype)
    floor = smoothing**2 * matmul(squares, weights)[:, None]
    floor = floor + jnp.finfo(scale.dtype).eps ** 2
    return scale[:, 0] * matmul(jnp.sqrt(squares + floor), weights)


def warn_at_rounding_floor(errors: Any, sizes: Any) -> None:
    """Warn of float32 errors that are lost in the rounding of functions of these `sizes`."""
    if errors.dtype != np.float32 or is_traced(errors, sizes):
        return
    errors, sizes = jax.device_get((errors, sizes))
    if np.any(errors < FLOOR_IN_ULPS * np.finfo(np.float32).eps * sizes):
        warnings.warn(
            "this error is at the rounding floor of float32, so it measures noise; "
            'call jax.config.update("jax_enable_x64", True) before building the mesh',
            RuntimeWarning,
            stacklevel=4,
        )


@cache
def _fitted_rule() -> Rule:
    """The rule that experiments/train_error_rule.py makes."""
    lines = files(__package__).joinpath("error_rule.csv").read_text().splitlines()
    table = np.loadtxt(lines, delimiter=",")
    return Rule(table[:, :4], table[:, 4])  # type: ignore[arg-type]


@cache
def _lattice(parts: int) -> np.ndarray:
    steps = [step for step in product(range(parts + 1), repeat=3) if sum(step) <= parts]
    return np.array([(parts - sum(step), *step) for step in steps]) / parts


def _measure(
    measure: Partial, f: PointFunction, u: Field, rule: Rule | None
) -> tuple[jax.Array, Any]:
    """The measure of f − u on each stored cell; and in float32 that of u, for comparison."""
    function, shape = prepared(f, require_field(u).mesh)
    if shape != u.value_shape:
        raise ValueError(f"f has values of shape {shape}, but the field's are {u.value_shape}")
    rows = u._single_rows()

    def kernel_and_block(rule: Rule) -> tuple[Partial, int]:
        kernel = Partial(_measure_block, measure, function, rule, basis_rows(rule.nodes))
        return kernel, block_size(len(rule.nodes) * math.prod(shape))

    rough = rough_cells(function, shape, u.mesh) if rule is None else None
    detour = None if rough is None else Detour(rough, *kernel_and_block(dense_rule()))
    kernel, block = kernel_and_block(rule or error_rule())
    return walk(kernel, u.mesh, rows, block=block, detour=detour)


def _measure_block(
    measure: Partial,
    f: Function,
    rule: Rule,
    basis: jax.Array,
    block: Block,
    coefficients: jax.Array,
) -> tuple[jax.Array, jax.Array | None]:
    values = sample(f, block.corners, rule.nodes)
    rows = by_component(coefficients).astype(values.dtype)
    residuals = values - quadratics_at(rows, basis.astype(values.dtype))
    errors = measure(residuals, rule.weights.astype(values.dtype), block.volumes)
    if np.float32 not in (coefficients.dtype, values.dtype):
        return errors, None
    return errors, measure(rows[:, :4], jnp.full(4, 0.25, values.dtype), block.volumes)


def _l1(smoothing: Any, residuals: jax.Array, weights: jax.Array, volumes: jax.Array) -> jax.Array:
    return volumes * mean_size(residuals, weights, smoothing).reshape(len(volumes), -1).sum(axis=1)


def _l2(residuals: jax.Array, weights: jax.Array, volumes: jax.Array) -> jax.Array:
    weighted = (residuals * jnp.sqrt(weights)[None]).reshape(len(volumes), -1)
    return jnp.where(volumes == 0, 0, jnp.sqrt(jnp.where(volumes == 0, 1, volumes))) * _norm(
        weighted
    )


def _maximum(residuals: jax.Array, weights: jax.Array, volumes: jax.Array) -> jax.Array:
    return jnp.where(volumes == 0, 0, _largest(abs(residuals).reshape(len(volumes), -1)))


@jax.jit
def _sum(values: jax.Array) -> jax.Array:
    return values.sum()


@jax.jit
def _norm(values: jax.Array) -> jax.Array:
    """The length of the last axis, with no underflow, and a zero gradient at zero."""
    scale = jax.lax.stop_gradient(_largest(abs(values)))
    squares = jnp.sum((values / jnp.where(scale == 0, 1, scale)[..., None]) ** 2, axis=-1)
    return scale * jnp.sqrt(jnp.where(scale == 0, 1, squares))


@jax.jit
def _largest(values: jax.Array) -> jax.Array:
    # A vectorised maximum may drop a NaN.
    return jnp.where(jnp.isnan(values).any(axis=-1), jnp.nan, values.max(axis=-1))


def _finish(
    u: Field, errors: jax.Array, sizes: Any, combine: Callable[..., jax.Array], per_cell: bool
) -> jax.Array:
    total = combine(errors)
    if sizes is not None:
        warn_at_rounding_floor(total.astype(np.float32), combine(sizes))
    return u.mesh._unpadded(errors, axis=0) if per_cell else total
