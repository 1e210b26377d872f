"""The JAX settings that the library's own code runs under, whatever the caller's are."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
from jax.sharding import NamedSharding, PartitionSpec

from jaxhisto.base.arrays import is_traced

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def own_settings(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run it with NumPy's promotions, and no ambient device mesh: a `Mesh` has its own devices.

    Each public function that computes with JAX is decorated with this.
    """

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        ambient = jax.sharding.get_abstract_mesh()
        with ExitStack() as settings:
            settings.enter_context(jax.numpy_rank_promotion("allow"))
            settings.enter_context(jax.numpy_dtype_promotion("standard"))
            if ambient.empty or ambient.manual_axes:
                return function(*arguments, **keywords)
            with jax.core.eval_context():  # JAX refuses these under a transformation
                devices = jax.sharding.get_mesh()
                settings.enter_context(jax.set_mesh(None))
            result = function(*arguments, **keywords)
            return _on_callers_mesh(result, ambient, devices) if ambient.explicit_axes else result

    return call


def _on_callers_mesh(result: Any, ambient: Any, devices: jax.sharding.Mesh) -> Any:
    """Under explicit axes, JAX computes with no array that lies on another mesh."""
    if not isinstance(result, jax.Array) or jax.typeof(result).sharding.mesh.empty:
        return result
    if is_traced(result) or devices.empty:
        return jax.sharding.reshard(result, NamedSharding(ambient, PartitionSpec()))
    return jax.device_put(result, NamedSharding(devices, PartitionSpec()))
