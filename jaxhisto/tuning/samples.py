"""f sampled once, on all cells or on a weighted choice of them, for descent to reuse."""

from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base import sharding
from jaxhisto.base.arrays import matmul
from jaxhisto.element.dense_nodes import dense_rule
from jaxhisto.element.element import Element, assembly_of, checked_assembly
from jaxhisto.element.functionals import DENSE, Degree
from jaxhisto.element.quadrature import Rule
from jaxhisto.element.simplex import quadratic_basis
from jaxhisto.field.errors import error_rule, mean_size
from jaxhisto.function.function import Function
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.mesh.separate import separate_cells
from jaxhisto.sampling.blocks import Block
from jaxhisto.sampling.one_of import OneOf, among_their_like
from jaxhisto.sampling.roughness import rough_cells
from jaxhisto.sampling.samples import basis_rows, prepared, quadratics_at
from jaxhisto.sampling.walk import block_size, walk
from jaxhisto.tuning.objective import Objective, require_finite

#: This share of the draws ignores the start's errors, which another element need not share.
_BLIND_SHARE = 0.1
#: A cell on the dense nodes takes the time and the memory of so many others.
_DENSE_COST = 20
#: So many cells are drawn, whatever they cost.
LEAST_CELLS = 16


@partial(
    jax.tree_util.register_dataclass, data_fields=["values", "weights"], meta_fields=["degree"]
)
@dataclass(frozen=True)
class Samples:
    """A row for each component of each function on each chosen cell."""

    #: f at the element's nodes, then at the error rule's.
    values: jax.Array
    #: The objective's weight times the volume, over the chance of being chosen.
    weights: jax.Array
    #: None for the fixed nodes, or DENSE.
    degree: Degree

    def errors(self, element: Element, smoothing: Any) -> jax.Array:
        """These cells' part of an element's objective, smoothed and not: shape (2,)."""
        rule, dtype = _rule(self.degree), self.values.dtype
        operator = assembly_of(element, self.degree).operator.astype(dtype)
        coefficients = matmul(self.values[:, : len(operator)], operator)
        basis = quadratic_basis(rule.nodes).T.astype(dtype)
        residuals = self.values[:, len(operator) :] - matmul(coefficients, basis)
        smoothed = mean_size(residuals, rule.weights.astype(dtype), smoothing)
        exact = mean_size(residuals, rule.weights.astype(dtype))
        return jnp.stack([matmul(smoothed, self.weights), matmul(exact, self.weights)])


def draw_samples(objective: Objective, start: Element, most: int) -> tuple[list[Samples], bool]:
    """Samples that cost no more than `most` smooth cells, and whether those are all there are."""
    sizes = [mesh.n_cells for mesh in objective._meshes]
    factors = np.repeat(objective.weights, sizes, axis=1)
    rough = np.block(
        [[_rough(f, mesh) for mesh in objective._meshes] for f in objective._functions]
    )
    costs = np.where(rough, np.uint8(_DENSE_COST), np.uint8(1)) * (factors > 0)
    complete = bool(costs.sum() <= most or np.count_nonzero(costs) <= LEAST_CELLS)
    if not complete:
        factors *= _draw(factors * _cell_errors(objective, start), costs, most)
    parts: list[tuple[np.ndarray, Degree]] = [(factors * ~rough, None), (factors * rough, DENSE)]
    return [_samples(objective, start, *part) for part in parts if part[0].any()], complete


def _rule(degree: Degree) -> Rule:
    return dense_rule() if degree == DENSE else error_rule()


def _rough(f: Function, mesh: Mesh) -> np.ndarray:
    rough = rough_cells(*prepared(f, mesh), mesh)
    return np.zeros(mesh.n_cells, bool) if rough is None else mesh._on_host(rough)


def _samples(objective: Objective, start: Element, factors: np.ndarray, degree: Degree) -> Samples:
    """On the cells whose `factors`, shape (functions, cells of all meshes), are not zero."""
    functions, meshes = _functions_of(objective), objective._meshes
    nodes = jax.device_get(assembly_of(jax.device_put(start), degree).nodes)
    lam = np.concatenate([nodes, _rule(degree).nodes])
    geometry = [mesh._host_arrays() for mesh in meshes]
    layout = meshes[0]._layout
    values, weights = [], []
    for i in np.flatnonzero(factors.any(axis=1)).tolist():
        chosen = np.split(factors[i] > 0, np.cumsum([mesh.n_cells for mesh in meshes])[:-1])
        corners = [points[cells[at]] for (points, cells), at in zip(geometry, chosen, strict=True)]
        rows, volumes = _sample_cells(*functions[i], np.concatenate(corners), lam, layout)
        for j, part in enumerate(np.split(rows, np.cumsum([len(c) for c in corners])[:-1])):
            require_finite(part, objective, i, j)
        values.append(rows.reshape(-1, len(lam)))
        weights.append(np.repeat(factors[i][factors[i] > 0] * volumes, rows.shape[1]))
    return Samples(*_on_devices(np.concatenate(values), np.concatenate(weights), layout), degree)


