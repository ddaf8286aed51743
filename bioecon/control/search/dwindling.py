"""A stock that is eaten down for ever, as a cake is when the first bite is priceless.

The catch then falls without end, and nothing comes to rest. Its share of the stock does, so the problem is solved with
that share as the control, and the answer is put back in the user's terms.
"""

import re
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.optimum import ConstraintCost, Optimum, Path, Solved
from bioecon.control.plan import plan_of
from bioecon.control.search.reserves import Reserve, as_species, bare, reserves
from bioecon.control.trajectory import rule
from bioecon.core.kernel import Array
from bioecon.core.result import named, unnamed
from bioecon.ecology.laws import Control, polynomial
from bioecon.economics.stationary import stationary_states
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, document_of, dotted, entries, model_of, numbers_of, source_of, structure

_FIT = rule(5, "legendre")
_FASTEST = 15
"""The largest share, in natural units. With no bound, emptying the stock late in a window is a local optimum."""
_TINY_STOCK = -25.0
"""The log of a share of the stock at which only the leading power of it counts."""
_ALIKE = 1e-2
"""Two rates, or two prices, within this share of each other are the same."""
_TRUSTED = 0.5
"""The share of a path in which its shadow prices feel nothing of its being cut short."""
_TABLES = ("species", "states", "fleets", "constraints", "economics")

Eaten = dict[str, str]
"""By control, the stock that it draws down."""
T = TypeVar("T", Path, SteadyState)


@dataclass(frozen=True, eq=False)
class Shares:
    """A problem restated so that each control which eats a stock for ever is a share of what is left."""

    problem: Problem
    eaten: Eaten
    scaled: Eaten
    """Those of `eaten` that the user did not write as shares."""
    kept: dict[str, Reserve]
    """The constraints that are gone, as their states are now species."""
    fade: float
    """The rate at which the discounted flow is expected to die away, or 0 if that is the discount rate."""


def restated(canonical: Canonical) -> Shares | None:
    problem = canonical.problem
    if not (canonical.endless and canonical.essential.any() and model_of(problem).autonomous):
        return None
    kept = reserves(problem)
    if not (eaten := _eaten_for_ever(Canonical(as_species(problem, kept)) if kept else canonical)):
        return None
    kept = {name: reserve for name, reserve in kept.items() if reserve.state in eaten.values()}
    problem = as_species(problem, kept)
    exhaustible = dict(zip(model_of(problem).x_names, structure(problem).exhaustible))
    scaled = {name: stock for name, stock in eaten.items() if exhaustible[stock]}
    shares = _in_shares(problem, scaled)
    fade, units = _fade(Canonical(shares), eaten), structure(problem)
    caps = named(model_of(problem).u_names, _FASTEST * max(fade / units.rate, 1) * units.effort)
    # A bound on a control that has been scaled is no longer its own.
    upper = named(model_of(problem).u_names, numbers_of(problem).upper)
    caps = {
        _bound_key(problem, name): float(min(caps[name], np.inf if name in scaled else upper[name])) for name in eaten
    }
    return Shares(shares.vary(caps), eaten, scaled, kept, fade)


def _eaten_for_ever(canonical: Canonical) -> Eaten:
    """The controls that can never stop drawing on a stock, and could empty it, if there is nowhere for it to rest."""
    problem, model, units = canonical.problem, model_of(canonical.problem), canonical.units
    unprotected = canonical.frame.logarithmic & (numbers_of(problem).minimum == 0) & (numbers_of(problem).initial > 0)
    empties = units.exhaustible[:, None] | (units.absorbing[:, None] & (canonical.upper > _FASTEST))
    draws = units.moves & unprotected[:, None] & empties & canonical.essential & (canonical.lower == 0)
    if not draws.any() or draws.sum(axis=0).max() > 1:
        return {}
    # To stop for good is no rest for such a control, though overflow can hide the objection to it.
    states = stationary_states(problem, np.outer([0, 3], units.stock))
    if any(not state.objections and unnamed(state.effort)[draws.any(axis=0)].all() for state in states):
        return {}
    return {model.u_names[j]: model.x_names[i] for i, j in np.argwhere(draws)}


def _bound_key(problem: Problem, name: str) -> str:
    return f"fleets.{name}.max_effort" if name in problem.fleets else f"controls.{name}.max"


def _in_shares(problem: Problem, scaled: Eaten) -> Problem:
    """The problem in which each of these controls is scaled by what is left of its stock."""
    document = document_of(problem)
    values = {place: value for table in _TABLES for place, value in entries(getattr(document, table), (table,))}
    changes: dict[str, str | float] = {}
    for name, stock in scaled.items():
        left, fleet = f"({stock}/{_initial(problem, stock)!r})", name in problem.fleets
        for place, value in values.items():
            own = fleet and place[:2] == ("fleets", name)
            word = re.escape("effort" if own else f"effort.{name}" if fleet else name)
            text = re.sub(
                rf"(?<![\w.])({word})(?![^\W²³¹⁰⁴-⁹]|\.)", rf"(\1*{left})", str(changes.get(dotted(place), value))
            )
            # These two are per unit of effort.
            text = f"({text})*{left}" if own and place[2] in ("cost", "catchability") else text
            changes |= {dotted(place): text} if text != str(value) else {}
    return Problem.from_dict(bare(problem), source_of(problem)).vary(changes)


