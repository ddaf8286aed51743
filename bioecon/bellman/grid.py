"""A product grid with any spacing, and interpolation on it. Values are flat, with the last axis running fastest.

A point outside the grid takes the value at the nearest edge.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bioecon.core.kernel import Array


@dataclass(frozen=True, eq=False)
class Grid:
    axes: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def points(self) -> Array:
        """(nodes, n)."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(self.size, -1)

    def interpolate(self, values: Array, points: Array, cubic: Sequence[bool] = ()) -> Array:
        """The values at points (..., n). It is linear, and so monotone, but on the axes marked `cubic`."""
        if any(cubic):
            nodes, weights = self._stencil(points, cubic)
            return np.einsum("...k,...k->...", values[nodes], weights)
        if len(self.axes) == 1:
            return np.interp(points[..., 0], self.axes[0], values)
        from scipy.ndimage import map_coordinates

        places = [np.interp(points[..., i].ravel(), axis, np.arange(len(axis))) for i, axis in enumerate(self.axes)]
        found = map_coordinates(values.reshape(self.shape), places, order=1, mode="nearest")
        return found.reshape(points.shape[:-1])

    def interpolate_columns(self, table: Array, points: Array) -> Array:
        """Each column of a table (nodes, k) at the points, as (..., k)."""
        return np.stack([self.interpolate(values, points) for values in table.T], axis=-1)

    def matrix(self, points: Array, cubic: Sequence[bool] = ()) -> sparse.csr_array:
        """Interpolation as a matrix, with a row for each point."""
        nodes, weights = self._stencil(points.reshape(-1, len(self.axes)), cubic)
        starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), shape=(len(nodes), self.size))

    def _stencil(self, points: Array, cubic: Sequence[bool]) -> tuple[Array, Array]:
        lead = points.shape[:-1]
        nodes, weights = np.zeros((1, *lead), dtype=np.int32), np.ones((1, *lead))
        for i, axis in enumerate(self.axes):
            near, shares = _lagrange(axis, points[..., i], 4 if len(cubic) and cubic[i] else 2)
            nodes = (nodes[:, None] * len(axis) + near).reshape(-1, *lead)
            weights = (weights[:, None] * shares).reshape(-1, *lead)
        return np.moveaxis(nodes, 0, -1), np.moveaxis(weights, 0, -1)


def _lagrange(axis: Array, levels: Array, count: int) -> tuple[Array, Array]:
    """The `count` nodes around each level and their weights in the polynomial through them, both (count, ...)."""
    levels = np.clip(levels, axis[0], axis[-1])
    first = np.clip(np.searchsorted(axis, levels) - count // 2, 0, len(axis) - count).astype(np.int32)
    near = np.stack([first + k for k in range(count)])
    knots = axis[near]
    weights = np.ones(knots.shape)
    for k in range(count):
        for other in range(count):
            if other != k:
                weights[k] *= (levels - knots[other]) / (knots[k] - knots[other])
    return near, weights
