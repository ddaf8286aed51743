"""What a problem's expressions reveal: its natural units, and the forms that unlock exact methods.

Forms are read from values and derivatives at seeded points, so they hold however an equation is written, and a
coefficient set to zero counts as absent. Saved optima hold their paths in these units, so the rules that give the
units of a released kind of problem must not change.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.problem.access import model_of, numbers_of
from bioecon.problem.equations.algebra import TINY, column
from bioecon.problem.equations.model import Model
from bioecon.problem.problem import Problem

_SAMPLES = 8
_HEAVIEST = 5
"""A control's unit is its bound, unless that would move a state this many times faster than anything grows."""
_LARGEST_RISE = 100
"""A state's unit is at most this many times its start, lest a bound that stands for "no limit" inflate it."""
_DENSE = 256
"""Samples for a form that may show only in a short season, or in a small part of a control's range."""
_FARTHEST, _LONGEST = 1e3, 25
"""How many units of a control are sampled, and for how many times 1/δ."""
_NOTHING = 1e-20
"""A change below this, in natural units, comes only from the stand-in for zero."""


@dataclass(frozen=True, eq=False)
class Structure:
    """Typical magnitudes, which rescale with the user's units, and the detected forms."""

    stock: Array
    """For each species and state."""
    effort: Array
    """For each fleet and control."""
    rate: float
    """Per unit of time."""
    flow: float
    """Money per unit of time."""
    slack: Array
    """For each constraint, how much one unit of the states and controls moves it."""
    typical: Array
    """A moderate level of each control, within its bounds."""
    absorbing: Array
    """For each state, whether it is a species that does not grow from a stock of zero."""
    exhaustible: Array
    """For each state, whether it is a species that the controls would go on taking from at a stock of zero."""
    moves: Array
    """For each state and control, whether the control acts on it directly, as a fleet does on what it catches."""
    depensatory: bool
    """Whether some species ever grows faster per capita when there is more of it, which can make thresholds."""
    linear: Array
    """For each control, whether the motion, the flow of value and the constraints are linear in it."""


class _Probe(NamedTuple):
    growth: Array
    rate: Array
    revenue: Array
    cost: Array
    benefit: Array
    terminal: Array
    feedback: Array
    """The derivative of each state's growth in itself."""
    catchability: Array
    grip: Array
    """The derivatives of the constraints in the states."""
    marginal: Array
    """The derivatives in each control of the rates, the flow and the constraints."""


@functools.lru_cache(maxsize=32)
def _kernel(model: Model) -> Kernel:
    # A step's catch is capped at the stock, which would hide a control's effect beyond that.
    motion, count = model.given(model.asked), len(model.species)
    slack = column(constraint.slack for constraint in motion.constraints)
    marginal = ca.jacobian(ca.vertcat(motion.rate, motion.flow, slack), model.u)
    feedback = column(ca.gradient(*pair) for pair in zip(model.growth.elements()[count:], model.x.elements()[count:]))
    outputs = [model.growth, model.rate, model.revenue, model.cost, model.benefit, model.terminal, feedback]
    return model.kernel(outputs, [model.catchability, ca.jacobian(slack, model.x), marginal])


def sample_stocks(scale: Array, count: int, decades: float = 1.0) -> Array:
    """Seeded stocks, log-uniform within so many decades of `scale`."""
    return scale * 10 ** np.random.default_rng(0).uniform(-decades, decades, (count, len(scale)))


def structure(problem: Problem) -> Structure:
    if "_structure" not in problem.__dict__:
        with np.errstate(all="ignore"):
            problem.__dict__["_structure"] = _Survey(problem).structure()
    return problem.__dict__["_structure"]


