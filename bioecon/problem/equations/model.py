"""A problem's equations as CasADi expressions, in the one general form that solvers and simulators see.

    maximize    ∫ exp(-discount t) flow(t, x, u) dt + exp(-discount T) terminal(T, x)
    subject to  dx/dt = rate(t, x, u),  lower ≤ u ≤ upper,  x ≥ minimum,  and the constraints

In discrete time the integral is a sum over steps, `rate` is the next x, and `discount` is -log of the factor.
x holds the species and then the other states; u holds the fleets' efforts and then the other controls.

Every plain number of the problem is an entry of the symbol `p`, so problems that differ only in numbers share one
model, and with it every function and solver cached on that model.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import casadi as ca

from bioecon.core.kernel import Array, Kernel
from bioecon.problem.equations.algebra import TINY, cofactor, column, finite_limit, over, times
from bioecon.problem.equations.terms import Outline, Terms
from bioecon.problem.expression import parse, split_relation
from bioecon.problem.schema import CONSTRAINT_KINDS


@dataclass(frozen=True, eq=False)
class Constraint:
    """`left relation right`, which holds "always", at the "final" time, or with left integrated to a "total"."""

    name: str
    kind: str
    relation: str
    left: ca.SX
    right: ca.SX

    @property
    def slack(self) -> ca.SX:
        """What may not be negative or, in an equality, must be zero. It has no meaning for a total."""
        return self.right - self.left if self.relation == "<=" else self.left - self.right


@dataclass(frozen=True, eq=False)
class Motion:
    """All that depends on how much is caught."""

    catch: ca.SX
    price: ca.SX
    rate: ca.SX
    rent: ca.SX
    flow: ca.SX
    turnover: ca.SX
    """The sizes of the revenues and costs that make up the flow, added up."""
    constraints: tuple[Constraint, ...]


class Model:
    """Expressions in time `t`, states `x`, controls `u` and numbers `p`, whose dotted keys are `keys`.

    The general form is `x_names`, `u_names`, `initial`, `minimum`, `noise`, `lower`, `upper`, `rate`, `flow`,
    `terminal`, `constraints`, `discount`, `horizon` and `period`. The rest is in the fishery's words, for open access
    and for results.
    """

    def __init__(self, outline: Outline, rounded: bool = False) -> None:
        """With `rounded`, each of the `corners` is smoothed over a width, and `p` ends with their `CORNER_NUMBERS`."""
        self.outline, self.rounded = outline, rounded
        self._terms: Terms = Terms(outline, compile_model(outline)._terms if rounded else None)
        terms = self._terms
        self.species, self.fleets = terms.names("species"), terms.names("fleets")
        self._states, self._controls = terms.names("states"), terms.names("controls")
        self.x_names, self.u_names = self.species + self._states, self.fleets + self._controls
        self.keys, self.p, self.symbols = terms.keys, terms.p, terms.symbols
        self.t, self.x, self.u = ca.SX.sym("t"), ca.SX.sym("x", len(self.x_names)), ca.SX.sym("u", len(self.u_names))
        self.discrete = any(
            location[0] in ("species", "states") and location[2] == "next" for location in terms.outline
        )
        # Expressions are first written in symbols for the catch and for a fleet's own effort, which can be cancelled.
        self._catch, self._effort = ca.SX.sym("catch", len(self.species)), ca.SX.sym("effort", len(self.fleets))
        terms.movable = ca.vertcat(self.x, self.u, self._catch, self._effort)
        self._define_names()
        self._define_constants()
        self._define_catch()
        self._define_growth()
        self._define_economics()
        motion = self.given(self._possible_catch())
        self.catch, self.rate, self.rent, self.flow = motion.catch, motion.rate, motion.rent, motion.flow
        self.turnover, self.constraints = motion.turnover, motion.constraints
        self._define_balance()
        self._define_margins()
        others = {location: term for location, term in terms.built.items() if location[0] != "parameters"}
        self.terms = terms.built | dict(zip(others, self._filled(list(others.values()), self.catch + TINY)))
        """Every value of the problem's tables, by location."""
        self.autonomous = not self.uses_time(ca.vertcat(self.rate, self.flow))
        sides = self._filled([side for corner in terms.corners for side in (corner.first, corner.second)], self.catch)
        self.corners = [
            replace(corner, first=first, second=second)
            for corner, first, second in zip(terms.corners, sides[::2], sides[1::2])
        ]
        if rounded:
            self.p = ca.vertcat(self.p, *(getattr(corner, name) for name in CORNER_NUMBERS for corner in self.corners))

    def expression(self, value: float | str) -> ca.SX:
        """A number, or an expression of parameters, states, definitions and t."""
        return parse(value).build(self.symbols) if isinstance(value, str) else ca.SX(value)

    def evaluate(self, value: float | str, p: Array) -> float:
        """A number, or an expression of parameters."""
        return Kernel([self.p], [self.expression(value)])(p)[0].item() if isinstance(value, str) else float(value)

    def uses_time(self, expression: ca.SX) -> bool:
        return bool(ca.depends_on(expression, self.t))

    def kernel(self, outputs: list[ca.SX], matrices: Iterable[ca.SX] = ()) -> Kernel:
        """Expressions as a function of (t, x, u, p)."""
        return Kernel([self.t, self.x, self.u, self.p], outputs, list(matrices))

    def given(self, catch: ca.SX) -> Motion:
        """The motion and the value if `catch` is what is landed, which may be less than the fleets have `asked`."""
        taken = ca.vertcat(catch, ca.SX(len(self._states), 1))
        growth = ca.substitute(self._growth, self.x, self.x - taken) if self.discrete else self._growth
        sides = [side for constraint in self._constraints for side in (constraint.left, constraint.right)]
        growth, price, income, outlay, benefit, *sides = self._filled(
            [growth, self._price, self._income, self._outlay, self._benefit, *sides], catch
        )
        rent = ca.densify(ca.sum1(income) - ca.sum1(outlay))
        return Motion(
            catch=catch,
            price=price,
            rate=growth if self.discrete else growth - taken,
            rent=rent,
            flow=rent + benefit,
            turnover=ca.sum1(ca.fabs(ca.vertcat(income, outlay, benefit))),
            constraints=tuple(
                replace(old, left=left, right=right)
                for old, left, right in zip(self._constraints, sides[::2], sides[1::2])
            ),
        )

    def _filled(self, expressions: list[ca.SX], catch: ca.SX) -> list[ca.SX]:
        efforts = self.u[: len(self.fleets), 0]
        stand_ins, values = ca.vertcat(self._catch, self._effort), ca.vertcat(catch, efforts + TINY)
        return ca.substitute(expressions, [stand_ins], [values]) if expressions and stand_ins.numel() else expressions

    def _define_names(self) -> None:
        efforts, others = self.u.elements()[: len(self.fleets)], self.u.elements()[len(self.fleets) :]
        self.symbols |= {"t": self.t, **dict(zip(self.x_names, self.x.elements()))}
        self.symbols |= {name: control + TINY for name, control in zip(self._controls, others)}
        self.symbols |= {f"effort.{name}": effort + TINY for name, effort in zip(self.fleets, efforts)}
        self.symbols |= {f"catch.{name}": catch + TINY for name, catch in zip(self.species, self._catch.elements())}
        self._terms.define("parameters")
        self._terms.define("definitions")

    def _each(self, table: str, key: str, default: float = 0.0) -> list[ca.SX]:
        return [self._terms.get(table, name, key, default=default) for name in self._terms.names(table)]

    def _define_constants(self) -> None:
        each, term, inf = self._each, self._terms.get, math.inf
        self.initial = column(each("species", "initial") + each("states", "initial"))
        self.minimum = column(each("species", "minimum") + each("states", "minimum", -inf))
        self.noise = column(each("species", "noise") + each("states", "noise"))
        self.lower = column(each("fleets", "min_effort") + each("controls", "min", -inf))
        self.upper = column(each("fleets", "max_effort", inf) + each("controls", "max", inf))
        stated = column(each("fleets", "effort") + each("controls", "value"))
        self.effort = ca.if_else(stated == 0, ca.fmin(ca.fmax(0, self.lower), self.upper), stated)
        """Today's controls. One that is not stated is as near to zero as its bounds allow."""
        self.discount = term("economics", "discount", default=math.nan)
        if ("economics", "discount_factor") in self._terms:
            self.discount = -ca.log(term("economics", "discount_factor"))
        elif self.discrete:
            self.discount = ca.log1p(self.discount)
        self.horizon = term("economics", "horizon", default=inf)
        self.period, self.decisions_every = term("economics", "period"), term("economics", "decisions_every")
        self.since, self.until = column(each("constraints", "from")), column(each("constraints", "until", inf))

    def _define_catch(self) -> None:
        shape = len(self.species), len(self.fleets)
        self.catchability, self.catch_per_effort, self.landings = ca.SX(*shape), ca.SX(*shape), ca.SX(*shape)
        """By species and fleet. `landings` is the catch rate that the effort would take, were the fish there."""
        for j, fleet in enumerate(self.fleets):
            own = self._effort[j]
            for i, name in enumerate(self.species):
                if ("fleets", fleet, "harvest", name) in self._terms:
                    harvest = self._terms.get("fleets", fleet, "harvest", name, effort=own)
                    rest = cofactor(harvest, own)
                    self.catch_per_effort[i, j] = harvest / own if rest is None else rest
                    self.catchability[i, j] = over(self.catch_per_effort[i, j], self.x[i])
                    self.landings[i, j] = harvest if rest is None else rest * self.u[j]
                elif ("fleets", fleet, "catchability", name) in self._terms:
                    self.catchability[i, j] = self._terms.get("fleets", fleet, "catchability", name, effort=own)
                    self.catch_per_effort[i, j] = times(self.catchability[i, j], self.x[i])
                    self.landings[i, j] = self.catch_per_effort[i, j] * self.u[j]
        self.catchability, self.catch_per_effort, self.landings = self._filled(
            [self.catchability, self.catch_per_effort, self.landings], self._catch
        )
        self.asked = ca.densify(ca.mtimes(self.landings, ca.SX.ones(len(self.fleets), 1)))
        self._mortality = [cofactor(asked, stock) for asked, stock in zip(self.asked.elements(), self.x.elements())]

    def _possible_catch(self) -> ca.SX:
        """A step can take no more than the stock. In continuous time, solvers and simulators guard an empty one."""
        if not self.discrete:
            return self.asked
        return column(
            ca.fmin(asked, stock) if share is None else ca.fmin(share, 1) * stock
            for asked, share, stock in zip(self.asked.elements(), self._mortality, self.x.elements())
        )

    def _define_growth(self) -> None:
        keys = ("next", "next") if self.discrete else ("growth", "rate")
        self._growth = column(self._each("species", keys[0]) + self._each("states", keys[1]))

    def _define_balance(self) -> None:
        (self.growth,) = self._filled([self._growth], self.catch)
        """The rate, or the next value, before the catch is taken off."""
        stocks, count = self.x.elements()[: len(self.species)], len(self.species)
        own = [cofactor(growth, stock) for growth, stock in zip(self.growth.elements(), stocks)]
        self.per_capita = [
            None if gain is None or loss is None or self.discrete else gain - loss
            for gain, loss in zip(own, self._mortality)
        ] + [None] * len(self._states)
        """rate / x without a division, for each species whose growth and catch are its stock times something."""
        relative = column(
            rate / stock - self.discrete if known is None else known
            for rate, stock, known in zip(self.rate.elements(), stocks, self.per_capita)
        )
        change = (self.rate - self.x if self.discrete else self.rate)[count:, 0]
        self.balance = ca.vertcat(ca.substitute([relative], stocks, [stock + TINY for stock in stocks])[0], change)
        """What is zero at rest: each species' relative change, which is finite at x = 0, and each state's change."""
        stated = [i for i, name in enumerate(self.species) if ("species", name, "minimum") in self._terms]
        drawn = [
            i
            for i in range(count)
            if self._mortality[i] is None or (own[i] is None and ca.depends_on(self.growth[i], self.u))
        ]
        self.floored = stated + [i for i in drawn if i not in stated]
        """The species that have a `minimum`, and then those that the controls might draw below zero."""

    def _define_economics(self) -> None:
        term, prices, incomes = self._terms.get, [], []
        for name, catch, asked in zip(self.species, self._catch.elements(), self.asked.elements()):
            if ("species", name, "utility") in self._terms:
                income = term("species", name, "utility", catch=catch)
                price = ca.gradient(income, catch)
            else:
                price = term("species", name, "price", catch=catch)
                income = ca.SX(0) if asked.is_zero() else times(price, catch)
            if ca.depends_on(price, catch):
                sold = ("species", name, "price") in self._terms and not ca.is_linear(price, catch)
                price, income = ca.substitute([price, income], [catch], [catch + TINY])
                # No catch sells for nothing, unless the limit is infinite, as with a price of log(catch)/catch.
                income -= (catch == 0) * finite_limit(income, catch) if sold else 0
            prices.append(price)
            incomes.append(income)
        costs = [term("fleets", name, "cost", effort=own) for name, own in zip(self.fleets, self._effort.elements())]
        self._price, self._cost, self._income = column(prices), column(costs), column(incomes)
        self._outlay = self._cost * self.u[: len(self.fleets), 0]
        self._benefit, self.terminal = term("economics", "benefit"), term("economics", "terminal")
        self._constraints = [
            Constraint(name, kind, relation, self._terms.build(left), self._terms.build(right))
            for name in self._terms.names("constraints")
            for kind in CONSTRAINT_KINDS
            if (text := self._terms.outline.get(("constraints", name, kind)))
            for left, relation, right in [split_relation(text)]
        ]

    def _define_margins(self) -> None:
        self.price, self.cost, self.benefit = self._filled([self._price, self._cost, self._benefit], self.catch)
        # Cost, revenue and rent of each fleet are per unit of effort. The price of a `utility` is its slope.
        self.revenue = ca.densify(ca.mtimes(self.catch_per_effort.T, self.price))
        self.unit_rent = self.revenue - self.cost
        others = ca.gradient(self.rent, self.u[len(self.fleets) :, 0]) if self._controls else ca.SX(0, 1)
        direct = ca.vertcat(ca.fabs(self.revenue) + ca.fabs(self.cost), ca.fabs(others))
        self.stakes = ca.densify(direct + ca.fabs(ca.jacobian(self.benefit, self.u)).T)
        """The sizes of the gains and losses from one more unit of each control, added up."""

    @functools.cached_property
    def places(self) -> dict[str, int]:
        """The index in p of each of `keys`."""
        return {key: k for k, key in enumerate(self.keys)}

    @functools.cached_property
    def constants(self) -> Kernel:
        """p -> each of `CONSTANTS`."""
        return Kernel([self.p], [getattr(self, name) for name in CONSTANTS])

    @functools.cached_property
    def harvest(self) -> Kernel:
        """(t, x, u, p) -> catch, rent."""
        return self.kernel([self.catch, self.rent])

    @functools.cached_property
    def accounts(self) -> Kernel:
        """(t, x, u, p) -> catch, rent, benefit."""
        return self.kernel([self.catch, self.rent, self.benefit])

    @functools.cached_property
    def unharvested(self) -> Kernel:
        """(t, x, u, p) -> growth."""
        return self.kernel([self.growth])

    @functools.cached_property
    def term_values(self) -> Kernel:
        """(t, x, u, p) -> the value of each of `terms`."""
        return self.kernel([column(self.terms.values())])


CORNER_NUMBERS = ("width", "resting", "lift")
TIMING = ("discount", "horizon", "period", "decisions_every")
CONSTANTS = ("initial", "minimum", "noise", "lower", "upper", "effort", "since", "until", *TIMING)

compile_model = functools.lru_cache(maxsize=32)(Model)
