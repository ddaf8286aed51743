"""Each value of a problem's tables as a CasADi expression, before they are put together into a model."""

import functools
import graphlib
from dataclasses import dataclass, field

import casadi as ca

from bioecon.core import limits
from bioecon.core.errors import InputError
from bioecon.problem.expression import parse
from bioecon.problem.schema import Location, dotted

Outline = tuple[tuple[Location, str | None], ...]
"""Each value's location and expression, with None for a plain number."""


_COMPARED = 200
"""A corner of fewer operations than this counts once, however often it is written."""
_FLAT = 20
"""This many widths from a corner, rounding changes nothing in double precision."""


@dataclass(frozen=True, eq=False)
class Corner:
    """max(first, second), which has no derivative where the two meet."""

    first: ca.SX
    second: ca.SX
    group: int
    """Shared by the corners of one expression."""
    width: ca.SX = field(default_factory=lambda: ca.SX.sym("width"))
    resting: ca.SX = field(default_factory=lambda: ca.SX.sym("resting"))
    """1 puts the mean of the two sides in its place, for a path that stays where they are equal."""
    lift: ca.SX = field(default_factory=lambda: ca.SX.sym("lift"))
    """Is added to it, and is always 0. A derivative in it tells what the corner's value is worth."""

    @property
    def rounded(self) -> ca.SX:
        """The log-sum-exp maximum, written so that it cannot overflow."""
        apart = self.first - self.second
        near = ca.fmin(ca.fmax(apart / self.width, -_FLAT), _FLAT)
        beyond = ca.fabs(apart) - self.width * ca.fabs(near)
        distance = self.width * ca.log(2 * ca.cosh(near)) + beyond
        return (self.first + self.second + (1 - self.resting) * distance) / 2 + self.lift


class Terms:
    """Every plain number is an entry of the symbol `p`, with its dotted key in `keys`."""

    def __init__(self, outline: Outline, exact: "Terms | None" = None) -> None:
        """Given the `exact` terms of the same outline, these have their corners rounded."""
        self.outline = dict(outline)
        numbers = [location for location, text in outline if text is None]
        self.keys = tuple(map(dotted, numbers))
        self.p = ca.SX.sym("p", len(numbers))
        self.built: dict[Location, ca.SX] = dict(zip(numbers, self.p.elements()))
        self.symbols: dict[str, ca.SX] = {}
        """What each name in an expression stands for."""
        self.movable, self._exact = ca.SX(0, 1), exact
        self._known: dict[str, int] = {}
        self._written: list[int] = []
        """For each corner as it is written, its index in `corners`."""
        self.corners: list[Corner] = []
        """Each min, max and abs of something that a solver can move. Counting stops just past the limit."""
        self._fixed = {"t", *self.names("parameters")}

    def __contains__(self, location: Location) -> bool:
        return location in self.outline

    def names(self, table: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(str(location[1]) for location in self.outline if location[0] == table))

    def get(self, *location: str, default: float = 0.0, **own: ca.SX) -> ca.SX:
        """The value at a location. `own` gives the names, such as `effort`, that have a meaning only there."""
        if (text := self.outline.get(location)) is not None:
            self.symbols.update(own)
            self.built[location] = self.build(text)
            for name in own:
                del self.symbols[name]
        return self.built[location] if location in self.built else ca.SX(default)

    def build(self, text: str) -> ca.SX:
        """An expression of the model, with its corners noted and, if asked, rounded."""
        group, expression = len(self.corners), parse(text)
        if self._fixed.issuperset(expression.names) or group > limits.CORNERS:
            return expression.build(self.symbols)

        def corner(first: ca.SX, second: ca.SX, exact: ca.SX, sign: int = 1) -> ca.SX:
            if len(self.corners) > limits.CORNERS or not ca.depends_on(ca.vertcat(first, second), self.movable):
                return exact
            index = self._index(ca.vertcat(sign * first, sign * second))
            self._written.append(index)
            if index == len(self.corners):
                self.corners.append(Corner(sign * first, sign * second, group))
            return sign * self.corners[index].rounded if self._exact else exact

        functions = {
            "max": lambda *values: functools.reduce(lambda a, b: corner(a, b, ca.fmax(a, b)), values),
            "min": lambda *values: functools.reduce(lambda a, b: corner(a, b, ca.fmin(a, b), -1), values),
            "abs": lambda value: corner(value, -value, ca.fabs(value)),
        }
        return expression.build(self.symbols, functions)

    def _index(self, sides: ca.SX) -> int:
        # Rounding an inner corner enlarges an outer one, so the exact terms decide which are the same.
        if self._exact:
            return self._exact._written[len(self._written)]
        new = len(self.corners)
        return self._known.setdefault(sides.serialize(), new) if ca.n_nodes(sides) < _COMPARED else new

    def define(self, table: str) -> None:
        """Give the names of a table their meanings, in an order that lets them use each other."""
        names = self.names(table)
        known = set(names)
        uses = {name: known.intersection(parse(self.outline[table, name] or "0").names) for name in names}
        try:
            for name in graphlib.TopologicalSorter(uses).static_order():
                self.symbols[name] = self.get(table, name)
        except graphlib.CycleError as error:
            circle = error.args[1]
            raise InputError(
                f"{table}.{circle[0]}: it is defined in a circle ({' -> '.join(circle)}). Give one a number."
            ) from None
