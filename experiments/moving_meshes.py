"""Error against cells on a front, for uniform, refined and moved meshes; and their pictures."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxhisto as jh
from jaxhisto.cli.backend import Device, Precision, start_backend

ELEMENT = jh.Volumetric(0.5, 2)
FRONTS = {3: "tanh(20*(x + y/2 + z^2/5 - 0.8))", 2: "tanh(20*(x + y^2/2 - 0.6))"}
OTHERS = (
    "sin(2*pi*x*y*z)",
    "tanh(200*(x + y/2 + z^2/5 - 0.8))",
    "tanh(15*(x^2 + y^2 + z^2 - 0.7))",
    "exp(-50*((x-0.3)^2 + (y-0.4)^2 + (z-0.6)^2))",
)
STYLES = {"uniform": "s-", "refined": ".-", "moved": "o-", "refined and moved": "D-"}


def curves(dimension: int, sizes: tuple[int, ...], most: int, steps: int) -> dict[str, np.ndarray]:
    """For each method, rows of cells and error. Those that move go up to `most` cells."""
    f = jh.parse_formula(FRONTS[dimension])
    meshes = [jh.cube_mesh(n, dimension=dimension) for n in sizes]
    uniform = zip(meshes, np.ravel(jh.sweep(f, meshes, ELEMENT)), strict=True)
    moved = (jh.tune_mesh(f, m, ELEMENT, max_steps=steps) for m in meshes if m.n_cells <= most)
    both = jh.adapt(f, meshes[0], ELEMENT, max_cells=most, move_points=True)
    rows = {
        "uniform": [(mesh.n_cells, error) for mesh, error in uniform],
        "refined": jh.adapt(f, meshes[0], ELEMENT, tolerance=both.error).history,
        "moved": [(result.mesh.n_cells, result.error) for result in moved],
        "refined and moved": [*dict(both.history).items()],
    }
    for name, own in rows.items():
        print(f"{name}: " + ", ".join(f"{error:.2e} on {cells:,}" for cells, error in own))
    return {name: np.array(own) for name, own in rows.items()}


def convergence(panels: dict[int, dict[str, np.ndarray]]) -> Figure:
    figure = Figure(figsize=(5 * len(panels), 3.8), layout="constrained")
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for ax, (dimension, rows) in zip(axes, panels.items(), strict=True):
        for name, style in STYLES.items():
            ax.loglog(*rows[name].T, style, lw=1.1, ms=4, label=name)
        cells = "tetrahedra" if dimension == 3 else "triangles"
        ax.set(xlabel=cells, ylabel="L1 error", title=FRONTS[dimension])
        ax.legend(frameon=False)
    return figure


def pictures(sizes: dict[int, tuple[int, int]], steps: int) -> Figure:
    """For each dimension, from the points a side of the uniform mesh and of `adapt`'s first."""
    figure = Figure(figsize=(14, 3.2 * len(sizes)), layout="constrained")
    rows = figure.subplots(len(sizes), len(STYLES), squeeze=False)
    for axes, (dimension, counts) in zip(rows, sizes.items(), strict=True):
        f = jh.parse_formula(FRONTS[dimension])
        mesh, coarse = (jh.cube_mesh(n, dimension=dimension) for n in counts)
        refined, both = (
            jh.adapt(f, coarse, ELEMENT, max_cells=mesh.n_cells, move_points=move).field.mesh
            for move in (False, True)
        )
        moved = jh.tune_mesh(f, mesh, ELEMENT, max_steps=steps).mesh
        for ax, name, shown in zip(axes, STYLES, (mesh, refined, moved, both), strict=True):
            u = jh.reconstruct(f, shown, ELEMENT)
            if dimension == 3:
                jh.plot.field_slice(u, origin=(0, 0, 0), edges=True, ax=ax)
            else:
                jh.plot.triangle_field(u, pixels=400, ax=ax)
            ax.images[0].set_clim(-1, 1)  # the front's range, so that the panels compare
            error = float(jh.l1_error(f, u))
            ax.set_title(f"{name}\n{shown.n_cells:,} cells, error {error:.1e}", fontsize=10)
    return figure


def gains() -> None:
    """On cube_mesh(7), judged by Gauss rules that descent never sees."""
    for formula in (FRONTS[3], *OTHERS):
        f, mesh = jh.parse_formula(formula), jh.cube_mesh(7)
        before, after = (
            float(jh.l1_error(f, jh.reconstruct(f, each, ELEMENT, degree=30), degree=30))
            for each in (mesh, jh.tune_mesh(f, mesh, ELEMENT).mesh)
        )
        print(f"{formula}: {before:.2e} to {after:.2e}, {before / after:.1f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few triangles only")
    parser.add_argument("--output", type=Path, default=Path("results"), metavar="FOLDER")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    start_backend(Device.auto, Precision.double)
    if arguments.quick:
        panels, meshes = {2: curves(2, (5, 9), 200, 40)}, pictures({2: (9, 5)}, 40)
    else:
        gains()
        panels = {
            3: curves(3, (5, 7, 9, 12, 21, 31), 8000, 200),
            2: curves(2, (5, 9, 17, 32, 65), 2000, 200),
        }
        meshes = pictures({3: (7, 4), 2: (13, 5)}, 300)
    for name, figure in {"moving-errors": convergence(panels), "moving-meshes": meshes}.items():
        for suffix in ("png", "pdf"):
            figure.savefig(arguments.output / f"{name}.{suffix}", dpi=110)


if __name__ == "__main__":
    main()
