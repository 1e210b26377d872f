"""Fields from public measurements. Each function takes the folder that holds the files."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import Delaunay

import jaxhisto as jh

#: The column of the tooth's detector that the axis of rotation falls on.
TOOTH_AXIS = 296.2


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _disc(radius: float, rings: int) -> jh.Mesh:
    turns = [np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) * k for k in range(1, rings + 1)]
    points = np.concatenate([[0], *turns]).view(float).reshape(-1, 2) * radius / rings
    return jh.Mesh(points, Delaunay(points).simplices)


def crosshole(folder: Path, quick: bool) -> Figure:
    """Radar times between boreholes: Looms et al., Geophysics 75(6), 2010, from SIPPI."""
    table = np.loadtxt(folder / "crosshole.eas", skiprows=8)
    starts, ends, times = table[:, :2], table[:, 2:4], table[:, 4]
    square, low = (
        jh.cube_mesh(11 if quick else 21, dimension=2),
        np.minimum(starts, ends).min(axis=0),
    )
    mesh = jh.Mesh(low + square.points * (np.maximum(starts, ends).max(axis=0) - low), square.cells)
    distinct, which = np.unique(table[:, :4], axis=0, return_inverse=True)
    folds = np.random.default_rng(0).permutation(len(distinct))[which.ravel()] % 5
    rays, predicted = jh.Rays(mesh, starts, ends), np.empty(len(times))
    for held in (folds == fold for fold in range(5)):
        known = jh.Rays(mesh, starts[~held], ends[~held])
        result = jh.from_line_integrals(times[~held], known, noise=0.8)
        predicted[held] = np.asarray(rays(result.field))[held]
        print(f"crosshole: a held-out fifth is off by {_rms((predicted - times)[held]):.2f} ns")
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    slowness = jh.from_line_integrals(times, rays, noise=0.8).field
    jh.plot.triangle_field(slowness, label="slowness (ns/m)", edges=False, ax=left)
    left.set(xlabel="x (m)", ylabel="depth (m)", ylim=left.get_ylim()[::-1])
    right.plot(times, predicted - times, ".", ms=3)
    right.set(xlabel="measured time (ns)", ylabel="error when held out (ns)")
    figure.suptitle("Data: Looms et al. (2010), from SIPPI", fontsize=9)
    return figure


def tokamak(folder: Path, quick: bool) -> Figure:
    """The emission of ISTTOK over time: D. R. Ferreira and others, IPFN/IST, Lisbon."""
    chords = jh.read_table(folder / "isttok_cameras.csv", use="x0,y0,x1,y1,etendue")
    stride = 40 if quick else 1
    signals = np.load(folder / "isttok_signals_data.npy")[:, ::stride].astype(float)
    times = np.load(folder / "isttok_signals_time.npy")[0, ::stride]
    rays, etendues = jh.Rays(_disc(100, 6), chords[:, :2], chords[:, 2:4]), chords[:, 4:]
    # The files state no uncertainty. We take 5 % of the largest signal at each time, and add
    # 0.5 % of the largest of all for the times when the plasma is dark.
    noise = np.hypot(0.05 * signals.max(axis=0), 0.005 * signals.max()) / etendues
    result = jh.from_line_integrals(signals / etendues, rays, noise=noise, bounds=(0, None))
    least = np.nanmin(result.field(np.random.default_rng(0).uniform(-100, 100, (5000, 2))))
    residuals = np.asarray(rays(result.field)) * etendues - signals
    print(
        f"tokamak: {len(times)} times, {result.status}, the signals fitted to "
        f"{_rms(residuals) / _rms(signals):.1%}, least emission {least:.1e}"
    )
    figure, totals = Figure(figsize=(11, 4.8), layout="constrained"), result.field.integral()
    axes = figure.subplot_mosaic("abcd;tttt", height_ratios=[3, 2])
    axes["t"].plot(times, totals, lw=1)
    axes["t"].set(xlabel="time (s)", ylabel="total emission")
    lit = np.flatnonzero(totals > 0.2 * totals.max())
    for key, step in zip("abcd", lit[np.arange(1, 8, 2) * len(lit) // 8], strict=True):
        jh.plot.triangle_field(result.field[step], label="", edges=False, ax=axes[key])
        axes[key].set(title=f"{times[step]:.4f} s", xlabel="x (mm)", ylabel="y (mm)")
        axes["t"].axvline(times[step], color="grey", lw=0.6)
    figure.suptitle("Data: D. R. Ferreira and others, IPFN/IST, University of Lisbon", fontsize=9)
    return figure


def tooth(folder: Path, quick: bool) -> Figure:
    """X-rays of a tooth, from TomoPy (UChicago Argonne), beside filtered back-projection."""
    import h5py
    from scipy.ndimage import map_coordinates
    from skimage.transform import iradon, radon

    with h5py.File(folder / "tooth.h5") as file:
        counts, dark, white = (file[f"exchange/data{k}"][:, 0] for k in ("", "_dark", "_white"))
        degrees = file["exchange/theta"][:]
    measured = -np.log((counts - dark.mean(axis=0)) / (white - dark.mean(axis=0)).mean(axis=0))
    # scikit-image wants the axis on the middle pixel, so both methods get the data binned so.
    width, half = (16, 12) if quick else (4, 50)
    offsets = np.arange(-half, half + 1)
    columns = TOOTH_AXIS + width * offsets[:, None] + np.arange(width) - (width - 1) / 2
    values = np.array([map_coordinates(row, [columns], order=1).mean(axis=1) for row in measured])
    held, mesh = np.arange(len(degrees)) % 5 == 2, _disc(half + 1, half // 2)
    known, unknown = (
        jh.Rays(mesh, *jh.parallel_beam(np.radians(degrees[part]), offsets, length=3 * half))
        for part in (~held, held)
    )
    picture = iradon(values[~held].T, degrees[~held])
    pixels = np.stack(np.meshgrid(offsets, -offsets), axis=-1)
    panels = {"filtered back-projection": (picture, radon(picture, degrees[held]).T)}
    for penalty in ("smooth", "edges"):
        u = jh.from_line_integrals(values[~held], known, penalty=penalty).field
        panels[f"quadratics, {penalty}"] = np.nan_to_num(u(pixels)), np.asarray(unknown(u))
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    for ax, (name, (shown, predicted)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        misfit = _rms(predicted - values[held])
        print(f"tooth, {name}: the held-out angles are off by {misfit:.4f}")
        ax.imshow(shown, cmap="gray", vmin=0, vmax=np.percentile(picture, 99.9))
        ax.set_title(f"{name}\nheld-out misfit {misfit:.4f}", fontsize=10)
        ax.set_axis_off()
    figure.suptitle("Data: TomoPy, © UChicago Argonne, LLC", fontsize=9)
    return figure
