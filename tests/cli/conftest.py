import shlex
from typing import NamedTuple

import meshio
import numpy as np
import pytest

from jaxhisto.cli.main import main


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, jittered_mesh):
    """Run a command in a folder that holds mesh.vtu, a cube with the cell array `height`."""
    monkeypatch.chdir(tmp_path)
    points, cells = np.asarray(jittered_mesh(4).points), np.asarray(jittered_mesh(4).cells)
    heights = {"height": [points[cells, 2].mean(axis=1)]}
    meshio.write_points_cells("mesh.vtu", points, [("tetra", cells)], cell_data=heights)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        return Run(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def refused(run):
    """The one line that a command ends with when it fails and prints no data."""

    def refused(line):
        status, out, err = run(line)
        assert (status, out, err.count("error:")) == (1, "", 1)
        return err.splitlines()[-1]

    return refused