def _fade(canonical: Canonical, eaten: Eaten) -> float:
    """If a tiny stock x grows at the rate r, and a share of it is worth as x^a, this is (δ - a r)/(1 - a).

    It sets only how far the solver looks. No check relies on it.
    """
    model, fades = model_of(canonical.problem), []
    for name, stock in eaten.items():
        i, j = model.x_names.index(stock), model.u_names.index(name)
        y = canonical.y(canonical.initial + np.outer([_TINY_STOCK, _TINY_STOCK + 1], np.eye(canonical.n)[i]))
        worth = canonical.at(0.0, y, canonical.w(canonical.level(0.5))).switching[:, j]
        growth = canonical.at(0.0, y[0], canonical.w(canonical.level(0))).velocity[i]
        power = np.log(worth[1] / worth[0])
        fade = (canonical.discount - power * growth) / (1 - power)
        fades.append(fade if power < 1 and fade > 0 else canonical.discount)
    # Any other state still needs the whole window that discounting gives it.
    fade = min(*fades, canonical.discount if canonical.n > len(set(eaten.values())) else np.inf)
    return 0.0 if np.isclose(fade, canonical.discount, rtol=_ALIKE) else float(fade * canonical.units.rate)


def _initial(problem: Problem, stock: str) -> float:
    return float(numbers_of(problem).initial[model_of(problem).x_names.index(stock)])


def _restored(problem: Problem, eaten: Eaten, found: T) -> T:
    model = model_of(problem)
    left = {name: found.stock[stock] / _initial(problem, stock) for name, stock in eaten.items()}
    effort = {name: value * left.get(name, 1) for name, value in found.effort.items()}
    switching = {name: value / np.maximum(left.get(name, 1), 1e-300) for name, value in found.switching.items()}
    stock, price = ({name: table[name] for name in model.x_names} for table in (found.stock, found.shadow_price))
    catch = {name: found.catch[name] for name in model.species}
    return replace(found, stock=stock, effort=effort, catch=catch, shadow_price=price, switching=switching)


@dataclass(frozen=True, eq=False)
class InShares:
    """A solution in shares, read as one of the user's problem."""

    solved: Solved
    shares: Problem
    eaten: Eaten
    times: Array

    def sample(self, problem: Problem, times: Array) -> Path:
        return _restored(problem, self.eaten, self.solved.sample(self.shares, times))

    def control(self, problem: Problem) -> Control:
        nodes = self.times[:-1, None] + np.diff(self.times)[:, None] * _FIT.nodes
        efforts = unnamed(self.sample(problem, nodes.ravel()).effort).reshape(*nodes.shape, -1)
        return polynomial(model_of(problem), self.times, _FIT.fit @ efforts)

    def replayed_value(self, problem: Problem, tolerance: float) -> float:
        return self.solved.replayed_value(self.shares, tolerance)

    def quadrature(self, problem: Problem) -> tuple[Array, Array]:
        return self.solved.quadrature(self.shares)


def in_users_terms(problem: Problem, shares: Shares, best: Optimum) -> Optimum | None:
    """The optimum of the restated problem as the user's, or None if either one's upper bounds get in the way."""
    solution = InShares(best._solution, best.problem, shares.scaled, best.path.time)
    path = _restored(problem, shares.scaled, best.path)
    capped = any(arc.kind == "max" for name in shares.eaten for arc in best.arcs[name])
    if capped or np.any(unnamed(path.effort) > numbers_of(problem).upper):
        return None
    costs = {cost.name: cost for cost in best.constraints}
    for name, reserve in shares.kept.items():
        cost = _last_unit(problem, path, reserve.state) / reserve.slope
        costs[name] = ConstraintCost(name, bool(cost > 0), cost)
    return replace(
        best,
        path=path,
        problem=problem,
        _solution=solution,
        plan=plan_of(problem, solution, path)[: len(best.plan)],
        constraints=tuple(costs[rule.name] for rule in model_of(problem).constraints),
        steady_state=best.steady_state and _restored(problem, shares.scaled, best.steady_state),
        candidates=tuple(_restored(problem, shares.scaled, state) for state in best.candidates),
        runners_up=(),
        cross_check=None,
    )


def _last_unit(problem: Problem, path: Path, stock: str) -> float:
    """What it costs to leave a unit of a stock uneaten for ever: the limit of its discounted shadow price."""
    prices = path.shadow_price[stock] * np.exp(-numbers_of(problem).discount * path.time)
    known = np.isfinite(prices) & (path.time < _TRUSTED * path.time[-1])
    earlier, later = np.interp(path.time[known][-1] * np.array([0.5, 1]), path.time[known], prices[known])
    return float(later) if np.isclose(earlier, later, rtol=_ALIKE, atol=0) else 0.0 if later < earlier else np.inf
