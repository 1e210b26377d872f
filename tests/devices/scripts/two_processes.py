"""Run by test_devices.py inside new network and host-name namespaces. Prints what happened."""

import fcntl
import json
import os
import re
import socket
import struct
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]
SET_INTERFACE_FLAGS, UP = 0x8914, 1
DESERTER = "import distributed, os; distributed.connect(); os._exit(9)"
SLURM = """
scontrol() { printf '127.0.0.1\\n127.0.0.2\\n'; }
srun() {
  SLURM_NTASKS=2 SLURM_PROCID=1 "$@" &
  SLURM_NTASKS=2 SLURM_PROCID=0 "$@" && wait $!
}
"""

assert [name for _, name in socket.if_nameindex()] == ["lo"], "there must be loopback alone"
with socket.socket() as control:
    fcntl.ioctl(control, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", UP))
socket.sethostname("localhost")  # the CPU's collectives listen on the host name's address


def launched_as_documented():
    """The manual's Slurm script on a small mesh, with shell functions in Slurm's place."""
    script = re.search(r"```sh\n(#!.*?)```", (ROOT / "docs/devices.md").read_text("utf-8"), re.S)[1]
    script = script.replace(".venv/bin/python", sys.executable).replace("-n 200", "-n 4")
    run = subprocess.run(
        ["bash", "-c", SLURM + script],
        cwd=ROOT,
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=400,
    )
    return run.stdout, run.returncode


def deserted():
    address = "127.0.0.1:7002"
    options = f"--coordinator {address} --bind {address} --processes 2 --heartbeat 5 -n 4"
    processes = [
        subprocess.Popen(
            [sys.executable, *program, *options.split(), "--process-id", str(index)],
            cwd=ROOT / "experiments",
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for index, program in enumerate([["distributed.py"], ["-c", DESERTER]])
    ]
    try:
        return [(p.communicate(timeout=200)[0], p.returncode) for p in processes]
    finally:
        for process in processes:
            process.kill()


print(json.dumps([launched_as_documented(), deserted()]))
