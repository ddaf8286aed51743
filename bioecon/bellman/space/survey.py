"""Choosing the box, by running the equations from the start under extreme and switching controls.

Each axis spans what was reached, with a margin. The same runs show how fast things happen, and how much is at stake.
"""

import itertools
import math
from dataclasses import replace

import casadi as ca
import numpy as np

from bioecon.bellman.equations.motion import Motion
from bioecon.bellman.equations.system import System
from bioecon.bellman.space.box import Axis, Box
from bioecon.bellman.space.grid import JUMP
from bioecon.core.kernel import Array, Kernel
from bioecon.problem import TINY, structure

_PATHS, _STEPS, _FEWEST_STEPS = 24, 48, 12
_MISS = 0.02
"""The relative error allowed in a step."""
_FORESIGHT = 10.0
"""The survey runs for at most this many times 1/discount."""
_DEPTH = 1e-5
"""A species' axis goes down to this share of the smaller of its start and a tenth of its reach."""
_MARGIN = 0.25
_OVERSPENT = 0.05
"""The share of a budget by which its axis goes beyond it."""
_NOISE_MARGIN = 4.0
"""Standard deviations of the logarithm of a stock that are allowed above its reach."""
_LARGEST = 1e9
"""A state that grows without bound is followed to this many of its units."""
_USUAL_RISE = 100.0
"""The ceiling of a control that takes from a stock directly suits up to this many units of that stock."""
_FAR = 10.0
"""A runaway is stopped once it is this many times its unit, and loses this many times the usual flow."""
_LEDGE, _WIDEST_LEDGE = 0.3, 0.5
"""Half the width of a ledge, as a share of its floor: so many times noise² / pace, and at most so much."""
_SECTIONS = 7
"""Each finds a corner 64 times more closely."""


def survey(motion: Motion, including: Array | None = None) -> Box:
    """The box that holds all that can be reached from the start, and from any other points (k, n) to be included."""
    system, rate = motion.system, motion.pace
    span = min(system.horizon, _FORESIGHT / system.discount if system.discount else math.inf)
    starts = np.vstack([system.initial, *([] if including is None else including)])
    times, states, controls = _explore(motion, span, starts)
    times, states = _short_of_ruin(system, times, states)
    turnover, speed = system.kernel(ca.substitute(system.turnover, system.x, system.inside(system.x)), system.speed)(
        times, states, (controls + system.typical) / 2
    )
    ending = np.abs(system.ending(span, states, system.idle)[0]) * np.exp(-system.discount * span)
    duration = min(system.horizon, 1 / system.discount if system.discount else math.inf)
    spent = np.exp(-system.discount * times) * np.diff(times, axis=0, append=times[-1:])
    worth = _usual(turnover, spent) * duration + (_usual(ending, spent) if math.isfinite(system.horizon) else 0)
    pace = 1.0 if system.discrete else max(_usual(speed, spent), 1 / duration)
    seen = np.vstack([starts, *states])
    memory = min(duration, 1 / min(rate, pace))
    axes = tuple(
        replace(_axis(system, i, starts[:, i], seen[:, i], memory), ledges=_ledges(system, i, pace))
        for i in range(system.n)
    )
    rise = max(float((seen / system.unit)[:, system.drawn].max(initial=0)) / _USUAL_RISE, 1)
    worth = worth or structure(system.problem).flow * duration
    return Box(axes, pace, _swing(system, system.cycle or span), worth, rise=1 if system.unlimited.any() else rise)


