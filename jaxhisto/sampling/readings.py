"""What a cell's samples say of f there: a cheap probe, and a close reading.

Both look at what a quadratic leaves of the samples, since that is what the error is made of.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.arrays import matmul
from jaxhisto.base.types import Array, Nodes
from jaxhisto.element import fixed_nodes
from jaxhisto.element.scattered_nodes import scattered, volume_shares
from jaxhisto.element.simplex import Simplex, bernstein, quadratic_basis
from jaxhisto.sampling.blocks import Output
from jaxhisto.sampling.consumers import Consumer, Sampled
from jaxhisto.sampling.samples import quadratics_at, remoteness

#: Some lie by the vertices, so that any plane through the cell parts them and no layer along a
#: face escapes; but inside, so that a jump along a face is in neither cell.
_PROBES, _INWARD = 56, 1e-12
#: Of what a quadratic leaves, the share from this degree up is about 0.5 at a jump, 0.2 at a kink.
_PROBE_DEGREE, _SUSPECT_SHARE = 5, 0.05
NOISE_IN_ULPS = 8
#: Each of so many interleaved parts of the nodes is a rule, and they differ by the sampling error.
REPLICATES = 6
#: The thinnest layer that N scattered nodes see is about 1/N² of the cell. Sentinels lie in layers
#: so much thinner still, and each answers for this many times its layer's volume.
_SENTINEL_LAYERS, _SENTINEL_REACH = (0.25, 2.5e-4, 2.5e-7), 100
#: A spike is one node with this share of the squared terms, and above the vertices by this factor.
_SPIKE_SHARE, _ABOVE_VERTICES = 0.3, 2
_WELL_INSIDE = 0.01


class Probe(NamedTuple):
    """Each entry has the shape (cells, components)."""

    #: The mean of |f|, roughly.
    height: Array
    #: The integral of |f − the nearest quadratic|, roughly.
    residual: Array
    #: The size of what no quartic explains, if that is a good share of the residual; or 0.
    roughness: Array
    #: Whether that is something which the vertices hardly see, as the flank of a thin sheet.
    is_hidden: Array


class Reading(NamedTuple):
    """Each entry has the shape (cells, components). The sizes are integrals over the cell."""

    #: As in `Probe`.
    height: Array
    residual: Array
    #: The mean of the residual, or 0 if rounding explains it.
    roughness: Array
    #: Of f less the polynomial through the fixed nodes: its size, and that of its quadratic part.
    misfit: Array
    bias: Array
    #: How far each replicate is off, for the residual and for its absolute value: one more axis.
    deviations: Array
    #: What the sentinels show in layers that the nodes do not reach.
    unseen: Array
    #: Whether one node alone sees a feature, which may then be of any size; and well inside.
    is_spike: Array
    is_inner_spike: Array
    #: Whether f is finite at some nodes only.
    is_partial: Array


class _Fit(NamedTuple):
    """Nodes with `shares` of the cell, and the map from their samples to the nearest quadratic."""

    shares: Array
    to_quadratic: Array
    basis: Array


@cache
def probe(cell: Simplex) -> Consumer:
    """The consumer whose rows are a `Probe`."""
    inner = scattered(cell.n_vertices, _PROBES - cell.n_vertices)
    nodes = np.vstack([inner, cell.inward(np.eye(cell.n_vertices), _INWARD)])
    shares = np.pad(volume_shares(inner), (0, cell.n_vertices))
    fit = _Fit(shares, np.linalg.pinv(quadratic_basis(nodes)).T, quadratic_basis(nodes).T)
    return Consumer((nodes,), Partial(_probe, fit, beyond_degree(nodes, _PROBE_DEGREE - 1)))


@cache
def close_reading(cell: Simplex, count: int, *, compare: bool) -> Consumer:
    """The consumer whose rows are a `Reading` on `count` nodes; with no misfit unless `compare`."""
    inner, (sentinels, reaches) = scattered(cell.n_vertices, count), _sentinels(cell, count)
    fixed = fixed_nodes.fixed_nodes(cell.n_vertices)[: None if compare else 0]
    nodes, shares = np.vstack([inner, sentinels, fixed]), volume_shares(inner)
    root = np.sqrt(shares)[:, None]
    orthonormal, triangle = np.linalg.qr(root * quadratic_basis(inner))
    fit = _Fit(shares, root * orthonormal @ np.linalg.inv(triangle).T, quadratic_basis(nodes).T)
    parts = np.arange(count)[:, None] % REPLICATES == np.arange(REPLICATES)
    deviations = shares[:, None] * (parts / (shares @ parts) - 1)
    comparison = None
    if compare:
        degree = fixed_nodes.DEGREES[cell.n_vertices]
        interpolation = np.linalg.solve(bernstein(fixed, degree).T, bernstein(inner, degree).T)
        comparison = interpolation, root * orthonormal
    well_inside = inner.min(axis=1) > _WELL_INSIDE
    return Consumer((nodes,), Partial(_read, fit, reaches, deviations, well_inside, comparison))


def beyond_degree(nodes: Nodes, degree: int) -> np.ndarray:
    """An orthonormal basis of the samples at `nodes` that no polynomial of `degree` explains."""
    basis, values, _ = np.linalg.svd(bernstein(nodes, degree))
    return basis[:, np.count_nonzero(values > 1e-9) :]


def _sentinels(cell: Simplex, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes ever nearer to each face, edge and vertex, the vertices last; and their reaches."""
    nodes, reaches = [], []
    for entity in cell.entities()[1:]:
        centre = cell.embed(scattered(len(entity), 3)[1:2] if entity[1:] else np.eye(1), entity)
        for layer in np.array(_SENTINEL_LAYERS) / count**2:
            nodes.append(cell.inward(centre, layer ** (1 / (cell.n_vertices - len(entity)))))
            reaches.append(_SENTINEL_REACH * layer)
    vertices = cell.inward(np.eye(cell.n_vertices), _INWARD)
    return np.vstack([*nodes, vertices]), np.append(reaches, [_INWARD**3] * cell.n_vertices)


