"""Why direct collocation found nothing, in the user's terms: above all, which constraint cannot be met.

A constraint's shortfall is the least amount by which it must be relaxed. It is the optimum of an elastic problem: one
more state, which can only rise, is added to the constraint's slack, and its final size is minimized.
"""

import contextlib
import functools
import itertools
import math
from typing import Any, NoReturn

import numpy as np

from bioecon.control.canonical import COARSE, Canonical
from bioecon.control.direct import mesh
from bioecon.control.direct.guess import guess_constant, polyline
from bioecon.control.direct.program import Stalled, solve_direct
from bioecon.control.direct.refine import finer, solve_resolved
from bioecon.control.safe_side import safely
from bioecon.control.search.judge import Judge
from bioecon.control.tallies import unused_names
from bioecon.control.trajectory import Trajectory
from bioecon.core.clock import Clock, OutOfTime
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.economics.at_rest import lasting_shortfall
from bioecon.problem import Problem, model_of, numbers_of, refusal, split_relation, structure

_UNMET = 1e-5
"""The shortfall, in natural units, above which a constraint cannot be met."""
_ACCURACY = 1e-5
_MOST_EDGES = 200
_LATEST = 20
"""How many times later than asked a date is looked for."""
_SCANNED, _SCANS_A_PERIOD = 24, 8
"""Where t may make a later horizon the harder, so many earlier ones are tried, and more to cover each period."""
_ALONE = " with other constraints dropped"


def explain_failure(judge: Judge, statuses: list[str]) -> NoReturn:
    require_feasible(judge)
    problem = judge.canonical.problem
    model = model_of(problem)
    demands = [f"fleets.{name}.min_effort" for name, least in zip(model.fleets, numbers_of(problem).lower) if least > 0]
    demands += [f"constraints.{rule.name}" for rule in model.constraints]
    if demands and "Infeasible" in statuses[-1]:
        raise SolverError(f"No schedule was found that keeps to {' and '.join(demands)}. Try asking for less there.")
    raise SolverError(
        f"The solver found no optimum from any start (IPOPT: {statuses[-1]}). A stock or the value may grow without "
        "bound, or an expression may be undefined on the way. Try `simulate` to see what the stocks do."
    )


def require_feasible(judge: Judge) -> None:
    """Refuse the first floor or constraint that cannot be met, alone or else with those before it."""
    elastic = _Elastic(judge.canonical.problem, judge.request.clock)
    names = list(elastic.rules)
    trials = [(name, list[str]()) for name in names] + [(name, names[:k]) for k, name in enumerate(names) if k]
    for name, kept in trials:
        if (shortfall := elastic.shortfall(name, kept)) > _UNMET:
            raise elastic.refusal(name, kept, shortfall)


def require_sound_start(canonical: Canonical, clock: Clock) -> None:
    """Refuse a floor or constraint on the states that is already broken at time 0."""
    problem = canonical.problem
    if not canonical.rules:
        return
    slack = canonical.at(0.0, canonical.y(canonical.initial), canonical.w(canonical.level(0))).slack
    shortfall = canonical.shortfall(slack)
    for k in np.flatnonzero(canonical.applies(0.0) & (canonical.equations.order > 0) & (shortfall > 1e-9)):
        elastic, model, numbers = _Elastic(problem, clock), model_of(problem), numbers_of(problem)
        if k < len(model.floored):
            i = model.floored[k]
            name, floor = model.x_names[i], numbers.minimum[i]
            date, alone = elastic.earliest(f"species.{name}.minimum")
            advice = (
                f'Lower it, or rebuild by a date: [constraints.rebuilt] with always = "{name} >= {floor:g}" and from = '
            )
            remedy = f"{advice}{date}, the earliest that can be met{alone}." if date else "Lower it."
            raise refusal(
                problem,
                f"species.{name}.minimum: {name} starts at {numbers.initial[i]:g}, below its floor of {floor:g}, so "
                f"the floor cannot be held. {remedy}",
            )
        place = f"constraints.{model.constraints[k - len(model.floored)].name}"
        date, alone = elastic.earliest(place)
        advice = f"The earliest date from which it can be met{alone} is {date}: give that as 'from'."
        raise refusal(
            problem, f"{place}: it cannot be met, as it is broken at the start. {advice if date else 'Relax it.'}"
        )