def _short_of_ruin(system: System, times: Array, states: Array) -> tuple[Array, Array]:
    """The paths, stopped early if they run away into ever greater losses or breaches, as no good rule would."""
    sizes = np.abs(states) / np.maximum(system.unit, np.abs(states[0]).max(axis=0))
    growing = (sizes[-1] > 2 * sizes[len(sizes) * 3 // 4]) | (np.abs(states[-1]) >= _LARGEST * system.unit)
    far = (growing & (sizes > _FAR)).any(axis=-1)
    if not far.any():
        return times, states
    terms = system.kernel(*ca.substitute([system.flow, system.breach], [system.x], [system.inside(system.x)]))
    flow, breach = (part[..., 0] for part in terms(times, states, system.typical))
    lost, barred = far & (flow < -_FAR * structure(system.problem).flow), breach > breach[0] + 1
    last = np.where(lost[-1], lost.argmax(axis=0), len(times))
    last = np.where(far[-1] & barred[-1], np.minimum(barred.argmax(axis=0) - 1, last), last)
    steps, paths = np.minimum(np.arange(len(times))[:, None], last), np.arange(_PATHS)
    return times[steps, paths], states[steps, paths]


def _usual(samples: Array, spent: Array) -> float:
    """The median over the paths of a mean over their discounted time."""
    weights = np.where(np.isfinite(samples), spent, 0)
    return float(np.median((np.nan_to_num(samples) * weights).sum(axis=0) / (weights.sum(axis=0) + TINY)))


def _explore(motion: Motion, span: float, starts: Array) -> tuple[Array, Array, Array]:
    """Times, states and controls (steps, paths, ...). Some paths hold their controls, and the rest switch them."""
    system, random = motion.system, np.random.default_rng(0)
    low = np.maximum(system.lower, system.idle - 2 * system.effort)
    high = np.minimum(system.upper, system.idle + 2 * system.effort)
    corners = np.array(list(itertools.islice(itertools.product([0.0, 1.0], repeat=system.m), _PATHS // 3)))
    shares = np.repeat(random.choice([0, 0, 0.15, 0.5, 1], (_STEPS // 6, _PATHS, system.m)), 6, axis=0)
    shares[:, : _PATHS // 2] = shares[0, : _PATHS // 2]
    shares[:, : len(corners)] = corners
    controls = low + shares * (high - low)
    controls[:, -len(starts) :] = system.idle
    times, states = np.zeros((_STEPS, _PATHS, 1)), np.zeros((_STEPS, _PATHS, system.n))
    states[0] = np.resize(starts, states[0].shape)
    states[0, -len(starts) :] = starts
    least = np.where(system.is_stock, 0, -_LARGEST * system.unit)
    wanted = np.full((_PATHS, 1), 1.0 if system.discrete else 0.5 / motion.pace)
    for k in range(_STEPS - 1):
        step = np.minimum(wanted, span - times[k])
        if not step.any():
            return times[: k + 1], states[: k + 1], controls[: k + 1]
        landing, miss = _tried(motion, times[k], states[k], controls[k], step)
        moved = (miss < _MISS) & (step > 0)
        if not system.discrete:
            wanted = np.minimum(wanted * np.clip(0.8 * (_MISS / miss) ** 0.2, 0.2, 2), span / _FEWEST_STEPS)
        times[k + 1] = times[k] + step * moved
        states[k + 1] = np.where(moved, np.clip(landing, least, _LARGEST * system.unit), states[k])
    return times, states, controls


def _tried(motion: Motion, t: Array, x: Array, controls: Array, h: Array) -> tuple[Array, Array]:
    """The landing of two half steps, and how far from it, relatively, one whole step lands."""
    system = motion.system
    whole, half = motion(t, x, controls, np.stack([h, h / 2])).landing
    landing = whole if system.discrete else motion(t + h / 2, half, controls, h / 2).landing
    sizes = (
        np.maximum(np.abs(x), np.minimum(np.abs(landing), np.abs(whole))) + 0.1 * system.unit * ~system.endless + TINY
    )
    miss = (np.abs(landing - whole) / sizes).max(axis=1, keepdims=True)
    return landing, np.where(np.isfinite(miss), miss + TINY, np.inf)


def _axis(system: System, i: int, starts: Array, seen: Array, memory: float) -> Axis:
    """`memory` is the time over which shocks add up before growth undoes them."""
    pins = _zeros(system, i, [each.slack for each in system.on_states + system.at_end] + system.corners)
    low, high = float(seen.min()), float(seen.max())
    high = max([high, *(pin for pin in pins if pin < high + (high - low))])
    noise = math.exp(_NOISE_MARGIN * system.noise[i] * math.sqrt(memory))
    if system.noisy and system.hold and system.on_states:
        # A decision that is closed below a floor and free above it makes V jump there, so each side has its node.
        pins = tuple(pin + side * JUMP * abs(pin) for pin in pins for side in (-1, 1))
    if cap := system.caps.get(i):
        top = max(cap, *starts) * (1 + _OVERSPENT)
        return Axis(min(*starts, 0), top, (0.0, cap), None, pins, whole=True)
    if not system.is_stock[i]:
        low = min([low, *(pin for pin in pins if pin > low - (high - low))])
        high = high if high > low else low + system.unit[i]
        margin = _MARGIN * (high - low) + (noise - 1) * max(-low, high)
        return Axis(max(low - margin, 0) if low >= 0 else low - margin, high + margin, (low, high), None, pins)
    high = high or _DEPTH**2 * system.unit[i]
    low = min(level for level in (high / 10, *starts, *pins) if level > 0)
    top = high * (1 + _MARGIN) * noise
    # A discrete step can take the whole stock, so zero must be a node.
    if system.endless[i] and starts.min() > 0 and not system.discrete:
        return Axis(_DEPTH * low, top, (low, high), 0.0, pins)
    return Axis(
        0.0, top, (low, high), (_DEPTH if system.exhaustible[i] or system.endless[i] else math.sqrt(_DEPTH)) * low, pins
    )


def _ledges(system: System, i: int, pace: float) -> tuple[tuple[float, float], ...]:
    """About each floor, the range within which noise outweighs the drift that holds a state to it."""
    if system.hold or not system.noise[i]:
        return ()
    share = min(_LEDGE * system.noise[i] ** 2 / pace, _WIDEST_LEDGE)
    floors = _zeros(system, i, [each.slack for each in system.on_states])
    return tuple((floor - share * abs(floor), floor + share * abs(floor)) for floor in floors if floor)


def _zeros(system: System, i: int, marks: list[ca.SX]) -> tuple[float, ...]:
    """The levels of one state at which any of the marks that depend on it alone changes sign."""
    marks = [mark for mark in marks if len(ca.symvar(mark)) == 1 and ca.depends_on(mark, system.x[i])]
    if not marks:
        return ()
    signs = Kernel([system.x[i]], [ca.vertcat(*marks)])
    levels = system.unit[i] * 1e-6 * np.sinh(np.linspace(0 if system.is_stock[i] else -24, 24, 1001))
    negative = signs(levels[:, None])[0] < 0
    places, which = np.nonzero(negative[1:] != negative[:-1])
    low, high, rows = levels[places], levels[places + 1], np.arange(len(places))
    for _ in range(_SECTIONS):
        trials = np.linspace(low, high, 65)
        crossed = (signs(trials[..., None])[0][:, rows, which] < 0) != negative[places, which]
        after = np.maximum(crossed.argmax(axis=0), 1)
        low, high = trials[after - 1, rows], trials[after, rows]
    pins = {float(f"{level:.13g}") if abs(level) > 1e-9 * system.unit[i] else 0.0 for level in high}
    return tuple(sorted(pins - {0.0} if system.is_stock[i] else pins))


def _swing(system: System, span: float) -> float:
    if not system.forced or system.discrete:
        return math.inf
    times = np.linspace(0, span, 2001)
    signals = ca.vertcat(system.rate, system.flow, *(each.slack for each in system.on_states + system.on_controls))
    (values,) = system.kernel(signals)(times[:, None], system.unit * 0.7, system.typical)
    steepest = np.abs(np.diff(values, axis=0)).max(axis=0) / times[1]
    return float(np.min(np.ptp(values, axis=0) / steepest, initial=math.inf, where=steepest > 0))
