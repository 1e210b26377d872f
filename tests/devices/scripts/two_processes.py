"""Run by test_devices.py inside new network and host-name namespaces. Prints what happened."""

import fcntl
import json
import socket
import struct
import subprocess
import sys
from pathlib import Path

EXPERIMENTS = Path(__file__).parents[3] / "experiments"
SET_INTERFACE_FLAGS, UP = 0x8914, 1
DESERTER = "import distributed, os; distributed.connect(); os._exit(9)"

assert [name for _, name in socket.if_nameindex()] == ["lo"], "there must be loopback alone"
with socket.socket() as control:
    fcntl.ioctl(control, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", UP))
socket.sethostname("localhost")  # the CPU's collectives listen on the host name's address


def pair(port, heartbeat, *programs):
    address = f"127.0.0.1:{port}"
    options = f"--coordinator {address} --bind {address} --processes 2 --heartbeat {heartbeat} -n 4"
    processes = [
        subprocess.Popen(
            [sys.executable, *program, *options.split(), "--process-id", str(index)],
            cwd=EXPERIMENTS,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for index, program in enumerate(programs)
    ]
    try:
        return [(p.communicate(timeout=200)[0], p.returncode) for p in processes]
    finally:
        for process in processes:
            process.kill()


script = ["distributed.py"]
print(json.dumps([pair(7001, 60, script, script), pair(7002, 5, script, ["-c", DESERTER])]))
