"""The part of the state space that is solved, and where the nodes are put in it.

Nodes are evenly spaced in a sum of terms asinh((w - centre) / width), each of which is dense near its centre and thins
out geometrically, so that far edges cost few nodes. w is the state itself or, for a species, also its logarithm.
"""

from dataclasses import dataclass, replace

import numpy as np

from bioecon.bellman.space.grid import Grid
from bioecon.core.kernel import Array

_DEPTH_SHARE = 0.4
"""Of a species' nodes, those that are spread over its logarithm rather than over its stock."""
_FOCUS = 2.0
"""The nodes given to where the rule takes the states, for each that is spread over the whole axis."""
_LEDGE_SHARE = 0.5
"""Of the nodes, those that crowd about the ledges."""
_NARROWEST = 0.05
"""Half the width of a focus, as a share of the reach."""
_WIDENING = 3.0
_OUTER_CELLS = 6
"""The most that are added at each end of an axis."""
_RUIN = 1e6
"""At first, no step loses more than this many times the money at stake, so that a utility of -inf stays a number."""
_ROOM = 0.025
"""A path within this share of the axis from an edge may have been held back by it."""
_LEAVING = 2.0
"""The charge for leaving the box by its own width, in units of the money at stake. V is flat outside, so without it
anything could be dumped over an edge."""
_SHOWN_MARGIN = 0.15
_TRUSTED_DEPTH = 0.02
_SAMPLES = 4000
_LEDGE_SPAN = 7.0
"""The measure is sampled more closely to the sinh of this times the width of a ledge."""


