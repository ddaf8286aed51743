"""Policies that users write: in the problem file, or as Python functions."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from bioecon.core.errors import InputError
from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.laws import Control, Law, fixed_law, not_negative
from bioecon.policies.trial import Trial
from bioecon.policies.tuning import maximize, spread_points
from bioecon.problem import TINY, Model, Policy, column, refusal, require_known

Rule = Callable[..., Mapping[str, float]]
"""(t, stock by species, any tuned parameters by keyword) -> effort by fleet."""


@functools.lru_cache(maxsize=64)
def _law(model: Model, text: str) -> tuple[Law, Kernel]:
    """The law of a policy table, given as JSON, and its moratorium as a function of the numbers.

    The settings are a switch and the rule's own copy of the problem's numbers, so that it keeps its nominal design
    when the real ones are drawn at random.
    """
    policy = Policy.model_validate_json(text)
    is_open, nominal = ca.SX.sym("open"), ca.SX.sym("nominal", model.p.numel())

    def design(value: float | str | ca.SX) -> ca.SX:
        return ca.substitute(value if isinstance(value, ca.SX) else model.expression(value), model.p, nominal)

    efforts = []
    for j, name in enumerate(model.fleets):
        if name in policy.quota:
            effort = _effort_for(model, j, not_negative(design(policy.quota[name])))
        elif stick := policy.hockey_stick.get(name):
            limit, trigger = design(stick.limit), design(stick.trigger)
            ramp = (model.symbols[stick.stock] - limit) / ca.fmax(trigger - limit, 1e-3 * limit + TINY)
            effort = design(stick.effort) * ca.fmin(ca.fmax(ramp, 0), 1)
        else:
            effort = design(policy.effort.get(name, model.effort[j]))
        efforts.append(is_open * ca.if_else(effort > model.upper[j], model.upper[j], not_negative(effort)))
    return Law(model, ca.vertcat(is_open, nominal), column(efforts)), Kernel([nominal], [design(policy.moratorium)])


def _effort_for(model: Model, fleet: int, quota: ca.SX) -> ca.SX:
    """The effort, up to capacity, at which a fleet's catch of all species meets a quota."""
    own, capacity = model.u[fleet], model.upper[fleet]
    catch = ca.dot(model.catchability[:, fleet], model.x) * own + TINY
    if not ca.depends_on(model.catchability[:, fleet], own):
        return quota / (ca.substitute(catch, own, 1))
    # Newton's method on the logarithms, in which a saturating catch is nearly straight.
    elasticity = ca.fmax(ca.gradient(catch, own) * own / catch, 0.05)
    effort, better = capacity, ca.fmin(own * ca.fmax((quota / catch) ** (1 / elasticity), 0.02), capacity)
    for _ in range(12):
        effort = ca.substitute(better, own, effort)
    return effort * (quota > 0)


def from_table(trial: Trial, policy: Policy) -> tuple[Control, dict[str, float]]:
    """The policy's control, and the values of any parameters that it asked to have tuned."""
    law, moratorium = _law(trial.model, policy.model_dump_json(exclude={"tune"}))
    places = [trial.model.keys.index(f"parameters.{name}") for name in policy.tune]

    def control(values: Array) -> Control:
        numbers = trial.numbers.p.copy()
        numbers[places] = values
        table, wait = np.column_stack([[0, 1], [numbers, numbers]]), moratorium(numbers)[0].item()
        return Control(law, table, np.array([0, wait])) if wait > 0 else Control(law, table[1:])

    ranges = {name: [trial.model.evaluate(x, trial.numbers.p) for x in pair] for name, pair in policy.tune.items()}
    return _tuned(trial, control, ranges, trial.numbers.p[places])


def from_function(trial: Trial, name: str, rule: Rule, tune: Mapping[str, Any]) -> tuple[Control, dict[str, float]]:
    problem, numbers = trial.problem, trial.numbers

    def control(values: Array) -> Control:
        def efforts(t: float, stock: Array) -> Array:
            if stock.ndim > 1:
                return np.array([efforts(t, row) for row in stock])
            chosen = rule(t, dict(zip(problem.species, stock.tolist())), **dict(zip(tune, values.tolist())))
            if not isinstance(chosen, Mapping):
                raise InputError(
                    f"policy {name}: it must return efforts by fleet, such as {{'{problem.fleets[0]}': 1}}."
                )
            require_known(f"policy {name}", chosen, problem.fleets, "fleet")
            effort = np.array(
                [chosen.get(fleet, today) for fleet, today in zip(problem.fleets, numbers.effort)], dtype=float
            )
            if np.isnan(effort).any() and np.isfinite(stock).all():
                raise InputError(f"policy {name}: its effort at time {t:.6g} is not a number.")
            return np.clip(effort, 0, numbers.upper)

        return Control(fixed_law(trial.model), numbers.effort[None], callback=efforts)

    return _tuned(trial, control, tune, None)


def _tuned(
    trial: Trial, control: Callable[[Array], Control], ranges: Mapping[str, Any], given: Array | None
) -> tuple[Control, dict[str, float]]:
    if not ranges:
        return control(np.zeros(0)), {}
    for name, pair in ranges.items():
        if np.shape(pair) != (2,) or not -np.inf < pair[0] < pair[1] < np.inf:
            raise refusal(trial.problem, f"tune.{name}: give a range as [low, high], with low below high.")
    low, high = np.array(list(ranges.values()), dtype=float).T
    points = spread_points(len(low))
    if given is not None:
        points = np.vstack([points, np.clip((given - low) / (high - low), 0, 1)])
    best = maximize(lambda share: trial.quick_value(control(low + share * (high - low))), points, np.ones(len(low)))
    values = low + best * (high - low)
    return control(values), dict(zip(ranges, values.tolist()))
