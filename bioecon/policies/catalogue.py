"""Every policy that `compare` can run, by name."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bioecon.control.optimum import Optimum, schedule_of
from bioecon.core.errors import InputError, SolverError
from bioecon.core.kernel import Array
from bioecon.core.result import named
from bioecon.ecology.laws import Control, constant
from bioecon.economics.steady_state import vectors
from bioecon.policies.constant import CATCH, RENT, ConstantEfforts
from bioecon.policies.golden_rule import golden_rule
from bioecon.policies.open_access import open_access
from bioecon.policies.rules import Rule, from_function, from_table
from bioecon.policies.trial import Trial
from bioecon.problem import STANDARD_POLICIES, Problem, document_of, source_of


@dataclass(frozen=True, eq=False)
class Design:
    control: Control
    effort: dict[str, float] | None = None
    """The efforts, if they are constant."""
    tuned: dict[str, float] = field(default_factory=dict)
    caveat: str = ""


Functions = dict[str, tuple[Rule, Mapping[str, Any]]]


def add_rules(problem: Problem, rules: Mapping[str, Any]) -> tuple[Problem, Functions]:
    """Tables join the problem, which validates them; functions are kept with their ranges to tune."""
    tables, functions = {}, Functions()
    for name, rule in rules.items():
        if name in STANDARD_POLICIES or name in document_of(problem).policies:
            raise InputError(f"rules: the name '{name}' is taken by another policy. Choose another.")
        if callable(rule):
            functions[name] = rule, {}
        elif isinstance(rule, Mapping) and callable(rule.get("function")) and set(rule) <= {"function", "tune"}:
            functions[name] = rule["function"], rule.get("tune", {})
        else:
            tables[name] = rule
    if tables:
        data = problem.to_dict()
        problem = Problem.from_dict({**data, "policies": {**data.get("policies", {}), **tables}}, source_of(problem))
    return problem, functions


class Catalogue:
    def __init__(self, trial: Trial, optimum: Optimum, functions: Functions, speed: float) -> None:
        self.trial, self.optimum, self.functions, self.speed = trial, optimum, functions, speed
        self.constants = ConstantEfforts(trial)
        self.sustaining = functools.cache(self.constants.sustaining)

    def design(self, name: str) -> Design:
        trial = self.trial
        standard: dict[str, Callable[[], Design]] = {
            "optimal": lambda: Design(schedule_of(self.optimum)),
            "current": lambda: self._constant(trial.numbers.effort),
            "no-harvest": lambda: self._constant(0 * trial.numbers.effort),
            "msy": lambda: self._chosen(self.sustaining(CATCH)),
            "mey": lambda: self._chosen(self.sustaining(RENT)),
            "best-constant": self._best_constant,
            "golden-rule": self._golden_rule,
            "open-access": lambda: Design(open_access(trial, self.speed)),
        }
        if name in standard:
            return standard[name]()
        if name in self.functions:
            control, tuned = from_function(trial, name, *self.functions[name])
        else:
            control, tuned = from_table(trial, document_of(trial.problem).policies[name])
        return Design(control, tuned=tuned)

    def _constant(self, effort: Array) -> Design:
        return Design(constant(self.trial.model, effort), named(self.trial.problem.fleets, effort))

    def _chosen(self, effort: Array) -> Design:
        risky = self.constants.is_on_edge(effort)
        return replace(
            self._constant(effort), caveat="is on the edge: 1% more effort would collapse the catch" if risky else ""
        )

    def _best_constant(self) -> Design:
        hints = [self.trial.numbers.effort, self.sustaining(CATCH), self.sustaining(RENT)]
        hints += [vectors(self.optimum.steady_state)[1]] if self.optimum.steady_state else []
        return self._chosen(self.constants.best(*np.array(hints)))

    def _golden_rule(self) -> Design:
        if not self.optimum.steady_state:
            raise SolverError("the optimum has no steady state to steer to.")
        control, arrives = golden_rule(self.trial, self.optimum.steady_state)
        return Design(control, caveat="" if arrives else "does not bring today's stocks to the optimal steady state")
