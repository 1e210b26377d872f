"""Points that a file lists more than once, as the pieces of a parallel run do."""

from itertools import combinations

import numpy as np

from jaxhisto.io.meshes.contents import Contents
from jaxhisto.io.meshes.shapes import Shape
from jaxhisto.mesh.measures import volumes_of

#: The farthest that a point may move, as a share of the least height of its cells.
SHARE_OF_CELL = 1e-3


def merge_copies(contents: Contents) -> None:
    """Keep only the first copy of each point, in the file's order."""
    first = first_copies(contents.points, contents.cells, contents.shape)
    kept = first == np.arange(len(first))
    contents.points = contents.points[kept]
    contents.cells = (np.cumsum(kept) - 1)[first][contents.cells]


def first_exact_copies(points: np.ndarray) -> np.ndarray:
    """For each point, the index of the first one with the same coordinates."""
    order = np.lexsort(points.T)
    ranked = points[order]
    new = np.append(True, (ranked[1:] != ranked[:-1]).any(axis=1))
    first = np.empty_like(order)
    first[order] = order[new][np.cumsum(new) - 1]
    return first


def first_copies(points: np.ndarray, cells: np.ndarray, shape: Shape) -> np.ndarray:
    """For each point, the index of the first one that differs from it by rounding at most."""
    points = points.astype(np.float64, copy=False)
    first = first_exact_copies(points)
    if not np.isfinite(points).all():  # Mesh refuses these, and says why
        return first
    distinct, place = np.unique(first, return_inverse=True)
    points, cells = points[distinct], place[cells]
    heights = least_heights(points[cells[:, : shape.n_corners]])
    room = np.full(len(points), heights.max())
    for nodes in cells.T:
        np.minimum.at(room, nodes, heights)
    reach = np.minimum(_rounding(points), SHARE_OF_CELL * room)
    # Copies nearly always share a small box, which leaves few points to search among.
    finest = np.finfo(float).eps * (abs(points).max() or 1)
    side = 2 ** np.floor(np.log2(np.maximum(reach / 4, finest)))[:, None]
    leaders, boxes = np.unique(
        first_exact_copies(np.hstack([np.rint(points / side), side])), return_inverse=True
    )
    first = leaders[_first_in_cluster(points[leaders], reach[leaders])][boxes]
    near = abs(points - points[first]).max(axis=1) <= reach
    return np.where(near, distinct[first], distinct)[place]


def least_heights(corners: np.ndarray) -> np.ndarray:
    """Each cell's height above its largest face, or edge."""
    dimension = corners.shape[1] - 1
    facets = combinations(range(dimension + 1), dimension)
    largest = np.max([volumes_of(corners[:, facet]) for facet in facets], axis=0)
    return dimension * volumes_of(corners) / np.where(largest > 0, largest, 1)


def _rounding(points: np.ndarray) -> float:
    """How far apart two copies of a coordinate can be, in single precision or in short text."""
    sizes = abs(points[points != 0])
    mantissas = sizes / 10 ** np.floor(np.log10(sizes))
    for digits in (6, 7):
        if np.allclose(mantissas, mantissas.round(digits - 1), rtol=1e-12, atol=0):
            return 1.01 * 10.0 ** (1 - digits) * sizes.max(initial=0)
    return 2.0**-22 * sizes.max()


def _first_in_cluster(points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The first point of each point's cluster, which links points within each other's `reach`."""
    # These take longer to import than most files take to read.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    tree, own = KDTree(points), np.arange(len(points))
    gaps = tree.query(points, k=[2], p=np.inf, distance_upper_bound=2 * reach.max())[0][:, 0]
    crowded = np.flatnonzero(gaps <= reach)
    if not len(crowded):
        return own
    near = tree.query_ball_point(points[crowded], reach[crowded], p=np.inf)
    starts, ends = np.repeat(crowded, [len(each) for each in near]), np.concatenate(near)
    mutual = abs(points[starts] - points[ends]).max(axis=1) <= reach[ends]
    links = coo_array((np.ones(mutual.sum()), (starts[mutual], ends[mutual])), (len(own),) * 2)
    clusters = connected_components(links, directed=False)[1]
    return np.unique(clusters, return_index=True)[1][clusters]
