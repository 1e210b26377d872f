"""Local coordinate systems, in which Abaqus and Nastran files may give their nodes."""

from typing import NamedTuple

import numpy as np


class Frame(NamedTuple):
    """An origin, three axes as rows, and a kind: rectangular, cylindrical or spherical."""

    origin: np.ndarray = np.zeros(3)
    axes: np.ndarray = np.eye(3)
    kind: str = "R"

    def to_global(self, local: np.ndarray) -> np.ndarray:
        """Points from (x, y, z), (r, azimuth, z) or (r, polar angle, azimuth), in degrees."""
        r, second, third = local.T
        if self.kind == "S":
            polar = np.radians(second)
            r, second, third = r * np.sin(polar), third, r * np.cos(polar)
        if self.kind != "R":
            azimuth = np.radians(second)
            local = np.stack([r * np.cos(azimuth), r * np.sin(azimuth), third], axis=-1)
        return self.origin + local @ self.axes


def axes_along(first: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Right-handed axes as rows: the first along `first`, the second on the side of `towards`."""
    third = np.cross(first, towards)
    if not third.any():
        raise ValueError("the points that define a coordinate system lie on one line")
    axes = np.array([first, np.cross(third, first), third])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
