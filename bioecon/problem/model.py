"""A problem's equations as CasADi expressions.

Every plain number of the problem is an entry of the symbol `p`, so problems that differ only in numbers share one
model, and with it every function and solver cached on that model.
"""

import functools
import graphlib
import math
from collections.abc import Iterable

import casadi as ca

from bioecon.core.errors import InputError
from bioecon.core.kernel import Array, Kernel
from bioecon.problem.expression import parse
from bioecon.problem.schema import Location, dotted

TINY = 1e-100
"""Stands in for zero where an expression such as x*log(K/x) has only a limit there."""

Outline = tuple[tuple[Location, str | None], ...]
"""Each value's location and expression, with None for a plain number."""


def column(items: Iterable[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *items)


def _cancel(product: ca.SX, factor: ca.SX, depth: int = 0) -> ca.SX | None:
    """product / factor without a division, if the symbol is a factor of every term."""
    if product.is_leaf() or depth > 400:
        return ca.SX(1) if ca.is_equal(product, factor) else None
    parts = [product.dep(k) for k in range(product.n_dep())]
    if product.op() in (ca.OP_MUL, ca.OP_SQ):
        options = ((_cancel(one, factor, depth + 1), other) for one, other in zip(parts, parts[::-1]))
        return next((rest * other for rest, other in options if rest is not None), None)
    if product.op() not in (ca.OP_ADD, ca.OP_SUB, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE):
        return None
    for k in range(1 if product.op() == ca.OP_DIV else len(parts)):
        if (rest := _cancel(parts[k], factor, depth + 1)) is None:
            return None
        parts[k] = rest
    return ca.SX.binary(product.op(), *parts) if len(parts) == 2 else ca.SX.unary(product.op(), *parts)


class Model:
    """Expressions in time `t`, stocks `x`, efforts `u` and numbers `p`, whose dotted keys are `keys`."""

    def __init__(self, outline: Outline) -> None:
        self.species, self.fleets = (
            tuple(dict.fromkeys(str(location[1]) for location, _ in outline if location[0] == table))
            for table in ("species", "fleets")
        )
        numbers = [location for location, text in outline if text is None]
        self.keys = tuple(map(dotted, numbers))
        self.t = ca.SX.sym("t")
        self.x = ca.SX.sym("x", len(self.species))
        self.u = ca.SX.sym("u", len(self.fleets))
        self.p = ca.SX.sym("p", len(numbers))
        self._texts = {location: text for location, text in outline if text is not None}
        self.terms: dict[Location, ca.SX] = dict(zip(numbers, self.p.elements()))
        self.symbols = {"t": self.t, **dict(zip(self.species, self.x.elements()))}
        self.discrete = any(location[0:3:2] == ("species", "next") for location, _ in outline)
        present = {location for location, _ in outline}
        self.floored = [i for i, name in enumerate(self.species) if ("species", name, "minimum") in present]
        self._define_parameters([str(location[1]) for location, _ in outline if location[0] == "parameters"])
        self._define_constants()
        self._define_ecology()
        self._define_economics()
        self.autonomous = not ca.depends_on(ca.vertcat(self.rate, self.flow), self.t)

    def expression(self, value: float | str) -> ca.SX:
        """A number, or an expression of parameters, stocks and t."""
        return parse(value).build(self.symbols) if isinstance(value, str) else ca.SX(value)

    def evaluate(self, value: float | str, p: Array) -> float:
        """A number, or an expression of parameters."""
        return Kernel([self.p], [self.expression(value)])(p)[0].item() if isinstance(value, str) else float(value)

    def kernel(self, outputs: list[ca.SX], matrices: Iterable[ca.SX] = ()) -> Kernel:
        """Expressions as a function of (t, x, u, p)."""
        return Kernel([self.t, self.x, self.u, self.p], outputs, list(matrices))

    def _term(self, *location: str, default: float = 0.0, **symbols: ca.SX) -> ca.SX:
        if location in self._texts:
            self.symbols.update(symbols)
            self.terms[location] = self.expression(self._texts[location])
            for name in symbols:
                del self.symbols[name]
        return self.terms.get(location, ca.SX(default))

    def _define_parameters(self, names: list[str]) -> None:
        uses = {name: parse(self._texts.get(("parameters", name), "0")).names for name in names}
        try:
            for name in graphlib.TopologicalSorter(uses).static_order():
                self.symbols[name] = self._term("parameters", name)
        except graphlib.CycleError as error:
            circle = error.args[1]
            raise InputError(
                f"parameters.{circle[0]}: it is defined in a circle ({' -> '.join(circle)}). Give one a number."
            ) from None

    def _define_constants(self) -> None:
        self.initial, self.minimum, self.noise = (
            column(self._term("species", name, key) for name in self.species) for key in ("initial", "minimum", "noise")
        )
        self.max_effort = column(self._term("fleets", name, "max_effort", default=math.inf) for name in self.fleets)
        self.effort = column(self._term("fleets", name, "effort") for name in self.fleets)
        self.discount = self._term("economics", "discount", default=math.nan)
        self.horizon = self._term("economics", "horizon", default=math.inf)

    def _define_ecology(self) -> None:
        x, u = self.x, self.u
        self.catchability = ca.SX(len(self.species), len(self.fleets))
        for j, fleet in enumerate(self.fleets):
            for i, name in enumerate(self.species):
                self.catchability[i, j] = self._term("fleets", fleet, "catchability", name, effort=u[j] + TINY)
        self.growth = column(
            self._term("species", name, "next" if self.discrete else "growth") for name in self.species
        )
        self.cofactors = [_cancel(growth, stock) for growth, stock in zip(self.growth.elements(), x.elements())]
        """Growth per capita, for each species whose growth is written as its stock times something."""
        self.mortality = ca.densify(ca.mtimes(self.catchability, u))
        if self.discrete:
            self.mortality = ca.fmin(self.mortality, 1)
        self.catch = self.mortality * x
        # The rate is dx/dt after harvest or, in discrete time, the next stock; per capita it is finite at x = 0.
        if self.discrete:
            self.rate = ca.substitute(self.growth, x, x - self.catch)
            self.per_capita = ca.substitute(self.rate / x, x, x + TINY)
        else:
            self.rate = self.growth - self.catch
            own = (
                g / stock if rest is None else rest
                for g, stock, rest in zip(self.growth.elements(), x.elements(), self.cofactors)
            )
            self.per_capita = ca.substitute(column(own) - self.mortality, x, x + TINY)

    def _define_economics(self) -> None:
        self.price = column(
            self._term("species", name, "price", catch=self.catch[i] + TINY) for i, name in enumerate(self.species)
        )
        # Cost, revenue and rent of each fleet are per unit of effort.
        self.cost = column(
            self._term("fleets", name, "cost", effort=self.u[j] + TINY) for j, name in enumerate(self.fleets)
        )
        self.revenue = ca.densify(ca.mtimes(self.catchability.T, self.price * self.x))
        self.unit_rent = self.revenue - self.cost
        self.rent = ca.densify(ca.dot(self.unit_rent, self.u))
        self.benefit = self._term("economics", "benefit")
        self.flow = self.rent + self.benefit
        self.turnover = ca.dot(ca.fabs(self.revenue) + ca.fabs(self.cost), ca.fabs(self.u)) + ca.fabs(self.benefit)

    @functools.cached_property
    def constants(self) -> Kernel:
        """p -> initial, minimum, noise, max_effort, effort, discount, horizon."""
        outputs = [self.initial, self.minimum, self.noise, self.max_effort, self.effort, self.discount, self.horizon]
        return Kernel([self.p], outputs)

    @functools.cached_property
    def harvest(self) -> Kernel:
        """(t, x, u, p) -> catch, rent."""
        return self.kernel([self.catch, self.rent])

    @functools.cached_property
    def unharvested(self) -> Kernel:
        """(t, x, u, p) -> growth."""
        return self.kernel([self.growth])

    @functools.cached_property
    def term_values(self) -> Kernel:
        """(t, x, u, p) -> the value of each of `terms`."""
        return self.kernel([column(self.terms.values())])


compile_model = functools.lru_cache(maxsize=32)(Model)
