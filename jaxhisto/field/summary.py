"""What a notebook shows of a field."""

from html import escape

import numpy as np

from jaxhisto.base.sharding import to_host
from jaxhisto.base.types import Stored
from jaxhisto.field import evaluate, limiter
from jaxhisto.mesh.bounds import Box
from jaxhisto.mesh.mesh import Mesh, cell_of, host_arrays, stored_volumes, total_volume

_MOST_COMPONENTS = 12


def html_summary(title: str, mesh: Mesh, rows: Stored) -> str:
    """The mesh's extent, and a table with each component's range, mean and integral."""
    shape, volume = rows.shape[2:], total_volume(mesh)
    box = Box.of_cells(*host_arrays(mesh)).text(6)
    lines = [_row("th", "component", "least", "greatest", "mean", "integral", "cells not finite")]
    for index in [*np.ndindex(shape)][:_MOST_COMPONENTS]:
        own = rows[:, :, *index]
        least, most = (to_host(ends)[: mesh.n_cells] for ends in limiter.cell_ranges(own))
        means = evaluate.means(cell_of(mesh), own)
        integral = float(to_host(evaluate.weighted_sum(means, stored_volumes(mesh))))
        finite = np.isfinite(to_host(means)[: mesh.n_cells])
        ends = (least[finite].min(), most[finite].max()) if finite.any() else (np.nan, np.nan)
        numbers = (f"{number:.6g}" for number in (*ends, integral / volume, integral))
        lines.append(_row("td", f"u{list(index) or ''}", *numbers, f"{(~finite).sum():,}"))
    if (hidden := int(np.prod(shape)) - _MOST_COMPONENTS) > 0:
        lines.append(_row("td", f"and {hidden:,} more"))
    return (
        f"<div><p><code>{escape(title)}</code><br>Volume {volume:.6g}, within {box}</p>"
        f"<table>{''.join(lines)}</table></div>"
    )


def _row(tag: str, *texts: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"
