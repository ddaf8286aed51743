"""A stock that is eaten down for ever, as a cake is when the first bite is priceless.

The catch then falls without end, and nothing comes to rest. Its share of the stock does, so the problem is solved with
that share as the control, and the answer is put back in the user's terms.
"""

import re
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.optimum import Optimum, Path, Solved
from bioecon.control.plan import plan_of
from bioecon.control.trajectory import rule
from bioecon.core.kernel import Array
from bioecon.core.result import unnamed
from bioecon.ecology.laws import Control, polynomial
from bioecon.economics.stationary import stationary_states
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, document_of, dotted, entries, model_of, numbers_of, source_of, structure

_FIT = rule(5, "legendre")
_FASTEST = 15
"""The largest share, in natural units. With no bound, emptying the stock late in a window is a local optimum."""
_TABLES = ("species", "states", "fleets", "constraints", "economics")

Eaten = dict[str, str]
"""By control, the stock that it draws down."""
T = TypeVar("T", Path, SteadyState)


def eaten_for_ever(canonical: Canonical) -> Eaten:
    """The controls that can never stop drawing on an exhaustible stock, if there is nowhere for that to rest."""
    problem, model = canonical.problem, model_of(canonical.problem)
    unprotected = canonical.units.exhaustible & (numbers_of(problem).minimum == 0) & (numbers_of(problem).initial > 0)
    draws = canonical.units.moves & unprotected[:, None] & canonical.essential & (canonical.lower == 0)
    if not (canonical.endless and draws.any() and model.autonomous) or draws.sum(axis=0).max() > 1:
        return {}
    if any(not state.objections for state in stationary_states(problem, np.outer([0, 3], canonical.units.stock))):
        return {}
    return {model.u_names[j]: model.x_names[i] for i, j in np.argwhere(draws)}


def in_shares(problem: Problem, eaten: Eaten) -> Problem:
    """The problem in which each such control is scaled by what is left of its stock, and has only a distant bound."""
    data, document = problem.to_dict(), document_of(problem)
    data = {key: table for key, table in data.items() if key not in ("policies", "uncertainty")}
    values = {place: value for table in _TABLES for place, value in entries(getattr(document, table), (table,))}
    changes: dict[str, str | float] = {}
    for name, stock in eaten.items():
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
        unit = structure(problem).effort[model_of(problem).u_names.index(name)]
        changes[f"fleets.{name}.max_effort" if fleet else f"controls.{name}.max"] = float(_FASTEST * unit)
    return Problem.from_dict(data, source_of(problem)).vary(changes)


def _initial(problem: Problem, stock: str) -> float:
    return float(numbers_of(problem).initial[model_of(problem).x_names.index(stock)])


def _restored(problem: Problem, eaten: Eaten, found: T) -> T:
    left = {name: found.stock[stock] / _initial(problem, stock) for name, stock in eaten.items()}
    effort = {name: value * left.get(name, 1) for name, value in found.effort.items()}
    switching = {name: value / np.maximum(left.get(name, 1), 1e-300) for name, value in found.switching.items()}
    return replace(found, effort=effort, switching=switching)


@dataclass(frozen=True, eq=False)
class InShares:
    """A solution of `in_shares`, read as one of the user's problem."""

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


def in_users_terms(problem: Problem, eaten: Eaten, best: Optimum) -> Optimum | None:
    """The optimum of `in_shares` as that of the problem, or None if either one's upper bounds get in the way."""
    solution = InShares(best._solution, best.problem, eaten, best.path.time)
    path = _restored(problem, eaten, best.path)
    capped = any(arc.kind == "max" for name in eaten for arc in best.arcs[name])
    if capped or np.any(unnamed(path.effort) > numbers_of(problem).upper):
        return None
    # That the path never rests, and the stock gets very low, is the whole point here.
    expected = ("By time ", *(f"This harvest drives {stock} " for stock in eaten.values()))
    fates = [f"{stock} is drawn down for ever, and never quite runs out." for stock in dict.fromkeys(eaten.values())]
    return replace(
        best,
        warnings=(*(warning for warning in best.warnings if not warning.startswith(expected)), *fates),
        path=path,
        problem=problem,
        _solution=solution,
        plan=plan_of(problem, solution, path),
        steady_state=best.steady_state and _restored(problem, eaten, best.steady_state),
        candidates=tuple(_restored(problem, eaten, state) for state in best.candidates),
        runners_up=(),
        cross_check=None,
    )
