"""How far a trajectory is from Pontryagin's conditions on each interval, away from the collocation nodes.

The symbols are those of `equations`. Arrays are by interval, then by probe point, then by component.
"""

import functools

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.trajectory import HOLD, Trajectory, rule
from bioecon.core.kernel import Array

PROBE = rule(8, "legendre")
"""Shares no node with either collocation rule."""
_NET_SHARE = 1e-3
"""Errors are relative to the value, unless that is below this share of the revenues and costs that make it up."""


class Residuals:
    def __init__(self, canonical: Canonical, path: Trajectory) -> None:
        self.canonical, self.path = canonical, path
        self.s, self.y, self.w = path.grid(PROBE.nodes)
        self.point = canonical.at(self.s, self.y, self.w)
        self.discount = np.exp(-canonical.discount * (self.s - path.edges[0]))
        self.end_discount = np.exp(-canonical.discount * (path.edges[1:] - path.edges[0]))
        self.lengths = path.lengths[:, None] * PROBE.weights
        self.weights = self.lengths * self.discount
        self.defect = path.slopes(PROBE.nodes) - self.point.velocity
        self.earned = np.sum(self.weights * self.point.flow, axis=1)
        """The discounted flow of each interval."""
        self.value = float(self.earned.sum() + self.end_discount[-1] * canonical.terminal(*path.end()[:2]))

    @functools.cached_property
    def turnover(self) -> float:
        return self.canonical.turnover(self.s, self.y, self.w, self.weights)

    @functools.cached_property
    def worth(self) -> float:
        return max(abs(self.value), _NET_SHARE * self.turnover)

    @functools.cached_property
    def present_value(self) -> float:
        """In the user's money, with what follows the path on an infinite horizon."""
        last_flow = float(self.canonical.at(*self.path.end()).flow)
        return (self.value + tail(self.canonical, self.path, np.cumsum(self.earned), last_flow)) * self.canonical.money

    @functools.cached_property
    def _built_up(self) -> Array:
        return np.abs(self.path.lengths[:, None, None] * (PROBE.partial @ self.defect)).max(axis=1)

    @property
    def stock_error(self) -> Array:
        """The largest error in a state that builds up within each interval, undiscounted."""
        return self._built_up[:, : self.canonical.n].max(axis=1)

    @property
    def local(self) -> Array:
        """The larger of the stock error and the like relative error in the costates."""
        n = self.canonical.n
        size = np.abs(self.y[..., n:]).max(axis=(1, 2))
        # Costates that grow with the discount rate, as a mine's do, are not compared with their late sizes.
        usual = np.max(size * self.discount[:, 0]) if self.canonical.units.exhaustible.any() else size.max()
        return np.maximum(self.stock_error, self._built_up[:, n:].max(axis=1) / (size + 1e-3 * usual + 1e-12))

    @functools.cached_property
    def value_error(self) -> Array:
        """The share of the value that each interval's errors in the states are worth at the shadow prices."""
        n = self.canonical.n
        return np.abs(np.einsum("kj,kji,kji->k", self.weights, self.y[..., n:], self.defect[..., :n])) / self.worth

    @functools.cached_property
    def costate(self) -> Array:
        """What each interval, and the jump that follows it, adds to the error in the discounted costates."""
        canonical, path, n = self.canonical, self.path, self.canonical.n
        ends = path.y.sum(axis=1)
        after, finished = ends[:, n:], path.edges[-1] >= canonical.horizon * (1 - 1e-12)
        if path.atoms.any() or not canonical.equations.terminal.is_zero():
            after = after - canonical.jump(path.edges[1:], ends, path.atoms)[1]
        following = np.vstack([path.y[1:, 0, n:], np.zeros(n) if finished else after[-1]])
        error = np.einsum("kj,kji->ki", self.weights, self.defect[..., n:])
        error += self.end_discount[:, None] * (following - after)
        return error / max(np.abs(self.discount[..., None] * self.y[..., n:]).max(), _NET_SHARE * self.worth)

    @functools.cached_property
    def _limited(self) -> tuple[Array, Array]:
        """σ and η, with the η of each limit on the controls chosen at each point to cancel its holder's σ.

        Any η ≥ 0 gives a valid bound on what H could gain. A mesh's own is right only on average over an interval.
        """
        canonical, switching, costs = (
            self.canonical,
            self.point.switching.copy(),
            self.w[..., self.canonical.m :].copy(),
        )
        mixed = np.flatnonzero(canonical.equations.order == 0)
        if mixed.size:
            (grip,) = canonical.equations.grip(self.s[..., None], self.y, self.w, canonical.constants)
        for k in mixed:
            for j in range(canonical.m):
                held = self.path.kinds[:, j] == HOLD + k
                change = np.nan_to_num(-switching[held, :, j] / grip[held, :, k, j], posinf=0, neginf=0)
                change = change if canonical.equality[k] else np.maximum(change, -costs[held, :, k])
                switching[held] += change[..., None] * grip[held, :, k]
                costs[held, :, k] += change
        return switching, costs

    @functools.cached_property
    def gain(self) -> Array:
        """What a Newton step in each control, within its bounds, would add to H."""
        canonical, point = self.canonical, self.point
        u = np.clip(self.w[..., : canonical.m], canonical.lower, canonical.upper)
        slope, curvature = self._limited[0], np.where(canonical.linear, 0, point.curvature)
        # One unit is already a heavy effort; a far larger capacity would only magnify rounding.
        up, down = np.minimum(canonical.upper - u, 1), -np.minimum(u - canonical.lower, 1)
        step = np.where(curvature < 0, np.clip(-slope / curvature, down, up), np.where(slope > 0, up, down))
        return slope * step + 0.5 * np.minimum(curvature, 0) * step**2

    @functools.cached_property
    def misplaced_cost(self) -> Array:
        """For each interval, the multipliers that break complementary slackness, or have the wrong sign or size."""
        canonical, path = self.canonical, self.path
        mass = np.einsum("kj,kjc->kc", self.weights, self._limited[1])
        slack = np.clip(self.point.slack, 0, 1)
        mean = np.einsum("j,kjc->kc", PROBE.weights, slack)
        idle = np.where(canonical.equations.order == 0, mean, slack.min(axis=1))
        atoms = self.end_discount[:, None] * path.atoms
        total = np.maximum(mass * idle, -mass) + np.maximum(atoms * np.clip(self.end_slack, 0, 1), -atoms)
        total = np.sum(total * ~canonical.equality, axis=1)
        if (pull := np.abs(self.w[..., canonical.m + canonical.rules :])).any():
            (reach,) = canonical.equations.reach(self.s[..., None], self.y, self.w, canonical.constants)
            astray = np.maximum(pull - reach, 0) + pull * np.abs(self.point.slack[..., canonical.rules :])
            total += np.einsum("kj,kjc->k", self.weights, astray * (pull > 0))
        return total

    @functools.cached_property
    def gap(self) -> Array:
        """The share of the value that each interval forgoes because nearby controls would raise H."""
        return (np.sum(self.weights * self.gain.sum(axis=2), axis=1) + self.misplaced_cost) / self.worth

    @functools.cached_property
    def end_slack(self) -> Array:
        path = self.path
        return self.canonical.at(path.edges[1:], path.y.sum(axis=1), path.w.sum(axis=1)).slack

    @functools.cached_property
    def breach(self) -> Array:
        """(interval, constraint): the deepest relative shortfall."""
        canonical = self.canonical
        if not len(canonical.since):
            return np.zeros((len(self.s), 0))
        inside = canonical.applies(self.s)
        # A limit on the controls does not bind the interval that ends as it begins.
        at_end = canonical.applies(self.path.edges[1:]) & (inside[:, -1] | (canonical.equations.order > 0))
        slack = np.concatenate([self.point.slack, self.end_slack[:, None]], axis=1)
        shortfall = canonical.shortfall(slack)
        return np.where(np.concatenate([inside, at_end[:, None]], axis=1), shortfall, 0).max(axis=1, initial=0.0)


