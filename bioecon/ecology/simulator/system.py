"""The differential equations of a path in continuous time.

Their state is the coordinates z of `Frame`, the law's memory, the present value, the integral in each `total`
constraint, and each species' total catch. All are in natural units.
"""

import functools
import itertools
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.coordinates import ABSENT, Frame, coordinates
from bioecon.ecology.forcing import longest_step
from bioecon.ecology.laws import Control, Law
from bioecon.ecology.simulator.conditions import Conditions
from bioecon.ecology.simulator.exhaustion import within_stock
from bioecon.ecology.simulator.readings import Reading, read
from bioecon.problem import TINY, Problem, model_of, numbers_of, structure

_ROUNDING = 1e-14
"""As a share of the shift of its coordinate, a stock below this is rounding error, as it is in `Frame.stock`."""
_FASTEST = 1e9
"""No log stock falls faster than this many natural rates."""


@functools.lru_cache(maxsize=64)
def derivative(law: Law) -> Kernel:
    """(t, state, settings, constants) -> the state's rate of change."""
    model, logs, limited = law.model, coordinates(law.model), within_stock(law.model)
    motion, count = limited.motion, len(model.species)
    fastest, money, sizes = ca.SX.sym("fastest"), ca.SX.sym("money"), ca.SX.sym("sizes", limited.totals.numel())
    stock, speed = ca.SX(logs.stock), logs.speed_of(motion.rate)
    for i, rest in enumerate(model.per_capita[:count]):
        least = -fastest
        if rest is None:
            # A stock that is removed at a fixed rate reaches zero in finite time, and then has nothing left to lose.
            stock[i] = ca.if_else(stock[i] > _ROUNDING * logs.unit[i] * logs.shift[i], stock[i], TINY)
            least = -fastest * (model.x[i] > TINY)
        speed[i] = ca.if_else(logs.present[i], ca.if_else(speed[i] < least, least, speed[i]), 0)
    earning = ca.exp(-ca.if_else(model.discount > 0, model.discount, 0) * model.t) * motion.flow / money
    change = ca.vertcat(speed, law.drift, earning, limited.totals / sizes, motion.catch / logs.unit[:count, 0])
    state = ca.vertcat(logs.z, law.memory, ca.SX.sym("sums", 1 + sizes.numel() + count))
    constants = ca.vertcat(model.p, logs.frame, fastest, money, sizes)
    outputs = ca.substitute(law.apply([change]), [model.x], [stock])
    return Kernel([model.t, state, law.settings, constants], ca.cse(outputs))


class Parts(NamedTuple):
    """Views of a state's last axis."""

    z: Array
    memory: Array
    value: Array
    totals: Array
    landed: Array


class System:
    """The numbers that `derivative` takes, for one vector `p` of the problem's numbers or for a row of each draw."""

    def __init__(self, problem: Problem, control: Control, p: Array) -> None:
        self.problem, self.law, self.p, self.conditions = problem, control.law, p, Conditions(problem)
        initial, units = model_of(problem).constants(p)[0], structure(problem)
        self.frame, self.count = Frame.of(problem, initial), initial.shape[-1]
        self.money, self.sizes = units.flow / units.rate, self.conditions.size[self.conditions.total]
        widths = [self.count, self.law.memory.numel(), 1, len(self.sizes), len(problem.species)]
        self._ends = list(itertools.accumulate(widths, initial=0))

        def rows(*values: Array) -> Array:
            return np.concatenate([value + np.zeros((*p.shape[:-1], 1)) for value in values], axis=-1)

        self.constants = rows(p, self.frame.numbers, np.array([_FASTEST * units.rate, self.money]), self.sizes)
        self.start = rows(self.frame.z(initial), control.first_memory, np.zeros(self._ends[-1] - self._ends[2]))

    def parts(self, state: Array) -> Parts:
        return Parts(*(state[..., first:last] for first, last in itertools.pairwise(self._ends)))

    def extent(self, state: Array) -> Array:
        """The log of each stock's or state's size, in its natural unit."""
        z = state[..., : self.count]
        return np.where(self.frame.logarithmic, z, np.log1p(np.abs(z)))

    def stock(self, state: Array) -> Array:
        return self.frame.stock(state[..., : self.count])

    def observed(self, state: Array) -> tuple[Array, Array]:
        """What a rule decides on: the stocks, and its memory."""
        return self.stock(state), state[..., self.count : self._ends[2]]

    def value(self, state: Array) -> Array:
        return self.parts(state).value[..., 0] * self.money

    def landed(self, state: Array) -> Array:
        unit = (self.frame.unit * self.frame.present)[..., self.frame.logarithmic]
        return self.parts(state).landed * unit

    def seen(self, state: Array) -> Array:
        """The stocks as the equations see them, which a decline that never ends does not bring to zero."""
        z = state[..., : self.count]
        return self.frame.stock(np.where(self.frame.logarithmic, np.maximum(z, ABSENT), z))

    def decide(self, time: float, state: Array, settings: Array) -> None:
        memory = self.parts(state).memory
        memory[:] = self.law.decide(time, self.seen(state) + TINY, memory, settings, self.p)[0]

    def read(self, time: Array | float, state: Array, settings: Array) -> Reading:
        parts = self.parts(state)
        found = read(self.problem, self.law, time, self.seen(state), parts.memory, settings, self.p)
        return found._replace(slack=self.conditions.after_spending(found.slack, parts.totals * self.sizes))


def step_limit(problem: Problem, control: Control, start: float, end: float) -> float:
    """The longest safe step, from how the nominal equations vary in time at a high and a low level of the stocks."""
    callback = None if control.law.holds else control.callback
    if not (control.law.forced or callback) or end <= start or control.law.model.discrete:
        return np.inf
    system = System(problem, control, numbers_of(problem).p)
    states, settings = np.tile(system.start, (2, 1)), control.table[-1]
    system.parts(states).z[:] = system.frame.z(system.frame.unit * np.array([[1.5], [0.4]]))
    if control.law.holds:
        system.parts(states).memory[:, len(control.memory) :] = structure(problem).typical

    def signal(times: Array) -> Array:
        parts = []
        if control.law.forced:
            (change,) = derivative(control.law)(times[:, None, None], states, settings, system.constants)
            reading = system.read(times[:, None], states, settings)
            parts += [system.parts(change).z, reading.effort, reading.flow, reading.spending]
        if callback:
            seen = system.observed(states[0])
            parts.append(np.array([control.settings(0, t, *seen) for t in times]))
        return np.hstack([part.reshape(len(times), part.size // len(times)) for part in parts])

    return longest_step(signal, start, end, 500 if callback else 4000)
