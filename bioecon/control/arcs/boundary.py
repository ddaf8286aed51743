"""One Newton step on Pontryagin's boundary value problem, by Gauss collocation with condensation.

The method is that of Ascher, Mattheij and Russell (1988, chapter 5), with switching times as parameters. With F the
velocity of y, and a, b the rule's matrix and weights, an interval of length h that starts from y₀ obeys

    Yᵢ = y₀ + h Σⱼ aᵢⱼ F(Yⱼ, Wⱼ, sⱼ),        y₁ = y₀ + h Σⱼ bⱼ F(Yⱼ, Wⱼ, sⱼ) - (any jump in μ at its end).

A step eliminates W at each point and Y in each interval. That leaves a sparse chain in the edges' y, the free switching
times and the atoms. Points are all the nodes and then, for the conditions, the breaks. `size` is 2n, the length of y.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bioecon.control.arcs.chain import Affine, Chain, Pull, Transfer
from bioecon.control.arcs.conditions import Junctions, NoStructure, algebra
from bioecon.control.arcs.ends import balanced_end, bounded_end, periodic_directions
from bioecon.control.canonical import Canonical
from bioecon.control.schedule import Schedule
from bioecon.control.trajectory import Trajectory, rule
from bioecon.core.kernel import Array
from bioecon.problem import TINY

DEGREE = 5
GAUSS = rule(DEGREE, "legendre")


@dataclass(frozen=True, eq=False)
class Step:
    """Newton's corrections to the edges' y, the points' y and w, the times of all the breaks, and the atoms."""

    edges: Array
    y: Array
    w: Array
    breaks: Array
    atoms: Array


class _Linearization(NamedTuple):
    w: Affine
    """(point, entry of w): the correction that keeps the algebraic equations."""
    velocity: Affine
    """(interval, node, size)."""
    breaks: Affine
    """(break, row of the jet)."""


