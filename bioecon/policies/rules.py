"""Policies that users write: in the problem file, or as Python functions."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from bioecon.core.errors import InputError, SolverError
from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.laws import Control, Law, at_least, not_negative, reacting
from bioecon.policies.trial import Trial
from bioecon.policies.tuning import maximize, spread_points
from bioecon.problem import TINY, Model, Policy, column, refusal, require_known

Rule = Callable[..., Mapping[str, float]]
"""(t, stocks and states by name, any tuned parameters by keyword) -> effort by fleet or control."""

_NEWTON_STEPS, _FLATTEST, _DEEPEST_CUT = 12, 0.05, 0.02
"""For a quota's effort: the steps, the least elasticity of catch assumed, and the least ratio of a step."""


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

    def bounded(j: int, wanted: ca.SX) -> ca.SX:
        return ca.if_else(wanted > model.upper[j], model.upper[j], at_least(wanted, model.lower[j]))

    def stated(j: int, name: str) -> ca.SX:
        if stick := policy.hockey_stick.get(name):
            limit, trigger = design(stick.limit), design(stick.trigger)
            ramp = (design(stick.stock) - limit) / ca.fmax(trigger - limit, 1e-3 * limit + TINY)
            return design(stick.effort) * ca.fmin(ca.fmax(ramp, 0), 1)
        return design(policy.effort.get(name, model.effort[j]))

    controls = column(bounded(j, stated(j, name)) for j, name in enumerate(model.u_names))
    # What a catch needs depends on the other controls, and an escapement on what the other fleets take.
    targets = [(model.fleets.index(name), name) for name in [*policy.quota, *policy.escapement]]
    for j, _ in targets:
        controls[j] = 0
    for j, name in targets:
        catch = (
            design(policy.quota[name]) if name in policy.quota else _surplus(model, j, design(policy.escapement[name]))
        )
        controls[j] = bounded(j, ca.substitute(_effort_for(model, j, not_negative(catch)), model.u, controls))
    for j in range(len(model.fleets)):
        controls[j] = ca.if_else(is_open, controls[j], model.lower[j])
    return Law(model, ca.vertcat(is_open, nominal), controls), Kernel([nominal], [design(policy.moratorium)])


def _surplus(model: Model, fleet: int, escapement: ca.SX) -> ca.SX:
    """How far the species that a fleet catches stand above an escapement, once the other fleets have fished."""
    caught = [i for i in range(len(model.species)) if not model.landings[i, fleet].is_zero()]
    return sum(model.x[i] - ca.substitute(model.catch[i], model.u[fleet], 0) for i in caught) - escapement


def _effort_for(model: Model, fleet: int, quota: ca.SX) -> ca.SX:
    """The effort at which a fleet's catch of all species meets a quota."""
    own, capacity, per_effort = model.u[fleet], model.upper[fleet], ca.sum1(model.catch_per_effort[:, fleet])
    if not ca.depends_on(per_effort, own):
        return quota / (per_effort + TINY)
    # Newton's method on the logarithms, in which a saturating catch is nearly straight.
    catch = per_effort * own + TINY
    elasticity = ca.fmax(ca.gradient(catch, own) * own / catch, _FLATTEST)
    effort, better = capacity, ca.fmin(own * ca.fmax((quota / catch) ** (1 / elasticity), _DEEPEST_CUT), capacity)
    for _ in range(_NEWTON_STEPS):
        effort = ca.substitute(better, own, effort)
    return effort * (quota > 0)


def from_table(trial: Trial, policy: Policy) -> tuple[Control, dict[str, float]]:
    """The policy's control, and the values of any parameters that it asked to have tuned."""
    if policy.moratorium and not trial.problem.fleets:
        raise SolverError("a moratorium closes the fleets, and there is none. Write the rule with t instead.")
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
    model, numbers = trial.model, trial.numbers

    def control(values: Array) -> Control:
        def efforts(t: float, stock: Array) -> Array:
            if stock.ndim > 1:
                return np.array([efforts(t, row) for row in stock])
            chosen = rule(t, dict(zip(model.x_names, stock.tolist())), **dict(zip(tune, values.tolist())))
            if not isinstance(chosen, Mapping):
                raise InputError(
                    f"policy {name}: it must return efforts by fleet, such as {{'{model.u_names[0]}': 1}}."
                )
            require_known(f"policy {name}", chosen, model.u_names, "fleet")
            effort = np.array(
                [chosen.get(fleet, today) for fleet, today in zip(model.u_names, numbers.effort)], dtype=float
            )
            if np.isnan(effort).any() and np.isfinite(stock).all():
                raise InputError(f"policy {name}: its effort at time {t:.6g} is not a number.")
            return np.clip(effort, numbers.lower, numbers.upper)

        return reacting(model, efforts)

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

    def search(worth: Callable[[Control], float]) -> Array:
        best = maximize(lambda share: worth(control(low + share * (high - low))), points, 0 * low, np.ones(len(low)))
        return low + best * (high - low)

    values = search(trial.merit)
    if not trial.keeps_constraints(control(values)):
        values = search(trial.quick_value)
    return control(values), dict(zip(ranges, values.tolist()))
