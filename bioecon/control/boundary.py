"""Newton's method on Pontryagin's boundary value problem for a given sequence of arcs, with free switching times.

The canonical equations are collocated at Gauss nodes. Effort is on its bound on a bang arc, and solves σ = 0 on an
interior arc, σ'' = 0 on a singular one, and z' = 0 (with σ' = 0 for the floor's cost) on a floor. The junctions are
pinned by σ = 0 and, into a singular arc, σ' = 0: the objective itself hardly notices where such an arc begins.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from bioecon.control.canonical import Canonical
from bioecon.control.schedule import Schedule
from bioecon.control.trajectory import FREE, HOLD, MAX, Trajectory, rule
from bioecon.core.kernel import Array

GAUSS = rule(5, "legendre")


class NoStructure(Exception):
    """These arcs lead to no solution. The argument says why."""


@dataclass(frozen=True, eq=False)
class Step:
    """Newton's corrections to the edges' y, the points' y and w, and the switching times."""

    edges: Array
    y: Array
    w: Array
    times: Array


class BoundaryProblem:
    """The unknowns on one mesh. Points are the nodes and then, for the conditions, the start, junctions and end."""

    def __init__(self, canonical: Canonical, schedule: Schedule, edges: Array, guess: Trajectory) -> None:
        self.canonical, self.schedule, self.edges = canonical, schedule, edges
        self.count, self.nodes = len(edges) - 1, (len(edges) - 1) * len(GAUSS.nodes)
        self.marks = np.searchsorted(edges, schedule.breaks)
        self.phase = np.repeat(np.arange(len(self.marks) - 1), np.diff(self.marks))
        phases = schedule.phases()
        self.kinds = phases[self.phase]
        sides, self.conditions = self._conditions(phases)
        kinds = np.vstack([np.repeat(self.kinds, len(GAUSS.nodes), axis=0), phases[sides]])
        self._choose_equations(kinds)
        # How each edge moves with each switching time: the intervals of a phase stretch together.
        self.pull = np.column_stack([np.interp(edges, schedule.breaks, unit) for unit in np.eye(len(self.marks))])[
            :, 1:-1
        ]
        self.y_edges = guess.at(edges)[0]
        self.y, w = guess.at(self._times())
        self.w = self._admit(w)

    def _times(self) -> Array:
        nodes = self.edges[:-1, None] + np.diff(self.edges)[:, None] * GAUSS.nodes
        return np.concatenate([nodes.ravel(), self.edges[self.marks]])

    def _admit(self, w: Array) -> Array:
        return np.where(self.given, self.targets, np.maximum(w, self.canonical.least + 1e-12))

    def _choose_equations(self, kinds: Array) -> None:
        """For each point, the rows of the jet and the values that determine its efforts and floor costs."""
        canonical, rows, m = self.canonical, self.canonical.equations.rows, self.canonical.m
        self.rows = np.tile(rows.w, (len(kinds), 1))
        self.rows[:, :m] = np.where(kinds == FREE, np.where(canonical.linear, rows.bend, rows.switching), rows.w[:m])
        for point, fleet in np.argwhere(kinds >= HOLD):
            floor = kinds[point, fleet] - HOLD
            self.rows[point, [fleet, m + floor]] = (
                rows.velocity[canonical.floored[floor]],
                rows.holding[floor * m + fleet],
            )
        self.given = self.rows == rows.w
        self.targets = np.zeros(self.rows.shape)
        self.targets[:, :m] = np.where(kinds == MAX, canonical.capacity, 0)

    def _conditions(self, phases: Array) -> tuple[list[int], list[tuple[int, int, float]]]:
        """The phase in which each mark is evaluated, and the conditions as (mark, row of the jet, value)."""
        canonical, rows, n = self.canonical, self.canonical.equations.rows, self.canonical.n

        def invariants(fleet: int, kind: int) -> list[tuple[int, float]]:
            if kind >= HOLD:
                return [
                    (rows.switching[fleet], 0.0),
                    (rows.y[canonical.floored[kind - HOLD]], canonical.floor[kind - HOLD]),
                ]
            singular = kind == FREE and canonical.linear[fleet]
            return [(rows.switching[fleet], 0.0), (rows.slope[fleet], 0.0)] if singular else []

        sides, entered = [0], {}
        conditions = [(0, row, value) for row, value in zip(rows.y, canonical.initial)]
        for j, kind in enumerate(phases[0]):
            # A start on a singular arc or a floor already meets one of its two conditions.
            conditions += [(0, *condition) for condition in invariants(j, kind)[:1]]
            entered[j] = len(conditions) - 1
        for mark, (_, j, _) in enumerate(self.schedule.junctions, 1):
            old, new = phases[mark - 1, j], phases[mark, j]
            fresh = [condition for condition in invariants(j, new) if condition not in invariants(j, old)]
            switch = not invariants(j, new) and not invariants(j, old)
            sides.append(mark - 1 if switch and new == FREE else mark)
            entered[j] = len(conditions) if not invariants(j, old) else entered[j]
            conditions += [(mark, rows.switching[j], 0.0)] if switch else [(mark, *condition) for condition in fresh]
        sides.append(len(phases) - 1)

        self.held_at_end = sum(bool(invariants(j, kind)) for j, kind in enumerate(phases[-1]))
        if np.isinf(canonical.horizon):
            return sides, conditions
        final = {i: (rows.y[n + i], 0.0) for i in range(n)}
        final |= {
            canonical.floored[k]: (rows.y[canonical.floored[k]], canonical.floor[k]) for k in self.schedule.pinned
        }
        for j in sorted(range(canonical.m), key=lambda j: -entered[j]):
            if phases[-1, j] >= HOLD:
                final.pop(canonical.floored[phases[-1, j] - HOLD], None)
            elif invariants(j, phases[-1, j]):
                # Singular to the end: σ = 0 there follows from the final costates, so it is not imposed twice.
                del conditions[entered[j]]
        return sides, conditions + [(len(phases), *condition) for condition in final.values()]

    def step(self) -> Step:
        canonical, rows, count, nodes = self.canonical, self.canonical.equations.rows, self.count, self.nodes
        size, free, degree = 2 * canonical.n, len(rows.w), len(GAUSS.nodes)
        self.y[nodes:] = self.y_edges[self.marks]
        values, jacobian = canonical.jet(self._times(), self.y, self.w)

        # Eliminate w: each quantity becomes an affine function of (dy, ds, 1).
        index = np.arange(len(values))[:, None]
        affine = np.concatenate([jacobian[..., free:], values[..., None]], axis=2)
        sensitivity = np.where(self.given[:, None], 0.0, jacobian[..., :free])
        balance = affine[index, self.rows]
        balance[..., -1] -= self.targets
        response = -_solve(sensitivity[index, self.rows] + self.given[..., None] * np.eye(free), balance)
        field = (affine[:nodes, :size] + sensitivity[:nodes, :size] @ response[:nodes]).reshape(count, degree, size, -1)
        marked = affine[nodes:] + sensitivity[nodes:] @ response[nodes:]

        # Condense each interval: its nodes become affine in (dy at its start, d start, d end, 1).
        h, slope, tau = np.diff(self.edges)[:, None, None], field[..., -1], GAUSS.nodes[:, None]
        drift, tendency = h[..., None] * field[..., :size], h * field[..., size]
        forcing = np.stack([tendency * (1 - tau) - slope, tendency * tau + slope, h * slope], axis=3)
        matrix = np.eye(degree * size) - (
            GAUSS.partial[:, None, :, None] * drift.transpose(0, 2, 1, 3)[:, None]
        ).reshape(count, degree * size, degree * size)
        known = (GAUSS.partial @ forcing.reshape(count, degree, -1)).reshape(forcing.shape)
        known[..., -1] += self.y_edges[:-1, None] - self.y[:nodes].reshape(count, degree, size)
        known = np.concatenate([np.broadcast_to(np.eye(size), drift.shape), known], axis=3)
        inner = _solve(matrix, known.reshape(count, degree * size, -1)).reshape(known.shape)
        change = drift @ inner
        change[..., size:] += forcing
        transfer = np.einsum("j,kjab->kab", GAUSS.weights, change)
        transfer[..., :size] += np.eye(size)
        transfer[..., -1] += self.y_edges[:-1] - self.y_edges[1:]

        d_edges, d_times = self._solve_chain(transfer, marked)
        shift = self.pull @ d_times
        inputs = np.column_stack([d_edges[:-1], shift[:-1], shift[1:], np.ones(count)])
        d_y = np.vstack([(inner @ inputs[:, None, :, None]).reshape(nodes, size), d_edges[self.marks]])
        d_s = np.concatenate([(shift[:-1, None] + np.diff(shift)[:, None] * GAUSS.nodes).ravel(), shift[self.marks]])
        d_w = (response @ np.column_stack([d_y, d_s, np.ones(len(d_s))])[..., None])[..., 0]
        return Step(d_edges, d_y, d_w, d_times)

    def _solve_chain(self, transfer: Array, marked: Array) -> tuple[Array, Array]:
        """Join the intervals and the conditions into one sparse system for the edges and the switching times."""
        count, size = transfer.shape[:2]
        marks, rows, targets = (np.array(column) for column in zip(*self.conditions))
        conditions = marked[marks, rows]
        conditions[:, -1] -= targets
        if np.isinf(self.canonical.horizon):
            final = self._bounded(marked[-1, :size])
            conditions, marks = np.vstack([conditions, final]), np.append(marks, [-1] * len(final)).astype(int)
        if len(conditions) != size + self.pull.shape[1]:
            raise NoStructure("its arcs give the wrong number of junction conditions")
        conditions /= np.abs(conditions[:, :-1]).max(axis=1, keepdims=True)

        at = np.concatenate([np.repeat(np.arange(count), size), self.marks[marks]])
        stacked = np.vstack([transfer.reshape(count * size, -1)[:, :size], conditions[:, :size]])
        timing = transfer[..., size, None] * self.pull[:-1, None] + transfer[..., size + 1, None] * self.pull[1:, None]
        timing = np.vstack([timing.reshape(count * size, -1), conditions[:, size, None] * self.pull[self.marks[marks]]])
        chain, (timed, which) = np.arange(count * size), np.nonzero(timing)
        entries = np.concatenate([stacked.ravel(), -np.ones(len(chain)), timing[timed, which]])
        row = np.concatenate([np.repeat(np.arange(len(at)), size), chain, timed])
        column = np.concatenate(
            [(at[:, None] * size + np.arange(size)).ravel(), chain + size, which + (count + 1) * size]
        )
        right = -np.concatenate([transfer[..., -1].ravel(), conditions[:, -1]])
        if not (np.isfinite(entries).all() and np.isfinite(right).all()):
            raise NoStructure("its equations are undefined along the arcs")
        try:
            solution = scipy.sparse.linalg.splu(scipy.sparse.csc_array((entries, (row, column)))).solve(right)
        except RuntimeError:
            raise NoStructure("its junction conditions do not determine the switching times") from None
        return solution[: (count + 1) * size].reshape(-1, size), solution[(count + 1) * size :]

    def _bounded(self, field: Array) -> Array:
        """An endless path stays bounded if its velocity has no part along the directions that grow.

        This uses only the path's own end, so nothing ties it to the analytic steady state.
        """
        size, growing = len(field), self.canonical.n - self.held_at_end
        if growing <= 0 or not np.isfinite(field).all():
            return field[:0]
        rates = np.sort(np.linalg.eigvals(field[:, :size]).real)
        below, above = rates[-growing - 1], rates[-growing]
        if above - below < 1e-6 * self.canonical.discount:
            raise NoStructure("it cycles, or pulses, instead of settling")
        try:
            vectors = scipy.linalg.schur(field[:, :size].T, sort=lambda real, imaginary: real > (below + above) / 2)[1]
        except np.linalg.LinAlgError:
            raise NoStructure("Newton's method does not converge on its arcs") from None
        return vectors[:, :growing].T @ field

    def advance(self, step: Step, fraction: float) -> None:
        """Take a share of the step. The edges may fall out of order, in which case the mesh must be rebuilt."""
        self.y_edges, self.y = self.y_edges + fraction * step.edges, self.y + fraction * step.y
        moved = self.w + fraction * step.w
        self.w = self._admit(np.where(self.canonical.least == 0, np.maximum(moved, self.w / 10), moved))
        self.edges = self.edges + fraction * self.pull @ step.times

    def trajectory(self) -> Trajectory:
        nodes, shape = self.nodes, (self.count, len(GAUSS.nodes), -1)
        rise = self.y[:nodes].reshape(shape) - self.y_edges[:-1, None]
        y = GAUSS.integrate(self.y_edges[:-1], np.ones(self.count), np.linalg.solve(GAUSS.partial, rise))
        w = self.w[:nodes].reshape(shape)
        # Fitting the differences keeps a constant effort exactly constant.
        coefficients = GAUSS.fit @ (w - w[:, :1])
        coefficients[:, 0] += w[:, 0]
        return Trajectory(self.edges, y, coefficients, self.kinds)


def _solve(matrices: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        raise NoStructure(
            "Pontryagin's conditions leave an effort open, as when it chatters or fleets can stand in for each other"
        ) from None
