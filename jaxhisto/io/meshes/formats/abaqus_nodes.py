"""Where an Abaqus deck puts its nodes: their rows, their systems and the places of instances."""

import re
from typing import NamedTuple

import numpy as np

from jaxhisto.io.meshes import numbering, tokens
from jaxhisto.io.meshes.formats.abaqus_keywords import fill_blanks, spelled_out
from jaxhisto.io.meshes.frames import Frame, axes_along
from jaxhisto.io.meshes.shapes import Shape
from jaxhisto.io.meshes.text import quoted

_SYSTEMS = ("RECTANGULAR", "CYLINDRICAL", "SPHERICAL")
#: A habit of leaving zeros out shows in more nodes than one in so many.
_RARE = 20
#: How far a node may lie beyond the box round the others, as a share of that box.
_MARGIN = 0.5


class Nodes(NamedTuple):
    """The nodes under one *NODE."""

    labels: np.ndarray
    points: np.ndarray
    #: How many coordinates each has written out.
    written: np.ndarray


def together(blocks: list[Nodes]) -> Nodes:
    """The nodes of any number of blocks, as one."""
    none = Nodes(np.empty(0, np.int64), np.empty((0, 3)), np.empty(0, int))
    return Nodes(*map(np.concatenate, zip(none, *blocks, strict=True)))


def read_nodes(rows: bytes, kind: str, frame: Frame) -> Nodes:
    """Rows of a label, three coordinates of this `kind` in `frame`, and perhaps a normal.

    A coordinate that is blank, or left off the end, is 0.
    """
    if (kind := spelled_out(kind, _SYSTEMS)) not in _SYSTEMS:
        raise ValueError(f"*NODE has SYSTEM={kind}, expected R, C or S")
    if unlabelled := re.search(rb"\n[ \t]*,[ \t,]*[^\s,].*", rows):
        raise ValueError(f"expected the number of a node at the start of {quoted(unlabelled[0])}")
    values, starts, lengths = tokens.rows(fill_blanks(rows), float)
    written = tokens.row_lengths(rows.replace(b",", b" "))
    columns = np.arange(7 if (lengths > 4).any() else 4)
    given = columns < lengths[:, None]
    table = np.where(given, values[(starts[:, None] + columns) * given], 0)
    # Anything else after the coordinates may be the mark of a decimal comma, or of a lost line end.
    has_normal = (lengths == 7) | (
        (lengths < 7) & (abs((table[:, 4:] ** 2).sum(axis=1) - 1) < 0.01)
    )
    tokens.require_lengths(lengths, (written <= 4) | has_normal, "*NODE", 4)
    local = table[:, 1:4]
    if kind == "SPHERICAL":  # Abaqus gives the azimuth, then the elevation
        local = np.column_stack([local[:, 0], 90 - local[:, 2], local[:, 1]])
    points = frame._replace(kind=kind[0]).to_global(local)
    return Nodes(numbering.whole_numbers(table[:, 0]), points, written - 1)


def judge_short_rows(nodes: Nodes, cells: np.ndarray, shape: Shape) -> list[str]:
    """Notes on nodes of `cells` that may have lost a coordinate. Refuses those that plainly did."""
    needed = 3 if nodes.points[:, 2].any() else shape.dimension
    lacking = np.unique(cells[nodes.written[cells] < needed])
    if not 0 < len(lacking) * _RARE <= len(nodes.labels):
        return []
    others = np.delete(nodes.points, lacking, axis=0)
    low, high = others.min(axis=0), others.max(axis=0)
    beyond = np.maximum(low - nodes.points[lacking], nodes.points[lacking] - high).max(axis=1)
    doubt = f"node {nodes.labels[lacking[beyond.argmax()]]} lacks a coordinate, unlike most others"
    if beyond.max() > _MARGIN * (high - low).max():
        raise ValueError(f"{doubt}, and 0 would put it far from them; write the coordinate out")
    return [f"{doubt}; it is taken as 0, but check that the file is not damaged"]


def check_last_row(rows: bytes) -> None:
    """Refuse a deck that stops, with no line break, at the only node that is short."""
    lengths = tokens.row_lengths(fill_blanks(rows))
    last = rows.rpartition(b"\n")[2]
    if last.strip() and (lengths[-1:] < lengths[:-1].min(initial=4)).any():
        raise ValueError(
            f"it stops at {quoted(last)}: it seems truncated; if it is whole, add a line break"
        )


def placement(rows: bytes) -> Frame:
    """An instance's translation, followed by its rotation about an axis through two points."""
    rows = re.sub(rb"\A\n[ \t]*(?=\n(?:[^,\n]*,){6})", b"0", rows)  # a blank line is no translation
    shift, *turn = _lines(rows, "*INSTANCE", 3, 7) or [np.zeros(3)]
    if not turn or not turn[0][6]:
        return Frame(shift)
    start, axis, angle = turn[0][:3], turn[0][3:6] - turn[0][:3], turn[0][6]
    if not axis.any():
        raise ValueError("an instance is rotated about an axis of no length")
    from scipy.spatial.transform import Rotation  # slow to import, and seldom needed

    axes = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True).as_matrix().T
    return Frame(start + (shift - start) @ axes, axes)


def system(rows: bytes) -> Frame:
    """The frame of *SYSTEM: an origin, a point on the first axis, one in the first plane."""
    first, *second = _lines(rows, "*SYSTEM", 6, 3) or [np.zeros(6)]
    origin, along = first[:3], first[3:] - first[:3]
    if second:
        return Frame(origin, axes_along(along, second[0] - origin))
    if len(_reals(rows.strip())) <= 3:
        return Frame(origin)
    along[2] = 0
    return Frame(origin, axes_along(along, np.cross([0, 0, 1], along)))


def _lines(rows: bytes, keyword: str, *widths: int) -> list[np.ndarray]:
    """Up to one row of reals for each of `widths`, with zero for what is left blank."""
    values = [_reals(line) for line in rows.split(b"\n") if line.strip()]
    pairs = list(zip(values, widths, strict=False))
    if len(values) > len(widths) or any(len(row) > width for row, width in pairs):
        raise ValueError(
            f"expected a line of up to {widths[0]} numbers under {keyword} and perhaps one of "
            f"{widths[1]}, got {quoted(rows)}"
        )
    return [np.pad(row, (0, width - len(row))) for row, width in pairs]


def _reals(line: bytes) -> np.ndarray:
    """The fields of a line up to the last that is not blank."""
    return tokens.numbers(fill_blanks(b"," + line), float)
