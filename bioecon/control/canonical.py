"""The canonical equations with one problem's numbers, all in its natural units."""

import copy
import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bioecon.control.equations import Equations, equations_of
from bioecon.control.trajectory import Trajectory
from bioecon.core.kernel import Array
from bioecon.ecology.coordinates import Frame
from bioecon.problem import Problem, corner_sizes, model_of, numbers_of, rounded, structure

COARSE = 0.04
"""The rounding of corners at which the search for an optimum begins, and which IPOPT takes in its stride."""
SHARP = 1e-13
"""A rounding that changes nothing."""
_IDLE_SHARE = 0.02
"""The effort that an idle fleet is given when sizing the stakes."""
_POLE = 1e12
"""A switching function above this at a bound shows a pole there, as with a utility of -1/catch."""
_HAIR, _WEAK_POLE = 1e-30, 10.0
"""So does one that is this many times what it is a hair above the bound, as with a utility of catch^0.95."""


class Point(NamedTuple):
    velocity: Array
    switching: Array
    curvature: Array
    """∂σ/∂u, for each control."""
    stakes: Array
    """The size of the terms that make up σ."""
    slack: Array
    flow: Array
    turnover: Array


class Canonical:
    """n states, m controls, and constraints of which the first are the floors on the states `floored`.

    The problem has no `total` constraint: see `tallies`. With `rounding`, its corners are rounded by that share.
    """

    def __init__(self, problem: Problem, frame: Frame | None = None, rounding: float = 0.0, fade: float = 0.0) -> None:
        model, numbers = model_of(problem), numbers_of(problem)
        self.problem, self.units, self.frame = problem, structure(problem), frame or Frame.of(problem)
        self.rounding = rounding if model.corners else 0.0
        self._smooth = rounded(problem, rounding)
        self.n, self.m, self.floored = len(model.x_names), len(model.u_names), model.floored
        self.initial = self.frame.z(numbers.initial)
        self.lower, self.upper = numbers.lower / self.units.effort, numbers.upper / self.units.effort
        self.linear = self.units.linear
        self.discount, self.horizon = numbers.discount / self.units.rate, numbers.horizon * self.units.rate
        self.stated_fade, self.fade = fade, fade / self.units.rate or self.discount
        """The rate at which the discounted flow dies away, which sets how far ahead to look. It is δ unless it is
        stated, in the user's units, for a flow that grows or shrinks for ever."""
        self.money = self.units.flow / self.units.rate
        self._read_constraints()
        scales = np.array([self.units.rate, self.units.flow])
        parts = [
            numbers_of(self._smooth).p,
            self.frame.numbers,
            self.units.effort,
            scales,
            self.floor,
            self.units.slack,
            corner_sizes(problem),
        ]
        self.constants = np.concatenate(parts)
        self.essential = np.zeros(self.m, dtype=bool)
        """Whether the first unit of each control is worth without limit (Inada's condition)."""
        self.least = self._least()

    def _read_constraints(self) -> None:
        model, numbers, rate = model_of(self.problem), numbers_of(self.problem), self.units.rate
        enforced = ((numbers.minimum > 0) | self.units.exhaustible)[self.floored]
        self.floor = self.frame.z(numbers.minimum)[self.floored]
        final = np.array([constraint.kind == "final" for constraint in model.constraints], dtype=bool)
        self.since = np.append(np.where(enforced, 0, np.inf), np.where(final, self.horizon, numbers.since * rate))
        self.until = np.append(np.full(len(self.floor), np.inf), numbers.until * rate)
        self.equality = np.array(
            [False] * len(self.floor) + [rule.relation == "==" for rule in model.constraints], bool
        )
        self.rules = len(self.since)
        """How many of the constraints are not corners, which never apply."""
        never = np.full(len(model.corners), np.inf)
        self.since, self.until = np.append(self.since, never), np.append(self.until, never)
        self.equality = np.append(self.equality, np.ones(len(never), dtype=bool))
        dates = {*self.since.tolist(), *self.until.tolist()}
        self.anchors = tuple(sorted(date for date in dates if 0 < date < self.horizon))
        """The times at which a constraint begins or ends."""
        lasting = (np.isinf(self.until) & (self.since < self.horizon))[len(self.floor) :]
        self.forced = not model.autonomous or any(model.uses_time(rule.slack) for rule in model.constraints)
        """Whether time itself enters."""
        seasonal = not model.autonomous or any(
            model.uses_time(rule.slack) for rule, lasts in zip(model.constraints, lasting) if lasts
        )
        self.period = numbers.period * rate if seasonal and np.isinf(self.horizon) else 0.0
        """The length of the seasons, if they go on for ever."""

    def _least(self) -> Array:
        """Trial controls may pass below their bounds, unless the equations have no meaning there."""
        self.least = np.full(self.m + len(self.since), -np.inf)
        bounded = np.isfinite(self.lower) & ~self.linear
        if bounded.any():
            lowest, y = np.where(bounded, self.lower, self.level(0.5)), self.y(self.initial)
            on, below, above = (self.at(0.0, y, self.w(lowest + step * bounded)) for step in (0, -1e-3, _HAIR))
            steep = np.abs(on.switching) > _WEAK_POLE * np.abs(above.switching)
            self.essential = bounded & (steep | ~(np.abs(on.switching) < _POLE))
            meaningless = np.isnan(below.flow + below.velocity.sum()) | self.essential
            self.least[: self.m] = np.where(bounded & meaningless, self.lower, -np.inf)
        return self.least

    @property
    def equations(self) -> Equations:
        return equations_of(model_of(self._smooth))

    @property
    def endless(self) -> bool:
        return bool(np.isinf(self.horizon))

    @functools.cached_property
    def grip(self) -> Array:
        """By constraint and control, the control's effect on the constraint, at the order at which there is any."""
        z = np.where(self.frame.logarithmic, np.maximum(self.initial, 0), self.initial + 0.1)
        return np.nan_to_num(self.equations.grip(0, self.y(z), self.w(self.level(0.5)), self.constants)[0])

    @functools.cached_property
    def straight(self) -> Array:
        """Whether H is linear in each control between its corners, so that a free arc of it is singular."""
        if not self.rounding or self.linear.all():
            return self.linear
        sharp, shares = self.rounded_by(SHARP), np.linspace(0.013, 0.987, 12)[:, None]
        y = np.append(self.initial, np.ones(self.n))
        point = sharp.at(0.0, y, self.w(self.level(shares)))
        return self.linear | np.all(np.abs(point.curvature) <= 1e-9 * point.stakes, axis=0)

    def ending_at(self, horizon: float) -> "Canonical":
        """An endless problem, cut short."""
        short = copy.copy(self)
        short.horizon, short.period = horizon, 0.0
        return short

    def rounded_by(self, rounding: float) -> "Canonical":
        other = Canonical(self.problem, self.frame, rounding, self.stated_fade)
        other.horizon, other.period = self.horizon, self.period
        return other

    def y(self, z: Array) -> Array:
        """States with no costates."""
        return np.concatenate([z, np.zeros(z.shape)], axis=-1)

    def w(self, u: Array) -> Array:
        """Controls with no multipliers."""
        return np.concatenate([u, np.zeros((*u.shape[:-1], len(self.since)))], axis=-1)

    def level(self, share: float | Array) -> Array:
        """Controls at a share of their natural units or of their ranges, if less, from the level nearest to zero."""
        rest = np.clip(0, self.lower, self.upper)
        room = np.where(rest < self.upper, self.upper - rest, self.lower - rest)
        return np.clip(rest + share * np.clip(room, -1, 1), self.lower, self.upper)

    def shortfall(self, slack: Array) -> Array:
        """By how much each constraint is missed. It is negative for an inequality with room to spare."""
        return np.where(self.equality, np.abs(slack), -slack)

    def applies(self, s: Array | float) -> Array:
        """Whether each constraint is in force at each time, the ends of its span included."""
        s = np.asarray(s)[..., None]
        return (s >= self.since * (1 - 1e-12)) & (s <= self.until * (1 + 1e-12))

    def since_last_date(self, path: Trajectory) -> float:
        """For how long a path has run since a constraint last began or ended, or else since the start."""
        return float(path.edges[-1] - max((date for date in self.anchors if date < path.edges[-1]), default=0.0))

    def at(self, s: Array | float, y: Array, w: Array) -> Point:
        w = np.maximum(w, self.least)
        *vectors, flow, turnover = self.equations.point(np.asarray(s)[..., None], y, w, self.constants)
        return Point(*vectors, flow[..., 0], turnover[..., 0])  # type: ignore[call-arg]

    def jet(self, s: Array, y: Array, w: Array) -> list[Array]:
        return self.equations.jet(np.asarray(s)[..., None], y, w, self.constants)

    def jump(self, s: Array | float, y: Array, atoms: Array) -> list[Array]:
        """The terminal value, and the fall in μ with its Jacobians, where the constraints carry these atoms."""
        s = np.asarray(s)[..., None]
        return self.equations.jump(s, y[..., : self.n], atoms, s >= self.horizon * (1 - 1e-12), self.constants)

    def terminal(self, s: float, y: Array) -> float:
        """The terminal value, undiscounted, of a path that has reached the horizon; before it, nothing."""
        if s < self.horizon * (1 - 1e-12) or self.equations.terminal.is_zero():
            return 0.0
        return self.jump(s, y, np.zeros(len(self.since)))[0].item()

    def turnover(self, s: Array, y: Array, w: Array, weights: Array) -> float:
        """The weighted sum of revenues and costs, with a little effort from idle fleets, so that it is never zero."""
        busy, least = w.copy(), self.level(_IDLE_SHARE)
        busy[..., : self.m] = np.where(np.abs(w[..., : self.m]) < np.abs(least), least, w[..., : self.m])
        left = abs(self.terminal(self.horizon, y.reshape(-1, 2 * self.n)[-1])) if not self.endless else 0.0
        left *= np.exp(-self.discount * self.horizon) if left else 0.0
        return float(np.nansum(weights * self.at(s, y, busy).turnover) + np.nan_to_num(left)) or 1.0

    def adopt(self, path: Trajectory, old: "Canonical") -> Trajectory:
        """A path of a like problem in this one's units, stretched so that a finite horizon lands on this one's."""
        y, w, logs = path.y.copy(), path.w.copy(), self.frame.logarithmic
        ratio = old.units.stock / self.units.stock
        y[:, 0, : self.n] += np.log(ratio) * (logs & (self.frame.shift < 1))
        y *= np.append(np.where(logs, 1, ratio), np.where(logs, 1, 1 / ratio) * old.money / self.money)
        w[..., : self.m] *= old.units.effort / self.units.effort
        w[..., self.m :] *= old.units.flow / self.units.flow
        stretch = self.units.rate / old.units.rate
        edges = path.edges * stretch if self.endless else path.edges / old.horizon * self.horizon
        return replace(
            path, edges=edges, y=y, w=w, atoms=path.atoms * old.money / self.money, cycle=path.cycle * stretch
        )
