"""Each value of a problem's tables as a CasADi expression, before they are put together into a model."""

import graphlib

import casadi as ca

from bioecon.core.errors import InputError
from bioecon.problem.expression import parse
from bioecon.problem.schema import Location, dotted

Outline = tuple[tuple[Location, str | None], ...]
"""Each value's location and expression, with None for a plain number."""


class Terms:
    """Every plain number is an entry of the symbol `p`, with its dotted key in `keys`."""

    def __init__(self, outline: Outline) -> None:
        self.outline = dict(outline)
        numbers = [location for location, text in outline if text is None]
        self.keys = tuple(map(dotted, numbers))
        self.p = ca.SX.sym("p", len(numbers))
        self.built: dict[Location, ca.SX] = dict(zip(numbers, self.p.elements()))
        self.symbols: dict[str, ca.SX] = {}
        """What each name in an expression stands for."""

    def __contains__(self, location: Location) -> bool:
        return location in self.outline

    def names(self, table: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(str(location[1]) for location in self.outline if location[0] == table))

    def get(self, *location: str, default: float = 0.0, **own: ca.SX) -> ca.SX:
        """The value at a location. `own` gives the names, such as `effort`, that have a meaning only there."""
        if (text := self.outline.get(location)) is not None:
            self.symbols.update(own)
            self.built[location] = parse(text).build(self.symbols)
            for name in own:
                del self.symbols[name]
        return self.built.get(location, ca.SX(default))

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
