"""What each fleet or control should do and when, and what each constraint costs."""

import math

import numpy as np

from bioecon.control.optimum import Arc, Optimum
from bioecon.core.kernel import Array
from bioecon.presentation.document import Block, Numeral, Table, number
from bioecon.presentation.optimum import steps
from bioecon.presentation.units import Units
from bioecon.problem import document_of, numbers_of

_MOST_ARCS = 12
_MOST_TURNS = 3
_VISIBLE = 0.02
"""A rise or fall within an arc is told if it is this share of the arc's largest effort."""


def schedule(best: Optimum) -> list[Block]:
    units, rows = Units(best.problem), []
    for name, arcs in best.arcs.items():
        for index, arc in enumerate(arcs[:_MOST_ARCS]):
            end = units.date(arc.end) if math.isfinite(arc.end) else "for ever"
            rows.append([name if index == 0 else "", Numeral(units.date(arc.start)), end, advice(best, name, arc)])
        if len(arcs) > _MOST_ARCS:
            start = Numeral(units.date(arcs[_MOST_ARCS].start))
            rows.append(["", start, "", f"{len(arcs) - _MOST_ARCS} more arcs: see --json or --csv"])
    heading = "control" if best.problem.controls else "fleet"
    return [
        Table([heading, "from", "until", "what to do"], rows),
        steps.rhythm(best),
        *_constraints(best),
    ]


def advice(best: Optimum, name: str, arc: Arc) -> str:
    effort = best.path.effort[name][(best.path.time >= arc.start) & (best.path.time < arc.end)]
    if arc.kind == "closed" or not effort.size:
        return "stay closed" if arc.kind == "closed" else arc.kind
    fleet, numbers, j = name in best.problem.fleets, numbers_of(best.problem), list(best.arcs).index(name)
    if arc.kind in ("max", "min"):
        words = {
            "max": ("keep at its most", "fish at capacity"),
            "min": ("keep at its least", "fish at the least effort"),
        }
        bound = (numbers.upper if arc.kind == "max" else numbers.lower)[j]
        return f"{words[arc.kind][fleet]} ({Units(best.problem).amount(bound, 'effort', name)})"
    course = _course(effort, bool(best.period) and math.isinf(arc.end))
    if arc.floor:
        return f"hold {arc.floor} on its floor, effort {course}"
    if arc.constraint:
        return f"just meet {arc.constraint}, {course}"
    limited = math.isfinite(numbers.upper[j])
    return f"{('fish below capacity' if limited else 'fish') if fleet else 'adjust'} ({arc.kind}), {course}"


def _course(effort: Array, repeats: bool) -> str:
    """How an effort moves over an arc: where it begins and ends, and any peak or dip between."""
    size = np.abs(effort).max()

    def level(value: float) -> str:
        return number(value if abs(value) > 1e-4 * size else 0.0, 4)

    if np.ptp(effort) < 1e-3 * size and level(effort[0]) == level(effort[-1]):
        return f"steady at {level(effort[0])}"
    turns = _turns(effort, _VISIBLE * size)
    if repeats or len(turns) > _MOST_TURNS:
        ending = "" if repeats else f", ending at {level(effort[-1])}"
        return f"swinging between {level(effort.min())} and {level(effort.max())}{ending}"
    between = "".join(
        f" {'up' if new > old else 'down'} to {level(new)}," for old, new in zip([effort[0], *turns], turns)
    )
    return f"from {level(effort[0])}{between}{' then' if turns else ''} to {level(effort[-1])}"


def _turns(values: Array, least: float) -> list[float]:
    """The peaks and dips that stand out by `least` on both sides."""
    turns, direction, extreme = [], 0, float(values[0])
    for value in values.tolist():
        if (value - extreme) * direction > 0:
            extreme = value
        elif abs(value - extreme) > least:
            turns += [extreme] if direction else []
            direction, extreme = 1 if value > extreme else -1, value
    return turns


def _constraints(best: Optimum) -> list[Block]:
    if not best.constraints:
        return []
    rules = document_of(best.problem).constraints
    rows = [
        [cost.name, rule.always or rule.final or rule.total, cost.binding, cost.shadow_cost]
        for cost, rule in zip(best.constraints, rules.values())
    ]
    return [
        Table(["constraint", "rule", "binds", Units(best.problem).label("shadow cost", "money")], rows),
        "A shadow cost is the present value lost for each unit that a constraint is tightened or, in an equality, "
        "that its right side is raised.",
    ]
