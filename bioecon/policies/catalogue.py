"""Every policy that `compare` can run, by name."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bioecon.closed_loop.feedback import feedback
from bioecon.closed_loop.result import Feedback, control_of
from bioecon.control.optimum import Optimum, schedule_of
from bioecon.core.clock import OutOfTime
from bioecon.core.errors import InputError, SolverError
from bioecon.core.kernel import Array
from bioecon.core.result import named
from bioecon.ecology.baseline import idle_controls
from bioecon.ecology.laws import Control, constant
from bioecon.economics.steady_state import vectors
from bioecon.policies.constant import MARGIN, ConstantEfforts, Level
from bioecon.policies.golden_rule import golden_rule
from bioecon.policies.open_access import open_access
from bioecon.policies.ramps import with_ramps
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
    rule: Feedback | None = None
    calm: Control | None = None
    """What stands in for `control` where there is no noise, if that needs one."""


FEEDBACK = "feedback"
"""A user's policy of this name takes its place."""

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


def lacking(problem: Problem, name: str) -> str:
    """What the problem would need for a standard policy to have a meaning, if anything."""
    if name in ("msy", "mey", "open-access") and not problem.fleets:
        return "a fleet"
    return "a species" if name == "no-harvest" and not problem.species else ""


class Catalogue:
    """A policy that has no meaning for the problem raises a `SolverError` that says why."""

    def __init__(self, trial: Trial, optimum: Optimum, functions: Functions, speed: float) -> None:
        self.trial, self.optimum, self.functions, self.speed = trial, optimum, functions, speed
        is_fleet = np.arange(len(trial.model.u_names)) < len(trial.problem.fleets)
        self._fleets = ConstantEfforts(trial, is_fleet)
        self._all = self._fleets if is_fleet.all() else ConstantEfforts(trial, is_fleet | True)
        self._sustaining = functools.cache(self._fleets.sustaining)

    def design(self, name: str) -> Design:
        """A search has the time limit. What follows it is a single run, which the simulator limits."""
        self.trial.begin(f"Policy {name}", timed=True)
        try:
            return self._design(name)
        except OutOfTime:
            raise SolverError(
                f"its search did not end within the time limit of {self.trial.time_limit:g} s. "
                "Raise it with --time-limit."
            ) from None
        finally:
            self.trial.begin(f"Policy {name}")

    def _design(self, name: str) -> Design:
        trial, problem = self.trial, self.trial.problem
        if name in self.functions:
            control, tuned = from_function(trial, name, *self.functions[name])
            return Design(control, tuned=tuned)
        if name in document_of(problem).policies:
            control, tuned = from_table(trial, document_of(problem).policies[name])
            return Design(control, tuned=tuned)
        if part := lacking(problem, name):
            raise SolverError(f"it has no meaning without {part}.")
        standard: dict[str, Callable[[], Design]] = {
            "optimal": lambda: Design(schedule_of(self.optimum)),
            "current": lambda: self._constant(trial.numbers.effort),
            "no-harvest": lambda: self._constant(idle_controls(problem)),
            "msy": lambda: self._chosen(self._sustaining("catch")),
            "mey": lambda: self._chosen(self._sustaining("rent")),
            "best-constant": self._best_constant,
            "golden-rule": self._golden_rule,
            "open-access": lambda: Design(open_access(trial, self.speed)),
            FEEDBACK: self._feedback,
        }
        return standard[name]()

    def _constant(self, effort: Array) -> Design:
        return Design(constant(self.trial.model, effort), named(self.trial.model.u_names, effort))

    def _chosen(self, level: Level) -> Design:
        caveat = f"is held {MARGIN:.0%} back from the edge of a basin, past which the stocks would tip into another"
        return replace(self._constant(level.effort), caveat=caveat if level.held_back else "")

    def _best_constant(self) -> Design:
        hints = [self.trial.numbers.effort]
        hints += (
            [self._sustaining("catch").effort, self._sustaining("rent").effort] if self.trial.problem.fleets else []
        )
        hints += [vectors(self.optimum.steady_state)[1]] if self.optimum.steady_state else []
        return self._chosen(self._all.best(*hints))

    def _golden_rule(self) -> Design:
        if not self.optimum.steady_state:
            raise SolverError("the optimum has no steady state to steer to.")
        if self.trial.is_exhausted(self.optimum.steady_state):
            raise SolverError("the optimum ends with nothing left, so there is no level to steer to.")
        control, arrives = golden_rule(self.trial, self.optimum.steady_state)
        return Design(control, caveat="" if arrives else "does not bring today's stocks to the optimal steady state")

    def _feedback(self) -> Design:
        def tick(stage: str) -> None:
            # It keeps to the time limit by itself.
            self.trial.begin(f"Policy {FEEDBACK}: {stage}")
            self.trial.clock.tick()

        try:
            rule = feedback(self.trial.problem, time_limit=self.trial.time_limit, progress=tick)
        except InputError as error:
            raise SolverError(str(error).removeprefix(f"{source_of(self.trial.problem)}: ")) from None
        control = control_of(rule)
        caveat = "" if rule.verified else f"may not be the best rule. {rule.warnings[0].removesuffix('.')}"
        # The rule closes abruptly where a floor or constraint is broken.
        model, limited = self.trial.model, (self.trial.numbers.minimum > 0).any() or self.trial.conditions.always.any()
        slides = limited and not (model.discrete or control.law.holds)
        return Design(
            control, caveat=caveat, rule=rule, calm=with_ramps(self.trial.problem, control) if slides else None
        )
