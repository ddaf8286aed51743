"""A stock that is eaten down for ever, as a cake is when the first bite is priceless.

The catch then falls without end, and nothing comes to rest. Its share of the stock does, so the problem is solved with
that share as the control, and the answer is put back in the user's terms.
"""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.optimum import Optimum, Path, Solved
from bioecon.control.plan import plan_of
from bioecon.control.search.reserves import as_species, bare, like_species
from bioecon.control.trajectory import rule
from bioecon.core.kernel import Array
from bioecon.core.result import named, unnamed
from bioecon.ecology.laws import Control, polynomial
from bioecon.economics.stationary import stationary_states
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, Reserve, document_of, dotted, entries, model_of, numbers_of, source_of, structure

_FIT = rule(5, "legendre")
_FASTEST = 15
"""The largest share, as a multiple of the rates of discount, growth and fading. With no bound, emptying the stock late
in a window is a local optimum."""
_LEVELS = np.append(0, np.geomspace(1e-12, 1e6, 181))
"""In natural units, the levels of a control among which that share is looked for."""
_TINY_STOCK = -25.0
"""The log of a share of the stock at which only the leading power of it counts."""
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
    """The rate at which the discounted flow is expected to die away."""


def restated(canonical: Canonical) -> Shares | None:
    problem = canonical.problem
    if not (canonical.endless and canonical.essential.any() and model_of(problem).autonomous):
        return None
    kept = like_species(problem)
    if not (eaten := _eaten_for_ever(Canonical(as_species(problem, kept)) if kept else canonical)):
        return None
    kept = {name: reserve for name, reserve in kept.items() if reserve.state in eaten.values()}
    problem = as_species(problem, kept)
    exhaustible = dict(zip(model_of(problem).x_names, structure(problem).exhaustible))
    scaled = {name: stock for name, stock in eaten.items() if exhaustible[stock]}
    shares = _in_shares(problem, scaled)
    probed, upper = Canonical(shares), named(model_of(problem).u_names, numbers_of(problem).upper)
    paces = {name: _pace(probed, name, stock) for name, stock in eaten.items()}
    # The user's bound on a control that has been scaled is no longer that control's.
    caps = {name: pace.cap if name in scaled else min(pace.cap, upper[name]) for name, pace in paces.items()}
    fade = min(pace.fade for pace in paces.values())
    if probed.n > len(set(eaten.values())):
        # Any other state still needs the whole window that discounting gives it.
        fade = min(fade, numbers_of(problem).discount)
    return Shares(shares.vary({_bound_key(problem, name): caps[name] for name in caps}), eaten, scaled, kept, fade)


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


class _Pace(NamedTuple):
    """In the user's units."""

    fade: float
    cap: float


def _pace(canonical: Canonical, control: str, stock: str) -> _Pace:
    """If a tiny stock x grows at the rate r, and a share of it is worth as x^a, the flow fades at (δ - a r)/(1 - a).

    That sets only how far ahead the solver looks. The checks measure what is left from the path itself.
    """
    model, discount = model_of(canonical.problem), canonical.discount
    i, j = model.x_names.index(stock), model.u_names.index(control)
    y = canonical.y(canonical.initial + np.outer([_TINY_STOCK, _TINY_STOCK + 1], np.eye(canonical.n)[i]))
    controls = np.where(np.arange(canonical.m) == j, _LEVELS[:, None], canonical.level(0.5))
    speed = canonical.at(0.0, y[0], canonical.w(controls)).velocity[:, i]
    growth, worth = speed[0], canonical.at(0.0, y, canonical.w(canonical.level(0.5))).switching[:, j]
    power = np.log(worth[1] / worth[0])
    fade = (discount - power * growth) / (1 - power)
    fade = fade if power < 1 and fade > 0 else discount
    heavy = _LEVELS[growth - speed > _FASTEST * max(fade, discount, abs(growth))]
    cap = heavy[0] if heavy.size else _FASTEST
    return _Pace(float(fade * canonical.units.rate), float(cap * canonical.units.effort[j]))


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
    return replace(
        best,
        path=path,
        problem=problem,
        _solution=solution,
        plan=plan_of(problem, solution, path)[: len(best.plan)],
        steady_state=best.steady_state and _restored(problem, shares.scaled, best.steady_state),
        candidates=tuple(_restored(problem, shares.scaled, state) for state in best.candidates),
        runners_up=(),
        cross_check=None,
    )
