"""The sparse linear system of a Newton step. Its unknowns are dy at each edge, then the free times, then the atoms."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from bioecon.control.arcs.conditions import NoStructure
from bioecon.core.kernel import Array


class Affine(NamedTuple):
    """Quantities as value + by_y·dy + by_time·ds at a point. The parts share one array, to be solved for together."""

    terms: Array

    @property
    def by_y(self) -> Array:
        return self.terms[..., :-2]

    @property
    def by_time(self) -> Array:
        return self.terms[..., -2]

    @property
    def value(self) -> Array:
        return self.terms[..., -1]

    def at(self, dy: Array, ds: Array) -> Array:
        return (self.terms @ np.column_stack([dy, ds, np.ones(len(ds))])[..., None])[..., 0]


class Transfer(NamedTuple):
    """Quantities of each interval as value + by_y·(dy at its start) + by_start·(d start) + by_end·(d end)."""

    terms: Array

    @property
    def by_y(self) -> Array:
        return self.terms[..., :-3]

    @property
    def by_start(self) -> Array:
        return self.terms[..., -3]

    @property
    def by_end(self) -> Array:
        return self.terms[..., -2]

    @property
    def value(self) -> Array:
        return self.terms[..., -1]

    def at(self, dy: Array, d_start: Array, d_end: Array) -> Array:
        inputs = np.column_stack([dy, d_start, d_end, np.ones(len(dy))])
        return (self.terms @ inputs[:, None, :, None])[..., 0]


class Pull(NamedTuple):
    """How the edges move with the free times. The intervals of a phase stretch together, between its two breaks."""

    time: Array
    """(edge, earlier or later break): that break's index among the free times."""
    share: Array
    """Likewise, the edge's share of that break's movement, which is 0 for a fixed one."""
    free_times: int

    @classmethod
    def of(cls, edges: Array, marks: Array, free: Array) -> "Pull":
        phase = np.minimum(np.searchsorted(marks, np.arange(len(edges)), side="right") - 1, len(marks) - 2)
        later = (edges - edges[marks[phase]]) / np.diff(edges[marks])[phase]
        breaks = np.column_stack([phase, phase + 1])
        return cls((np.cumsum(free) - 1)[breaks], np.column_stack([1 - later, later]) * free[breaks], int(free.sum()))

    def shift(self, times: Array) -> Array:
        return np.sum(self.share * np.append(times, 0)[self.time], axis=1)


class Chain:
    def __init__(self, ends: Transfer, y: Array, pull: Pull, atoms: int) -> None:
        """Begin with the equations that each interval ends at the next edge's y."""
        self.y, self.pull, self.size = y, pull, y.shape[1]
        self.first_time = y.size
        self.first_atom = y.size + pull.free_times
        self.unknowns = self.first_atom + atoms
        self._entries: list[list[Array]] = []
        self._residuals: list[Array] = []

        rows = self._new_rows((ends.value - y[1:]).ravel())
        self._by_edge(rows, rows // self.size, ends.by_y.reshape(len(rows), -1))
        self._add(rows, rows + self.size, np.array(-1.0))
        self._by_times(rows, rows // self.size, ends.by_start.ravel())
        self._by_times(rows, rows // self.size + 1, ends.by_end.ravel())

    def _new_rows(self, residuals: Array) -> Array:
        known = sum(map(len, self._residuals))
        self._residuals.append(residuals)
        return np.arange(known, known + len(residuals))

    def _add(self, rows: Array, columns: Array, values: Array) -> None:
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def _by_edge(self, rows: Array, edges: Array, slopes: Array) -> None:
        self._add(rows[:, None], edges[:, None] * self.size + np.arange(slopes.shape[1]), slopes)

    def _by_times(self, rows: Array, edges: Array, slopes: Array) -> None:
        """Slopes in the times of edges, which move with the free times."""
        row, side = np.nonzero(self.pull.share[edges])
        self._add(
            rows[row],
            self.first_time + self.pull.time[edges[row], side],
            slopes[row] * self.pull.share[edges[row], side],
        )

    def jump(self, edge: int, fall: Array, by_z: Array, atoms: Array, by_atoms: Array) -> None:
        """Let the costates fall between the end of an interval and its edge."""
        costates = np.arange(edge * self.size - len(fall), edge * self.size)
        self._residuals[0][costates] -= fall
        self._by_edge(costates, np.full(len(fall), edge), -by_z)
        self._add(costates[:, None], self.first_atom + atoms, -by_atoms)

    def require(self, edges: Array, conditions: Affine) -> None:
        """Each condition is to be zero at its edge."""
        slopes = np.column_stack([conditions.by_y, conditions.by_time])
        scaled = Affine(conditions.terms / np.abs(slopes).max(axis=1, keepdims=True))
        rows = self._new_rows(scaled.value)
        self._by_edge(rows, edges, scaled.by_y)
        self._by_times(rows, edges, scaled.by_time)

    def require_equal(self, first: int, second: int, directions: Array) -> None:
        """y is to be the same at two edges, along each row of `directions`."""
        rows = self._new_rows(directions @ (self.y[second] - self.y[first]))
        self._by_edge(rows, np.full(len(rows), second), directions)
        self._by_edge(rows, np.full(len(rows), first), -directions)

    def solve(self) -> tuple[Array, Array, Array]:
        """The corrections to the edges' y, the free times and the atoms."""
        residual = np.concatenate(self._residuals)
        rows, columns, values = map(np.concatenate, zip(*self._entries))
        if len(residual) != self.unknowns:
            raise NoStructure("its arcs give the wrong number of junction conditions")
        if not (np.isfinite(values).all() and np.isfinite(residual).all()):
            raise NoStructure("its equations are undefined along the arcs")
        try:
            matrix = scipy.sparse.csc_array((values, (rows, columns)), shape=(self.unknowns, self.unknowns))
            solution = scipy.sparse.linalg.splu(matrix).solve(-residual)
        except RuntimeError:
            raise NoStructure("its junction conditions do not determine the switching times") from None
        edges, times, atoms = np.split(solution, [self.first_time, self.first_atom])
        return edges.reshape(self.y.shape), times, atoms
