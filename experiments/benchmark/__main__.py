"""Every speed and memory figure of docs/performance.md, beside a peer in the same run.

Usage: python experiments/benchmark [JOB ...]. Each job runs in a process of its own, in float64,
on JAX's default back end: a GPU if there is one, else a host device for each core.
"""

import argparse
import os
import platform
import subprocess
import sys
from importlib.metadata import version

import moving
import processes
import remapping
import scaling
import speed
import tomography

from jaxhisto.cli.backend import Device, Precision, start_backend

JOBS = {
    job.__name__: job
    for job in (
        *(speed.single, speed.jump, speed.image, speed.sweep, processes.compare, processes.command),
        *(speed.triangles, speed.gradient, speed.descent),
        *(speed.probe, scaling.cells, scaling.gradient_memory, scaling.averages),
        *(scaling.continuous, moving.moving_points, remapping.transfer, remapping.large_transfer),
        *(tomography.rays, tomography.many_rays, processes.tests),
    )
}
#: These also run as a script does that has not asked for host devices.
ON_ONE_DEVICE_TOO = ("single", "sweep", "probe")
#: These take as long as all the others.
ONLY_IF_NAMED = ("tests",)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--here", action="store_true", help="run the jobs in this process")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"there is no job {unknown.pop()}; choose from {', '.join(JOBS)}")
    if arguments.here:
        start_backend(Device.auto, Precision.double)
        for name in arguments.jobs:
            print(f"\n{name}, on {speed.devices()}: {JOBS[name].__doc__}", flush=True)
            JOBS[name]()
        return
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "ngsolve"))
    print(f"Python {platform.python_version()}, {versions}, {os.cpu_count()} cores", flush=True)
    for name in arguments.jobs or [name for name in JOBS if name not in ONLY_IF_NAMED]:
        command = [sys.executable, __file__, "--here", name]
        subprocess.run(command, check=True)
        if name in ON_ONE_DEVICE_TOO:
            subprocess.run(command, check=True, env=os.environ | {"JAX_NUM_CPU_DEVICES": "1"})


if __name__ == "__main__":
    main()
