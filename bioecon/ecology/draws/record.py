"""What is kept of a batch of paths."""

import numpy as np

from bioecon.core.kernel import Array
from bioecon.ecology.simulator import Conditions, Run
from bioecon.ecology.simulator.readings import Reading, has_pole
from bioecon.problem import Problem, numbers_of


class Record:
    """`stock`, `landed` and `value` have a row for each of the `times`, then one for each draw, as a `Run` would."""

    def __init__(self, problem: Problem, times: Array, initial: Array) -> None:
        self.times, self.conditions = times, Conditions(problem)
        self._has_horizon, draws = times[-1] >= numbers_of(problem).horizon, len(initial)
        self.watchful = bool(self.conditions.always.any()) or has_pole(problem)
        """Whether there is anything to `watch`."""
        self.stock = np.tile(initial, (len(times), 1, 1))
        self.landed = np.zeros((len(times), draws, len(problem.species)))
        self.value = np.zeros((len(times), draws))
        self.lowest = initial.copy()
        self.margin = np.full((draws, len(self.conditions.names)), np.inf)
        """The least so far, of each constraint."""
        self.beyond = np.zeros(draws)
        """What is added to the last value: the terminal value, and ±inf for a pole."""
        self.failed = np.zeros(draws, dtype=bool)

    def watch(self, time: float, margin: Array, pole: Array | float = 0.0) -> None:
        """Note the margins of the `always` constraints that hold at this time."""
        self.margin = np.where(self.conditions.binding(time), np.minimum(self.margin, margin), self.margin)
        self.beyond += pole

    def close(self, last: Reading) -> None:
        self.margin = np.minimum(self.margin, self.conditions.closing(self.times[-1], last.slack))
        self.beyond += last.terminal if self._has_horizon else 0.0

    def copy_run(self, draw: int, found: Run) -> None:
        """Take one draw from a run over at least these times."""
        rows = np.isin(found.time, self.times)
        self.stock[:, draw], self.landed[:, draw] = found.stock[rows], found.landed[rows]
        self.value[:, draw], self.lowest[draw] = found.value[rows], found.stock.min(axis=0)
        self.margin[draw] = self.conditions.of(found)
        self.beyond[draw] = found.pole + (found.terminal if self._has_horizon else 0.0)
        self.failed[draw] = False
