"""Where a rule changes, read along one state at a time with the others held as they are now."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from bioecon.bellman import Rule
from bioecon.closed_loop.result import Band, Threshold
from bioecon.core.kernel import Array
from bioecon.problem import model_of, numbers_of, structure

_SCAN, _FEWEST = 100, 2
"""Levels tried along a line, and how many of them make a band."""
_SECTIONS, _SECTION_POINTS = 2, 24
_ON_BOUND = 1e-4
"""As a share of a control's greatest level on the line."""
_STEADY_ESCAPEMENT = 2e-3
"""The most that an escapement may vary, relatively, and be called constant."""
_DOUBLINGS = 18
_JUMP = 0.1
"""The least change in the long run, as a share of a state's range, that makes a Skiba point."""
_KINDS = ("closed", "interior", "max")
_CLOSED, _INTERIOR, _MAX = range(3)


class _Run(NamedTuple):
    kind: int
    first: int
    end: int


def read_bands(rule: Rule, t: float, now: Array) -> list[Band]:
    """For each control, along each state that it acts on directly."""
    moves = structure(rule.problem).moves
    lines = {i: _Line(rule, t, now, i) for i in range(len(moves)) if moves[i].any()}
    return [band for j in range(rule.system.m) for i in lines if moves[i, j] for band in lines[i].bands(j)]


def thresholds_of(rule: Rule, t: float, now: Array, bands: list[Band]) -> list[Threshold]:
    found = []
    for below, above in itertools.pairwise(bands):
        if math.isfinite(below.end):
            kinds = ["open"] * (below.kind == "closed") + ["close"] * (above.kind == "closed")
            kinds += ["capacity"] * (above.kind == "max" and below.kind != "closed")
            found += [Threshold(kind, above.start, above.of, above.control) for kind in kinds]
    for band in (band for band in bands if band.kind == "escapement"):
        line = _Line(rule, t, now, rule.system.names.index(band.of))
        found.append(Threshold("escapement", float(np.median(line.escapement(band))), band.of, band.control))
    return found


