"""A user's program that calls every name which release a19e823 exported.

Run as a script with that release installed, it writes the folder a19e823 beside it. The program
and the folder must stay as they are: they are the promise that such programs keep working.
"""

import json
import operator
import pickle
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from matplotlib.figure import Figure

import jaxhisto as jh

POINTS = np.array([[0.3, 0.5, 0.7], [0.9, 0.1, 0.2]])


class SymmetricEdges(jh.Element):
    shape: float = jh.parameter(default=2, above=0)

    def functionals(self):
        return [jh.Moments(jh.Uniform(3)), jh.QuadraticMoments(jh.Beta(self.shape, self.shape))]


def wave(frequency, p):
    return jnp.sin(frequency * p[0] * p[1]) + p[2] ** 3


def squares(lam):
    return jnp.sum(lam**2)


def ramp():
    return jh.Image(np.arange(27.0).reshape(3, 3, 3), origin=[0, 0, 0], spacing=0.5)


def elements():
    blend = jh.Mixture([0.3, 0.7], [jh.Uniform(4), jh.Dirichlet([1, 2, 3, 4])])
    tilted = jh.FunctionDensity(Partial(operator.matmul, np.array([1.0, 2, 3])), jh.Uniform(3))
    vertices = jh.WeightedSums(np.eye(4))
    return {
        "Linear": jh.Linear(),
        "FaceVolume": jh.FaceVolume(0.5, 3),
        "Volumetric": jh.Volumetric(0.25, 2, as_printed=True),
        "EdgeFace": jh.EdgeFace(1.5, 3),
        "Interior": jh.Interior(1.5),
        "GeneralFaceVolume": jh.GeneralFaceVolume(tilted, blend),
        "GeneralVolumetric": jh.GeneralVolumetric(blend, means=vertices),
        "GeneralEdgeFace": jh.GeneralEdgeFace(jh.Beta(2, 3)),
        "CustomElement": jh.CustomElement(
            [vertices, jh.Moments(jh.Uniform(2), against=operator.itemgetter(0))]
        ),
    }


def element_results():
    mesh, f = jh.cube_mesh(2), Partial(wave, 0.5)
    for name, element in (elements() | {"own": SymmetricEdges(3)}).items():
        yield f"{name} H", element.dof_matrix()
        yield f"{name} field", jh.reconstruct(f, mesh, element).coefficients
    element, density = jh.EdgeFace(1.5, 3), jh.FunctionDensity(squares, jh.Uniform(3), degree=2)
    yield "D", element.d_matrix()
    yield "basis", element.basis([0.1, 0.2, 0.3, 0.4])
    yield "unisolvence", [float(entry) for entry in element.unisolvence()]
    yield "a density", [isinstance(density, jh.Density), density.n_vertices]
    yield "rule", density.rule(2).weights @ density.rule(2).nodes ** 2
    yield "quadratics", density.orthogonal_quadratics([0.2, 0.3, 0.5])
    yield "leaves", np.hstack(jax.tree.leaves(elements()["GeneralFaceVolume"]))
    yield "nodes", jh.nodes(mesh, element)[0]
    yield "moments", (moments := jh.moments(f, mesh, element))
    yield "from_moments", jh.from_moments(moments, mesh, element).coefficients
    samples = jnp.cos(jh.nodes(mesh, element, degree=7))
    yield "from_samples", jh.from_samples(samples, mesh, element, degree=7).coefficients


def field_results():
    mesh, element, f = jh.cube_mesh(4), jh.Volumetric(), jh.paper.f5
    u = jh.reconstruct(f, jh.Mesh(mesh.points, mesh.cells), element)
    yield "values", np.hstack([u(POINTS), u.gradient(POINTS).ravel(), u.integral()])
    yield "cells", np.hstack([mesh.indexed().locate(POINTS), mesh.volumes()[0], mesh.n_points])
    yield "given degrees", [jh.l1_error(f, u, degree=9), jh.l2_error(f, u, degree=9)]
    yield "max_error", jh.max_error(f, u, per_cell=True)[:9]
    yield "estimate_error", jh.estimate_error(jh.Field(mesh, u.coefficients))[:9]
    yield "averages", jh.from_cell_averages(u.cell_means(), mesh, bounds=(0, None))(POINTS)
    yield "fit", jh.CellAverageFit(mesh)(u.cell_means(), limit=True)(POINTS)
    yield "refine", jh.refine(mesh, [0, 50]).parents
    yield "image", jh.reconstruct(ramp(), mesh, element)(POINTS)
    yield "formula", jh.reconstruct(jh.parse_formula("x*y + exp(z)"), mesh, element)(POINTS)
    yield "paper", [g(POINTS[0]) for g in jh.paper.FUNCTIONS.values()] + [*jh.paper.SIZES]