def tail(canonical: Canonical, path: Trajectory, earned: Array, last_flow: float) -> float:
    """What follows an endless path, which has `earned` so much by the end of each interval.

    Its last cycle repeats or, with none, its last flow goes on.
    """
    if not canonical.endless:
        return 0.0
    if path.cycle:
        before = np.append(0, earned)[path.edge_near(path.edges[-1] - path.cycle)]
        return float((earned[-1] - before) / np.expm1(canonical.discount * path.cycle))
    return float(last_flow * np.exp(-canonical.discount * path.edges[-1]) / canonical.discount)


def rounding_error(canonical: Canonical, path: Trajectory) -> float:
    """The share of the value by which rounded corners misstate H along a path."""
    smooth, true = Residuals(canonical, path), Residuals(canonical.rounded_by(0), path)
    drift = (smooth.point.velocity - true.point.velocity)[..., : canonical.n]
    error = np.abs(smooth.point.flow - true.point.flow + np.sum(smooth.y[..., canonical.n :] * drift, axis=2))
    error += np.sum(np.abs(smooth.w[..., canonical.m :] * (smooth.point.slack - true.point.slack)), axis=2)
    each = np.sum(smooth.weights * error, axis=1)
    left = abs(smooth.value - smooth.earned.sum() - true.value + true.earned.sum())
    return float((each.sum() + left + tail(canonical, path, np.cumsum(each), error[-1, -1])) / smooth.worth)