class _Elastic:
    def __init__(self, problem: Problem, clock: Clock) -> None:
        model, numbers, units = model_of(problem), numbers_of(problem), structure(problem)
        self.problem, self.clock, self.units, self.horizon = problem, clock, units, numbers.horizon
        self.rules: dict[str, dict[str, Any]] = {}
        """By place in the file, each floor and constraint as a table of the latter."""
        self.sizes: dict[str, float] = {}
        for name, floor, unit in zip(model.species, numbers.minimum, units.stock):
            if floor > 0:
                self.rules[f"species.{name}.minimum"] = {"always": f"{name} >= {float(floor)!r}"}
                self.sizes[f"species.{name}.minimum"] = float(unit)
        tables = problem.to_dict().get("constraints", {})
        for rule, since, until, unit in zip(model.constraints, numbers.since, numbers.until, units.slack):
            dates = {"from": float(since), **({"until": float(until)} if until < np.inf else {})}
            self.rules[f"constraints.{rule.name}"] = tables[rule.name] | (dates if rule.kind == "always" else {})
            self.sizes[f"constraints.{rule.name}"] = float(unit)
        self.reach = mesh.WINDOW / numbers.discount if numbers.discount else math.inf
        self.period = numbers.period

    def shortfall(self, place: str, kept: list[str], date: float | None = None) -> float:
        """In natural units; negative if there is room to spare from a `date`, and nan if the solver fails."""
        self.clock.stage = f"Trying to meet {place}"
        canonical = Canonical(self._problem(place, kept, date), rounding=COARSE / 10)
        edges = mesh.window_mesh(canonical)
        try:
            path = solve_resolved(canonical, edges, _feasible_guess(canonical, edges), self.clock)
        except Stalled:
            return math.nan
        # Much of this path is free to be anything, so a full refinement would never end.
        with contextlib.suppress(Stalled):
            edges = finer(canonical, path, _ACCURACY)[0]
            path = solve_direct(canonical, edges, path, self.clock, warm=True) if len(edges) < _MOST_EDGES else path
        return float(canonical.frame.stock(path.end()[1][: canonical.n])[-1])

    def _problem(self, place: str, kept: list[str], date: float | None) -> Problem:
        give, push = (next(unused_names(self.problem, stem)) for stem in ("give", "push"))
        data, rule = self.problem.to_dict(), dict(self.rules[place])
        kind = "always" if "always" in rule else "final"
        left, relation, right = split_relation(rule[kind])
        rule |= {"from": date} if date is not None and kind == "always" else {}
        if kind == "always":
            # The added state needs a moment in which to rise.
            rule["from"] = max(rule.get("from", 0), 1e-6 / self.units.rate)
        sides = {">=": [(left, right)], "<=": [(right, left)], "==": [(left, right), (right, left)]}[relation]
        rules = [rule | {kind: f"({high}) + {self.sizes[place]!r} * {give} >= {low}"} for high, low in sides]
        rules += [self.rules[name] for name in kept]
        horizon = date if date is not None and kind == "final" else self._window(rules)

        # Only a slight cost of the controls is left, which keeps those that do not matter from drifting.
        slight, names = 1e-9 / horizon, model_of(self.problem).u_names
        for species in data.get("species", {}).values():
            for key in ("price", "utility", "minimum"):
                species.pop(key, None)
        for fleet, unit in zip(data.get("fleets", {}).values(), self.units.effort.tolist()):
            fleet["cost"] = f"{slight / unit**2!r} * effort"
        costs = [
            f"({name}/{unit!r})^2"
            for name, unit in zip(names, self.units.effort.tolist())
            if name in self.problem.controls
        ]
        data["economics"] = {
            "discount": 0,
            "horizon": horizon,
            "terminal": f"-{give}",
            "benefit": f"-{slight!r} * ({' + '.join(['0', *costs])})",
        }
        data["constraints"] = {f"rule{k}": rule for k, rule in enumerate(rules)}
        # Only the search for a date needs to know of room to spare, and only then is there time to rise from it.
        data.setdefault("states", {})[give] = {"initial": 0 if date is None else -1, "rate": push}
        data.setdefault("controls", {})[push] = {"min": 0}
        return Problem.from_dict({key: table for key, table in data.items() if key not in ("policies", "uncertainty")})

    def _window(self, rules: list[dict[str, Any]]) -> float:
        last = max(float(rule.get(key, 0)) for rule in rules for key in ("from", "until"))
        span = min(self.reach, 30 / self.units.rate + 4 * self.period) if self.period else self.reach
        return self.horizon if math.isfinite(self.horizon) else last + span

    def others(self, place: str) -> list[str]:
        return [name for name in self.rules if name != place]

    def earliest(self, place: str) -> tuple[str, str]:
        """The first date from which a constraint can be met or, for a final one, the shortest horizon, if one is found.

        With it come the words that qualify it, if the other rules could not be kept as well.
        """
        with contextlib.suppress(OutOfTime):
            if (date := self._earliest(place, self.others(place))) or not self.others(place):
                return date, ""
            return self._earliest(place, []), _ALONE
        return "", ""

    def _earliest(self, place: str, kept: list[str]) -> str:
        from scipy.optimize import brentq

        rule = self.rules[place]
        asked = rule.get("from", 0.0) if "always" in rule else self.horizon
        latest = _LATEST * max(asked, 1 / self.units.rate)
        latest = min(latest, rule.get("until", math.inf), self.horizon if "always" in rule else math.inf)

        @functools.cache
        def missing(date: float) -> float:
            return self.shortfall(place, kept, date) - _UNMET / 10

        soonest = asked or min(1 / self.units.rate, latest)
        while not asked and missing(soonest) < 0 and soonest > 1e-4 * latest:
            soonest /= 3
        while soonest < latest and missing(min(2 * soonest, latest)) > 0:
            soonest *= 2
        latest = min(2 * soonest, latest)
        if "final" in rule and not model_of(self.problem).autonomous:
            count = max(_SCANNED, math.ceil(_SCANS_A_PERIOD * (latest - asked) / (self.period or math.inf)))
            spans = itertools.pairwise(np.linspace(asked, latest, count + 1).tolist())
            soonest, latest = next((span for span in spans if missing(span[1]) < 0), (soonest, latest))
        if not (soonest < latest and missing(latest) < 0 < missing(soonest)):
            return ""
        try:
            return safely(brentq(missing, soonest, latest, rtol=5e-5), upward=True)
        except (ValueError, RuntimeError):
            return ""

    def refusal(self, place: str, kept: list[str], shortfall: float) -> Exception:
        alone = ""
        if kept != self.others(place):
            with_all = self.shortfall(place, self.others(place))
            shortfall, alone = (shortfall, _ALONE) if math.isnan(with_all) else (with_all, "")
        rule, amount = self.rules[place], shortfall * self.sizes[place]
        amount, for_a_while = lasting_shortfall(self.problem, place, kept if alone else self.others(place), amount)
        alone += f" until time {self._window([rule]):.4g}" if for_a_while else ""
        _, relation, right = split_relation(rule.get("always") or rule["final"])
        together = f" together with {' and '.join(kept)}" if kept else ""
        try:
            limit = model_of(self.problem).evaluate(right, numbers_of(self.problem).p)
        except (RuntimeError, KeyError):
            limit = math.nan
        if math.isnan(limit) or relation == "==":
            level = f"At best it is missed by {safely(amount, upward=True)}{alone}."
        else:
            nearest = safely(limit - amount, upward=False) if relation == ">=" else safely(limit + amount, upward=True)
            level = f"The nearest level that can be met{alone} is {nearest}."
        if place.startswith("species."):
            return refusal(self.problem, f"{place}: the floor cannot be held{together}. {level} Lower the floor.")
        date, alone = self.earliest(place) if rule.get("from") or "final" in rule else ("", "")
        when = "The earliest date from which" if "always" in rule else "The shortest horizon found with which"
        dated = f" {when} it can be met as it stands{alone} is {date}." if date else ""
        return refusal(self.problem, f"{place}: no schedule was found that meets it{together}. {level}{dated}")


def _feasible_guess(canonical: Canonical, edges: Array) -> Trajectory:
    """The path with no harvest, on which the added state rises ahead of the need for it."""
    idle = canonical.level(0)
    z = guess_constant(canonical, edges, 0.0).at(edges)[0][:, : canonical.n]
    slack, eased = (
        canonical.at(edges, canonical.y(z + rise * np.eye(canonical.n)[-1]), canonical.w(idle)).slack for rise in (0, 1)
    )
    need = np.where(canonical.applies(edges) & (eased > slack), -slack / (eased - slack), 0).max(axis=1, initial=0)
    z[1:, -1] += np.maximum.accumulate(np.nan_to_num(np.maximum(need, np.roll(need, -1))))[1:]
    controls = np.tile(idle, (len(edges) - 1, 1))
    speed = canonical.at(0.0, canonical.y(z[0]), canonical.w(np.eye(canonical.m)[-1])).velocity[canonical.n - 1]
    controls[:, -1] = np.diff(z[:, -1]) / np.diff(edges) / speed
    return polyline(canonical, edges, z, controls)
