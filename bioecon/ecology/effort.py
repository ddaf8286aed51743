"""Effort as a user gives it to `simulate`: numbers, expressions and schedules."""

import functools
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from bioecon.core.errors import InputError
from bioecon.ecology.laws import Control, Law, not_negative
from bioecon.problem import (
    Model,
    Problem,
    document_of,
    model_of,
    numbers_of,
    read_value,
    require_known,
    require_symbols,
)


def effort_control(problem: Problem, effort: Mapping[str, Any]) -> Control:
    model, document = model_of(problem), document_of(problem)
    if not isinstance(effort, Mapping):
        raise InputError(f"effort: give it by fleet, as in {{'{next(iter(model.u_names), 'boats')}': 10}}.")
    require_known("effort", effort, model.u_names, "fleet or control" if problem.controls else "fleet")
    formulas: dict[str, str] = {}
    steps = {name: {0.0: today} for name, today in zip(model.u_names, numbers_of(problem).effort)}
    for name, given in effort.items():
        try:
            schedule = given if hasattr(given, "items") else {0.0: given}
            for time, value in ((read_value(time), read_value(value)) for time, value in schedule.items()):
                if isinstance(value, str) and schedule is not given:
                    require_symbols(value, [*document.parameters, *model.x_names, *document.definitions, "t"])
                    formulas[name] = value
                elif isinstance(time, str) or isinstance(value, str) or time < 0:
                    raise InputError("a schedule's times and efforts must be numbers, and its times 0 or more.")
                elif value < 0 and name in problem.fleets:
                    raise InputError("a fleet's effort must be 0 or more.")
                else:
                    steps[name][time] = value
        except InputError as error:
            raise InputError(f"effort of {name}: {error}") from None
    starts = np.unique([0.0, *(time for schedule in steps.values() for time in schedule)])
    table = np.zeros((len(starts), len(steps)))
    for j, schedule in enumerate(steps.values()):
        times, values = np.array(sorted(schedule.items())).T
        table[:, j] = values[np.searchsorted(times, starts, side="right") - 1]
    return Control(_law(model, tuple(map(formulas.get, model.u_names))), table, starts)


@functools.lru_cache(maxsize=32)
def _law(model: Model, formulas: tuple[str | None, ...]) -> Law:
    settings = ca.SX.sym("effort", len(formulas))
    efforts = ca.SX(settings)
    for j, text in enumerate(formulas):
        if text:
            efforts[j] = not_negative(model.expression(text)) if j < len(model.fleets) else model.expression(text)
    return Law(model, settings, efforts)
