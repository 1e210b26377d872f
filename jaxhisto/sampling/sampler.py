"""The one object that knows where f is sampled in each cell."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxhisto.base.accuracy import warn_of_accuracy
from jaxhisto.base.arrays import is_staged, is_traced, namespace, without_derivatives
from jaxhisto.base.types import Array, PyTree, Shape
from jaxhisto.element.element import Element
from jaxhisto.element.node_sets import FIXED, NodeSet
from jaxhisto.element.recipe import least_breadth
from jaxhisto.element.simplex import Simplex
from jaxhisto.function.indices import missing_coordinate
from jaxhisto.function.traced import PointFunction, Traced, trace_at_point
from jaxhisto.mesh.mesh import Mesh, cell_of, layout_of, require_mesh
from jaxhisto.sampling.blocks import Output, any_in_batch
from jaxhisto.sampling.consumers import Consumer, Sampled
from jaxhisto.sampling.jumps import warn_of_moving_jumps
from jaxhisto.sampling.ladder import LEAST_BREADTHS, ladder_of
from jaxhisto.sampling.one_of import OneOf, among_their_like
from jaxhisto.sampling.running import Stage, rows_of_cells, run_stages
from jaxhisto.sampling.survey import MOST_DOUBT, Survey, survey


class Surveyed(NamedTuple):
    """A survey, with the `Traced.signature` of the function that it is of."""

    signature: Hashable
    survey: Survey


class Result(NamedTuple):
    """A consumer's `Output` for the whole mesh."""

    rows: PyTree
    sums: PyTree
    #: How many cells have rows that are not finite.
    broken: Array


