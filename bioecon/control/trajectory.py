"""Piecewise polynomials of stocks, costates and efforts, and the collocation rules that make them."""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array

CLOSED, MAX, FREE, HOLD = range(4)
"""A fleet's kinds of arc. FREE is singular or interior; HOLD + k keeps a stock on the k-th floor."""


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
    """`y` and `w` hold coefficients by interval and by power of τ, which runs from 0 to 1 between two edges."""

    edges: Array
    y: Array
    w: Array
    kinds: Array
    """Each fleet's kind of arc on each interval."""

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

    def at(self, s: Array) -> tuple[Array, Array]:
        """y and w at any times. Past the last edge they keep their last values."""
        k = self.interval(s)
        tau = np.clip((s - self.edges[k]) / self.lengths[k], 0, 1)
        y, w = (np.einsum("...d,...dj->...j", powers(tau, part.shape[1]), part[k]) for part in (self.y, self.w))
        return y, w

    def end(self) -> tuple[float, Array, Array]:
        return self.edges[-1], self.y[-1].sum(axis=0), self.w[-1].sum(axis=0)

    def motion(self, span: float) -> float:
        """The largest relative range of a stock over the last `span`. For one that is dying out, what is left of it."""
        z = self.at(self.edges[-1] - np.linspace(span, 0, 51))[0][:, : self.y.shape[2] // 2]
        dying = (z[-1] - z[25] < np.minimum(0.9 * (z[25] - z[0]), -1e-3)) | ((z[-1] < -30) & (z[-1] <= z[0]))
        return float(np.where(dying, np.exp(z[-1]), np.ptp(z, axis=0)).max())

    def until(self, s: float) -> "Trajectory":
        """The intervals up to the first edge at or after s."""
        count = int(np.clip(np.searchsorted(self.edges, s * (1 - 1e-12)), 1, len(self.y)))
        return Trajectory(self.edges[: count + 1], self.y[:count], self.w[:count], self.kinds[:count])

    def held(self, edges: Array) -> "Trajectory":
        """A continuation over `edges` in which everything stays as it ends."""
        count, (_, *last) = len(edges) - 1, self.end()
        y, w = np.zeros((count, *self.y.shape[1:])), np.zeros((count, *self.w.shape[1:]))
        y[:, 0], w[:, 0] = last
        return Trajectory(edges, y, w, np.repeat(self.kinds[-1:], count, axis=0))

    def then(self, other: "Trajectory") -> "Trajectory":
        parts = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in ("y", "w", "kinds"))
        return Trajectory(np.concatenate([self.edges, other.edges[1:]]), *parts)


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
