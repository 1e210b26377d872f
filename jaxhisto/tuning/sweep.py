"""The L1 errors of many elements at once."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.arrays import is_staged, is_traced, matmul, namespace
from jaxhisto.base.settings import own_settings
from jaxhisto.base.types import Array
from jaxhisto.element.element import Element
from jaxhisto.element.node_sets import NodeSet, ScatteredNodes
from jaxhisto.element.simplex import Simplex
from jaxhisto.field.errors import (
    ErrorRule,
    error_rule,
    mean_size,
    rounding_scale,
    warn_at_rounding_floor,
)
from jaxhisto.mesh.mesh import cell_of, layout_of
from jaxhisto.sampling.blocks import Output
from jaxhisto.sampling.consumers import Consumer, Sampled
from jaxhisto.sampling.sampler import Sampler
from jaxhisto.sampling.samples import quadratics_at
from jaxhisto.tuning.candidates import Stack, checked_elements, count_of, singles, stack_of
from jaxhisto.tuning.problem import Functions, Meshes, Problem

#: f is sampled once for so many elements, if their operators then have no more rows than that.
MOST_AT_ONCE, _MOST_ROWS = 1024, 1 << 20

#: Called with the work done and the work in all.
Progress = Callable[[int, int], None]


@own_settings
def sweep(
    functions: Functions,
    meshes: Meshes,
    elements: Element | Iterable[Element],
    *,
    degree: int | None = None,
) -> jax.Array:
    """`l1_error(f, reconstruct(f, mesh, element))` for all, shape (elements, functions, meshes).

    f is sampled once for up to 1024 elements; fewer if some cell needs many nodes. The results
    are those of the two calls to rounding. A singular element gives NaN.

    Args:
        functions: One function or a list, each as in `reconstruct`.
        meshes: One mesh or a list.
        elements: A list, of any families; or one element with arrays as parameters, which
            count as a list in row-major order.
        degree: As in both calls. Each element then has nodes of its own, so f is sampled for each.

    >>> import jaxhisto as jh
    >>> sweep(lambda p: p[0] ** 3, jh.cube_mesh(3), jh.Interior([1, 1.5, 2])).shape
    (3, 1, 1)
    """
    problem, elements = Problem(functions, meshes, degree), checked_elements(elements)
    parts = list(sweep_in_parts(problem, elements, MOST_AT_ONCE))
    errors = namespace(parts).concatenate(parts)
    if not is_traced(elements):
        elements = singles(elements)
        if not is_traced(errors):
            _warn_of_broken(problem, elements, errors)
    problem.report([] if is_traced(elements) else elements)
    return layout_of(problem.meshes[0]).devices.replicate(errors)


def sweep_in_parts(
    problem: Problem, elements: list[Element], most: int, progress: Progress | None = None
) -> Iterator[Array]:
    """The sweep, `most` elements at a time or fewer; in NumPy, unless it is traced."""
    node_sets = {nodes for *_, sampler in problem.pairs() for nodes in sampler.node_sets()}
    most = min(most, *map(_most_elements, node_sets))
    if is_traced(elements) and not problem.nodes.moves:
        parts = [elements]
    else:
        elements = singles(elements)
        parts = [elements[start : start + most] for start in range(0, len(elements), most)]
    done, work = 0, count_of(elements) * sum(s.mesh.n_cells for *_, s in problem.pairs())
    for part in parts:
        count, results = count_of(part), []
        consumer_on = partial(_consumer, _summed, _stacks(part), cell_of(problem.meshes[0]))
        for *_, sampler in problem.pairs():
            results.append(sampler.run(consumer_on, on_host=True).sums)
            if progress is not None:
                progress(done := done + count * sampler.mesh.n_cells, work)
        errors, sizes = (namespace(results).stack(row, -1) for row in zip(*results, strict=True))
        warn_at_rounding_floor(errors[:count], sizes)
        yield errors[:count].reshape(count, *problem.shape)


def cell_errors(sampler: Sampler, element: Element) -> np.ndarray:
    """The L1 error of one element's reconstruction on each cell, in NumPy."""
    consumer_on = partial(_consumer, _by_cell, _stacks([element]), cell_of(sampler.mesh))
    return layout_of(sampler.mesh).on_host(sampler.run(consumer_on, on_host=True).rows)


def _most_elements(nodes: NodeSet) -> int:
    if isinstance(nodes, ScatteredNodes):
        return _MOST_ROWS // (2 * nodes.counts[-1])
    return 1 if nodes.moves else MOST_AT_ONCE


def _stacks(elements: list[Element]) -> Callable[[NodeSet], Any]:
    """`stack_of` these elements on any nodes, made once; but no trace may outlive its branch."""
    make = partial(stack_of, elements)
    return make if is_staged() else cache(make)


def _warn_of_broken(problem: Problem, elements: list[Element], errors: np.ndarray) -> None:
    for i, j, sampler in problem.pairs():
        spoilt = (elements[index] for index in np.flatnonzero(~np.isfinite(errors[:, i, j])))
        if element := next((e for e in spoilt if e.unisolvence().unisolvent), None):
            broken = np.sum(~np.isfinite(cell_errors(sampler, element)))
            sampler.warn_of_broken(broken, problem.name(i, j))


def _consumer(
    kernel: Callable[..., Output], stacks: Callable[[NodeSet], Any], cell: Simplex, nodes: NodeSet
) -> Consumer:
    (own, stack), (lam, rule) = stacks(nodes), error_rule(nodes, cell)
    return Consumer((own, lam), Partial(kernel, stack, rule))


def _mean_errors(
    stack: Stack, rule: ErrorRule, sampled: Sampled, reduce: Callable[[jax.Array], jax.Array]
) -> jax.Array:
    """For each element, `reduce` of the mean of |f − u| in each row of the samples."""
    samples, targets = sampled.values
    samples = samples if stack.shared is None else matmul(samples, stack.shared)

    def error(coefficients: jax.Array) -> jax.Array:
        return reduce(mean_size(targets - quadratics_at(coefficients.T, rule.basis), rule.weights))

    def group_errors(operators: jax.Array) -> jax.Array:
        coefficients = matmul(operators.reshape(-1, samples.shape[1]), samples.T)
        return jax.lax.map(error, coefficients.reshape(len(operators), -1, len(samples)))

    return jax.lax.map(group_errors, stack.operators)


def _summed(stack: Stack, rule: ErrorRule, sampled: Sampled) -> Output:
    """Each element's error on the block, and in float32 the scale of its rounding."""
    targets, volumes = sampled.values[1], sampled.row_volumes()
    errors = _mean_errors(stack, rule, sampled, lambda means: matmul(means, volumes))
    is_single = volumes.dtype == np.float32
    size = matmul(rounding_scale(sampled, targets), volumes) if is_single else jnp.zeros(())
    return Output(sums=(errors.ravel(), size))


def _by_cell(stack: Stack, rule: ErrorRule, sampled: Sampled) -> Output:
    means = _mean_errors(stack, rule, sampled, lambda means: means)[0, 0]
    return Output(sampled.by_cell(means).sum(axis=1) * sampled.block.volumes)
