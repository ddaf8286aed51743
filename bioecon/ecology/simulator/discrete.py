"""A path in discrete time. Step k takes its catch from the stock x[k], and what is left grows to x[k + 1]."""

import functools

import casadi as ca
import numpy as np

from bioecon.core import limits
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.coordinates import Frame
from bioecon.ecology.laws import Control, Law
from bioecon.ecology.simulator.conditions import Conditions
from bioecon.ecology.simulator.exhaustion import within_stock
from bioecon.ecology.simulator.readings import as_seen, discount_factor, read
from bioecon.ecology.simulator.result import UNBOUNDED, BlowUp, Run
from bioecon.problem import TINY, Problem, model_of

_NOTHING = 1e-40
"""In natural units, what grows from an empty stock is below this if it comes only from the stand-in for zero."""
_ROUNDING = 1e-9
"""A time this near to a step is that step's."""
_CHECK_EVERY = 256
"""Steps between looks at whether the path has blown up."""


@functools.lru_cache(maxsize=64)
def following(law: Law) -> Kernel:
    """(t, x, memory, settings, p, the natural units of x) -> the next x and the next memory."""
    model, limited = law.model, within_stock(law.model)
    count, unit, rate = len(model.species), ca.SX.sym("unit", len(model.x_names)), ca.SX(limited.motion.rate)
    left = ca.vertcat(ca.fmax(model.x[:count, 0] - limited.motion.catch, TINY), model.x[count:, 0])
    # A stock that is caught whole leaves an exact zero, where only the limit may be defined.
    (limit,) = ca.substitute([model.growth], [model.x, model.u], [left, limited.used])
    for i in range(count):
        stock = ca.if_else(rate[i] > -ca.inf, rate[i], limit[i])
        rate[i] = ca.if_else(stock <= ca.if_else(left[i] > TINY, 0, _NOTHING * unit[i]), 0, stock)
    outputs = ca.substitute(law.apply([rate, law.memory + law.drift]), [model.x], [as_seen(model)])
    return law.kernel(outputs, unit)


def iterate(problem: Problem, control: Control, times: Array, p: Array, start: Array | None) -> Run:
    wanted = np.floor(times + _ROUNDING).astype(int)
    limits.require_at_most(wanted[-1] - wanted[0], limits.TIME_POINTS, "steps")
    steps, initial = np.arange(wanted[0], wanted[-1] + 1.0), model_of(problem).constants(p)[0]
    frame, memory = Frame.of(problem, initial), control.first_memory
    if start is not None:
        initial, given = frame.stock(start[: len(initial)]), start[len(initial) :]
        memory[: len(given)] = given
    stock, memory, settings = _follow(control, steps, initial, memory, p, frame.unit)
    reached, blow_up = _sound_part(problem, steps, stock / frame.unit)
    steps, stock = steps[:reached], stock[:reached]
    reading = read(problem, control.law, steps, stock, memory[:reached], settings[:reached], p)
    rows = (wanted - wanted[0])[wanted <= steps[-1]]

    def so_far(amounts: Array) -> Array:
        return np.insert(np.cumsum(amounts[:-1], axis=0), 0, 0.0, axis=0)[rows]

    totals = so_far(reading.spending)
    return Run(
        time=times[: len(rows)],
        log_stock=frame.z(stock[rows]),
        stock=stock[rows],
        effort=reading.effort[rows],
        flow=reading.flow[rows],
        rent=reading.rent[rows],
        catch=reading.catch[rows],
        value=so_far(reading.flow * discount_factor(problem, steps)),
        landed=so_far(reading.catch),
        totals=totals,
        slack=Conditions(problem).after_spending(reading.slack[rows], totals),
        overdrawn=reading.overdrawn[rows],
        terminal=float(reading.terminal[-1]),
        pole=float(reading.pole[:-1].sum()),
        blow_up=blow_up,
    )


def _follow(
    control: Control, steps: Array, initial: Array, first_memory: Array, p: Array, unit: Array
) -> tuple[Array, Array, Array]:
    """The stocks, memory and settings at each step. After a blow-up, later rows may be left as nan."""
    stocks, memories = np.full((len(steps), len(initial)), np.nan), np.zeros((len(steps), len(first_memory)))
    table = control.table[control.row_at(steps + _ROUNDING)]
    (clock, stock, memory, settings, numbers, units), (after, remembered), evaluate = following(control.law).bind()
    numbers[:], units[:], after[:], remembered[:] = p, unit, initial, first_memory
    for k, step in enumerate(steps):
        stocks[k] = stock[:] = after
        memories[k] = memory[:] = remembered
        if (control.callback or k % _CHECK_EVERY == 0) and not np.isfinite(stock).all():
            break
        if control.callback:
            table[k] = control.settings(0, step, stock, memory)
        clock[0], settings[:] = step, table[k]
        evaluate()
    return stocks, memories, table


def _sound_part(problem: Problem, steps: Array, size: Array) -> tuple[int, BlowUp | None]:
    """How many rows come before any blow-up."""
    unsound = ~(np.abs(size) <= np.exp(UNBOUNDED))
    if not unsound.any():
        return len(steps), None
    k, names = int(unsound.any(axis=1).argmax()), model_of(problem).x_names
    if np.isnan(size[k]).any():
        name = names[np.isnan(size[k]).argmax()]
        table = "species" if name in problem.species else "states"
        raise SolverError(
            f"{table}.{name}.next is undefined at step {steps[k] - 1:.0f}. Look for a log or root of a negative number."
        )
    return k, BlowUp(names[np.abs(size[k]).argmax()], float(steps[k]))