@dataclass(frozen=True)
class Sampler:
    """A function as it is now, on a mesh, with the nodes that each cell needs.

    A feature says what to do with the samples on any one set of nodes, and `run` does the rest.
    """

    f: Traced
    mesh: Mesh
    #: The sets of nodes, the usual one first. A set that the user chose stands alone.
    ladder: tuple[NodeSet, ...]
    survey: Survey
    #: The same function, among those that it shares kernels with.
    among: OneOf

    @classmethod
    def of(
        cls,
        f: PointFunction,
        mesh: Mesh,
        nodes: NodeSet = FIXED,
        *,
        known: Surveyed | None = None,
        wary: np.ndarray | None = None,
    ) -> Self:
        """The sampler that starts from `nodes`.

        A `known` survey on this mesh is used if f has not changed since. `wary` is as in `survey`.
        """
        traced = traced_on(f, mesh)
        is_known = known is not None and known.signature == traced.signature()
        found = known.survey if known and is_known else None
        return cls._surveying(traced, OneOf((traced,)), mesh, nodes, found, wary)

    @classmethod
    def table(
        cls,
        functions: Sequence[PointFunction],
        meshes: Sequence[Mesh],
        nodes: NodeSet,
        surveys: Sequence[Sequence[Survey]] | None = None,
    ) -> list[list[Self]]:
        """For each function, its sampler on each mesh. They share compiled kernels.

        `surveys` is a like table of what is known of them.
        """
        traces: dict[np.dtype, list[Traced]] = {}
        for mesh in meshes:
            for f in functions:
                _check_domain(f, mesh)
            if mesh.points.dtype not in traces:
                traces[mesh.points.dtype] = [_traced(f, mesh) for f in functions]
        columns = []
        for j, mesh in enumerate(meshes):
            traced = traces[mesh.points.dtype]
            # Under jit each use of a kernel is compiled apart, so there is nothing to share.
            like = [OneOf((f,)) for f in traced] if is_staged() else among_their_like(traced)
            known = [row[j] for row in surveys] if surveys else [None] * len(traced)
            triples = zip(traced, like, known, strict=True)
            columns.append([cls._surveying(f, among, mesh, nodes, it) for f, among, it in triples])
        return [list(row) for row in zip(*columns, strict=True)]

    @classmethod
    def _surveying(
        cls,
        f: Traced,
        among: OneOf,
        mesh: Mesh,
        nodes: NodeSet,
        found: Survey | None = None,
        wary: np.ndarray | None = None,
    ) -> Self:
        among = layout_of(mesh).devices.constants(among)
        if nodes != FIXED:
            sampler = cls(f, mesh, (nodes,), Survey(), among)
        else:
            sampler = cls(
                f, mesh, ladder_of(cell_of(mesh)), found or survey(among, mesh, wary), among
            )
        warn_of_moving_jumps(f, mesh, sampler.survey.rungs)
        return sampler

    @property
    def shape(self) -> Shape:
        """That of f's value."""
        return self.f.shape

    def surveyed(self) -> Surveyed | None:
        """What spares a later sampler its survey."""
        lean = replace(self.survey, residuals=None)
        return Surveyed(self.f.signature(), lean) if self.ladder[0] == FIXED else None

    def node_sets(self) -> list[NodeSet]:
        """Those that some cell may need."""
        return [self.ladder[rung] for rung in self.survey.in_use]

    def cells_on(self, nodes: NodeSet) -> np.ndarray:
        """Which cells get these `nodes`. The sampler must not be traced."""
        rungs = self.survey.rungs
        if rungs is None:
            return np.full(self.mesh.n_cells, nodes == self.ladder[0])
        return layout_of(self.mesh).on_host(rungs) == self.ladder.index(nodes)

    def doubts(self) -> np.ndarray:
        """How far each cell's integrals may be off if it is unresolved, and else 0."""
        doubts = self.survey.doubts
        return np.zeros(self.mesh.n_cells) if doubts is None else doubts[: self.mesh.n_cells]

    def residuals(self) -> np.ndarray:
        """About each cell's integral of |f − the nearest quadratic|, if the survey has them."""
        assert self.survey.residuals is not None
        return layout_of(self.mesh).on_host(self.survey.residuals).sum(axis=1, dtype=float)

    def run(
        self,
        consumer_on: Callable[[NodeSet], Consumer],
        *rows: Array,
        only: np.ndarray | None = None,
        on_host: bool = False,
    ) -> Result:
        """Take each cell through the consumer for its nodes, or `only` some marked stored cells.

        The rest is as in `run_stages`.
        """
        route = self.survey.rungs
        stages = [
            self._stage(rung, consumer_on) if rung in self.survey.in_use else None
            for rung in range(len(self.ladder))
        ]
        if only is not None:
            stages, route = [None, *stages], only * (1 if route is None else 1 + route)
        elif isinstance(route, np.ndarray) and 2 * np.count_nonzero(route) > len(route):
            stages, route = [None, *stages], 1 + route  # the first stage would visit every block
        output = run_stages(stages, self.mesh, *rows, route=route, on_host=on_host)
        return Result(output.rows, *output.sums)

    def sums_on_all(self, consumer: Consumer) -> PyTree:
        """The sums of one `consumer` over all cells, in NumPy."""
        return run_stages([Stage(self.among, consumer)], self.mesh, on_host=True).sums

    def rows_of(self, corners: np.ndarray, consumer: Consumer) -> PyTree:
        """The rows of one `consumer` for some cells like the mesh's, in NumPy."""
        return rows_of_cells(Stage(self.among, consumer), corners, layout_of(self.mesh).devices)

    def report(self, elements: Iterable[Element] = (), name: str = "f") -> None:
        """Warn of cells that are unresolved, or that the nodes leave so for one of `elements`."""
        if self.survey.doubts is not None:
            count = int(np.count_nonzero(self.doubts()))
            remedy = "refine the mesh there, as adapt does"
            warn_of_unresolved(name, count, self.mesh.n_cells, remedy)
        if self.survey.rough_share < MOST_DOUBT:
            return
        least = max(LEAST_BREADTHS.get(rung, 0) for rung in self.survey.in_use)
        is_narrow = partial(_is_narrower, least, cell_of(self.mesh))
        if element := next(filter(is_narrow, without_derivatives([*elements])), None):
            warn_of_accuracy(
                f"{name} is unresolved in {np.sum(~self.cells_on(FIXED)):,} of "
                f"{self.mesh.n_cells:,} cells for {element}: it is not smooth there, and few nodes "
                "lie where so concentrated a density has its mass; give the density its own rule, "
                "as with degree=40"
            )

    def warn_of_broken(self, count: Array, name: str = "f") -> None:
        """Warn if a result is not finite in `count` cells."""
        if not is_traced(count) and (count := jax.device_get(count)):
            warn_of_accuracy(
                f"the result is not finite in {count:,} of {self.mesh.n_cells:,} cells; check that "
                f"{name} has a finite value all over the mesh"
            )

    def _stage(self, rung: int, consumer_on: Callable[[NodeSet], Consumer]) -> Stage:
        def make() -> Consumer:
            consumer = consumer_on(self.ladder[rung])
            return replace(consumer, kernel=Partial(_counting_broken, consumer.kernel))

        if rung == 0:
            return Stage(self.among, make())
        if not is_traced(self.survey.rungs) or not is_staged():
            # Placed as `among` is, or a little job would compile f a second time.
            return Stage(layout_of(self.mesh).devices.constants(OneOf((self.f,))), make())
        # A program that may need these nodes should not pay for their weights when it does not.
        needed = any_in_batch(jnp.any(self.survey.rungs == rung))
        nothing = partial(jax.tree.map, jnp.zeros_like, jax.eval_shape(make))
        return Stage(OneOf((self.f,)), jax.lax.cond(needed, jax.checkpoint(make), nothing))


