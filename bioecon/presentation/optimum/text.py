"""The optimal harvest as advice: its value, its long run and its evidence."""

import math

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
    units, names, cross = Units(best.problem), list(state.stock), best.cross_check
    finite = math.isfinite(numbers_of(best.problem).horizon)
    header = [
        "name" if best.problem.states else "species",
        units.label("stock", "stock", *names),
        units.label("catch", "catch"),
    ]
    stocks = [[name, state.stock[name], state.catch.get(name), state.shadow_price[name]] for name in names]
    efforts = [
        [name, kind, state.effort[name], *([cross.collocation[name]] if cross else [])]
        for name, kind in state.regime.items()
    ]
    costs = {f"the floor on {name}": cost for name, cost in state.floor_cost.items()} | (state.constraint_cost or {})
    return [
        Heading("The optimal steady state, if there were no horizon" if finite else "In the long run"),
        Table([*header, units.label("shadow price", "price", *names)], stocks),
        Table(
            [
                "control" if best.problem.controls else "fleet",
                "regime",
                units.label("analytic effort", "effort", *state.effort),
                *([f"by {steps.direct_method(best)}"] if cross else []),
            ],
            efforts,
        ),
        sentences(
            f"The efforts by {steps.direct_method(best)} are those at {units.when(cross.time)}, where it was free to "
            "choose them"
            f"{'' if cross.settled else ', and its stocks had not yet come to rest'}."
            if cross
            else "",
            f"Rent is {units.amount(state.rent, 'money')} per {units.of('time').removesuffix('s') or 'unit of time'}."
            if best.problem.fleets
            else "",
            steps.shadow_prices(best),
            *(f"Each unit of {name} costs {number(cost)} per unit of time." for name, cost in costs.items()),
        ),
    ]


def evidence(best: Optimum) -> list[Block]:
    rows = [
        ["ok" if check.passed else "FAILED", f"{check.residual:.0e}", f"{check.tolerance:.0e}", check.meaning]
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
