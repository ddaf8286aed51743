"""The result of `optimize`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bioecon.control.canonical import Canonical
from bioecon.control.checks import Check
from bioecon.control.replay import as_control, replay
from bioecon.control.residuals import Residuals
from bioecon.control.schedule import runs
from bioecon.control.solve import Solution
from bioecon.control.trajectory import CLOSED, FREE, HOLD, MAX, split
from bioecon.core.errors import InputError
from bioecon.core.kernel import Array, exclusive
from bioecon.core.result import Result, columns, named
from bioecon.ecology.laws import Control
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import TINY, Problem, model_of, numbers_of


@dataclass(frozen=True)
class Arc:
    """A stretch of one kind of effort: "max", "closed", "singular" or "interior". An endless one has `end` inf."""

    kind: str
    start: float
    end: float
    floor: str | None = None
    """The species that this effort holds on its floor."""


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


@dataclass(frozen=True)
class RunnerUp:
    """Another local optimum. The value of an unverified one is good to about three digits."""

    present_value: float
    steady_state: SteadyState | None
    verified: bool


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(Result):
    """The best harvest found, with the evidence for it."""

    _view = "optimum"

    present_value: float
    verified: bool
    method: str
    """"exact" when the switching times were solved for, "mesh" when they are only as fine as the mesh."""
    warnings: tuple[str, ...]
    checks: tuple[Check, ...]
    steady_state: SteadyState | None
    """Where the path ends or, on a finite horizon, the turnpike that it passes nearest. None if there is none."""
    arcs: dict[str, tuple[Arc, ...]]
    runners_up: tuple[RunnerUp, ...]
    candidates: tuple[SteadyState, ...]
    path: Path
    problem: Problem = field(repr=False)
    _solution: Solution = field(repr=False)

    @exclusive
    def at(self, time: ArrayLike) -> Path:
        """The path at one time or at an array of times. At a switch, effort is that of the arc that begins."""
        times, horizon = np.asarray(time, dtype=float), numbers_of(self.problem).horizon
        if times.ndim > 1 or not np.all((times >= 0) & (times <= horizon)):
            raise InputError(f"time: give a number, or a list of numbers, from 0 to {horizon:g}.")
        return sample(self._solution.canonical(self.problem), self._solution, times)

    def _table(self) -> dict[str, Any]:
        groups = {name: value for name, value in vars(self.path).items() if isinstance(value, dict)}
        return {"time": self.path.time, **columns(**groups), "rent": self.path.rent}


def schedule_of(best: Optimum) -> Control:
    """The optimal controls as a function of time, for the simulator."""
    return as_control(best._solution.canonical(best.problem), best._solution.path)


def replayed_value(best: Optimum, tolerance: float) -> float:
    """What the schedule earns in the simulator, restarted where it is unstable without feedback."""
    return replay(best._solution.canonical(best.problem), best._solution.path, tolerance).present_value


def quadrature(best: Optimum) -> tuple[Array, Array]:
    """Times and weights that add up a discounted flow over the whole horizon."""
    canonical, path = best._solution.canonical(best.problem), best._solution.path
    found, rate = Residuals(canonical, path), canonical.units.rate
    time, weights = found.s.ravel() / rate, found.lengths.ravel() / rate
    if np.isinf(canonical.horizon):
        nodes, masses = np.polynomial.laguerre.laggauss(3)
        discount = numbers_of(best.problem).discount
        time = np.append(time, path.edges[-1] / rate + nodes / discount)
        weights = np.append(weights, masses * np.exp(nodes) / discount)
    return time, weights


def arcs_of(canonical: Canonical, solution: Solution) -> dict[str, tuple[Arc, ...]]:
    problem, path = canonical.problem, solution.path
    edges = np.append(path.edges[:-1] / canonical.units.rate, numbers_of(problem).horizon).tolist()

    def arc(fleet: int, first: int, last: int, kind: int) -> Arc:
        name = {CLOSED: "closed", MAX: "max"}.get(kind, "singular" if canonical.linear[fleet] else "interior")
        floor = problem.species[canonical.floored[kind - HOLD]] if kind >= HOLD else None
        return Arc(name, edges[first], edges[last], floor)

    return {name: tuple(arc(j, *run) for run in runs(path.kinds[:, j])) for j, name in enumerate(problem.fleets)}


def output_times(canonical: Canonical, solution: Solution) -> Array:
    """Enough times to draw the path, with one on each side of every switch."""
    path, rate = solution.path, canonical.units.rate
    times = split(path.edges, np.full(len(path.y), max(1, 300 // len(path.y)))) / rate
    switches = path.edges[1:-1][(path.kinds[1:] != path.kinds[:-1]).any(axis=1)] / rate
    return np.union1d(np.minimum(times, numbers_of(canonical.problem).horizon), switches * (1 - 1e-9))


def sample(canonical: Canonical, solution: Solution, times: Array) -> Path:
    problem, units, path, n, m = canonical.problem, canonical.units, solution.path, canonical.n, canonical.m
    s = np.minimum(times * units.rate * (1 + 4e-16), path.edges[-1])
    y, w = path.at(s)
    kinds, capacity = path.kinds[path.interval(s)], numbers_of(problem).upper
    effort = np.clip(w[..., :m] * units.effort, 0, capacity)
    if solution.schedule:
        effort = np.where(kinds >= FREE, effort, np.where(kinds == MAX, capacity, 0.0))
    stock, size = canonical.frame.stock(y[..., :n]), units.stock * np.exp(y[..., :n])
    price = y[..., n:] * canonical.money / size
    # The costate of a log stock vanishes with the stock, and their ratio is then rounding noise.
    limit = list(solution.steady_state.shadow_price.values()) if solution.steady_state else np.nan
    price = np.where(
        (y[..., :n] < np.log(1e-6)) & (np.abs(y[..., n:]) < 1e-5 * np.abs(path.y[:, 0, n:]).max() + 1e-300),
        limit,
        price,
    )
    catch, rent = model_of(problem).harvest(s[..., None] / units.rate, stock + TINY, effort, numbers_of(problem).p)
    switching = canonical.at(s, y, w).switching * units.flow / units.effort
    floors = [problem.species[i] for i in canonical.floored]
    return Path(
        time=times[()],
        stock=named(problem.species, stock),
        effort=named(problem.fleets, effort),
        catch=named(problem.species, catch * (stock > 0)),
        rent=rent[..., 0][()],
        shadow_price=named(problem.species, price),
        switching=named(problem.fleets, switching),
        floor_cost=named(floors, w[..., m:] * units.flow / size[..., canonical.floored]),
    )