class _Line:
    def __init__(self, rule: Rule, t: float, now: Array, i: int) -> None:
        self.rule, self.system, self.t, self.now, self.i = rule, rule.system, t, now, i
        self.low, self.high = rule.ranges[i]
        # The rule at a stock of nothing says nothing.
        self.levels = np.linspace(self.low, self.high, _SCAN + 1)[1:]
        self._controls: Array | None = None

    def points(self, levels: Array) -> Array:
        return np.where(np.arange(self.system.n) == self.i, levels[:, None], self.now)

    def controls(self, levels: Array, precision: float = 1e-2) -> Array:
        return self.rule.decide(self.t, self.points(levels), precision)

    def bands(self, j: int) -> list[Band]:
        if self._controls is None:
            self._controls = self.controls(self.levels, 0.5)
        margin = _ON_BOUND * np.abs(self._controls[:, j]).max()
        runs = _runs(self._kinds(self._controls, j, margin))
        # A linear control jumps between its bounds. What lies between is the grid's step showing.
        jumps = self.system.linear[j] and not (self.system.hold or self.system.on_controls)
        jumps = jumps and {_CLOSED, _MAX} <= {run.kind for run in runs}
        runs = [run for run in runs if not (jumps and run.kind == _INTERIOR)]
        runs = [run for k, run in enumerate(runs) if run.end - run.first >= _FEWEST or k in (0, len(runs) - 1)]
        edges, kinds = [self.low], [runs[0].kind]
        for before, run in itertools.pairwise(runs):
            if run.kind != before.kind:
                low, high = self.levels[before.end - 1], self.levels[run.first]
                blurred = jumps and run.first > before.end
                edges.append(self._middle(j, low, high) if blurred else self._edge(j, margin, before.kind, low, high))
                kinds.append(run.kind)
        name, of = model_of(self.rule.problem).u_names[j], self.system.names[self.i]
        bands = [Band(name, of, _KINDS[kind], *ends) for kind, *ends in zip(kinds, edges, [*edges[1:], math.inf])]
        return [Band(name, of, "escapement", band.start, band.end) if self._escapes(band) else band for band in bands]

    def _kinds(self, controls: Array, j: int, margin: float) -> Array:
        level, system = controls[:, j], self.system
        return np.where(
            level <= system.lower[j] + margin, _CLOSED, np.where(level >= system.upper[j] - margin, _MAX, _INTERIOR)
        )

    def _edge(self, j: int, margin: float, kind: int, low: float, high: float) -> float:
        """Where a kind of control ends. A coarse scan may place that a little late, so the search starts earlier."""
        low = max(low - (high - low), self.levels[0])
        for _ in range(_SECTIONS):
            levels = np.linspace(low, high, _SECTION_POINTS + 1)
            ended = np.append(self._kinds(self.controls(levels[1:-1]), j, margin) != kind, True)
            low, high = levels[ended.argmax()], levels[ended.argmax() + 1]
        return float(low + high) / 2

    def _middle(self, j: int, low: float, high: float) -> float:
        """Where the control holds the stock still, or failing that is halfway between its bounds."""
        levels = np.linspace(low, high, 2 * _SECTION_POINTS)
        controls, system = self.controls(levels), self.system
        drift = system.motion(self.t, self.points(levels), controls)[0][:, self.i]
        signal = drift if drift[0] * drift[-1] < 0 else controls[:, j] - (controls[0, j] + controls[-1, j]) / 2
        k = max(int((signal * signal[0] <= 0).argmax()), 1)
        share = np.clip(np.nan_to_num(signal[k - 1] / (signal[k - 1] - signal[k])), 0, 1)
        return float(levels[k - 1] + share * (levels[k] - levels[k - 1]))

    def escapement(self, band: Band) -> Array:
        """What the catch leaves, at several stocks in a band."""
        levels, model = np.linspace(band.start, min(band.end, self.high), 9)[1:-1], model_of(self.rule.problem)
        points = self.points(levels)[:, : len(model.x_names)]
        catch, _ = model.harvest(self.t, points, self.controls(levels, 1e-5), numbers_of(self.rule.problem).p)
        return levels - catch[:, self.i]

    def _escapes(self, band: Band) -> bool:
        wide = min(band.end, self.high) - band.start > (self.high - self.low) / 20
        if not (self.system.discrete and self.system.is_species[self.i] and band.kind == "interior" and wide):
            return False
        left = self.escapement(band)
        return bool(np.ptp(left) <= _STEADY_ESCAPEMENT * self.system.n**2 * left.mean())


def _runs(kinds: Array) -> list[_Run]:
    starts = [0, *(np.flatnonzero(np.diff(kinds)) + 1)]
    return [_Run(int(kinds[first]), first, last) for first, last in zip(starts, [*starts[1:], len(kinds)])]


def skiba_points(rule: Rule, now: Array) -> list[Threshold]:
    """Where the long run jumps, if the rule is followed and no more shocks come. The rule must not change with time."""
    system, grid = rule.system, rule.solution.grid
    # Squaring the map of one step gives the mean over 2, 4, 8... steps, which is the long run even of a cycle.
    after = mean = rule.landings()
    for _ in range(_DOUBLINGS):
        mean, after = (mean + grid.interpolate_columns(mean, after)) / 2, grid.interpolate_columns(after, after)
    widths, found = np.ptp(rule.ranges, axis=1), []
    for i, (axis, (low, high)) in enumerate(zip(grid.axes, rule.ranges)):
        levels = axis[(axis > low + widths[i] / 1000) & (axis <= high)]
        outcomes = grid.interpolate_columns(mean, np.where(np.arange(system.n) == i, levels[:, None], now))
        jumps = (np.abs(np.diff(outcomes, axis=0)) / widths).max(axis=1, initial=0)
        steep = jumps > np.maximum(4 * np.diff(levels) / widths[i], _JUMP / 10)
        for is_steep, first, last in _runs(steep.astype(int)) if steep.size else ():
            if is_steep and (np.abs(outcomes[last] - outcomes[first]) / widths).max() > _JUMP:
                middles = (levels[first:last] + levels[first + 1 : last + 1]) / 2
                found.append(Threshold("skiba", float(np.average(middles, weights=jumps[first:last])), system.names[i]))
    return found
