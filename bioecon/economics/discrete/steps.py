"""A problem's `Stage` with its numbers, its natural units, and the range over which its controls matter."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array
from bioecon.economics.discrete.domain import edges
from bioecon.economics.discrete.stage import drawn, smooth_of, stage_of
from bioecon.economics.steady_state import bound_name
from bioecon.problem import Problem, column, model_of, numbers_of, sample_stocks, structure

DUST = 1e-30
"""A stock below this, in natural units, comes only from the stand-in for zero."""
_TIE = 1e-9
"""A corner this near, in natural units, counts as on its first branch: for a catch, the one that is not capped."""
_SAMPLES = 200
_FAR = 1e3
"""An unbounded control is probed to this many of its natural units."""
_HALVINGS = 50


class Outcome(NamedTuple):
    following: Array
    reward: Array
    turnover: Array
    slack: Array


class Steps:
    """Arrays of x end in an axis of n, those of u in one of m, and `times` in one of `pieces` + 1."""

    def __init__(self, problem: Problem, pieces: int = 1) -> None:
        self.problem, self.pieces = problem, pieces
        self.model, self.numbers, self.units = model, numbers, units = (
            model_of(problem),
            numbers_of(problem),
            structure(problem),
        )
        self.length = numbers.decisions_every or 1.0
        self.factor = float(np.exp(-numbers.discount * self.length))
        self.lower, self.upper, self.m = numbers.lower, numbers.upper, len(numbers.lower)
        self.idle = np.clip(0, self.lower, self.upper)
        """Each control as near to nothing as it may be."""
        self.first_times = np.linspace(0, self.length, pieces + 1)
        self.stage = stage_of(model, pieces, self._clipped(), self._edges())
        self.count, self.n = self.stage.count, self.stage.x.numel()
        self.is_species = np.arange(self.n) < len(model.species)
        self.undecided = self._undecided()
        """The states that no control with any room can move, now or later."""
        self.initial = np.append(numbers.initial, np.zeros(self.n - self.count))
        limits = [model.constraints[k].right for k in self.stage.totals]
        sums = np.abs(model.kernel([column(limits)])(0, 0, 0, numbers.p)[0]) if limits else np.zeros(0)
        self.unit = np.append(units.stock, sums)
        if limits:
            added = self.outcome(self.first_times, 0, self.initial, units.typical).following
            self.unit = np.where(self.unit > 0, self.unit, np.where(np.abs(added) > DUST, np.abs(added), 1.0))
        self.smooth = smooth_of(self.stage, self._settled())
        self.row_unit = self.row_sizes(self.first_times, 0, self.unit, units.typical, 1, self.unit, units.effort)
        self.equality = np.array([row.equality for row in self.stage.rows], dtype=bool)

    def outcome(self, times: Array, last: Array | float, x: Array, u: Array) -> Outcome:
        """The true result of a step. `last` ends in an axis of one."""
        (joined,) = self.stage.outcome(times, last, x, u, self.numbers.p)
        following, reward, turnover, slack = np.split(joined, [self.n, self.n + 1, self.n + 2], axis=-1)
        following[np.abs(following) < DUST * self.unit] = 0
        return Outcome(following, reward[..., 0], turnover[..., 0], slack)

    def regime(self, control: int, level: float) -> str:
        """What a control is doing, in the words of an `Arc`."""
        if level in (self.lower[control], self.upper[control]):
            return bound_name(self.problem, control, level != self.lower[control])
        return "singular" if self.units.linear[control] and not self.model.discrete else "interior"

    def branches(self, times: Array, last: Array | float, x: Array, u: Array) -> Array:
        """θ for each open corner."""
        gaps = self.stage.gaps(times, last, x, u, self.numbers.p)[0][..., self.smooth.open]
        return 1.0 * (gaps >= -_TIE * self.row_unit[len(self.stage.rows) :])

    def row_sizes(
        self, times: Array, last: Array | float, x: Array, u: Array, theta: Array | float, *units: Array
    ) -> Array:
        """How much each row of the smooth slack typically moves when x and u move by the given units."""
        slopes = self.smooth.slopes(times, last, x, u, self.numbers.p, theta)[-1]
        sizes = np.atleast_2d(np.nan_to_num(np.abs(slopes), posinf=0) @ np.concatenate(units))
        typical = np.median(sizes, axis=0)
        return np.where(typical > DUST, typical, np.where(sizes.max(axis=0) > DUST, sizes.max(axis=0), 1.0))

    def trimmed(self, times: Array, last: Array | float, x: Array, u: Array, active: Array | bool = False) -> Array:
        """Rows of controls, without any part that changes nothing, such as effort beyond what takes the whole stock."""
        u, before = u.copy(), self.outcome(times, last, x, u)

        def harmless(trial: Array) -> Array:
            after = self.outcome(times, last, x, trial)
            same = np.abs(after.following - before.following) <= 1e-15 * np.abs(before.following)
            worse = np.where(self.equality, after.slack != before.slack, after.slack < np.minimum(before.slack, 0))
            loss = before.reward - after.reward > 1e-15 * before.turnover + DUST * self.units.flow
            return same.all(axis=-1) & ~(worse & active).any(axis=-1) & ~loss & np.isfinite(after.reward)

        for j in range(self.m):
            span, trial = u[:, j] - self.idle[j], u.copy()
            trial[:, j] = self.idle[j] + (1 - 1e-4) * span
            if not (slack := harmless(trial) & (span != 0)).any():
                continue
            trial[:, j] = self.idle[j]
            too_little, enough = np.zeros(len(u)), np.where(slack & harmless(trial), 0.0, 1.0)
            for _ in range(_HALVINGS if np.any(slack & (enough > 0)) else 0):
                middle = (too_little + enough) / 2
                trial[:, j] = self.idle[j] + middle * span
                fine = harmless(trial) & slack
                too_little, enough = np.where(fine, too_little, middle), np.where(fine, middle, enough)
            u[:, j] = np.where(slack, self.idle[j] + enough * span, u[:, j])
        return u

    def _undecided(self) -> Array:
        moved = np.zeros(self.n, dtype=bool)
        for _ in range(self.n):
            moved = self.stage.links @ np.append(moved, self.upper > self.lower)
        return ~moved

    def _sample_controls(self) -> Array:
        """Seeded controls, with many on their bounds or far out."""
        random, far = np.random.default_rng(0), _FAR * self.units.effort
        low, high = np.maximum(self.lower, self.idle - far), np.minimum(self.upper, self.idle + far)
        shares = np.clip(random.uniform(-0.3, 1.3, (_SAMPLES, self.m)), 0, 1) ** random.choice(
            [1, 4, 12], (_SAMPLES, 1)
        )
        return np.vstack(
            [low, high, self.idle + shares * (np.where(random.random(shares.shape) < 0.7, high, low) - self.idle)]
        )

    def _sample_points(self) -> tuple[Array, Array, Array]:
        """Seeded times, stocks and controls. States that are not species take either sign."""
        controls = self._sample_controls()
        stocks = sample_stocks(self.units.stock, len(controls), 3)
        stocks[::3, len(self.model.species) :] *= -1
        return np.arange(len(controls))[:, None] % min(self.numbers.horizon, len(controls)), stocks, controls

    def _edges(self) -> tuple[int, ...]:
        return edges(self.model, *self._sample_points(), self.numbers.p) if self.model.discrete else ()

    def _clipped(self) -> tuple[int, ...]:
        """The species whose `next` can be negative. As in the simulator, it then counts as zero."""
        if not self.model.discrete:
            return ()
        (grown,) = self.model.unharvested(*self._sample_points(), self.numbers.p)
        return tuple(i for i in range(len(self.model.species)) if np.any(grown[:, i] < 0) and not drawn(self.model, i))

    def _settled(self) -> tuple[bool | None, ...]:
        """The branch of each corner that depends only on the controls, and that lies beyond their bounds."""
        stage = self.stage
        gaps = stage.gaps(self.first_times, 0, self.unit, self._sample_controls(), self.numbers.p)[0]
        others = ca.vertcat(stage.x, stage.times)
        return tuple(
            None
            if ca.depends_on(gap, others) or seen.min() < 0 < seen.max() or np.isnan(seen).any()
            else bool(seen.min() >= 0)
            for gap, seen in zip(stage.branches.true_gap.elements(), gaps.T)
        )
