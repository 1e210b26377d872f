"""Descent on a mesh's points, watched by the true error.

The compiled step samples f on nodes that are chosen out here. Every few steps the mesh is measured
as `l1_error` would measure it. Cells whose error the step has misjudged then get more nodes, so
descent gains nothing by hiding a feature between the usual ones.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhisto.base.accuracy import warn_of_accuracy
from jaxhisto.base.cpu import kernel_options
from jaxhisto.base.sharding import to_host
from jaxhisto.element.element import Element, regular_assembly
from jaxhisto.element.node_sets import FIXED, NodeSet
from jaxhisto.element.recipe import assembly_of, recipe_of
from jaxhisto.field.errors import FLOOR_IN_ULPS, l1_errors_on_host
from jaxhisto.fit.reconstruction import weigh
from jaxhisto.mesh.measures import volumes_of
from jaxhisto.mesh.mesh import Mesh, host_arrays, layout_of
from jaxhisto.mesh.quality import qualities_of
from jaxhisto.sampling.jumps import has_jump
from jaxhisto.sampling.ladder import ladder_of
from jaxhisto.tuning.coordinates import Coordinates
from jaxhisto.tuning.filling import Filling
from jaxhisto.tuning.mesh_errors import Scheme, Target
from jaxhisto.tuning.mesh_landscape import FreeElement, MeshLandscape, scheme_of, with_points
from jaxhisto.tuning.optimizers import Optimizer
from jaxhisto.tuning.point_axes import point_axes
from jaxhisto.tuning.problem import Problem
from jaxhisto.tuning.quality_limits import limits_of
from jaxhisto.tuning.steps import Descent

SMOOTHING, TOLERANCE = 0.1, 1e-3
#: The mesh is measured, and its axes and nodes are chosen again, after so many steps.
_STEPS_IN_ROUND = 20
#: Cells get more nodes until the others' errors are misjudged by this share of the whole.
_MOST_MISJUDGED = 0.1
#: Descent has stalled when so many rounds together have gained less than this share.
_PATIENCE, _LEAST_GAIN = 3, 1e-3
#: In search of jumps, points move by up to this share of their axes.
_SHAKE = 0.1


class MeshStep(NamedTuple):
    """Where descent was after so many steps, with the error as `l1_error` gives it."""

    steps: int
    mesh: Mesh
    element: Element
    error: float


class Measured(NamedTuple):
    """A step, with its samplers."""

    step: MeshStep
    problem: Problem
    #: Shape (functions, cells), without the weights.
    errors: np.ndarray
    #: Whether those are all rounding.
    is_exact: bool


class Mover:
    """Moves the points of a problem's one mesh. After Ctrl-C, `best` and `history` still hold.

    Args:
        weights: One for each function.
        projectors: As from `sliding_projectors`.
        floors: Each cell's least quality.
        coordinates: Those of the element, if it is tuned too.
    """

    def __init__(
        self,
        problem: Problem,
        weights: np.ndarray,
        element: Element,
        projectors: np.ndarray,
        floors: np.ndarray,
        coordinates: Coordinates | None = None,
    ) -> None:
        self._problem, self._weights, self._element = problem, weights, element
        self._mesh, self._coordinates = problem.meshes[0], coordinates
        points, self._cells = host_arrays(self._mesh)
        self._devices = layout_of(self._mesh).devices
        self._filling = Filling(self._cells, len(points), self._devices)
        qualities = qualities_of(points, self._cells)
        self._limits, is_tight = limits_of(qualities, floors)
        self._least = np.sign(qualities) * np.minimum(floors, abs(qualities))
        self._projectors = projectors.copy()
        self._projectors[self._cells[is_tight]] = 0
        self.can_move = bool(self._projectors.any())
        self.best = self._last = self._measured(0, problem, element)
        for i, errors in enumerate(self.best.errors):
            problem.require_finite(errors, i, 0)
        self.history = [self.best.step]

    def run(
        self,
        optimizer: Optimizer,
        max_steps: int,
        *,
        smoothing: float = SMOOTHING,
        tolerance: float = TOLERANCE,
        progress: Callable[[MeshStep], None] | None = None,
    ) -> str:
        """Descend, and say why that ended."""
        progress = progress or (lambda _: None)
        progress(self.best.step)
        if self.best.is_exact or not (self.can_move or self._coordinates):
            return "converged"
        if not max_steps:
            return "max_steps"
        landscape = self._first_landscape(optimizer, smoothing)
        descent = Descent(
            optimizer,
            landscape,
            to_host(landscape.anchor),
            self._devices,
            tolerance=tolerance,
            max_steps=max_steps,
            options=kernel_options(self._devices.count),
        )
        try:
            for here in descent:
                if descent.steps % _STEPS_IN_ROUND or descent.steps == max_steps:
                    continue
                if self._record(descent, landscape):
                    progress(self.history[-1])
                    if self._has_stalled():
                        return "stalled"
                    landscape = replace(landscape, anchor=here.point, **self._geometry())
                if descent.steps == self._last.step.steps:
                    landscape = self._with_more_nodes(landscape, here.errors.by_cell)
                    descent.continue_on(landscape)
        except KeyboardInterrupt:
            self._record(descent, landscape)
            raise
        if self._record(descent, landscape):
            progress(self.history[-1])
        return descent.status

    def jumping_function(self) -> str | None:
        """The name of one that has a jump which the cells would cross, if there is any."""
        # Shaken, so that a jump along faces that can move lies inside cells.
        points = to_host(self._mesh.points)
        axes = point_axes(points, self._cells, self._projectors, np.ones(len(self._cells)))
        shifts = np.random.default_rng(0).uniform(-_SHAKE, _SHAKE, points.shape)
        shaken = (points + np.einsum("nij,nj->ni", axes, shifts)).astype(points.dtype)
        for i, j, sampler in self._problem_at(shaken, None).pairs():
            if self._weights[i] and has_jump(sampler.f, sampler.mesh, sampler.survey.rungs):
                return self._problem.name(i, j)
        return None

    def _has_stalled(self) -> bool:
        errors = [step.error for step in self.history]
        return min(errors) > (1 - _LEAST_GAIN) * min(errors[:-_PATIENCE], default=np.inf)

    def _record(self, descent: Descent, landscape: MeshLandscape) -> bool:
        """Measure where descent is, and enter it in the history if it is new and sound."""
        here = descent.here
        if descent.steps == self._last.step.steps or not np.isfinite(to_host(here.value)):
            return False
        points = to_host(_points_at(landscape, here.point))[: self._mesh.n_points]
        if not (qualities_of(points, self._cells) / self._least >= 1).all():
            return False  # as float32 far from the origin may bring about
        element = self._element
        if isinstance(free := landscape.element, FreeElement) and self._coordinates is not None:
            own = landscape.split(to_host(here.point))[1].astype(float)
            element = FreeElement(free.recipe, self._coordinates, to_host(free.unit)).at(own)
        problem = self._problem_at(points, getattr(self._problem.nodes, "degree", None))
        measured = self._measured(descent.steps, problem, element)
        if not np.isfinite(measured.step.error):
            return False
        self._last = measured
        self.history.append(measured.step)
        self.best = min(self.best, measured, key=lambda each: each.step.error)
        return True

    def _problem_at(self, points: np.ndarray, degree: int | None) -> Problem:
        mesh = with_points(self._mesh, self._devices.replicate(points))
        problem = Problem(self._traced(), mesh, degree)
        problem.functions = self._problem.functions  # for their names
        return problem

    def _traced(self) -> list[Any]:
        return [sampler.f for *_, sampler in self._problem.pairs()]

    def _measured(self, steps: int, problem: Problem, element: Element) -> Measured:
        mesh, errors, sizes = problem.meshes[0], [], []
        assembly = regular_assembly(element, problem.cell, problem.nodes)
        volumes = volumes_of(to_host(mesh.points)[self._cells])
        for *_, sampler in problem.pairs():
            stored = weigh(sampler, element, assembly, "operator", on_host=True).rows
            errors.append(l1_errors_on_host(sampler, stored))
            sizes.append(volumes @ abs(stored[: len(volumes)]).reshape(len(volumes), -1).max(1))
        error = float(self._weights @ np.sum(errors, axis=1, dtype=float))
        floor = FLOOR_IN_ULPS * np.finfo(volumes.dtype).eps * (self._weights @ sizes)
        step = MeshStep(steps, mesh, element, error)
        return Measured(step, problem, np.array(errors), bool(error <= floor))

    def _first_landscape(self, optimizer: Optimizer, smoothing: float) -> MeshLandscape:
        dtype, size, node_sets = (
            self._mesh.points.dtype,
            self._mesh.n_points,
            (self._problem.nodes,),
        )
        element: list[Scheme] | FreeElement
        if self._coordinates is None:
            element, parameters = self._schemes(node_sets), 0
        else:
            # The whole mesh feels a parameter, so for L-BFGS its unit must be smaller.
            unit = np.asarray(3 / np.sqrt(size) if optimizer.remembers_curvature() else 1.0)
            box, parameters = (
                jax.tree.map(np.asarray, self._coordinates),
                len(self._coordinates.low),
            )
            element = FreeElement(recipe_of(self._element, self._problem.cell), box, unit)
        geometry, replicate = self._geometry(), self._devices.replicate
        numbers = np.asarray(self._weights, dtype), np.asarray(smoothing, dtype)
        return MeshLandscape(
            target=replicate(Target(self._traced(), *numbers)),
            anchor=replicate(np.zeros(geometry["mesh"].points.size + parameters, dtype)),
            limits=jax.tree.map(
                lambda ends: self._filling.by_cell(ends.astype(dtype)), self._limits
            ),
            route=self._filling.by_cell(np.zeros(len(self._cells), np.int8), -1),
            element=replicate(element),
            size=replicate(np.asarray(size, dtype)),
            node_sets=node_sets,
            **geometry,
        )

    def _schemes(self, node_sets: tuple[NodeSet, ...]) -> list[Scheme]:
        return [scheme_of(assembly_of(self._element, n, self._problem.cell)) for n in node_sets]

    def _geometry(self) -> dict[str, Any]:
        """The landscape's mesh and axes, from the mesh that was last measured."""
        points, errors = to_host(self._last.step.mesh.points), self._weights @ self._last.errors
        barriers = self._limits.stiffness(qualities_of(points, self._cells))
        weights = errors / (errors.mean() or 1) + barriers
        axes = point_axes(points, self._cells, self._projectors, weights).astype(points.dtype)
        return {"mesh": self._filling.mesh(points), "axes": self._filling.by_point(axes)}

    def _with_more_nodes(self, landscape: MeshLandscape, believed: jax.Array) -> MeshLandscape:
        """Cells move up a rung where the `believed` errors are far from those last measured."""
        ladder, route = ladder_of(self._problem.cell), self._filling.real(landscape.route)
        rungs = FIXED, ladder.dense, ladder.finest
        gaps = abs(self._weights @ self._last.errors - self._filling.real(believed))
        gaps *= route < len(rungs) - 1
        order = np.argsort(gaps)
        misjudged = order[np.cumsum(gaps[order]) > _MOST_MISJUDGED * self._last.step.error]
        if self._problem.nodes != FIXED or not len(misjudged):
            return landscape
        route[misjudged] += 1
        node_sets = rungs[: route.max() + 1]
        if self._coordinates is None:
            landscape = replace(
                landscape, element=self._devices.replicate(self._schemes(node_sets))
            )
        return replace(landscape, route=self._filling.by_cell(route, -1), node_sets=node_sets)


def warn_of_jump(name: str | None) -> None:
    """Warn that the function of this `name` jumps, unless that is None."""
    if name is not None:
        warn_of_accuracy(
            f"{name} jumps, and a gradient does not see a jump move, so moving the points may gain "
            "little, though the mesh is no worse than it was; smooth the jump, as with tanh, or "
            "give regions if it lies along faces"
        )


_points_at = jax.jit(MeshLandscape.points_at)
