"""The L1 errors of a stack of elements, from one set of f's samples."""

from collections.abc import Callable

import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.arrays import map_rows, matmul
from jaxhisto.base.types import Array, Nodes
from jaxhisto.element.node_sets import NodeSet
from jaxhisto.element.simplex import Simplex
from jaxhisto.field.errors import ErrorRule, error_rule, mean_size, rounding_scale
from jaxhisto.sampling.blocks import Output
from jaxhisto.sampling.consumers import Consumer, Sampled
from jaxhisto.sampling.samples import quadratics_at
from jaxhisto.tuning.candidates import Stack

#: Some elements' nodes and stack, for any set of nodes.
Stacks = Callable[[NodeSet], tuple[Nodes, Stack]]


def stack_consumer(kernel: Partial, stacks: Stacks, cell: Simplex, nodes: NodeSet) -> Consumer:
    """For `kernel(Stack, ErrorRule, Sampled, ...)`, which can then call `mean_errors`."""
    (own, stack), (lam, rule) = stacks(nodes), error_rule(nodes, cell)
    work = stack.size * len(lam) // 3  # a candidate's at a node is about a third of a sample's
    return Consumer((own, lam), Partial(_with, kernel, stack, rule), stack.shared, work)


def _with(kernel: Partial, *arguments: object) -> Output:
    """JAX would merge a `Partial` of a `Partial`, and so hide the inner one's arrays."""
    return kernel(*arguments)


def mean_errors(stack: Stack, rule: ErrorRule, sampled: Sampled) -> Array:
    """The mean of |f − u| for each element in each row of the samples: (elements, rows)."""
    first, targets = sampled.values[:2]
    columns = first.T if stack.shared is None else first

    def error(coefficients: Array) -> Array:
        return mean_size(targets - quadratics_at(coefficients.T, rule.basis), rule.weights)

    def errors(coefficients: Array) -> Array:
        return map_rows(error, coefficients.reshape(-1, len(rule.basis), len(targets)))

    def group_errors(operators: Array) -> Array:
        return errors(matmul(operators.reshape(-1, len(columns)), columns))

    if stack.operators is None:
        return errors(columns)
    return map_rows(group_errors, stack.operators).reshape(-1, len(targets))[: stack.size]


def summed(stack: Stack, rule: ErrorRule, sampled: Sampled) -> Output:
    """Each element's error on the block, and in float32 the scale of its rounding."""
    targets, volumes = sampled.values[1], sampled.row_volumes()
    is_single = volumes.dtype == np.float32
    size = matmul(rounding_scale(sampled, targets), volumes) if is_single else np.zeros(())
    return Output(sums=(matmul(mean_errors(stack, rule, sampled), volumes), size))


def by_cell(stack: Stack, rule: ErrorRule, sampled: Sampled) -> Output:
    """The first element's error on each cell."""
    means = mean_errors(stack, rule, sampled)[0]
    return Output(sampled.by_cell(means).sum(axis=1) * sampled.block.volumes)
