"""Error against cells, adaptive beside uniform; and how near the error estimate comes."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxhisto as jh
from jaxhisto.cli.backend import Device, Precision, start_backend

PEAKS = {
    "Gaussian, 200": "exp(-200*((x-0.3)^2 + (y-0.4)^2 + (z-0.6)^2))",
    "Gaussian, 1000, near a side": "exp(-1000*((x-0.9)^2 + (y-0.23)^2 + (z-0.48)^2))",
    "Cone": "exp(-30*sqrt((x-0.55)^2 + (y-0.35)^2 + (z-0.62)^2))",
}


def convergence(sizes: tuple[int, ...]) -> Figure:
    figure, element = Figure(figsize=(10, 3.4), layout="constrained"), jh.Volumetric(0.5, 2)
    meshes = [jh.cube_mesh(n) for n in sizes]
    cells = [mesh.n_cells for mesh in meshes]
    for ax, (name, formula) in zip(figure.subplots(1, len(PEAKS)), PEAKS.items(), strict=True):
        f = jh.parse_formula(formula)
        uniform = np.asarray(jh.sweep(f, meshes, element))[0]
        result = jh.adapt(f, meshes[0], element, tolerance=uniform[0, -1])
        needed = result.field.mesh.n_cells
        print(f"{name}: {uniform[0, -1]:.2e} with {needed:,} cells in place of {cells[-1]:,}")
        jh.plot.error_curves(cells, uniform, ["uniform"], ax=ax).set_title(name)
        ax.plot(*np.transpose(result.history), ".-", color="#d62728", lw=1.1, label="adaptive")
        ax.legend(frameon=False)
    return figure


def estimator_ranges(functions: list, sizes: tuple[int, ...]) -> None:
    meshes = [jh.cube_mesh(n) for n in sizes]
    for element in (*jh.paper.ELEMENTS, jh.Interior()):
        fields = ((f, jh.reconstruct(f, mesh, element)) for f in functions for mesh in meshes)
        ratios = [float(jh.estimate_error(u).sum() / jh.l1_error(f, u)) for f, u in fields]
        print(f"{element}: the estimate is {min(ratios):.2f} to {max(ratios):.2f} times the error")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="coarse meshes only")
    parser.add_argument("--output", type=Path, default=Path("results"), metavar="FOLDER")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    start_backend(Device.auto, Precision.double)
    figure = convergence((5, 13) if arguments.quick else (5, 8, 13, 21, 31, 41))
    for suffix in ("png", "pdf"):
        figure.savefig(arguments.output / f"adaptivity.{suffix}", dpi=130)
    if arguments.quick:
        estimator_ranges([jh.paper.f5], (10,))
    else:
        estimator_ranges(list(jh.paper.FUNCTIONS.values()), jh.paper.SIZES[1:])


if __name__ == "__main__":
    main()