class BoundaryProblem:
    """The unknowns on one mesh."""

    def __init__(self, canonical: Canonical, schedule: Schedule, edges: Array, guess: Trajectory) -> None:
        self.canonical, self.schedule, self.edges = canonical, schedule, edges
        self.count, self.nodes, self.size = len(edges) - 1, (len(edges) - 1) * DEGREE, 2 * canonical.n
        self.junctions = Junctions(canonical, schedule)
        self.marks = np.searchsorted(edges, schedule.breaks)
        """The edge of each break."""
        self.kinds = np.repeat(self.junctions.phases, np.diff(self.marks), axis=0)
        self.point_kinds = np.vstack(
            [np.repeat(self.kinds, DEGREE, axis=0), self.junctions.phases[self.junctions.sides]]
        )
        self.algebra = algebra(canonical, self.point_kinds)
        if not canonical.endless:
            # Past the last jump the stocks are worthless, and no control need maximize H.
            self.algebra.rows[-1], self.algebra.given[-1] = canonical.equations.rows.w, True
            self.algebra.targets[-1] = canonical.w(canonical.level(0.5))
        self.free = np.array([False, *(not mark.fixed for mark in schedule.marks), schedule.pulsing])
        """Whether each break's time is an unknown."""
        self.pull = Pull.of(edges, self.marks, self.free)

        self.y_edges = guess.at(edges)[0]
        self.y, w = guess.at(self.times())
        self.w = self._admit(w)
        self.atom_edges = np.array([self.marks[at] for at, _ in self.junctions.atoms], dtype=int)
        self.atom_constraints = np.array([k for _, k in self.junctions.atoms], dtype=int)
        nearest = [max(guess.edge_near(time), 1) - 1 for time in edges[self.atom_edges].tolist()]
        self.atoms = guess.atoms[nearest, self.atom_constraints]
        if not canonical.endless:
            self.y_edges[-1, canonical.n :] = 0

    def times(self) -> Array:
        nodes = self.edges[:-1, None] + np.diff(self.edges)[:, None] * GAUSS.nodes
        return np.concatenate([nodes.ravel(), self.edges[self.marks]])

    def _admit(self, w: Array) -> Array:
        # A corner's multiplier shows that the path rests on it by not being zero.
        free = np.maximum(w, self.canonical.least + 1e-12) + TINY * (w == 0)
        return np.where(self.algebra.given, self.algebra.targets, free)

    def _atom_table(self) -> Array:
        table = np.zeros((self.count, len(self.canonical.since)))
        table[self.atom_edges - 1, self.atom_constraints] = self.atoms
        return table

    def step(self) -> Step:
        self.y[self.nodes :] = self.y_edges[self.marks]
        linear = self._eliminate_controls()
        inner, transfer = self._condense(linear.velocity)

        chain = Chain(transfer, self.y_edges, self.pull, len(self.atoms))
        self._add_jumps(chain)
        self._add_conditions(chain, linear.breaks)
        d_edges, d_times, d_atoms = chain.solve()

        shift = self.pull.shift(d_times)
        d_nodes = inner.at(d_edges[:-1], shift[:-1], shift[1:]).reshape(self.nodes, self.size)
        d_y = np.vstack([d_nodes, d_edges[self.marks]])
        d_s = np.concatenate([(shift[:-1, None] + np.diff(shift)[:, None] * GAUSS.nodes).ravel(), shift[self.marks]])
        return Step(d_edges, d_y, linear.w.at(d_y, d_s), shift[self.marks], d_atoms)

    def _eliminate_controls(self) -> _Linearization:
        """Solve the linearized algebraic equations for dw, so that each quantity is affine in (dy, ds) alone."""
        rows, targets, given = self.algebra
        values, jacobian = self.canonical.jet(self.times(), self.y, self.w)
        by_w, by_y_and_s = np.split(jacobian, [given.shape[1]], axis=2)
        by_w = np.where(given[:, None], 0.0, by_w)
        direct = np.concatenate([by_y_and_s, values[..., None]], axis=2)

        points = np.arange(len(values))[:, None]
        imbalance = Affine(direct[points, rows])
        imbalance.value[...] -= targets
        response = -_solve(by_w[points, rows] + given[..., None] * np.eye(given.shape[1]), imbalance.terms)

        nodes, breaks, velocity = slice(self.nodes), slice(self.nodes, None), slice(self.size)
        field = direct[nodes, velocity] + by_w[nodes, velocity] @ response[nodes]
        at_breaks = direct[breaks] + by_w[breaks] @ response[breaks]
        return _Linearization(
            Affine(response), Affine(field.reshape(self.count, DEGREE, self.size, -1)), Affine(at_breaks)
        )

    def _condense(self, velocity: Affine) -> tuple[Transfer, Transfer]:
        """The corrections to each interval's nodes, and the y at its end, as functions of its start and its times."""
        count, size, h, tau = self.count, self.size, np.diff(self.edges)[:, None, None], GAUSS.nodes[:, None]
        drift, tendency = h[..., None] * velocity.by_y, h * velocity.by_time
        # Moving an edge moves the nodes, and changes h.
        by_start, by_end = tendency * (1 - tau) - velocity.value, tendency * tau + velocity.value
        forcing = np.stack([by_start, by_end, h * velocity.value], axis=3)

        coupling = GAUSS.partial[:, None, :, None] * drift.transpose(0, 2, 1, 3)[:, None]
        matrix = np.eye(DEGREE * size) - coupling.reshape(count, DEGREE * size, DEGREE * size)
        integrals = (GAUSS.partial @ forcing.reshape(count, DEGREE, -1)).reshape(forcing.shape)
        known = Transfer(np.concatenate([np.broadcast_to(np.eye(size), drift.shape), integrals], axis=3))
        known.value[...] += self.y_edges[:-1, None] - self.y[: self.nodes].reshape(count, DEGREE, size)
        inner = _solve(matrix, known.terms.reshape(count, DEGREE * size, -1)).reshape(known.terms.shape)

        change = drift @ inner
        change[..., size:] += forcing
        end = Transfer(np.einsum("j,kjab->kab", GAUSS.weights, change))
        end.by_y[...] += np.eye(size)
        end.value[...] += self.y_edges[:-1]
        return Transfer(inner), end

    def _add_jumps(self, chain: Chain) -> None:
        canonical, atoms = self.canonical, self._atom_table()
        has_terminal = not (canonical.endless or canonical.equations.terminal.is_zero())
        for edge in {*self.atom_edges.tolist(), *([self.count] if has_terminal else [])}:
            _, fall, by_z, by_atom = canonical.jump(self.edges[edge], self.y_edges[edge], atoms[edge - 1])
            own = np.flatnonzero(self.atom_edges == edge)
            chain.jump(edge, fall, by_z, own, by_atom[:, self.atom_constraints[own]])

    def _add_conditions(self, chain: Chain, breaks: Affine) -> None:
        canonical, schedule, size = self.canonical, self.schedule, self.size
        at, rows, values = (np.array(column) for column in zip(*self.junctions.conditions))
        conditions = Affine(breaks.terms[at, rows])
        conditions.value[...] -= values
        chain.require(self.marks[at], conditions)
        if schedule.cycle:
            directions = periodic_directions(canonical, self.junctions, self.edges[-1], self.y_edges[-1], self.w[-1])
            chain.require_equal(self.marks[schedule.cycle_start], self.count, directions)
        elif canonical.endless:
            velocity = Affine(breaks.terms[-1, :size])
            if canonical.stated_fade:
                final = balanced_end(canonical, self.y_edges[-1], velocity)
            else:
                final = bounded_end(canonical, self.junctions, velocity)
            chain.require(np.full(len(final.terms), self.count), final)

    def advance(self, step: Step, fraction: float) -> None:
        """Take a share of the step. The edges may fall out of order, in which case the mesh must be rebuilt."""
        self.y_edges, self.y = self.y_edges + fraction * step.edges, self.y + fraction * step.y
        moved, least = self.w + fraction * step.w, self.canonical.least
        self.w = self._admit(np.where(np.isfinite(least), np.maximum(moved, least + (self.w - least) / 10), moved))
        self.edges = self.edges + fraction * self.pull.shift(step.breaks[self.free])
        self.atoms = self.atoms + fraction * step.atoms

    def trajectory(self) -> Trajectory:
        nodes, shape = self.nodes, (self.count, DEGREE, -1)
        rise = self.y[:nodes].reshape(shape) - self.y_edges[:-1, None]
        y = GAUSS.integrate(self.y_edges[:-1], np.ones(self.count), np.linalg.solve(GAUSS.partial, rise))
        w = self.w[:nodes].reshape(shape)
        # Fitting the differences keeps a constant effort exactly constant.
        coefficients = GAUSS.fit @ (w - w[:, :1])
        coefficients[:, 0] += w[:, 0]
        cycle = self.edges[-1] - self.edges[self.marks[self.schedule.cycle_start]] if self.schedule.cycle else 0.0
        return Trajectory(self.edges, y, coefficients, self.kinds, self._atom_table(), cycle)


def _solve(matrices: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        raise NoStructure(
            "Pontryagin's conditions leave an effort open, as when it chatters or fleets can stand in for each other"
        ) from None