def _cell_errors(objective: Objective, element: Element) -> np.ndarray:
    """Each function's error in each cell, on the default nodes: enough to draw cells by."""
    assembly, rule = checked_assembly(element, None), error_rule()
    arrays = assembly.nodes, assembly.operator, rule, basis_rows(rule.nodes)
    meshes = objective._meshes

    def errors(f: OneOf, shape: tuple[int, ...], mesh: Mesh) -> jax.Array:
        block = block_size(max(len(assembly.nodes), len(rule.nodes)) * prod(shape))
        return walk(Partial(_block_errors, f, arrays), mesh, block=block)

    table = [[errors(*f, mesh) for mesh in meshes] for f in _functions_of(objective)]
    return np.block(
        [
            [
                require_finite(mesh._on_host(row[j]), objective, i, j)
                for j, mesh in enumerate(meshes)
            ]
            for i, row in enumerate(table)
        ]
    )


def _block_errors(f: OneOf, arrays: Any, block: Block) -> jax.Array:
    lam, operator, rule, basis = jax.tree.map(lambda a: a.astype(block.volumes.dtype), arrays)
    samples, targets = f.sample(block.corners, lam, rule.nodes)
    means = mean_size(targets - quadratics_at(matmul(samples, operator), basis), rule.weights)
    return block.volumes * means.reshape(len(block.volumes), -1).sum(axis=1)


def _functions_of(objective: Objective) -> list[tuple[OneOf, tuple[int, ...]]]:
    return among_their_like(objective._functions, objective._meshes[0])


def _draw(errors: np.ndarray, costs: np.ndarray, budget: int) -> np.ndarray:
    """Factors, most of them zero, with which any sum like that of `errors` keeps its mean.

    A cell is drawn in proportion to its error over the root of its cost, one draw in each
    stratum of the running sum. A cell of no cost does not count.
    """
    counted = costs > 0
    shares = _BLIND_SHARE * counted / counted.sum()
    shares += (1 - _BLIND_SHARE) * errors / (errors.sum() or 1)
    shares /= np.sqrt(np.maximum(costs, 1), dtype=float)
    shares /= shares.sum()
    most = max(LEAST_CELLS, round(budget / np.vdot(shares, costs)))
    certain = shares * most >= 1
    shares[certain] = 0
    draws = most - np.count_nonzero(certain)
    running = np.cumsum(shares)
    places = (np.arange(draws) + np.random.default_rng(0).random(draws)) / draws * running[-1]
    drawn = np.searchsorted(running, places)
    factors = certain.astype(float).ravel()
    np.add.at(factors, drawn, running[-1] / (draws * shares.ravel()[drawn]))
    return factors.reshape(errors.shape)


def _sample_cells(
    f: OneOf, shape: tuple[int, ...], corners: np.ndarray, lam: np.ndarray, layout: sharding.Layout
) -> tuple[np.ndarray, np.ndarray]:
    """f at `lam`, (cells, components, nodes), and the volumes."""
    mesh = separate_cells(corners, layout)
    block = block_size(len(lam) * prod(shape))
    results = walk(Partial(_block_samples, f, lam), mesh, block=block)
    values, volumes = (sharding.to_host(array)[: len(corners)] for array in results)
    return values, volumes


def _block_samples(f: OneOf, lam: jax.Array, block: Block) -> tuple[jax.Array, jax.Array]:
    (values,) = f.sample(block.corners, lam)
    return values.reshape(len(block.volumes), -1, len(lam)), block.volumes


def _on_devices(
    values: np.ndarray, weights: np.ndarray, layout: sharding.Layout
) -> tuple[jax.Array, jax.Array]:
    # Rows of no weight round the count up, so that a like problem compiles nothing new.
    step = (1 << max(8, len(values).bit_length() - 4)) * sharding.device_count(layout)
    filler = -len(values) % step
    values = np.pad(values, [(0, filler), (0, 0)], mode="edge")
    weights = np.pad(weights, (0, filler)).astype(values.dtype)
    return sharding.spread(values, layout), sharding.spread(weights, layout)