def warn_of_unresolved(name: str, count: int, n_cells: int, remedy: str) -> None:
    """Warn if the function of this `name` is unresolved in `count` cells."""
    if count:
        warn_of_accuracy(
            f"{name} is unresolved in {count:,} of {n_cells:,} cells: it has a feature too thin "
            "for the finest nodes, so integrals and errors may be off by more than 3 %; "
            f"{remedy}, or choose the rule yourself with degree="
        )


def traced_on(f: PointFunction, mesh: Mesh) -> Traced:
    """`f` as it is now, for the points of `mesh`; or why it does not suit them."""
    _check_domain(f, mesh)
    return _traced(f, mesh)


def _check_domain(f: PointFunction, mesh: Mesh) -> None:
    if not is_traced(require_mesh(mesh)) and hasattr(f, "check_covers"):
        f.check_covers(mesh)


def _traced(f: PointFunction, mesh: Mesh) -> Traced:
    point = jax.ShapeDtypeStruct(mesh.points.shape[-1:], mesh.points.dtype)
    if isinstance(f, Traced) and f.result[1][0].dtype == point.dtype:
        return f
    traced = trace_at_point(f, "f", point)
    if 0 in traced.shape:
        raise ValueError(f"f must return at least one number, got an array of shape {traced.shape}")
    if (index := missing_coordinate(traced.program)) is not None:
        fault = f"f reads point[{index}], but this mesh's points have shape {point.shape}"
        if point.shape != (3,):
            raise ValueError(f"{fault}; give a function of that many coordinates")
        warn_of_accuracy(f"{fault}, so JAX gives it another coordinate; x is point[0]")
    return traced


def _counting_broken(kernel: Partial, sampled: Sampled, *rows: Array) -> Output:
    """The kernel's output, with the count of cells whose rows are not finite beside its sums."""
    output, volumes = kernel(sampled, *rows), sampled.block.volumes
    xp = namespace(volumes)
    broken = xp.zeros(len(volumes), bool)
    for result in jax.tree.leaves(output.rows):
        broken |= ~xp.isfinite(result.reshape(len(broken), -1)).all(axis=1)
    return Output(output.rows, (output.sums, xp.sum(broken & (volumes != 0), dtype=np.int32)))


def _is_narrower(least: float, cell: Simplex, element: Element) -> bool:
    breadth = least_breadth(element, ladder_of(cell).dense, cell)
    return breadth is not None and breadth < least