def _probe(fit: _Fit, beyond: jax.Array, sampled: Sampled) -> Output:
    (values,), vertices = sampled.values, sampled.block.corners.shape[1]
    height = matmul(abs(values), fit.shares)
    quadratic = matmul(values, fit.to_quadratic)
    residuals = values - quadratics_at(quadratic, fit.basis)
    inner, outer = (abs(part).max(axis=1) for part in jnp.split(residuals, [-vertices], axis=1))
    scale = _nonzero(jnp.maximum(inner, outer))  # or squares may overflow
    residuals = residuals * (1 / scale[:, None])
    whole, top = (_length(array) * scale for array in (residuals, matmul(residuals, beyond)))
    spread = np.sqrt(_PROBES).item()
    noise = spread * _rounding(sampled, height, quadratic)
    is_smooth = top <= jnp.maximum(_SUSPECT_SHARE * whole, noise)
    roughness = jnp.where(is_smooth, 0, jnp.nan_to_num(top / spread, nan=np.inf))
    residual = jnp.where(whole > noise, _finite(whole / spread), 0) * sampled.row_volumes()
    is_hidden = ~is_smooth & (inner > _ABOVE_VERTICES * outer)
    rows = Probe(_finite(height), residual, roughness, is_hidden)
    return Output(jax.tree.map(sampled.by_cell, rows))


def _read(
    fit: _Fit,
    reaches: jax.Array,
    deviations: jax.Array,
    well_inside: jax.Array,
    comparison: tuple[jax.Array, jax.Array] | None,
    sampled: Sampled,
) -> Output:
    (values,), count = sampled.values, len(fit.shares)
    inner = values[:, :count]
    height, quadratic = matmul(abs(inner), fit.shares), matmul(inner, fit.to_quadratic)
    residuals = values - quadratics_at(quadratic, fit.basis)
    residuals, by_boundary, at_fixed = jnp.split(residuals, [count, count + len(reaches)], axis=1)
    by_boundary = abs(_finite(by_boundary))  # f need not exist on the boundary
    size, unseen = matmul(abs(residuals), fit.shares), matmul(by_boundary, reaches)
    scale = 1 / _nonzero(size)[:, None]
    terms = abs(residuals) * fit.shares * scale
    peak = jnp.argmax(terms, axis=1)
    at_vertices = by_boundary[:, -sampled.block.corners.shape[1] :].max(axis=1)
    is_spike = (terms.max(axis=1) ** 2 > _SPIKE_SHARE * (terms**2).sum(axis=1)) & (
        abs(residuals).max(axis=1) > _ABOVE_VERTICES * at_vertices
    )
    noise = _rounding(sampled, height, quadratic)
    is_spike &= abs(residuals).max(axis=1) > NOISE_IN_ULPS * noise
    misfit = bias = jnp.zeros_like(size)
    if comparison is not None:
        misfits = residuals - matmul(at_fixed, comparison[0])
        misfit = matmul(abs(misfits), fit.shares)
        bias = _length(matmul(misfits, comparison[1]) * scale) / scale[:, 0]
    both = jnp.hstack([matmul(residuals, deviations), matmul(abs(residuals), deviations)])
    volumes = sampled.row_volumes()
    rows = Reading(
        height=_finite(height),
        residual=_finite(size) * volumes,
        roughness=jnp.where(is_spike | (size + unseen > noise), _finite(size + unseen), 0),
        misfit=_finite(misfit) * volumes,
        bias=_finite(bias) * volumes,
        deviations=_finite(both) * volumes[:, None],
        unseen=_finite(unseen) * volumes,
        is_spike=is_spike,
        is_inner_spike=is_spike & well_inside[peak],
        is_partial=~jnp.isfinite(height) & jnp.isfinite(inner).any(axis=1),
    )
    return Output(jax.tree.map(sampled.by_cell, rows))


def _rounding(sampled: Sampled, height: jax.Array, quadratic: jax.Array) -> jax.Array:
    """Rounding acts on f; and on the points, the more the farther they are, through f's slope."""
    corners = sampled.block.corners
    far = jnp.repeat(1 + remoteness(corners), len(height) // len(corners))
    slope = jnp.ptp(quadratic[:, : corners.shape[1]], axis=1)
    return NOISE_IN_ULPS * float(jnp.finfo(height.dtype).eps) * (height + slope * far / 4)


def _length(rows: jax.Array) -> jax.Array:
    return jnp.sqrt((rows**2).sum(axis=1))


def _nonzero(sizes: jax.Array) -> jax.Array:
    return jnp.maximum(sizes, 1024 * jnp.finfo(sizes.dtype).tiny)


def _finite(array: jax.Array) -> jax.Array:
    return jnp.where(jnp.isfinite(array), array, 0)
