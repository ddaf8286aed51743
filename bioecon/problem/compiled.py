"""A checked document, turned into a model and that model's numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bioecon.core.errors import InputError
from bioecon.core.kernel import Array
from bioecon.problem import rules
from bioecon.problem.equations.algebra import TINY, column
from bioecon.problem.equations.model import CONSTANTS, TIMING, Model, compile_model
from bioecon.problem.schema import Document
from bioecon.problem.tables import check_tables

_PERIODS_TRIED, _TIMES_TRIED = 23.7, 500
_FORESIGHT, _LATER_TIMES = 23.7, 4001
"""With no horizon, a period is also tried at so many times, up to this multiple of 1/discount."""
_LIGHT = 1e-6
"""An effort that stands in for none."""
_PERIOD_ERROR = 1e-5
"""Of the seasonal swing, for each period. It admits a period or a π typed to six or seven digits."""


@dataclass(frozen=True, eq=False)
class Numbers:
    """A problem's constants, named as in its `Model`. Arrays have a leading axis if `p` has one for draws."""

    p: Array
    initial: Array
    minimum: Array
    """0 for a species with no floor, and -inf for a state."""
    noise: Array
    lower: Array
    upper: Array
    effort: Array
    since: Array
    until: Array
    """When each constraint begins and ends."""
    discount: float
    """The continuous rate, also in discrete time, where a step's factor is exp(-discount). With none, nan."""
    horizon: float
    period: float
    decisions_every: float
    """0 if there is none, as is `period`."""

    @classmethod
    def of(cls, model: Model, p: Array) -> "Numbers":
        values: dict[str, Any] = dict(zip(CONSTANTS, model.constants(p)))
        return cls(p, **values | {name: values[name].ravel()[0].item() for name in TIMING})


@dataclass(frozen=True, eq=False)
class Compiled:
    document: Document
    model: Model
    numbers: Numbers


def compile_document(document: Document) -> Compiled:
    check_tables(document)
    names = rules.vocabulary(document)
    rules.check_policies(document, names)
    entries = rules.model_entries(document)
    for location, value in entries:
        if isinstance(value, str):
            rules.check_symbols(names, location, value)
    model = compile_model(tuple((location, value if isinstance(value, str) else None) for location, value in entries))
    numbers = Numbers.of(model, np.array([value for _, value in entries if not isinstance(value, str)]))
    check_numbers(model, numbers)
    if numbers.period:
        _check_period(model, numbers)
    return Compiled(document, model, numbers)


def check_numbers(model: Model, numbers: Numbers) -> None:
    """Check what every value comes to at the start, in each draw if there are several."""
    fleet = np.arange(len(model.u_names)) < len(model.fleets)
    today = np.where(fleet, np.maximum(numbers.effort, 0), numbers.effort)
    (values,) = model.term_values(0, numbers.initial + TINY, today, numbers.p)
    if np.isneginf(values).any():
        # A steep utility, such as -catch^(-4), overflows at no catch at all.
        (busy,) = model.term_values(0, numbers.initial + TINY, np.where(today, today, _LIGHT), numbers.p)
        values = np.where(np.isneginf(values), busy, values)
    for location, lowest in zip(model.terms, np.atleast_2d(values).min(axis=0)):
        rules.check_number(location, lowest)
    for j in np.flatnonzero(np.atleast_2d(numbers.lower > numbers.upper).any(axis=0)):
        table, suffix = ("fleets", "_effort") if fleet[j] else ("controls", "")
        raise InputError(f"{table}.{model.u_names[j]}: min{suffix} is above max{suffix}. Swap them.")
    for k in np.flatnonzero(np.atleast_2d(numbers.since > numbers.until).any(axis=0)):
        raise InputError(f"constraints.{model.constraints[k].name}: 'from' is after 'until'. Swap them.")


def _check_period(model: Model, numbers: Numbers) -> None:
    """Solvers repeat one period for ever, so a wrong one would give a wrong answer."""
    if model.discrete and numbers.period != round(numbers.period):
        raise InputError("economics.period: in discrete time this counts steps. Give a whole number.")
    times = np.linspace(0, _PERIODS_TRIED * numbers.period, _TIMES_TRIED)
    if np.isinf(numbers.horizon) and numbers.discount > 0:
        times = np.append(times, np.linspace(0, _FORESIGHT / numbers.discount, _LATER_TIMES))
    times = (np.floor(times) if model.discrete else times)[:, None]
    periods = times // numbers.period
    phases = times - periods * numbers.period
    endless = [
        rule.slack for rule, end in zip(model.constraints, numbers.until) if rule.kind == "always" and np.isinf(end)
    ]
    kernel = model.kernel([column([model.rate, model.flow, *endless])])
    stock = np.where(numbers.initial != 0, 0.9 * numbers.initial, 1.0)
    control = np.clip(np.minimum(numbers.upper / 3, numbers.effort + 1), numbers.lower, numbers.upper)
    now, later = (np.nan_to_num(kernel(at, stock, control, numbers.p)[0]) for at in (phases, times + numbers.period))
    if np.any(np.abs(later - now) > (1 + periods) * (_PERIOD_ERROR * np.ptp(now, axis=0) + 1e-12 * np.abs(now))):
        raise InputError(
            f"economics.period: the equations do not repeat after {numbers.period:g}. Give their exact period, "
            'which may be an expression such as "2*pi", or give a horizon instead.'
        )
