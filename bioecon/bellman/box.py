"""Where the states can go, and where the nodes are put.

A survey runs the equations from the start under extreme and switching controls. Each axis spans what it reached, with
a margin. Nodes are evenly spaced in a sum of terms asinh((w - centre) / width), each of which is dense near its centre
and thins out geometrically, so that far edges cost few nodes. w is the state itself or, for a species, its logarithm.
"""

import itertools
import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from bioecon.bellman.grid import Grid
from bioecon.bellman.motion import Motion
from bioecon.bellman.system import System
from bioecon.core.kernel import Array
from bioecon.problem import structure

_PATHS, _STEPS = 24, 60
_FORESIGHT = 10.0
"""The survey runs for at most this many times 1/discount."""
_DEPTH = 1e-5
"""A species' axis goes down to this share of the smaller of its start and a tenth of its reach."""
_MARGIN = 0.25
_NOISE_MARGIN = 5.0
"""Standard deviations of the logarithm of a stock that are allowed above its reach."""
_LARGEST = 1e9
"""A state that grows without bound is followed to this many of its units."""
_WIDENING = 3.0
_FOCUS = 2.0
"""The nodes given to where the rule takes the states, for each that is spread over the whole axis."""
_PIN_CELLS = 8
"""A floor falls on a node of every grid whose cells are a multiple of this."""


@dataclass(frozen=True)
class Axis:
    bottom: float
    top: float
    reach: tuple[float, float]
    shift: float | None
    """w = log(x + shift), or with None, w = x."""
    pins: tuple[float, ...] = ()
    focus: tuple[float, float] | None = None

    def nodes(self, cells: int) -> Array:
        ends = self._w(np.array([self.bottom, self.top]))
        pins = [pin for pin in self.pins if self.bottom < pin < self.top]
        fine = np.linspace(ends[0], ends[1], 4000)
        measure = self._measure(fine)
        places, targets = [0], [0.0]
        for pin in sorted(pins):
            share = float(np.interp(self._w(np.array(pin)), fine, measure))
            unit = cells // _PIN_CELLS if cells % _PIN_CELLS == 0 and 1 < share * _PIN_CELLS < _PIN_CELLS - 1 else 1
            places.append(
                min(max(round(share * cells / unit) * unit, places[-1] + 1), cells - len(pins) + len(places) - 1)
            )
            targets.append(share)
        shares = np.interp(np.arange(cells + 1), [*places, cells], [*targets, 1.0])
        w = np.interp(shares, measure, fine)
        # One correction makes the spacing smooth, which second differences and extrapolation need.
        w = np.interp(2 * shares - self._measure(w), measure, fine)
        nodes = w if self.shift is None else np.exp(w) - self.shift
        nodes[[*places, cells]] = [self.bottom, *sorted(pins), self.top]
        return nodes

    def _w(self, x: Array) -> Array:
        return x if self.shift is None else np.log(x + self.shift)

    def _measure(self, w: Array) -> Array:
        """The share of the nodes that lie below each w, the first and last of which are the ends of the axis."""

        def around(levels: Array, low: float, high: float) -> Array:
            spread = np.arcsinh((2 * levels - low - high) / (high - low))
            return (spread - spread[0]) / (spread[-1] - spread[0])

        low, high = self._w(np.array(self.reach))
        measure = around(w, low, high)
        if self.shift is not None:
            measure = (measure + around(np.exp(w), 0, np.exp(high))) / 2
        if self.focus is None:
            return measure
        first, last = self._w(np.clip(self.focus, self.bottom, self.top))
        least = max((high - low) / 20 - (last - first) / 2, 0)
        return (measure + _FOCUS * around(w, first - least, last + least)) / (1 + _FOCUS)

    def widened(self) -> "Axis":
        if self.shift is not None:
            return replace(self, bottom=self.bottom / _WIDENING**2, top=self.top * _WIDENING)
        extra = (self.top - self.bottom) * (_WIDENING - 1) / 2
        return replace(self, bottom=self.bottom and self.bottom - extra, top=self.top + extra)

    def covering(self, low: float, high: float) -> "Axis":
        """This axis if it holds the range with room to spare, and otherwise one that does."""
        room = (self.top - self.bottom) * _MARGIN / 10
        above = high > self.top - room
        below = self.shift is None and low < (self.bottom + room if self.bottom else -room)
        if not (above or below):
            return self
        reach = (min(low, self.reach[0]) if below else self.reach[0], max(high, self.reach[1]))
        extra = (reach[1] - reach[0]) * (_WIDENING - 1)
        return replace(
            self,
            bottom=reach[0] - extra if below else self.bottom,
            top=max(self.top, reach[1] + extra * above),
            reach=reach,
        )


@dataclass(frozen=True)
class Box:
    axes: tuple[Axis, ...]
    pace: float
    """The rate at which things happen, per unit of time."""
    swing: float
    """The shortest time in which t alone changes the equations through their range. Without t, inf."""
    worth: float
    """The size of the money at stake over the whole horizon."""

    def grid(self, cells: int) -> Grid:
        return Grid(tuple(axis.nodes(cells) for axis in self.axes))

    def widened(self) -> "Box":
        return replace(self, axes=tuple(axis.widened() for axis in self.axes))

    def covering(self, low: Array, high: Array) -> "Box":
        return replace(self, axes=tuple(axis.covering(*ends) for axis, *ends in zip(self.axes, low, high)))

    def focused(self, low: Array, high: Array) -> "Box":
        return replace(self, axes=tuple(replace(axis, focus=ends) for axis, ends in zip(self.axes, zip(low, high))))


