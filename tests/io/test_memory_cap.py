import subprocess
import sys

import numpy as np
import pytest

UNDER_A_CAP = """
import resource, sys
import pytest
from jaxhisto import parse_formula, read_image, read_table
with open("/proc/self/statm") as sizes:
    cap = int(sizes.read().split()[0]) * resource.getpagesize() + 2**28
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for text in ["9**9**9", "x + 9^9^9^9", "(" * 900 + "x" + ")" * 900, "-" * 1900 + "x", "x+" * 10**6]:
    with pytest.raises(ValueError):
        parse_formula(text)
with pytest.raises(ValueError, match="claims.npy"):
    read_table(sys.argv[1])
with pytest.raises(ValueError, match="claims.npy"):
    read_image(sys.argv[1], origin=(0, 0, 0), spacing=(1, 1, 1))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is measured in /proc")
def test_huge_formulas_and_false_headers_are_answered_under_a_cap(tmp_path):
    with (tmp_path / "claims.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**4,) * 3}
        np.lib.format.write_array_header_1_0(file, header)
        file.write(bytes(800))
    command = [sys.executable, "-c", UNDER_A_CAP, tmp_path / "claims.npy"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