def error_results():
    """These integrate |f − u| at the default settings, so they are promised to 1 % only."""
    mesh, f = jh.cube_mesh(4), jh.paper.f4

    def error(frequency, element, points):
        u = jh.reconstruct(Partial(wave, frequency), jh.Mesh(points, mesh.cells), element)
        return jh.l1_error(Partial(wave, frequency), u, smoothing=0.1)

    def family(degree, power):
        density = jh.FunctionDensity(lambda lam: lam.prod() ** power, jh.Uniform(4), degree=degree)
        return jh.GeneralVolumetric(density)

    u = jh.reconstruct(f, mesh, jh.Interior())
    yield "errors", [jh.l1_error(f, u), jh.l2_error(f, u)]
    slopes = jax.grad(error, (0, 1))(3.0, jh.Interior(4), mesh.points)
    yield "slopes", jax.tree.leaves(slopes)
    yield "sweep", (errors := jh.sweep([f, jh.paper.f5], [mesh], jh.paper.ELEMENTS))
    objective = jh.Objective(f, mesh, weights=2, relative=True)
    yield "objective", jax.jit(lambda objective: objective(jh.Interior()))(objective)
    yield "grid", (grid := jh.grid_search(f, mesh, jh.Interior, gamma=[0.5, 1.5, 4])).table
    yield "own degree", jh.grid_search(f, mesh, family, degree=[0, 4], power=1).table
    yield "tune", (tuned := jh.tune(f, mesh, grid, max_steps=5, restart=False)).error
    yield "adapt", jh.adapt(f, jh.cube_mesh(2), jh.Interior(), max_cells=12).error
    curves = np.asarray(errors) / [1, 8]
    jh.plot.error_curves([6, 48], curves[:, 0], [*"abcd"], ax=Figure().add_subplot())
    jh.plot.error_panels([6, 48], curves, [*"abcd"], [*"fg"], figure=Figure())
    jh.plot.landscape(grid, tuned, ax=Figure().add_subplot())
    jh.plot.field_slice(u, ax=Figure().add_subplot())


def file_results():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(folder)
        yield from read_files(folder)
        np.save(folder / "image.npy", np.asarray(ramp().values))
        image = jh.read_image(folder / "image.npy", origin=[0, 0, 0], spacing=[0.5] * 3)
        yield "read_image", image(POINTS[0])
        (folder / "table.csv").write_text("a,b\n1,2\n3,4.5\n")
        yield "read_table", jh.read_table(folder / "table.csv")
        yield "read_mesh", jh.read_mesh(folder / "field.vtu").volumes()
        yield "read_mesh_data", jh.read_mesh_data(folder / "field.vtu")[0].n_cells


def write_files(folder):
    jh.write_field(folder / "field.vtu", jh.reconstruct(jnp.sin, jh.cube_mesh(2), jh.Interior()))
    jh.write_element(folder / "element.json", elements()["GeneralVolumetric"])


def read_files(folder):
    yield "read_field", jh.read_field(folder / "field.vtu").coefficients
    yield "read_element", jh.read_element(folder / "element.json").dof_matrix()


def things_to_pickle():
    mesh, f = jh.cube_mesh(4), jh.parse_formula("x^3 + y*z")
    grid = jh.grid_search(f, mesh, jh.Interior, gamma=[1, 2])
    return {
        "elements": elements(),
        "mesh": mesh,
        "field": jh.reconstruct(f, mesh, jh.Interior()),
        "image": ramp(),
        "formula": f,
        "fit": jh.CellAverageFit(mesh),
        "objective": jh.Objective([f, Partial(operator.matmul, np.ones(3))], mesh, weights=3),
        "grid": grid,
        "tuned": jh.tune(f, mesh, grid, max_steps=2),
        "adapted": jh.adapt(f, jh.cube_mesh(2), jh.Interior(), max_cells=12),
        "refined": jh.refine(mesh, [0]),
        "rule": jh.Uniform(2).rule(3),
        "unisolvence": jh.Linear().unisolvence(),
        "names": {name: getattr(jh, name) for name in set(jh.__all__) - {"paper", "plot"}},
    }


def pickle_results(things):
    for name, element in things["elements"].items():
        yield f"pickled {name}", element.dof_matrix()
    fields = things["field"], things["fit"](things["field"].cell_means()), things["adapted"].field
    yield "pickled fields", [u(POINTS) for u in fields]
    yield "pickled functions", [things[name](POINTS[0]) for name in ("image", "formula")]
    yield "pickled meshes", [things["mesh"].n_cells, things["refined"].mesh.n_cells]
    yield "pickled grid", things["grid"].table
    yield "pickled descent", [step.error for step in things["tuned"].history]
    yield "pickled rounds", things["adapted"].history
    yield "pickled tuples", [*things["rule"].weights, things["unisolvence"].rank]
    yield "pickled objective", things["objective"](jh.Interior())


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder, things = Path(sys.argv[1]), things_to_pickle()
    write_files(folder)
    (folder / "things.pickle").write_bytes(pickle.dumps(things))
    groups = element_results(), field_results(), error_results(), file_results()
    lines = [
        f"{json.dumps(name)}: {json.dumps(np.asarray(value, float).tolist())}"
        for group in (*groups, pickle_results(things))
        for name, value in group
    ]
    (folder / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