def survey(motion: Motion) -> Box:
    system, rate = motion.system, motion.pace
    span = min(system.horizon, _FORESIGHT / system.discount if system.discount else math.inf)
    times, states, controls = _explore(motion, span)
    turnover, speed = system.kernel(ca.substitute(system.turnover, system.x, system.inside(system.x)), system.speed)(
        times, states, (controls + system.typical) / 2
    )
    ending = np.abs(system.ending(span, states, system.idle)[0]) * np.exp(-system.discount * span)
    duration = min(system.horizon, 1 / system.discount if system.discount else math.inf)
    worth = _usual(turnover) * duration + (_usual(ending) if math.isfinite(system.horizon) else 0)
    pace = 1.0 if system.discrete else max(rate, _usual(speed))
    lows, highs = states.min(axis=(0, 1)), states.max(axis=(0, 1))
    axes = tuple(_axis(system, i, lows[i], highs[i], min(duration, 1 / rate)) for i in range(system.n))
    return Box(axes, pace, _swing(system, system.cycle or span), worth or structure(system.problem).flow * duration)


def _usual(samples: Array) -> float:
    finite = samples[np.isfinite(samples)]
    return float(np.median(finite)) if finite.size else 0.0


def _explore(motion: Motion, span: float) -> tuple[Array, Array, Array]:
    """Times, states and controls (steps, paths, ...). Some paths hold their controls, and the rest switch them."""
    system, random = motion.system, np.random.default_rng(0)
    low = np.maximum(system.lower, system.idle - 2 * system.effort)
    high = np.minimum(system.upper, system.idle + 2 * system.effort)
    corners = np.array(list(itertools.islice(itertools.product([0.0, 1.0], repeat=system.m), _PATHS // 3)))
    shares = np.repeat(random.choice([0, 0, 0.15, 0.5, 1], (_STEPS // 6, _PATHS, system.m)), 6, axis=0)
    shares[:, : _PATHS // 2] = shares[0, : _PATHS // 2]
    shares[:, : len(corners)] = corners
    controls = low + shares * (high - low)
    times, states = np.zeros((_STEPS, _PATHS, 1)), np.tile(system.initial, (_STEPS, _PATHS, 1))
    least = np.where(system.is_species, 0, -_LARGEST * system.unit)
    for k in range(_STEPS - 1):
        if system.discrete:
            step = 1.0 * (times[k] < span)
        else:
            step = np.minimum(
                1 / np.fmax(system.speeds(times[k], states[k], controls[k])[0], motion.pace), span - times[k]
            )
        landing = motion(times[k], states[k], controls[k], step).landing
        moved = np.isfinite(landing).all(axis=1, keepdims=True) & (step > 0)
        times[k + 1] = times[k] + step
        states[k + 1] = np.where(moved, np.clip(landing, least, _LARGEST * system.unit), states[k])
        if not moved.any():
            return times[: k + 1], states[: k + 1], controls[: k + 1]
    return times, states, controls


def _axis(system: System, i: int, low: float, high: float, memory: float) -> Axis:
    """`memory` is the time over which shocks add up before growth undoes them."""
    pins, start = _pins(system, i), system.initial[i]
    high = max([high, *pins])
    noise = math.exp(_NOISE_MARGIN * system.noise[i] * math.sqrt(memory))
    if not system.is_species[i]:
        low = min([low, *pins])
        high = high if high > low else low + system.unit[i]
        margin = _MARGIN * (high - low) + (noise - 1) * max(-low, high)
        return Axis(max(low - margin, 0) if low >= 0 else low - margin, high + margin, (low, high), None, pins)
    high = high or _DEPTH**2 * system.unit[i]
    low = min(start or math.inf, high / 10, *(pin for pin in pins if pin > 0))
    top = high * (1 + _MARGIN) * noise
    if system.endless[i] and start > 0:
        return Axis(_DEPTH * low, top, (low, high), 0.0, pins)
    return Axis(0.0, top, (low, high), (_DEPTH if system.exhaustible[i] else math.sqrt(_DEPTH)) * low, pins)


def _pins(system: System, i: int) -> tuple[float, ...]:
    """The levels at which a condition on this state alone begins to bind."""
    pins = set()
    for condition in system.on_states + system.at_end:
        alone = len(ca.symvar(condition.slack)) == 1 and ca.depends_on(condition.slack, system.x[i])
        if alone and ca.is_linear(condition.slack, system.x[i]):
            at_zero, at_unit = system.kernel(condition.slack)(0, np.outer([0, 1], system.unit), system.idle)[0][:, 0]
            pins.add(float(f"{system.unit[i] * at_zero / (at_zero - at_unit):.13g}"))
    return tuple(sorted(pins))


def _swing(system: System, span: float) -> float:
    if not system.forced or system.discrete:
        return math.inf
    times = np.linspace(0, span, 2001)
    signals = ca.vertcat(system.rate, system.flow, *(each.slack for each in system.on_states + system.on_controls))
    (values,) = system.kernel(signals)(times[:, None], system.unit * 0.7, system.typical)
    steepest = np.abs(np.diff(values, axis=0)).max(axis=0) / times[1]
    return float(np.min(np.ptp(values, axis=0) / steepest, initial=math.inf, where=steepest > 0))
