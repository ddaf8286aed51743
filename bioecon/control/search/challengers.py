"""Simple policies, many at once: constant controls, rules that steer to target states, and trains of pulses.

They are stepped together by the classical Runge-Kutta method, with controls held over each step. That is rough, and
only ranks them. Arrays are by step, then by policy, then by component.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct.mesh import window_mesh
from bioecon.control.equations import Equations
from bioecon.control.trajectory import split
from bioecon.core.kernel import Array, Kernel
from bioecon.economics.stationary import spread_through

_LONGEST_STEP = 1.0
"""In natural units, within the method's stability for a stock that is not far above its usual size."""
_FEWEST_STEPS = 60
_FARTHEST = 6.0
"""In units of 1/δ. The mean flow of the last third is then taken to go on."""
_HEAVIEST = 10.0
"""The most natural units of a control that a simple policy uses."""
_CONSTANTS, _TARGETS, _PERIODS = 12, 12, 6
_DUTIES = (0.04, 0.12, 0.35)


class Policies(NamedTuple):
    """A row for each. Between pulses and below a target, controls are at their lowest."""

    level: Array
    """(policy, control)."""
    target: Array
    """(policy, control): the z to which each control steers the state that it moves most, or nan."""
    period: Array
    duty: Array
    """(policy,): the share of each period, at its start, for which the level applies."""
    delay: Array
    """(policy,): when the first period begins."""

    def pick(self, rows: Array | list[int]) -> "Policies":
        return Policies(*(part[rows] for part in self))


@dataclass(frozen=True, eq=False)
class Trial:
    policies: Policies
    edges: Array
    z: Array
    u: Array
    value: Array
    """(policy,): in natural units, and -inf for one that breaks a constraint."""


@functools.lru_cache(maxsize=32)
def _step(equations: Equations, steered: tuple[int, ...]) -> Kernel:
    """(s, h, z, the level and the target, the lowest level, constants) -> next z, mean flow, controls, slack."""
    s, z, constants, h = equations.s, equations.z, equations.constants, ca.SX.sym("h")
    level, target, lowest = (ca.SX.sym(name, equations.u.numel()) for name in ("level", "target", "lowest"))
    field = ca.Function("field", [s, z, equations.u, constants], [equations.drift, equations.flow, equations.slack])
    # Interpolate between the two levels for the one that reaches the target in this step.
    slow, fast = (field(s + h / 2, z, controls, constants)[0][list(steered), 0] for controls in (lowest, level))
    share = ((target - z[list(steered), 0]) / h - slow) / (fast - slow)
    u = ca.if_else(target < np.inf, lowest + ca.fmin(ca.fmax(share, 0), 1) * (level - lowest), level)
    slope, drift, flow = 0 * z, 0 * z, 0
    for node, weight in ((0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1, 1 / 6)):
        slope, earned, slack = field(s + node * h, z + node * h * slope, u, constants)
        drift, flow = drift + weight * slope, flow + weight * earned
    return Kernel([s, h, z, level, target, lowest, constants], ca.cse([z + h * drift, flow, u, slack]))


