"""The paper's pictures of densities and of meshes."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy import stats

import jaxhisto as jh
from jaxhisto.element.simplex import TETRAHEDRON
from jaxhisto.mesh.topology import face_neighbours

VERTICES = np.vstack([np.zeros(3), np.eye(3)])
PARTS = 60
#: Of points (..., 3) on a face: the density, relative to the uniform one.
FaceDensity = Callable[[np.ndarray], np.ndarray]


def example_2() -> Figure:
    return _face_densities({r"$2(\mu_1^2 + \mu_2^2 + \mu_3^2)$": lambda mu: 2 * (mu**2).sum(-1)})


def dirichlet_densities() -> Figure:
    def density(alpha: float) -> FaceDensity:
        return lambda mu: stats.dirichlet([alpha] * 3).pdf(mu.T) / 2

    return _face_densities({rf"$\alpha = {alpha}$": density(alpha) for alpha in (0.5, 2, 5)})


def beta_densities() -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    t, values = np.linspace(0, 1, 801)[1:-1], (0.5, 1, 2, 3, 5)
    styles = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
    left, right = figure.subplots(1, 2, sharey=True)
    for value, style in zip(values, styles, strict=True):
        left.plot(t, stats.beta(2, value).pdf(t), ls=style, label=rf"$\nu = {value}$")
        right.plot(t, stats.beta(value, 2).pdf(t), ls=style, label=rf"$\zeta = {value}$")
    for ax, title in ((left, r"$\zeta = 2$"), (right, r"$\nu = 2$")):
        ax.set(title=title, xlabel="$t$", xlim=(0, 1), ylim=(0, 3.5))
        ax.legend(loc="upper center", ncols=3, frameon=False)
    left.set_ylabel(r"$\omega^{(\zeta, \nu)}(t)$")
    return figure


def meshes() -> Figure:
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    for place, n in enumerate((10, 15, 20), start=1):
        mesh = jh.cube_mesh(n)
        points, cells = np.asarray(mesh.points), np.asarray(mesh.cells)
        triangles = points[cells[:, TETRAHEDRON.facets][face_neighbours(cells)[0] < 0]]
        ax = figure.add_subplot(1, 3, place, projection="3d")
        for axis, side, shade in ((0, 1, "#b9cbe4"), (1, 0, "#d3dff0"), (2, 1, "#eef3fa")):
            seen = triangles[(triangles[..., axis] == side).all(axis=1)]
            ax.add_collection(Poly3DCollection(seen, fc=shade, ec="0.15", lw=0.3))
        ticks = {f"{name}ticks": (0, 0.5, 1) for name in "xyz"}
        ax.set(title=f"$n = {n}$, {mesh.n_cells:,} cells", **ticks)
        ax.set_box_aspect((1, 1, 1), zoom=0.9)
    return figure


def _face_densities(densities: dict[str, FaceDensity]) -> Figure:
    """The three faces at the origin, seen through the fourth, which has the same density."""
    figure = Figure(figsize=(4.2 * len(densities), 3.6), layout="constrained")
    steps = [(i, j) for i in range(PARTS) for j in range(PARTS - i)]
    upward = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in steps]
    downward = [[(i + 1, j + 1), (i + 1, j), (i, j + 1)] for i, j in steps if i + j < PARTS - 1]
    corners = np.array(upward + downward) / PARTS
    corners = np.concatenate([1 - corners.sum(axis=-1, keepdims=True), corners], axis=-1)
    for place, (title, density) in enumerate(densities.items(), start=1):
        values = density(corners.mean(axis=1))
        top = min(values.max(), 1.5 * np.quantile(values, 0.95))
        colours = ScalarMappable(Normalize(values.min(), top), colormaps["viridis"])
        ax = figure.add_subplot(1, len(densities), place, projection="3d", computed_zorder=False)
        for face in TETRAHEDRON.facets[1:]:
            shades = colours.to_rgba(values)
            patches = corners @ VERTICES[list(face)]
            ax.add_collection(Poly3DCollection(patches, fc=shades, ec=shades, rasterized=True))
        for edge in TETRAHEDRON.edges:
            ax.plot(*VERTICES[list(edge)].T, color="black", lw=0.8, zorder=3)
        for number, vertex in enumerate(VERTICES[1:], start=2):
            ax.text(*1.1 * vertex, f"$v_{number}$", ha="center", va="center")
        ax.set(title=title, xlim=(0, 1), ylim=(0, 1), zlim=(0, 1))
        ax.set_box_aspect((1, 1, 1), zoom=0.92)
        ax.view_init(30, 45)
        ax.set_axis_off()
        extend = "max" if top < values.max() else "neither"
        figure.colorbar(colours, ax=ax, shrink=0.75, extend=extend, label=r"$|F_j|\,\omega_j$")
    return figure
