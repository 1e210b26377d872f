"""The connected parts of a mesh. A penalty on the gradient leaves each its own constant."""

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components

from jaxhisto.fit.tomography.ray_operator import RayOperator


class Bodies:
    """Which body each unknown is in, and each ray's length in each body."""

    def __init__(self, rays: RayOperator, numbers: np.ndarray) -> None:
        links = numbers[:, :1].repeat(numbers.shape[1]), numbers.ravel()
        graph = sparse.coo_array((np.ones(numbers.size, bool), links), shape=(rays.shape[1],) * 2)
        labels = connected_components(graph, directed=False)[1]
        used, of_cells = np.unique(labels[numbers[:, 0]], return_inverse=True)
        #: A point that no cell uses counts with the first body.
        self.of_unknowns = np.zeros(rays.shape[1], np.intp)
        self.of_unknowns[numbers] = of_cells[:, None]
        if len(used) > 1:
            self.lengths = rays.lengths_in(of_cells)
        else:
            self.lengths = sparse.csr_array((rays @ np.ones(rays.shape[1]))[:, None])

    def best_levels(
        self, values: np.ndarray, weights: np.ndarray, common: float, bounds: tuple[float, float]
    ) -> np.ndarray:
        """The constant of each body that fits best. What the rays leave open stays `common`."""
        levels, roots = np.full(self.lengths.shape[1], common), np.sqrt(weights)
        rest = roots * (values - self.lengths @ levels)
        if len(levels) == 1 or not rest.any():
            return levels
        sizes = self._sizes(weights)
        seen, scale = np.flatnonzero(sizes), np.linalg.norm(rest)
        units = scale / sizes[seen]
        matrix = (self.lengths[:, seen] * units * (roots / scale)[:, None]).tocsr()
        room = [(bound - common) / units for bound in bounds]
        tolerances = {"tol": 1e-14, "lsmr_tol": 1e-14, "lsmr_maxiter": 100 + 10 * len(seen)}
        levels[seen] += units * optimize.lsq_linear(matrix, rest / scale, room, **tolerances).x
        return levels.clip(*bounds)

    def any_is_loose(self, values: np.ndarray, weights: np.ndarray, residuals: np.ndarray) -> bool:
        """Whether there are more bodies than rays, or the noise swamps the level of one."""
        if self.lengths.shape[1] == 1:
            return False
        count, sizes = np.count_nonzero(weights), self._sizes(weights)
        noise, seen = np.sqrt(weights @ residuals**2 / count), sizes[sizes > 0]
        typical = np.sqrt(weights @ values**2 / (weights @ self.lengths.sum(axis=1) ** 2))
        return bool(len(seen) > count or seen.min() * typical < 2 * noise)

    def _sizes(self, weights: np.ndarray) -> np.ndarray:
        return np.sqrt(self.lengths.power(2).T @ weights)
