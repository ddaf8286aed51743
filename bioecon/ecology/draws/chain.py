"""Draws in discrete time, where noise σ multiplies each next stock by exp(σZ - σ²/2). No step is approximated."""

import numpy as np

from bioecon.core.kernel import Array
from bioecon.ecology.draws.record import Record
from bioecon.ecology.laws import Control
from bioecon.ecology.simulator import UNBOUNDED
from bioecon.ecology.simulator.discrete import following
from bioecon.ecology.simulator.readings import discount_factor, read
from bioecon.problem import Numbers, Problem, structure


def iterate_draws(
    problem: Problem, control: Control, drawn: Numbers, times: Array, random: np.random.Generator | None
) -> Record:
    """With no source of random numbers, the noise is left out."""
    record, unit, last = Record(problem, times, drawn.initial), structure(problem).stock, int(times[-1])
    conditions, stock = record.conditions, drawn.initial
    memory = np.tile(control.first_memory, (len(stock), 1))
    value, landed, totals = record.value[0], record.landed[0], np.zeros((len(stock), conditions.total.sum()))
    for step in range(last + 1):
        settings = control.settings(int(control.row_at(step)), step, stock, memory)
        reading = read(problem, control.law, step, stock, memory, settings, drawn.p)
        record.lowest = np.minimum(record.lowest, stock)
        if times[row := np.searchsorted(times, step)] == step:
            record.stock[row], record.landed[row], record.value[row] = stock, landed, value
        if step == last:
            record.close(reading._replace(slack=conditions.after_spending(reading.slack, totals)))
            break
        record.watch(step, conditions.margin(reading.slack), reading.pole)
        value = value + reading.flow * discount_factor(problem, step)
        landed, totals = landed + reading.catch, totals + reading.spending
        stock, memory = following(control.law).many(step, stock, memory, settings, drawn.p, unit)
        if random:
            stock *= np.exp(drawn.noise * random.standard_normal(stock.shape) - drawn.noise**2 / 2)
        record.failed |= ~(np.abs(stock / unit) < np.exp(UNBOUNDED)).all(axis=1)
        stock[record.failed] = drawn.initial[record.failed]
    return record
