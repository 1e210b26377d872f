"""How far two meshes cover each other, and what to say if they do not."""

from typing import NamedTuple

import numpy as np

from jaxhisto.fit.transfer.overlaps import Overlaps
from jaxhisto.mesh.bounds import Box
from jaxhisto.mesh.search.pairs import Cells

#: A mismatch of this share of a mesh's volume can be spread over it, and keep nine digits.
NEGLIGIBLE = 1e-10
#: A cell that lacks more than this share of itself is told of, however small it is.
_NOTICEABLE = 1e-6
#: How many machine epsilons of the largest coordinate a boundary may be off by.
_ROUNDING = 8


class Coverage(NamedTuple):
    """Of one mesh's cells by the other mesh."""

    shares: np.ndarray
    #: One less the share, or zero where the rounding of the coordinates explains that.
    gaps: np.ndarray
    volumes: np.ndarray

    @property
    def missing(self) -> float:
        """The share of the mesh's volume that is not covered."""
        return float(np.average(np.maximum(self.gaps, 0), weights=self.volumes))

    @property
    def matters(self) -> bool:
        return self.missing > NEGLIGIBLE or bool(self.gaps.max() > _NOTICEABLE)


def coverages(
    source: Cells, target: Cells, table: Overlaps, eps: float
) -> tuple[Coverage, Coverage]:
    """That of the source and that of the target, whose coordinates have the precision `eps`."""
    sources, targets = table.sources.ravel(), table.targets.ravel()
    volumes = table.moments[:, 0].ravel() * target.volumes.take(targets, mode="clip")
    if not volumes.any():
        raise ValueError(
            f"the meshes do not overlap: the source lies in {_box(source)} and the target in "
            f"{_box(target)}; give both in the same units and the same frame"
        )
    reach = np.maximum(*(abs(cells.corners).max(axis=(0, 2)) for cells in (source, target)))

    def coverage(cells: Cells, owners: np.ndarray) -> Coverage:
        count = len(cells.volumes)
        shares = np.bincount(owners, volumes, count)[:count] / cells.volumes
        rounding = _ROUNDING * eps * np.einsum("kdn,d->n", abs(cells.gradients), reach)
        return Coverage(shares, np.where(abs(1 - shares) > rounding, 1 - shares, 0), cells.volumes)

    return coverage(source, sources), coverage(target, targets)


def mismatch_message(source: Coverage, target: Coverage) -> str | None:
    """The warning for a user who has not chosen what to keep, if the choice matters."""
    if not (source.matters or target.matters):
        return None
    lacking, outside = (f"{100 * each.missing:.3g} %" for each in (target, source))
    return (
        f"the meshes do not cover each other: the source misses {lacking} of the target's volume, "
        f"in {(target.gaps > 0).sum():,} cells of which {(target.shares == 0).sum():,} lie wholly "
        f"outside it, and {outside} of the source lies outside the target. Constants are kept, "
        'but not the integral; choose with keep="constants", "integral" or "overlap" (--keep)'
    )


def doubling_message(source: Coverage, target: Coverage) -> str | None:
    """The warning that a mesh overlaps itself, if one does."""
    for name, other, covered in (("source", "target", target), ("target", "source", source)):
        if covered.gaps.min() < -_NOTICEABLE:
            return (
                f"the {name} mesh overlaps itself, and covers cell {covered.gaps.argmin()} of the "
                f"{other} {covered.shares[covered.gaps.argmin()]:.7g} times, so that some mass "
                "counts twice; remove its repeated or inverted cells"
            )
    return None


def _box(cells: Cells) -> str:
    return Box.of_points(cells.corners.swapaxes(1, 2)).text(12)
