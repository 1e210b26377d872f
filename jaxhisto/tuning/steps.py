"""Steps of projected descent, taken on the device several at a time."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from jaxhisto.element.recipe import Recipe
from jaxhisto.tuning.coordinates import Coordinates
from jaxhisto.tuning.drawn_cells import DrawnCells

STEPS_IN_ROUND = 8
RUNNING, CONVERGED, STALLED, NAN, MAX_STEPS = range(5)
#: Descent has stalled when the loss is the same, to rounding, over so many steps.
_WINDOW = 5


class State(NamedTuple):
    """Where descent stands; `point` has not been evaluated yet."""

    point: jax.Array
    optimizer: Any
    #: The coordinates that rest on the box and are pressed against it.
    held: jax.Array
    recent_losses: jax.Array
    steps: jax.Array
    status: jax.Array


class Settings(NamedTuple):
    """The numbers of `tune`, which can change without compiling again."""

    smoothing: Any
    tolerance: Any
    max_steps: Any


@partial(jax.jit, static_argnums=0)
def first_state(optimizer: optax.GradientTransformation, point: jax.Array) -> State:
    """The state before any step."""
    held, unknown = jnp.zeros(point.shape, dtype=bool), jnp.full(_WINDOW, jnp.inf, point.dtype)
    state = State(point, optimizer.init(point), held, unknown, jnp.int32(0), jnp.int32(RUNNING))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=jnp.result_type(leaf)), state)


@partial(jax.jit, static_argnums=0)
def run_round(
    optimizer: optax.GradientTransformation,
    state: State,
    recipe: Recipe,
    cells: list[DrawnCells],
    coordinates: Coordinates,
    settings: Settings,
) -> tuple[State, tuple[jax.Array, ...]]:
    """Some more steps: the new state, and each step's point, smoothed error and error."""
    low, high = coordinates.low, coordinates.high

    def loss(point: jax.Array) -> tuple[jax.Array, jax.Array]:
        leaves = jax.tree.leaves(coordinates.element_at(point))
        errors = jnp.stack([part.errors(recipe, leaves, settings.smoothing) for part in cells]).sum(
            0
        )
        # The logarithm frees step sizes and tolerances from the size of f.
        tiny = jnp.finfo(errors[0].dtype).tiny
        return jnp.log(errors[0] + tiny).astype(point.dtype), errors

    def advance(state: State, value: jax.Array, gradient: jax.Array, held: jax.Array) -> State:
        def inside(point: jax.Array) -> jax.Array:
            point = jnp.where(point < low, low, jnp.where(point > high, high, point))
            return jnp.where(held, state.point, point)

        memory = _forget_curvature(
            state.optimizer, optimizer.init(state.point), jnp.any(held != state.held)
        )
        updates, memory = optax.with_extra_args_support(optimizer).update(
            gradient,
            memory,
            state.point,
            value=value,
            grad=gradient,
            value_fn=lambda point: loss(inside(point))[0],
        )
        return state._replace(point=inside(state.point + updates), optimizer=memory, held=held)

    def step(state: State) -> tuple[State, tuple[jax.Array, ...]]:
        point = state.point
        (value, errors), gradient = jax.value_and_grad(loss, has_aux=True)(point)
        held = ((point <= low) & (gradient >= 0)) | ((point >= high) & (gradient <= 0))
        gradient = jnp.where(held, 0, gradient)
        recent = jnp.append(state.recent_losses[1:], value)
        rounding = 8 * jnp.finfo(errors[0].dtype).eps * (1 + abs(value))
        status = jnp.select(
            [
                ~(jnp.isfinite(value) & jnp.isfinite(gradient).all()),
                jnp.all(abs(gradient) <= settings.tolerance),
                jnp.all(abs(recent - value) <= rounding),
                state.steps >= settings.max_steps,
            ],
            [NAN, CONVERGED, STALLED, MAX_STEPS],
            RUNNING,
        )
        state = state._replace(
            recent_losses=recent, steps=state.steps + 1, status=status.astype(state.status.dtype)
        )
        moving = status == RUNNING
        state = jax.lax.cond(moving, advance, lambda same, *_: same, state, value, gradient, held)
        return state, (point, *errors)

    def rest(state: State) -> tuple[State, tuple[jax.Array, ...]]:
        nothing = jnp.zeros((), cells[0].targets.dtype)
        return state, (state.point, nothing, nothing)

    def step_or_rest(state: State, _: None) -> tuple[State, tuple[jax.Array, ...]]:
        return jax.lax.cond(state.status == RUNNING, step, rest, state)

    return jax.lax.scan(step_or_rest, state, length=STEPS_IN_ROUND)


def _forget_curvature(memory: Any, fresh: Any, changed: jax.Array) -> Any:
    """L-BFGS starts again when a bound takes or frees a coordinate; other optimisers go on."""

    def is_lbfgs(node: Any) -> bool:
        return isinstance(node, optax.ScaleByLBFGSState)

    def choose(old: Any, new: Any) -> Any:
        return jax.tree.map(partial(jnp.where, changed), new, old) if is_lbfgs(old) else old

    return jax.tree.map(choose, memory, fresh, is_leaf=is_lbfgs)
