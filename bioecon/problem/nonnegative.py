"""The states that a constraint keeps from going below zero, such as wealth. Solvers treat them as stocks."""

import math
from typing import NamedTuple

import casadi as ca

from bioecon.problem.access import model_of, numbers_of
from bioecon.problem.problem import Problem


class Reserve(NamedTuple):
    state: str
    slope: float
    """Of the constraint's slack in the state."""


def reserves(problem: Problem) -> dict[str, Reserve]:
    """By name, the constraints that say only that a state, other than a species, is never negative."""
    model, numbers, found = model_of(problem), numbers_of(problem), {}
    states = list(zip(model.x_names, model.x.elements()))[len(model.species) :]
    for rule, since, until in zip(model.constraints, numbers.since, numbers.until):
        if rule.kind != "always" or rule.relation == "==" or since > 0 or math.isfinite(until):
            continue
        slack = ca.substitute(rule.slack, model.p, ca.SX(ca.DM(numbers.p)))
        for name, state in states:
            if len(ca.symvar(slack)) == 1 and ca.depends_on(slack, state) and ca.is_linear(slack, state):
                at_zero, at_one = (float(ca.evalf(ca.substitute(slack, state, ca.SX(level)))) for level in (0, 1))
                if at_zero == 0 < at_one:
                    found[rule.name] = Reserve(name, at_one)
    return found
