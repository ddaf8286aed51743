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
    column,
    document_of,
    model_of,
    numbers_of,
    read_value,
    require_known,
    require_symbols,
)


def effort_control(problem: Problem, effort: Mapping[str, Any]) -> Control:
    if not isinstance(effort, Mapping):
        raise InputError(f"effort: give it by fleet, as in {{'{next(iter(problem.fleets), 'boats')}': 10}}.")
    require_known("effort", effort, problem.fleets, "fleet")
    formulas: dict[str, str] = {}
    steps = {name: {0.0: today} for name, today in zip(problem.fleets, numbers_of(problem).effort)}
    for name, given in effort.items():
        try:
            schedule = given if hasattr(given, "items") else {0.0: given}
            for time, value in ((read_value(time), read_value(value)) for time, value in schedule.items()):
                if isinstance(value, str) and schedule is not given:
                    require_symbols(value, [*document_of(problem).parameters, *problem.species, "t"])
                    formulas[name] = value
                elif isinstance(time, str) or isinstance(value, str) or time < 0 or value < 0:
                    raise InputError("times and efforts must be numbers, 0 or more.")
                else:
                    steps[name][time] = value
        except InputError as error:
            raise InputError(f"effort of {name}: {error}") from None
    starts = np.unique([0.0, *(time for schedule in steps.values() for time in schedule)])
    table = np.zeros((len(starts), len(steps)))
    for j, schedule in enumerate(steps.values()):
        times, values = np.array(sorted(schedule.items())).T
        table[:, j] = values[np.searchsorted(times, starts, side="right") - 1]
    return Control(_law(model_of(problem), tuple(map(formulas.get, problem.fleets))), table, starts)


@functools.lru_cache(maxsize=32)
def _law(model: Model, formulas: tuple[str | None, ...]) -> Law:
    settings = ca.SX.sym("effort", len(formulas))
    efforts = (not_negative(model.expression(text)) if text else settings[j] for j, text in enumerate(formulas))
    return Law(model, settings, column(efforts))
