"""The options `--device` and `--precision`."""

import os
from contextlib import suppress
from enum import StrEnum
from typing import Annotated

import typer

#: More host devices than this cost more in exchanges than they gain.
_MOST_HOST_DEVICES = 16


class Device(StrEnum):
    auto = "auto"
    cpu = "cpu"
    gpu = "gpu"


class Precision(StrEnum):
    float64 = "float64"
    float32 = "float32"
    double = "64"
    single = "32"


DeviceOption = Annotated[Device, typer.Option(help="Where to compute; auto prefers a GPU.")]
PrecisionOption = Annotated[Precision, typer.Option(metavar="64|32", help="Bits in a float.")]


def start_backend(device: Device, precision: Precision) -> None:
    """Set JAX up, with a host device for each core unless the environment says otherwise."""
    import jax

    from jaxhisto.base.cpu import core_count

    jax.config.update("jax_enable_x64", precision.endswith("64"))
    if device is Device.cpu:
        jax.config.update("jax_platforms", "cpu")
    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.getenv("XLA_FLAGS", "")
    if not chosen:
        with suppress(RuntimeError):  # JAX is already running, in a program that calls main
            jax.config.update("jax_num_cpu_devices", min(core_count(), _MOST_HOST_DEVICES))
    try:
        found = jax.default_backend()
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f"JAX cannot start on its device; try --device cpu. {error}") from None
    if device is Device.gpu and found != "gpu":
        raise ValueError(
            f"--device gpu was asked for, but JAX finds only a {found.upper()}; install "
            "jaxhisto's `cuda` extra and check the driver, or use --device cpu"
        )
