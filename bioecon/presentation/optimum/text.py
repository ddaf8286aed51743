"""The optimal harvest as advice: its value, its long run and its evidence."""

import math
from typing import Any

from bioecon.control.optimize import SEARCHED_AT_MOST
from bioecon.control.optimum import Optimum
from bioecon.economics.steady_state import SteadyState
from bioecon.presentation.document import Block, Caution, Heading, Table, number, sentences, title
from bioecon.presentation.optimum import steps
from bioecon.presentation.optimum.arcs import schedule
from bioecon.presentation.optimum.years import plan
from bioecon.presentation.units import Units
from bioecon.problem import model_of, numbers_of

_MOST_NAMES = 3
"""A plan with more stocks or efforts than this is shown only in the JSON and the report."""


def summary(best: Optimum) -> list[Block]:
    narrow = max(len(best.path.stock), len(best.path.effort)) <= _MOST_NAMES
    return [
        title("Optimal harvest", best.problem),
        *headline(best),
        *schedule(best),
        *(plan(best, brief=True) if narrow else []),
        *long_run(best),
        *evidence(best),
    ]


def headline(best: Optimum) -> list[Block]:
    numbers, units = numbers_of(best.problem), Units(best.problem)
    word = units.of("time").removesuffix("s") + "s" if len(units.of("time")) > 3 else "units of time"
    span = f"over {number(numbers.horizon)} {word}" if math.isfinite(numbers.horizon) else "for ever"
    value = units.amount(best.present_value, "money", digits=8)
    verdict = "NOT VERIFIED" if not best.verified else f"Verified as a {best.scope} optimum"
    return [
        f"Present value: {value} ({steps.discounting(best)}, {span}). {verdict}.",
        steps.cost_of_holding(best),
        *map(Caution, best.warnings),
    ]


def _regimes(state: SteadyState | None) -> str:
    if not state:
        return "no steady state"
    stocks = ", ".join(f"{name} {number(value, 4)}" for name, value in list(state.stock.items())[:6])
    return f"{stocks}; {', '.join(f'{fleet} {kind}' for fleet, kind in list(state.regime.items())[:4])}"


def long_run(best: Optimum) -> list[Block]:
    blocks = _steady_state(best, best.steady_state) if best.steady_state else []
    if best.runners_up:
        rows = [
            [number(other.present_value, 8), other.verified, _regimes(other.steady_state)] for other in best.runners_up
        ]
        blocks += [
            Heading("Other local optima, which are worth less"),
            Table(["present value", "verified", "long run"], rows),
        ]
    return blocks


def _steady_state(best: Optimum, state: SteadyState) -> list[Block]:
    problem, units = best.problem, Units(best.problem)
    finite = math.isfinite(numbers_of(problem).horizon)
    costs = {f"the floor on {name}": cost for name, cost in state.floor_cost.items()} | (state.constraint_cost or {})
    rent = f"Rent is {units.amount(state.rent, 'money')} per {units.of('time').removesuffix('s') or 'unit of time'}."
    return [
        Heading("The optimal steady state, if there were no horizon" if finite else "In the long run"),
        _steady_stocks(best, state),
        _steady_efforts(best, state),
        sentences(
            _second_method(best),
            rent * bool(problem.fleets),
            steps.shadow_prices(best),
            *(f"Each unit of {name} costs {number(cost)} per unit of time." for name, cost in costs.items()),
        ),
    ]


def _steady_stocks(best: Optimum, state: SteadyState) -> Table:
    units, names = Units(best.problem), list(state.stock)
    columns: dict[str, list[Any]] = {
        "name" if best.problem.states else "species": names,
        units.label("stock", "stock", *names): [state.stock[name] for name in names],
    }
    if best.problem.fleets:
        columns[units.label("catch", "catch")] = [state.catch.get(name) for name in names]
    columns[units.label("shadow price", "price", *names)] = [state.shadow_price[name] for name in names]
    return Table(list(columns), list(zip(*columns.values())))


def _steady_efforts(best: Optimum, state: SteadyState) -> Table:
    units, names, cross = Units(best.problem), list(state.regime), best.cross_check
    word = "level" if best.problem.controls else "effort"
    columns: dict[str, list[Any]] = {
        "control" if best.problem.controls else "fleet": names,
        "regime": [state.regime[name] for name in names],
        units.label(f"analytic {word}", "effort", *names): [state.effort[name] for name in names],
    }
    if cross and cross.settled:
        columns[f"by {steps.direct_method(best)}"] = [cross.collocation[name] for name in names]
    return Table(list(columns), list(zip(*columns.values())))


def _second_method(best: Optimum) -> str:
    """What the cross-check shows. A path that is still on its way says nothing of the steady state."""
    if not (cross := best.cross_check):
        return ""
    when = Units(best.problem).when(cross.time)
    if cross.settled:
        return f"The last column is from a second method, which was not told the steady state, at {when}."
    return f"A second method, by {steps.direct_method(best)}, was not yet at rest at {when}, so it is not shown."


def evidence(best: Optimum) -> list[Block]:
    rows = [
        ["ok" if check.passed else "FAILED", f"{check.residual + 0.0:.0e}", f"{check.tolerance:.0e}", check.meaning]
        for check in best.checks
    ]
    return [Table(["check", "residual", "tolerance", "that"], rows), _what_was_shown(best)]


def _what_was_shown(best: Optimum) -> str:
    if not best.verified:
        return "A check has failed, so do not rely on this answer."
    if best.scope == "global":
        return "A search of the whole state space found nothing better. That is numerical evidence, and no proof."
    local = "Passing these checks is evidence of a local optimum, not proof that no better one exists."
    if any(check.name == "global_search" for check in best.checks):
        return f"{local} A search of the whole state space found nothing better, but was too coarse to rule it out."
    totals = sum(rule.kind == "total" for rule in model_of(best.problem).constraints)
    if len(best.path.stock) + totals > SEARCHED_AT_MOST:
        return local
    return f"{local} The whole state space was not searched; --scope global tries that."
