"""The result of `optimize`, and what other analyses may ask of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bioecon.control.checks import Check
from bioecon.core.errors import InputError
from bioecon.core.kernel import Array, exclusive
from bioecon.core.result import Result, columns
from bioecon.ecology.laws import Control
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, numbers_of

NOISE_LEFT_OUT = "The noise on "
"""How the warning about noise begins, so that an analysis that does count the noise can drop it."""


@dataclass(frozen=True)
class Arc:
    """A stretch of one kind of effort. An endless one has `end` inf."""

    kind: str
    """"max", "singular", "interior" or, on the lower bound, "closed" for a fleet at zero and otherwise "min"."""
    start: float
    end: float
    floor: str | None = None
    """The species that this effort holds on its floor."""
    constraint: str | None = None
    """The constraint that sets this effort."""


@dataclass(frozen=True, eq=False)
class Path:
    """Arrays over `time`, keyed by name. Shadow prices and switching functions are in current value."""

    time: Array
    stock: dict[str, Array]
    effort: dict[str, Array]
    catch: dict[str, Array]
    rent: Array
    shadow_price: dict[str, Array]
    switching: dict[str, Array]
    floor_cost: dict[str, Array]
    benefit: Array | None = None


@dataclass(frozen=True)
class PlanRow:
    """One unit of time from `time` on: the stocks at its start, the mean efforts, and the totals of the rest."""

    time: float
    stock: dict[str, float]
    effort: dict[str, float]
    catch: dict[str, float]
    rent: float
    benefit: float


@dataclass(frozen=True)
class ConstraintCost:
    name: str
    binding: bool
    shadow_cost: float
    """The present value lost for each unit that it is tightened or, in an equality, that its right side is raised.
    If that cannot be done, it is the value gained by the opposite move, and a warning says so."""


@dataclass(frozen=True)
class CrossCheck:
    """The long-run efforts by two methods: from the stationary conditions, and from collocation at `time`."""

    analytic: dict[str, float]
    collocation: dict[str, float]
    time: float
    settled: bool
    """Whether the stocks had come to rest by then."""


@dataclass(frozen=True)
class HoldingCost:
    """What `decisions_every` gives up. Both numbers are nan if no continuous optimum was found."""

    continuous_value: float
    """The present value if the controls could change at any time."""
    cost: float
    verified: bool
    """Whether that continuous optimum is."""


@dataclass(frozen=True)
class RunnerUp:
    """Another local optimum. The value of an unverified one is good to about three digits."""

    present_value: float
    steady_state: SteadyState | None
    verified: bool


class Solved(Protocol):
    """What a solver leaves in an `Optimum`. It holds only arrays, so that it pickles."""

    def sample(self, problem: Problem, times: Array) -> Path: ...

    def control(self, problem: Problem) -> Control: ...

    def replayed_value(self, problem: Problem, tolerance: float) -> float: ...

    def quadrature(self, problem: Problem) -> tuple[Array, Array]: ...


class Moved(NamedTuple):
    """The local optimum after a constraint has been moved."""

    value: float
    costs: tuple[ConstraintCost, ...]
    sound: bool
    accuracy: float
    """The relative error in the change of value."""


class Nearby(Protocol):
    """A solver that starts from one optimum."""

    worth: float
    """What errors in the value are measured against."""

    def unit(self, k: int) -> float:
        """The natural unit of a constraint."""

    def solve(self, problem: Problem) -> Moved | None:
        """None if no schedule is found."""


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(Result):
    """The best harvest found, with the evidence for it. States stand with the stocks, and controls with the efforts."""

    _view = "optimum"

    present_value: float
    verified: bool
    method: str
    """"exact" when the switching times were solved for. They are only as fine as the mesh if it is "mesh", because
    that failed, or "direct", because that was asked for."""
    warnings: tuple[str, ...]
    checks: tuple[Check, ...]
    steady_state: SteadyState | None
    """Where the path ends or, on a finite horizon, the turnpike that it passes nearest. None if there is none."""
    arcs: dict[str, tuple[Arc, ...]]
    runners_up: tuple[RunnerUp, ...]
    candidates: tuple[SteadyState, ...]
    path: Path
    problem: Problem = field(repr=False)
    _solution: Solved = field(repr=False)
    scope: str = "local"
    """"global" if a search of the whole state space ran and agrees. That is numerical evidence, and no proof."""
    plan: tuple[PlanRow, ...] = ()
    constraints: tuple[ConstraintCost, ...] = ()
    cross_check: CrossCheck | None = None
    period: float | None = None
    """The length of the cycle that the path ends in, and that then repeats for ever. For decisions in steps that end
    in no cycle, as with a horizon, it is the usual time between their pulses."""
    discount_factor: float | None = None
    """In discrete time, what money a step later is worth."""
    holding_cost: HoldingCost | None = None

    @exclusive
    def __setstate__(self, state: dict[str, Any]) -> None:
        if "scope" not in state:  # saved by release 0.1.0
            state["_solution"] = state["_solution"].upgraded(state["problem"])
        self.__dict__.update(state)

    @exclusive
    def at(self, time: ArrayLike) -> Path:
        """The path at one time or at an array of times. At a switch, effort is that of the arc that begins."""
        times, horizon = np.asarray(time, dtype=float), numbers_of(self.problem).horizon
        if times.ndim > 1 or not np.all((times >= 0) & (times <= horizon)):
            raise InputError(f"time: give a number, or a list of numbers, from 0 to {horizon:g}.")
        return self._solution.sample(self.problem, times)

    def _table(self) -> dict[str, Any]:
        groups = {name: value for name, value in vars(self.path).items() if isinstance(value, dict)}
        benefit = {"benefit": self.path.benefit} if self.path.benefit is not None and self.path.benefit.any() else {}
        return {"time": self.path.time, **columns(**groups), "rent": self.path.rent, **benefit}


def solution_of(best: Optimum) -> Solved:
    return best._solution


def schedule_of(best: Optimum) -> Control:
    """The optimal controls as a function of time, for the simulator."""
    return best._solution.control(best.problem)


def replayed_value(best: Optimum, tolerance: float) -> float:
    """What the schedule earns in the simulator, restarted where it is unstable without feedback."""
    return best._solution.replayed_value(best.problem, tolerance)


def quadrature(best: Optimum) -> tuple[Array, Array]:
    """Times and weights that add up a discounted flow, or t times one, over the whole horizon."""
    return best._solution.quadrature(best.problem)
