"""A product grid with any spacing, and interpolation on it. Values are flat, with the last axis running fastest.

Linear interpolation is monotone, but blurs a value a little at each step. With `bends`, it gains the term
-θ (1 - θ) h² V''/2 along each axis, where θ is the place in a cell of width h, and V'' is the least of the second
differences at the cell's corners, or zero where they differ in sign (the minmod limiter). That is of second order where
V is smooth, and stays linear at a corner. A point outside the grid takes the value at the nearest edge.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bioecon.core.kernel import Array

JUMP = 1e-8
"""Two nodes that lie this share to either side of a level stand for a jump there."""
_UNEVEN = 1.2
"""Neighbouring cells whose widths are in this ratio are too unlike for a cubic."""


@dataclass(frozen=True, eq=False)
class Grid:
    axes: tuple[Array, ...]

    def __reduce__(self) -> tuple[type, tuple[tuple[Array, ...]]]:
        return Grid, (self.axes,)

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @functools.cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def points(self) -> Array:
        """(nodes, n)."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(self.size, -1)

    @functools.cached_property
    def widths(self) -> list[Array]:
        """Of the cells along each axis, shaped to broadcast against a table of the grid's shape."""
        return [np.diff(axis).reshape(-1, *[1] * (len(self.axes) - 1 - i)) for i, axis in enumerate(self.axes)]

    def interpolate(self, values: Array, points: Array, bends: Array | None = None) -> Array:
        """The values at points (..., n)."""
        if len(self.axes) == 1 and bends is None:
            return np.interp(points[..., 0], self.axes[0], values)
        cell, places = self._locate(points)
        corners = values[np.add.outer(self._corners, cell)]
        for place in places:
            near, far = corners[: len(corners) // 2], corners[len(corners) // 2 :]
            corners = near + place * (far - near)
        if bends is None:
            return corners[0]
        return corners[0] + sum(place * (place - 1) * bend[cell] for place, bend in zip(places, bends))

    def interpolate_columns(self, table: Array, points: Array) -> Array:
        """Each column of a table (nodes, k) at the points, as (..., k)."""
        return np.stack([self.interpolate(values, points) for values in table.T], axis=-1)

    def cubic(self, values: Array, points: Array, smooth: Sequence[bool]) -> Array:
        """Interpolation by cubics along the axes in which the values are smooth."""
        nodes, weights = self._stencil(points, smooth)
        return (values[nodes] * weights).sum(axis=0)

    def bends(self, values: Array, central: bool = False) -> Array:
        """(n, nodes): h² V''/2 along each axis, for the cell whose first corner is each node.

        `central` takes the middle of the second differences, up to twice the least (van Leer's limiter). It blurs V
        far less, but can leave ripples.
        """
        found = np.zeros((len(self.axes), *self.shape))
        for i, width in enumerate(self.widths):
            slopes = np.diff(values.reshape(self.shape), axis=i) / width
            low = high = np.diff(slopes, axis=i) / (width[1:] + width[:-1])
            for j in range(len(self.axes)):
                first, second = along(j, slice(-1)), along(j, slice(1, None))
                low, high = np.minimum(low[first], low[second]), np.maximum(high[first], high[second])
            cells = tuple(slice(1, -2) if j == i else slice(-1) for j in range(len(self.axes)))
            bend = np.maximum(low, 0) + np.minimum(high, 0)
            if central:
                bend = np.clip((low + high) / 2, np.minimum(2 * bend, 0), np.maximum(2 * bend, 0))
            found[i][cells] = bend * width[1:-1] ** 2
        return found.reshape(len(self.axes), -1)

    def transformed(self, matrices: Mapping[int, Array], values: Array) -> Array:
        """The values with a matrix applied along each of some axes."""
        table = values.reshape(self.shape)
        for i, matrix in matrices.items():
            table = np.moveaxis(np.tensordot(matrix, table, (1, i)), 0, i)
        return table.ravel()

    def matrix(self, points: Array, smooth: Sequence[bool] = ()) -> sparse.csr_array:
        """Interpolation as a matrix with a row for each point: linear, or cubic along the `smooth` axes."""
        return _rows(*self._stencil(points.reshape(-1, len(self.axes)), smooth), self.size)

    def bend_matrix(self, points: Array) -> sparse.csr_array:
        """The matrix that takes the flattened `bends` to their term at each of the points (k, n)."""
        cell, places = self._locate(points)
        columns = np.add.outer(self.size * np.arange(len(places)), cell)
        return _rows(columns, np.array([place * (place - 1) for place in places]), self.size * len(places))

    @functools.cached_property
    def _corners(self) -> Array:
        """The nodes of the first cell."""
        return np.ravel_multi_index(tuple(np.indices([2] * len(self.axes))), self.shape).ravel()

    @functools.cached_property
    def _ranks(self) -> list[Array]:
        # The last node counts as the very end of the last cell.
        return [np.minimum(np.arange(len(axis)), np.nextafter(len(axis) - 1, 0)) for axis in self.axes]

    def _locate(self, points: Array) -> tuple[Array, list[Array]]:
        """The first node of each point's cell, and its place in that cell along each axis, from 0 to 1."""
        cell, places = np.zeros((), dtype=int), []
        for i, (axis, ranks) in enumerate(zip(self.axes, self._ranks)):
            rank = np.fmax(np.interp(points[..., i], axis, ranks), 0)
            whole = rank.astype(int)
            cell = cell * len(axis) + whole if i else whole
            places.append(rank - whole)
        return cell, places

    def _stencil(self, points: Array, smooth: Sequence[bool]) -> tuple[Array, Array]:
        """The nodes around each point and their weights, both (count, ...)."""
        lead = points.shape[:-1]
        nodes, weights = np.zeros((1, *lead), dtype=np.int32), np.ones((1, *lead))
        for i, axis in enumerate(self.axes):
            near, shares = (_cubic if len(smooth) and smooth[i] else _line)(axis, points[..., i])
            nodes = (nodes[:, None] * len(axis) + near).reshape(-1, *lead)
            weights = (weights[:, None] * shares).reshape(-1, *lead)
        return nodes, weights


def along(axis: int, part: slice | int) -> tuple[slice | int, ...]:
    """An index that takes a part of one axis, and the whole of the others."""
    return (*[slice(None)] * axis, part)


def _rows(columns: Array, weights: Array, size: int) -> sparse.csr_array:
    count, rows = columns.shape
    starts = np.arange(0, columns.size + 1, count, dtype=np.int32)
    return sparse.csr_array((weights.T.ravel(), columns.T.astype(np.int32).ravel(), starts), shape=(rows, size))


def _line(axis: Array, levels: Array) -> tuple[Array, Array]:
    """The two nodes around each level and their weights, both (2, ...)."""
    cell = np.minimum(np.maximum(np.searchsorted(axis, levels) - 1, 0), len(axis) - 2).astype(np.int32)
    place = np.minimum(np.maximum((levels - axis[cell]) / (axis[cell + 1] - axis[cell]), 0), 1)
    return np.stack([cell, cell + 1]), np.stack([1 - place, place])


def _cubic(axis: Array, levels: Array) -> tuple[Array, Array]:
    """The same for the cubic through four nodes. It would ring where cells differ in width, and is a line there."""
    (cell, _), (_, place) = _line(axis, levels)
    widths = np.diff(axis)
    # In units of the cell, the nodes lie at -before, 0, 1 and 1 + after.
    before, after = np.append(_UNEVEN, widths[:-1] / widths[1:]), np.append(widths[1:] / widths[:-1], _UNEVEN)
    even = np.maximum(np.maximum(before, 1 / before), np.maximum(after, 1 / after)) < _UNEVEN
    # Near a stock of zero V may have a pole, which is no smoother on a finer grid.
    even &= (axis[0] != 0) | (widths < (_UNEVEN - 1) * axis[:-1])
    span = 1 + before + after
    bow, before, after = place * (place - 1), before[cell], after[cell]
    low = bow * (1 + after - place) / (before * (1 + before)) * (even / span)[cell]
    high = bow * (place + before) / (after * (1 + after)) * (even / span)[cell]
    second = place + low * before - high * (1 + after)
    nodes = np.add.outer(np.arange(-1, 3, dtype=np.int32), cell).clip(0, len(axis) - 1)
    return nodes, np.stack([low, 1 - second - low - high, second, high])
