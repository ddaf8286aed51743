"""Each binding constraint's shadow cost, confirmed by solving again with its level moved a little.

A multiplier is the slope of the value only if it is unique. It is not where a constraint repeats a bound or another
constraint, or where the value has a kink, and a solver then returns any number between the two one-sided slopes.

After a move h, the multiplier μ is that of a point beside the kink, and the value has fallen by s·h. If the value is
smooth between the two, μ and s nearly agree, and the slope where the move began is 2s - μ.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from bioecon.control.discrete.nearby import NearbyDecisions
from bioecon.control.discrete.solution import Decisions
from bioecon.control.optimum import ConstraintCost, Moved, Nearby, Optimum, solution_of
from bioecon.control.request import Request
from bioecon.control.search.dwindling import InShares
from bioecon.control.search.nearby import NearbyPath
from bioecon.control.solution import Solution
from bioecon.control.tallies import unused_names
from bioecon.core.clock import Clock, OutOfTime
from bioecon.core.errors import InputError, SolverError
from bioecon.problem import Problem, model_of, source_of, split_relation

_MOVES = (1e-3, 2e-5)
"""In a constraint's natural unit. The second tells a kink, or the edge of reach, from one that is only near."""
_AGREEMENT = 1e-3
"""The share by which two figures for one slope may differ."""
_NEGLIGIBLE = 1e-7
"""A cost below this share of the value, for a whole natural unit, is none."""
_CURVED = 0.1
"""The error of 2s - μ, as a share of μ - s."""
_SMOOTH = 0.03
"""If μ and s differ by more than this share, the value bends too sharply for its slope to be read."""


class _Probe(NamedTuple):
    """A problem's optimal value, and the cost of its constraint k that is to be confirmed."""

    problem: Problem
    value: float
    k: int
    cost: ConstraintCost
    nearby: Nearby
    clock: Clock


class _Slope(NamedTuple):
    rate: float | None
    """None if it could not be read."""
    reached: bool
    """Whether any schedule was found on this side."""


def with_confirmed_costs(best: Optimum, request: Request) -> Optimum:
    """The optimum with a one-sided rate for each multiplier that is not one, and a warning where that falls short."""
    binding = [cost.name for cost in best.constraints if cost.binding]
    if not binding:
        return best
    if not best.verified:
        doubts = (_doubt(name, "only those of a verified answer are confirmed.") for name in binding)
        return replace(best, warnings=(*best.warnings, *doubts))
    problem, solution = best.problem, solution_of(best)
    if isinstance(solution, InShares):
        problem, solution = solution.shares, solution.solved
    nearby: Nearby
    if isinstance(solution, Decisions):
        nearby, multipliers = NearbyDecisions(problem, solution, request), best.constraints
    else:
        assert isinstance(solution, Solution)
        nearby, multipliers = NearbyPath(problem, solution, request), solution.constraint_costs(problem)
    costs, warnings = {cost.name: cost for cost in best.constraints}, list(best.warnings)
    # A stock that is eaten for ever binds only in the limit. Its cost is no multiplier, and is left as it is.
    for k, cost in enumerate(multipliers):
        if cost.binding and cost.name in binding:
            probe = _Probe(problem, best.present_value, k, costs[cost.name], nearby, request.clock)
            costs[cost.name], warning = _confirmed(probe)
            warnings += [warning] if warning else []
    return replace(best, constraints=tuple(costs.values()), warnings=tuple(warnings))


def _confirmed(probe: _Probe) -> tuple[ConstraintCost, str]:
    cost = probe.cost
    try:
        tighter = _slope(probe, 1)
        looser = None if tighter.reached else _slope(probe, -1).rate
    except OutOfTime:
        return cost, _doubt(cost.name, "time ran out before it was confirmed. Raise the time limit.")
    if tighter.rate is not None:
        return replace(cost, shadow_cost=tighter.rate), ""
    equality = model_of(probe.problem).constraints[probe.k].relation == "=="
    forth, back = ("its right side raised", "that side is lowered") if equality else ("it tightened", "it is loosened")
    if looser is not None:
        return replace(cost, shadow_cost=looser), (
            f"The shadow cost of constraints.{cost.name} is the present value gained for each unit that {back}, "
            f"since no schedule was found with {forth} even slightly."
        )
    why = "solving again" if tighter.reached else f"no schedule was found with {forth}, and solving again"
    return (
        cost,
        _doubt(cost.name, f"{why} at a nearby level gave no steady rate. Compare present values instead."),
    )


def _doubt(name: str, reason: str) -> str:
    return f"The shadow cost of constraints.{name} is not to be relied on: {reason}"


def _slope(probe: _Probe, side: int) -> _Slope:
    """The cost of tightening, measured on one side. It is the multiplier itself if any move bears that out."""
    k, nearby = probe.k, probe.nearby
    stated, unit = probe.cost.shadow_cost, nearby.unit(k)
    negligible, rate, reached = _NEGLIGIBLE * nearby.worth / unit, None, False
    before: tuple[float, float] | None = None
    for move, found in _trials(probe, side * unit):
        reached = True
        if not found.sound:
            continue
        secant, multiplier = (probe.value - found.value) / move, found.costs[k].shadow_cost
        bend, start = abs(multiplier - secant), 2 * secant - multiplier
        noise = found.accuracy * nearby.worth / abs(move)
        allowed = max(_AGREEMENT, found.accuracy**0.5) * abs(stated) + negligible
        if abs(start - stated) <= allowed + _CURVED * bend or (bend <= noise and abs(multiplier - stated) <= allowed):
            return _Slope(stated, True)
        smooth = _SMOOTH * abs(multiplier) + negligible
        rate = start if bend <= smooth else None
        if before and abs(before[1] - multiplier) <= smooth and bend <= smooth + noise:
            # Over so small a move, two multipliers say more than a difference of values.
            rate = multiplier - move * (before[1] - multiplier) / (before[0] - move)
        before = move, multiplier
    return _Slope(rate, reached)


def _trials(probe: _Probe, unit: float) -> Iterator[tuple[float, Moved]]:
    """Each move for which a schedule is found."""
    for share in _MOVES:
        probe.clock.stage = "Confirming the shadow costs"
        probe.clock.tick()
        try:
            found = probe.nearby.solve(_tightened(probe.problem, probe.k, share * unit))
        except (InputError, SolverError):
            found = None
        # Solvers that run out of time return what they have.
        probe.clock.tick()
        if found:
            yield share * unit, found


def _tightened(problem: Problem, k: int, move: float) -> Problem:
    """Every constraint gains a parameter, so that all moves share one model and its compiled functions."""
    data = {key: table for key, table in problem.to_dict().items() if key not in ("policies", "uncertainty")}
    for index, (rule, name) in enumerate(zip(model_of(problem).constraints, unused_names(problem, "tightening"))):
        table = data["constraints"][rule.name]
        left, relation, right = split_relation(table[rule.kind])
        table[rule.kind] = f"{left} {relation} ({right}) {'-' if relation == '<=' else '+'} {name}"
        data.setdefault("parameters", {})[name] = move if index == k else 0.0
    return Problem.from_dict(data, source_of(problem))
