"""How XLA and NumPy are made to share a CPU."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import jax
from threadpoolctl import ThreadpoolController

Options = tuple[tuple[str, Any], ...]

_limiting = threading.Lock()
_thread_pools = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small products in NumPy: after one, BLAS's other threads spin, and take XLA's cores."""
    with ExitStack() as limit:
        # The limit is the whole process's, so it has one owner.
        if _limiting.acquire(blocking=False):
            limit.callback(_limiting.release)
            limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        yield


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def has_cpu_devices() -> bool:
    """Whether the CPU is split into devices. A lone one shares each loop out among the cores."""
    return jax.default_backend() == "cpu" and jax.local_device_count() > 1


def kernel_options(devices: int) -> Options:
    """For a program that runs on so many devices. JAX takes none under a transformation."""
    if jax.default_backend() != "cpu":
        return ()
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}  # by default XLA stops at 256
    if 2 * devices > core_count():  # no core is idle, so splitting a loop only adds waiting
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
        options["xla_cpu_multi_thread_eigen"] = False
    return tuple(options.items())


@cache
def jit_with(
    options: Options, function: Callable[..., Any], static: int, donated: tuple[str, ...] = ()
) -> Callable[..., Any]:
    """`jax.jit` of a function whose first arguments, so many, are `static`."""
    return jax.jit(
        function,
        static_argnums=range(static),
        donate_argnames=donated,
        compiler_options=dict(options),
    )
