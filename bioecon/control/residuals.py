"""How far a trajectory is from Pontryagin's conditions on each interval, away from the collocation nodes."""

import functools

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.trajectory import Trajectory, rule
from bioecon.core.kernel import Array

PROBE = rule(8, "legendre")
"""Shares no node with either collocation rule."""


class Residuals:
    def __init__(self, canonical: Canonical, path: Trajectory) -> None:
        self.canonical, self.path = canonical, path
        self.s, self.y, self.w = path.grid(PROBE.nodes)
        self.point = canonical.at(self.s, self.y, self.w)
        self.discount = np.exp(-canonical.discount * (self.s - path.edges[0]))
        self.lengths = path.lengths[:, None] * PROBE.weights
        self.weights = self.lengths * self.discount
        self.defect = path.slopes(PROBE.nodes) - self.point.velocity
        self.value = float(np.sum(self.weights * self.point.flow))
        self.turnover = canonical.turnover(self.s, self.y, self.w, self.weights)
        # Errors are relative to the value, unless that is a small difference of large revenues and costs.
        self.worth = max(abs(self.value), 1e-3 * self.turnover)

    @functools.cached_property
    def _built_up(self) -> Array:
        return np.abs(self.path.lengths[:, None, None] * (PROBE.partial @ self.defect)).max(axis=1)

    @property
    def stock_error(self) -> Array:
        """The largest error in a log stock that builds up within each interval, undiscounted."""
        return self._built_up[:, : self.canonical.n].max(axis=1)

    @property
    def local(self) -> Array:
        """The larger of the stock error and the like relative error in the costates."""
        n = self.canonical.n
        size = np.abs(self.y[..., n:]).max(axis=(1, 2))
        return np.maximum(self.stock_error, self._built_up[:, n:].max(axis=1) / (size + 1e-3 * size.max() + 1e-12))

    @functools.cached_property
    def value_error(self) -> Array:
        """The share of the value that each interval's stock errors are worth at the shadow prices."""
        n = self.canonical.n
        return np.abs(np.einsum("kj,kji,kji->k", self.weights, self.y[..., n:], self.defect[..., :n])) / self.worth

    @functools.cached_property
    def costate(self) -> Array:
        """What each interval, and the jump that follows it, adds to the error in the discounted costates."""
        canonical, path, n = self.canonical, self.path, self.canonical.n
        start, end = path.y[:, 0, n:], path.y.sum(axis=1)[:, n:]
        last = end[-1].copy()
        if path.edges[-1] >= canonical.horizon * (1 - 1e-12):
            # Stock left at the horizon is worthless, unless a floor forces us to leave it.
            binding = np.zeros(n, dtype=bool)
            binding[canonical.floored] = path.end()[1][canonical.floored] < canonical.floor + 1e-6
            last = np.where(binding, np.maximum(last, 0), 0)
        at_end = np.exp(-canonical.discount * (path.edges[1:, None] - path.edges[0]))
        error = np.einsum("kj,kji->ki", self.weights, self.defect[..., n:]) + at_end * (
            np.vstack([start[1:], last]) - end
        )
        return error / max(np.abs(self.discount[..., None] * self.y[..., n:]).max(), 1e-3 * self.worth)

    @functools.cached_property
    def gap(self) -> Array:
        """The share of the value that each interval forgoes because its effort does not maximize H."""
        canonical, point, n, m = self.canonical, self.point, self.canonical.n, self.canonical.m
        u = np.clip(self.w[..., :m], 0, canonical.capacity)
        slope, curvature = point.switching, np.where(canonical.linear, 0, point.curvature)
        # One unit is already a heavy effort; a far larger capacity would only magnify rounding.
        up, down = np.minimum(canonical.capacity - u, 1), -np.minimum(u, 1)
        step = np.where(curvature < 0, np.clip(-slope / curvature, down, up), np.where(slope > 0, up, down))
        gain = slope * step + 0.5 * np.minimum(curvature, 0) * step**2
        held = point.flow + np.sum(self.y[..., n:] * point.velocity[..., :n], axis=2)
        for j in np.flatnonzero(~canonical.linear):
            trials = np.repeat(self.w[None], 5, axis=0)
            trials[..., j] = np.linspace(0, min(canonical.capacity[j], 1 + u[..., j].max()), 5)[:, None, None]
            other = canonical.at(self.s, self.y, trials)
            reached = other.flow + np.sum(self.y[..., n:] * other.velocity[..., :n], axis=3)
            gain[..., j] = np.fmax(gain[..., j], np.fmax.reduce(reached) - held)
        # A floor may carry a cost only where it binds, and never a negative one.
        mass = np.einsum("kj,kjf->kf", self.weights, self.w[..., m:])
        slack = np.clip(self.y[..., canonical.floored] - canonical.floor, 0, 1).min(axis=1, initial=1)
        return (
            np.sum(self.weights * gain.sum(axis=2), axis=1) + np.maximum(mass * slack, -mass).sum(axis=1)
        ) / self.worth

    @functools.cached_property
    def breach(self) -> Array:
        """The deepest relative shortfall below a floor on each interval."""
        z = np.concatenate([self.y, self.path.y.sum(axis=1, keepdims=True)], axis=1)[..., self.canonical.floored]
        return (self.canonical.floor - z).max(axis=(1, 2), initial=0.0)