class Challengers:
    def __init__(self, canonical: Canonical) -> None:
        self.canonical = canonical
        rest = canonical.level(0)
        self.lowest = np.where(np.isfinite(canonical.lower), np.maximum(canonical.lower, rest - _HEAVIEST), rest - 1)
        self.highest = np.where(np.isfinite(canonical.upper), np.minimum(canonical.upper, rest + _HEAVIEST), rest + 2)
        probes = canonical.w(canonical.level(0.5 + 0.1 * np.vstack([np.zeros(canonical.m), np.eye(canonical.m)])))
        drift = canonical.at(0.0, canonical.y(canonical.initial), probes).velocity[:, : canonical.n]
        self.steered = tuple(np.nan_to_num(np.abs(drift[1:] - drift[0])).argmax(axis=1).tolist())

    def constants(self) -> Policies:
        """Light efforts are tried most, since heavy ones all end in the same collapse."""
        m = self.canonical.m
        shares = spread_through(_CONSTANTS, np.array([np.zeros(m), np.ones(m)])) ** 2
        moderate = self.lowest + shares * (np.minimum(self.highest, self.canonical.level(1)) - self.lowest)
        level = np.vstack([self.lowest, self.highest, moderate])
        return Policies(level, np.full(level.shape, np.nan), *np.tile([[1.0], [1.0], [0.0]], len(level)))

    def steering_and_pulses(self, span: Array, steady: list[Array], duration: float) -> Policies:
        """Targets across `span`, the range of each state, and at `steady` states; and pulses within the `duration`."""
        canonical, m = self.canonical, self.canonical.m
        shares = spread_through(_TARGETS * min(m, 2), np.array([np.zeros(m), np.ones(m)]))
        stocks = np.vstack(
            [span[0] + shares[..., None] * (span[1] - span[0]), *(np.tile(x, (1, m, 1)) for x in steady)]
        )
        targets = canonical.frame.z(stocks)[:, np.arange(m), list(self.steered)]
        periods = np.geomspace(min(5 * _LONGEST_STEP, duration / 8), duration / 1.5, _PERIODS)
        period, duty = (part.ravel() for part in np.meshgrid(periods, _DUTIES))
        return Policies(
            level=np.tile(self.highest, (len(targets) + len(period), 1)),
            target=np.vstack([targets, np.full((len(period), canonical.m), np.nan)]),
            period=np.append(np.ones(len(targets)), period),
            duty=np.append(np.ones(len(targets)), duty),
            delay=np.zeros(len(targets) + len(period)),
        )

    def pulses_near(self, trial: Trial) -> Policies:
        """A finer choice of periods, lengths and first dates around a trial's best train of pulses."""
        best = trial.policies.pick([int(np.where(trial.policies.duty < 1, trial.value, -np.inf).argmax())])
        choices = np.meshgrid(np.geomspace(0.7, 1.5, 6), np.geomspace(0.6, 1.7, 3), np.linspace(0, 1.2, 5))
        longer, heavier, wait = (part.ravel() for part in choices)
        period, duty = best.period * longer, np.minimum(best.duty * heavier, 0.9)
        return best.pick([0] * len(period))._replace(period=period, duty=duty, delay=wait * period)

    def edges(self, most_steps: int, farthest: float = _FARTHEST) -> Array:
        canonical = self.canonical
        end = min(canonical.horizon, farthest / (canonical.discount or 1e-300), most_steps * _LONGEST_STEP)
        if not canonical.forced:
            return np.linspace(0, end, max(_FEWEST_STEPS, int(np.ceil(end / _LONGEST_STEP))) + 1)
        edges = window_mesh(canonical.ending_at(min(end, 8 / (canonical.discount or 1e-300))))
        return split(edges, np.ceil(np.diff(edges) / _LONGEST_STEP))

    def run(self, policies: Policies, edges: Array) -> Trial:
        canonical, lengths = self.canonical, np.diff(edges)
        cycles, phase = np.divmod(np.maximum(edges[:, None] - policies.delay, 0) / policies.period, 1)
        fishing = policies.period * (cycles * policies.duty + np.minimum(phase, policies.duty))
        levels = self.lowest + (np.diff(fishing, axis=0) / lengths[:, None])[..., None] * (policies.level - self.lowest)
        z, flow, u, slack = self._follow(edges, levels, policies.target)
        shortfall = canonical.shortfall(slack)
        broken = (canonical.applies(edges[1:])[:, None] & (shortfall > 0)).any(axis=(0, 2))
        value = self._value(edges, flow[..., 0], z[-1], policies.duty < 1)
        return Trial(policies, edges, z, u, np.where(broken | ~np.isfinite(value + z[-1].sum(axis=1)), -np.inf, value))

    def _follow(self, edges: Array, levels: Array, targets: Array) -> list[Array]:
        """z at every edge, and the mean flow, the controls and the last slack of every step."""
        canonical, steps = self.canonical, len(levels)
        kernel = _step(canonical.equations, self.steered)
        (s, h, z, level, target, lowest, constants), results, evaluate = kernel.bind(len(targets))
        z[:], target[:], lowest[:], constants[:] = canonical.initial, targets, self.lowest, canonical.constants
        history = [np.empty((steps, *result.shape)) for result in results]
        for k in range(steps):
            s[:], h[:], level[:] = edges[k], edges[k + 1] - edges[k], levels[k]
            evaluate()
            z[:] = results[0]
            for rows, result in zip(history, results):
                rows[k] = result
        return [np.concatenate([np.broadcast_to(canonical.initial, z[None].shape), history[0]]), *history[1:]]

    def _value(self, edges: Array, flow: Array, last: Array, pulsed: Array) -> Array:
        canonical, times = self.canonical, np.append(edges, self.canonical.horizon)
        rate = canonical.discount
        weights = -np.diff(np.exp(-rate * times)) / rate if rate else np.diff(times)
        late = edges[:-1] >= edges[-1] * 2 / 3
        mean = np.average(flow[late], axis=0, weights=np.diff(edges)[late])
        value = weights[:-1] @ flow + weights[-1] * np.where(
            pulsed | canonical.forced, mean, np.minimum(mean, flow[-1])
        )
        if canonical.equations.terminal.is_zero():
            return value
        left = canonical.jump(canonical.horizon, last, np.zeros(len(canonical.since)))[0][:, 0]
        return value + np.exp(-rate * canonical.horizon) * left


def reached(canonical: Canonical, trial: Trial) -> Array:
    """The least and the most that each state reaches under any of the policies, leaving out runaways."""
    sound = np.isfinite(trial.z).all(axis=(0, 2)) & (np.abs(np.diff(trial.z, axis=0)) < 3 * _HEAVIEST).all(axis=(0, 2))
    z = np.vstack([canonical.initial, trial.z[:, sound].reshape(-1, canonical.n)])
    return canonical.frame.stock(
        np.array([z.min(axis=0), np.minimum(z.max(axis=0), 30 + 1e6 * ~canonical.frame.logarithmic)])
    )