class _Survey:
    def __init__(self, problem: Problem) -> None:
        self.model, self.numbers = model, numbers = model_of(problem), numbers_of(problem)
        self.is_species = np.arange(len(model.x_names)) < len(model.species)
        self.is_fleet = np.arange(len(model.u_names)) < len(model.fleets)
        self.impatience = np.fmax(numbers.discount, 1 / numbers.horizon)
        self.times = np.random.default_rng(0).random((_SAMPLES, 1)) * min(numbers.horizon, 1 / (self.impatience or 1.0))
        count = _SAMPLES if model.autonomous else max(_SAMPLES, _DENSE // len(model.x_names))
        strata = (np.arange(count) + np.random.default_rng(0).random(count))[:, None] / count
        self.dense_times = strata * min(numbers.horizon, _LONGEST / (self.impatience or 1.0))
        bounds = np.abs([numbers.lower, numbers.upper])
        self.bound = np.where(np.isfinite(bounds), bounds, 0).max(axis=0) * np.isfinite(numbers.upper)

        # First guesses, from the numbers that the user typed.
        size = np.abs(numbers.initial)
        self.stock = np.where(size > 0, size, size[self.is_species].max(initial=0) or 1.0)
        self.effort = np.where(self.bound > 0, self.bound, np.where(numbers.effort != 0, np.abs(numbers.effort), 1.0))

    def at(self, stocks: Array, controls: Array, times: Array | float | None = None) -> _Probe:
        return _Probe(*_kernel(self.model)(self.times if times is None else times, stocks, controls, self.numbers.p))

    def level(self, share: Array | float) -> Array:
        """Controls at a share of their units, from the level nearest to zero that they may take."""
        lower, upper = self.numbers.lower, self.numbers.upper
        middle = np.where(self.is_fleet, 0, np.clip(0, lower, upper))
        level = middle + share * self.effort * np.where((middle == upper) & ~self.is_fleet, -1, 1)
        return np.where(self.is_fleet, level, np.clip(level, lower, upper))

    @property
    def stocks(self) -> Array:
        return sample_stocks(self.stock, _SAMPLES, 0.3)

    def structure(self) -> Structure:
        found = self.at(self.stocks, self.level(0.5))
        rate = self._rate(found)
        self._fit_controls(found, rate, self.numbers.initial != 0)
        if not self.is_species.all():
            self._fit_states(rate)
        found = self.at(self.stocks, self.level(0.5))
        fleets = self.effort[self.is_fleet]
        rest = _typical(found.benefit) + _typical(found.terminal) / self.numbers.horizon
        flow = float((_typical(found.revenue) + _typical(found.cost)) @ fleets + rest.item()) or 1.0
        absorbing, exhaustible = self._at_zero(rate)
        marginal, linear = self._across_the_bounds()
        return Structure(
            stock=self.stock,
            effort=self.effort,
            rate=rate,
            flow=flow,
            slack=self._slack(found),
            typical=np.clip(self.level(0.5), self.numbers.lower, self.numbers.upper),
            absorbing=absorbing,
            exhaustible=exhaustible,
            moves=(np.concatenate([found.marginal, marginal])[:, : len(self.stock)] != 0).any(axis=0),
            depensatory=self._is_depensatory(rate),
            linear=linear & self._linear(found),
        )

    def _rate(self, found: _Probe) -> float:
        if self.model.discrete:
            return 1.0
        rates = np.append(_typical(found.growth / self.stocks)[self.is_species], _typical(found.feedback))
        return float(max(rates.max(), self.impatience) or 1.0)

    def _fit_controls(self, found: _Probe, rate: float, sized: Array) -> None:
        """The level of each control that moves a state as fast as anything grows, or its bound if that is near."""
        effect = _typical(found.marginal[:, : len(self.stock)] / self.stocks[..., None])[sized]
        effect = effect.max(axis=0, initial=0.0)
        effect[self.is_fleet] = _typical(found.catchability).max(axis=0, initial=0.0)
        heavy = rate / effect
        unbounded = np.where(np.isfinite(heavy), heavy, self.effort)
        self.effort = np.where(self.bound > 0, np.minimum(self.bound, _HEAVIEST * heavy), unbounded)

    def _fit_states(self, rate: float) -> None:
        """A state that starts small is measured by how far it is driven, as capital is by investment."""
        start, others = np.abs(self.numbers.initial), ~self.is_species
        pushed = np.where(self.is_fleet, 1, np.clip(self.bound / self.effort, 1, _LARGEST_RISE))
        # Repeating passes the sizes down a chain of states that all start at zero.
        for _ in range(min(others.sum(), 4)):
            origin = np.where(others & (start == 0), TINY, self.stocks)
            for i in np.flatnonzero(others):
                stocks = np.where(np.arange(len(start)) == i, origin, self.stocks)
                driven = _typical(self.at(stocks, self.level(pushed / 2)).rate)[i] / rate
                if start[i] > 0:
                    self.stock[i] = np.clip(driven, start[i], _LARGEST_RISE * start[i])
                elif driven > 1e10 * TINY:
                    self.stock[i] = driven
        self._fit_controls(self.at(self.stocks, self.level(0.5)), rate, others | (start > 0))

    def _slack(self, found: _Probe) -> Array:
        by_control = found.marginal[:, len(self.stock) + 1 :]
        size = _typical(found.grip) @ self.stock + _typical(by_control) @ self.effort
        return np.where(size > 0, size, 1.0)

    def _at_zero(self, rate: float) -> tuple[Array, Array]:
        """Which species stay at zero unfished, and from which the controls would take what is not there."""
        times = self.times[:3] if self.model.autonomous else np.concatenate([self.times[:3], self.dense_times])
        stocks = np.resize(self.stocks, (len(times), len(self.stock)))
        on_faces = np.where(np.eye(len(self.stock), dtype=bool), TINY, stocks[:, None])
        heavy, light = (self.at(on_faces, self.level(share), times[:, None]) for share in (1, 0))
        inflow, with_all, with_none = (
            np.diagonal(part, axis1=1, axis2=2) for part in (heavy.growth, heavy.rate, light.rate)
        )
        nothing = _NOTHING * rate * self.stock
        drawn = (np.abs(with_all - with_none) > nothing) & (np.minimum(with_all, with_none) < -nothing)
        return self.is_species & ~(np.abs(inflow) > nothing).any(axis=0), self.is_species & drawn.any(axis=0)

    def _is_depensatory(self, rate: float) -> bool:
        levels = sample_stocks(self.stock, 24, 2)[:, None]
        fuller = levels * (1 + 0.01 * np.eye(len(self.stock)))
        more, less = (self.at(stocks, self.level(1), 0).growth / stocks for stocks in (fuller, levels))
        return bool(np.any(np.diagonal(more - less, axis1=1, axis2=2)[:, self.is_species] > 1e-9 * rate))

    def _linear(self, found: _Probe) -> Array:
        shares = np.random.default_rng(0).permuted(
            np.tile(np.linspace(0.02, 1, _SAMPLES), (len(self.effort), 1)), axis=1
        )
        return _alike(found.marginal, self.at(self.stocks, self.level(shares.T)).marginal)

    def _across_the_bounds(self) -> tuple[Array, Array]:
        """The controls' effects near their upper bounds, and for each whether it is the same near the lower ones."""
        rest, reach = self.level(0), _FARTHEST * self.effort
        lower, upper = np.maximum(self.numbers.lower, rest - reach), np.minimum(self.numbers.upper, rest + reach)
        stocks, inside = sample_stocks(self.stock, len(self.dense_times), 0.3), 1e-4 * (upper - lower)
        low, high = (self.at(stocks, level, self.dense_times).marginal for level in (lower + inside, upper - inside))
        return high, _alike(high, low)


def _alike(marginal: Array, other: Array) -> Array:
    """For each control."""
    size = np.abs(np.nan_to_num(marginal)).max(axis=0)
    same = (np.abs(other - marginal) <= 1e-11 * size) | (other == marginal) | (np.isnan(other) & np.isnan(marginal))
    return same.all(axis=(0, 1))


def _typical(samples: Array) -> Array:
    return np.median(np.where(np.isfinite(samples), np.abs(samples), 0.0), axis=0)
