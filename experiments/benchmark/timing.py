"""How the jobs are timed and measured."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import jax


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that `work` takes, and its result."""
    began = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - began, result


def warm(*works: Callable[[], Any], repeats: int = 4) -> list[tuple[float, Any]]:
    """Each one's best time after a first call. They take turns, so a busy spell hits all."""
    rounds = [[once(work) for work in works] for _ in range(1 + repeats)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds[1:], strict=True)]


def peak_gib() -> float:
    """The most host memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30