@dataclass(frozen=True)
class Axis:
    bottom: float
    top: float
    reach: tuple[float, float]
    """The range that matters most."""
    shift: float | None
    """For a species, w = log(x + shift). For any other state, None."""
    pins: tuple[float, ...] = ()
    """Levels that must be nodes, in order."""
    focus: tuple[float, float] | None = None
    ledges: tuple[tuple[float, float], ...] = ()
    """Narrow ranges in which V bends sharply, as it does about a floor under noise."""
    whole: bool = False
    """Whether it holds all that can happen, as for what is spent of a budget. Its nodes are then evenly spaced."""
    core: "Axis | None" = None
    """A narrower axis that holds where the rule takes the states. It has the nodes, and a few are added beyond it."""

    @property
    def shown(self) -> tuple[float, float]:
        """The reach with a margin, and for a species all below it."""
        low, high = self.reach
        margin = _SHOWN_MARGIN * (high - (low if self.shift is None else 0))
        return 0.0 if self.shift is not None else max(low - margin, self.bottom), min(high + margin, self.top)

    @property
    def trusted(self) -> tuple[float, float]:
        """Where the edges have no effect: as far as is shown, and for a species well below its reach."""
        low, high = self.shown
        return _TRUSTED_DEPTH * self.reach[0] if self.shift == 0 else low, high

    def nodes(self, cells: int) -> Array:
        if self.core:
            return self.extended(replace(self.core, focus=self.focus).nodes(cells))
        fine = np.linspace(self._w(self.bottom), self._w(self.top), _SAMPLES)
        for low, high in (map(self._w, ledge) for ledge in self.ledges):
            close = (low + high + (high - low) * np.sinh(np.linspace(-_LEDGE_SPAN, _LEDGE_SPAN, _SAMPLES))) / 2
            fine = np.union1d(fine, close[(close > fine[0]) & (close < fine[-1])])
        measure = self._measure(fine)
        pins = [pin for pin in self.pins if self.bottom < pin < self.top][: cells // 4]
        pinned = np.interp([self._w(pin) for pin in pins], fine, measure)
        places = [0]
        for left, share in zip(range(len(pins), 0, -1), pinned):
            places.append(min(max(round(share * cells), places[-1] + 1), cells - left))
        shares = np.interp(np.arange(cells + 1), [*places, cells], [0, *pinned, 1])
        w = np.interp(shares, measure, fine)
        # One correction makes the spacing smooth, which second differences and extrapolation need.
        w = np.interp(2 * shares - self._measure(w), measure, fine)
        nodes = w if self.shift is None else np.exp(w) - self.shift
        nodes[[*places, cells]] = [self.bottom, *pins, self.top]
        return nodes

    def _w(self, x: float) -> float:
        return x if self.shift is None else float(np.log(x + self.shift))

    def _measure(self, w: Array) -> Array:
        """The share of the nodes that lie below each w, the first and last of which are the ends of the axis."""

        def around(levels: Array, low: float, high: float) -> Array:
            spread = np.arcsinh((2 * levels - low - high) / (high - low))
            return (spread - spread[0]) / (spread[-1] - spread[0])

        if self.whole:
            return (w - w[0]) / (w[-1] - w[0])
        low, high = map(self._w, self.reach)
        measure = around(w, low, high)
        if self.shift is not None:
            measure = _DEPTH_SHARE * measure + (1 - _DEPTH_SHARE) * around(np.exp(w), 0, np.exp(high))
        if self.focus:
            first, last = (self._w(min(max(end, self.bottom), self.top)) for end in self.focus)
            padding = max(_NARROWEST * (high - low) - (last - first) / 2, 0)
            measure = (measure + _FOCUS * around(w, first - padding, last + padding)) / (1 + _FOCUS)
        if self.ledges:
            crowded = np.mean([around(w, *map(self._w, ledge)) for ledge in self.ledges], axis=0)
            measure = (1 - _LEDGE_SHARE) * measure + _LEDGE_SHARE * crowded
        return measure

    def extended(self, nodes: Array) -> Array:
        """The nodes of a narrower axis, and a few more toward each end of this one, further and further apart."""

        def beyond(last: float, edge: float, end: float) -> Array:
            gap, step = self._w(end) - self._w(edge), self._w(edge) - self._w(last)
            if abs(gap) < abs(step):
                return np.zeros(0)
            w = self._w(edge) + np.geomspace(step, gap, min(int(np.log2(gap / step)) + 1, _OUTER_CELLS))
            return w if self.shift is None else np.exp(w) - self.shift

        below, above = beyond(nodes[1], nodes[0], self.bottom), beyond(nodes[-2], nodes[-1], self.top)
        if self.shift:
            # Nothing lies below zero, so what is tested there is the depth to which a stock is followed.
            return np.concatenate([nodes[:1], nodes[1] / _WIDENING ** np.array([2, 1.5, 1, 0.5]), nodes[1:], above])
        return np.concatenate([below[::-1], nodes, above])

    def widened(self) -> "Axis":
        if self.whole:
            return self
        if self.shift is not None:
            deeper = _WIDENING**2
            return replace(self, bottom=self.bottom / deeper, top=self.top * _WIDENING, shift=self.shift / deeper)
        extra = (self.top - self.bottom) * (_WIDENING - 1) / 2
        return replace(self, bottom=self.bottom and self.bottom - extra, top=self.top + extra)

    def covering(self, low: float, high: float) -> "Axis":
        """This axis if it holds the range with room to spare, and otherwise one that does."""
        if self.whole:
            return self
        if self.core and self.core.covering(low, high) != self.core:
            return replace(self, core=None).covering(low, high)
        room, (first, last) = _ROOM * (self.top - self.bottom), self.reach
        extra = (max(high, last) - min(low, first)) * (_WIDENING - 1)
        axis = self
        if high > self.top - room:
            axis = replace(axis, top=high + extra, reach=(first, max(high, last)))
        # A state whose axis starts at zero may rest there.
        if self.shift is None and low < (self.bottom + room if self.bottom else -room):
            axis = replace(axis, bottom=low - extra, reach=(min(low, first), axis.reach[1]))
        return axis


def in_step(nodes: Array, level: float, stride: float) -> Array:
    """Even nodes, respaced so that `level` is one, and a stride is a whole number of cells if it spans about one."""
    width = (nodes[-1] - nodes[0]) / (len(nodes) - 1)
    if not width / 2 < stride < nodes[-1] - nodes[0]:
        return nodes
    width = stride / max(round(stride / width), 1)
    inner = level + width * np.arange(round((nodes[0] - level) / width) + 1, max(round((nodes[-1] - level) / width), 1))
    return np.concatenate([nodes[:1], inner, nodes[-1:]])


@dataclass(frozen=True)
class Box:
    axes: tuple[Axis, ...]
    pace: float
    """The rate at which things happen, per unit of time."""
    swing: float
    """The shortest time in which t alone changes the equations through their range. Without t, inf."""
    worth: float
    """The size of the money at stake over the whole horizon."""
    depth: float = 1.0
    """How many times nearer to zero the species are followed than at first."""
    rise: float = 1.0
    """How many times higher than usual a control may have to go, because the stocks can grow so far."""

    @property
    def headroom(self) -> float:
        """What multiplies the ceiling of a control with no bound."""
        return self.depth * self.rise

    @property
    def ruin(self) -> float:
        """The most that a step can lose. It grows as the box widens, or it would hide what lies further down."""
        return _RUIN * self.depth * self.worth

    def bounded(self, speed: Array) -> Array:
        """A speed that is safe to divide by, even where the equations are undefined."""
        return np.fmin(np.fmax(speed, 1e-9 * self.pace), 1e4 * self.pace)

    def clear_of_zero(self, points: Array) -> Array:
        """Whether no species is so scarce at each of the points (k, n) that the grid only hints at V."""
        least = [-np.inf if axis.shift is None else _TRUSTED_DEPTH * axis.reach[0] for axis in self.axes]
        return np.asarray((points >= least).all(axis=-1))

    def holds(self, points: Array) -> Array:
        """Whether each of the points (k, n) is far enough from the edges for a rule to be right there."""
        low, high = np.transpose([axis.trusted for axis in self.axes])
        return ((points >= low) & (points <= high)).all(axis=-1)

    def grid(self, cells: int) -> Grid:
        return Grid(tuple(axis.nodes(cells) for axis in self.axes))

    def widened(self) -> "Box":
        return replace(self, axes=tuple(axis.widened() for axis in self.axes), depth=self.depth * _WIDENING**2)

    def around(self, narrower: "Box | None") -> "Box":
        """This box, with the nodes of a narrower one and a few beyond them or, given None, with all spread anew."""
        cores = [axis.core or axis for axis in narrower.axes] if narrower else [None] * len(self.axes)
        return replace(self, axes=tuple(replace(axis, core=core) for axis, core in zip(self.axes, cores)))

    def covering(self, low: Array, high: Array) -> "Box":
        return replace(self, axes=tuple(axis.covering(*ends) for axis, *ends in zip(self.axes, low, high)))

    def focused(self, low: Array, high: Array) -> "Box":
        return replace(self, axes=tuple(replace(axis, focus=ends) for axis, ends in zip(self.axes, zip(low, high))))

    def charge(self, i: int, above: Array, below: Array) -> Array:
        """For going so far beyond the ends of an axis. A species may fall off its bottom, which stands for zero."""
        axis = self.axes[i]
        beyond = np.maximum(above, 0) if axis.shift is not None else np.maximum(np.maximum(above, below), 0)
        return _LEAVING * self.worth / (axis.top - axis.bottom) * beyond
