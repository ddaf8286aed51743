"""Piecewise polynomials of states, costates and controls, and the collocation rules that make them."""

import functools
import itertools
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array

CLOSED, MAX, FREE, HOLD = range(4)
"""A control's kinds of arc: on its lower or upper bound, singular or interior, or (HOLD + k) on the k-th constraint."""

_VANISHED = -30.0
"""A log stock below this is gone, whatever it does next."""


def powers(tau: Array, terms: int) -> Array:
    return np.asarray(tau)[..., None] ** np.arange(terms)


class Rule:
    """A collocation rule on [0, 1], "legendre" (Gauss) or "radau"."""

    def __init__(self, degree: int, scheme: str) -> None:
        self.nodes = np.array(ca.collocation_points(degree, scheme))
        self.fit = np.linalg.inv(powers(self.nodes, degree))
        """From values at the nodes to the coefficients of the polynomial through them."""
        self.antiderivative = np.vstack([np.zeros(degree), self.fit / np.arange(1, degree + 1)[:, None]])
        self.partial = powers(self.nodes, degree + 1) @ self.antiderivative
        """From values at the nodes to their integrals up to each node."""
        self.weights = self.antiderivative.sum(axis=0)

    def integrate(self, start: Array, lengths: Array, slopes: Array) -> Array:
        """The coefficients, on each interval, of the polynomial with this start and these slopes at the nodes."""
        coefficients = lengths[:, None, None] * (self.antiderivative @ slopes)
        coefficients[:, 0] = start
        return coefficients


rule = functools.cache(Rule)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A path in the symbols of `equations`. τ runs from 0 to 1 between two edges."""

    edges: Array
    y: Array
    """(interval, power of τ, state and costate)."""
    w: Array
    """(interval, power of τ, control and multiplier)."""
    kinds: Array
    """(interval, control): the kind of arc."""
    atoms: Array
    """(interval, constraint): the multiplier that sits at the interval's end, and makes the costates jump there."""
    cycle: float = 0.0
    """The length of the last stretch, if that repeats for ever."""

    @property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    def grid(self, tau: Array) -> tuple[Array, Array, Array]:
        """s, y and w at the same fractions of every interval."""
        s = self.edges[:-1, None] + self.lengths[:, None] * tau
        return s, powers(tau, self.y.shape[1]) @ self.y, powers(tau, self.w.shape[1]) @ self.w

    def slopes(self, tau: Array) -> Array:
        terms = self.y.shape[1] - 1
        return (powers(tau, terms) * np.arange(1, terms + 1)) @ self.y[:, 1:] / self.lengths[:, None, None]

    def interval(self, s: Array) -> Array:
        return np.clip(np.searchsorted(self.edges, s, side="right") - 1, 0, len(self.y) - 1)

    def folded(self, s: Array) -> Array:
        """The time within the path that stands for each time: past the end, the last or its like in the cycle."""
        end = self.edges[-1]
        return np.where(s > end, end - self.cycle + (s - end) % self.cycle, s) if self.cycle else np.minimum(s, end)

    def at(self, s: Array) -> tuple[Array, Array]:
        """y and w at any times."""
        s = self.folded(s)
        k = self.interval(s)
        tau = np.clip((s - self.edges[k]) / self.lengths[k], 0, 1)
        y, w = (np.einsum("...d,...dj->...j", powers(tau, part.shape[1]), part[k]) for part in (self.y, self.w))
        return y, w

    def end(self) -> tuple[float, Array, Array]:
        return self.edges[-1], self.y[-1].sum(axis=0), self.w[-1].sum(axis=0)

    def motion(self, span: float, logarithmic: Array) -> float:
        """The largest range of a state over the last `span`. For a stock that is dying out, what is left of it."""
        z = self.at(self.edges[-1] - np.linspace(span, 0, 51))[0][:, : len(logarithmic)]
        first, middle, last = z[0], z[len(z) // 2], z[-1]
        falling = last - middle < np.minimum(0.9 * (middle - first), -1e-3)
        dying = logarithmic & (falling | ((last < _VANISHED) & (last <= first)))
        return float(np.where(dying, np.exp(last), np.ptp(z, axis=0)).max())

    def edge_near(self, s: float) -> int:
        return int(np.abs(self.edges - s).argmin())

    def part(self, first: int, last: int) -> "Trajectory":
        """The intervals between two edges."""
        rows = slice(first, last)
        return Trajectory(self.edges[first : last + 1], self.y[rows], self.w[rows], self.kinds[rows], self.atoms[rows])

    def until(self, s: float) -> "Trajectory":
        """The intervals up to the first edge at or after s."""
        count = int(np.clip(np.searchsorted(self.edges, s * (1 - 1e-12)), 1, len(self.y)))
        return self if count == len(self.y) else self.part(0, count)

    def held(self, edges: Array) -> "Trajectory":
        """A continuation over `edges` in which everything stays as it ends."""
        count, (_, *last) = len(edges) - 1, self.end()
        y, w = np.zeros((count, *self.y.shape[1:])), np.zeros((count, *self.w.shape[1:]))
        y[:, 0], w[:, 0] = last
        return Trajectory(
            edges, y, w, np.repeat(self.kinds[-1:], count, axis=0), np.zeros((count, self.atoms.shape[1]))
        )

    def then(self, *others: "Trajectory") -> "Trajectory":
        """This path followed by others, each moved in time to begin where the last ends."""
        edges = [self.edges]
        for other in others:
            edges.append(other.edges[1:] + (edges[-1][-1] - other.edges[0]))
        y, w, kinds, atoms = (
            np.concatenate([getattr(path, name) for path in (self, *others)]) for name in ("y", "w", "kinds", "atoms")
        )
        return Trajectory(np.concatenate(edges), y, w, kinds, atoms)

    @property
    def last_cycle(self) -> "Trajectory":
        return self.part(self.edge_near(self.edges[-1] - self.cycle), len(self.y))

    def repeated(self, times: int) -> "Trajectory":
        """The path with so many more of its cycles written out."""
        return replace(self.then(*[self.last_cycle] * times), cycle=self.cycle)


def split(edges: Array, pieces: Array) -> Array:
    """Cut each interval into its number of equal pieces."""
    total = np.concatenate([[0], np.cumsum(pieces)])
    return np.interp(np.arange(total[-1] + 1), total, edges)


def spread(breaks: Array, edges: Array, density: float = 1.0) -> Array:
    """Edges that include the `breaks`, with about `density` intervals for each of the old ones."""
    position = density * np.arange(len(edges))
    marks = np.interp(breaks, edges, position)
    pieces = np.maximum(np.ceil(np.diff(marks) - 0.3), 1).astype(int)
    result = np.interp(split(marks, pieces), position, edges)
    result[np.concatenate([[0], np.cumsum(pieces)])] = breaks
    return result


def runs(labels: Array) -> list[tuple[int, int, int]]:
    """The first index, the index past the last, and the label of each stretch of equal labels."""
    cuts = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1), len(labels)]
    return [(first, last, int(labels[first])) for first, last in itertools.pairwise(cuts)]
