"""One policy run on the nominal problem, and scored."""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from bioecon.control.optimum import Optimum, replayed_value
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.core.result import named, unnamed
from bioecon.ecology.baseline import collapsed, lowest_unfished
from bioecon.ecology.laws import Control
from bioecon.policies.catalogue import Design
from bioecon.policies.risk import Fan, Risk
from bioecon.policies.trial import Trial, late_level, late_rate

_ALLOWANCE = 1e-6
"""A floor that is missed by less than this share is kept."""
_NOTHING = 1e-40
"""In natural units, a value below this comes only from the stand-in for zero."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """One policy's results. On a finite horizon, `catch` is the mean rate and `long_run_stock` what is left.

    States stand with the stocks, and controls with the efforts. A value is -inf if, say, it takes the log of no catch.
    """

    name: str
    present_value: float
    loss: float
    loss_share: float
    effort: dict[str, float] | None
    """The efforts, if they are constant."""
    tuned: dict[str, float]
    catch: dict[str, float]
    long_run_stock: dict[str, float]
    lowest_stock: dict[str, float]
    floor_breaches: tuple[str, ...]
    collapses: tuple[str, ...]
    within_capacity: bool
    """Whether every control keeps within both of its bounds."""
    risk: Risk | None
    time: Array = field(repr=False)
    stock: dict[str, Array] = field(repr=False)
    broken_constraints: tuple[str, ...] = ()
    effort_path: dict[str, Array] | None = field(default=None, repr=False)
    landed: dict[str, Array] | None = field(default=None, repr=False)
    """The catch so far. Like `stock` and `effort_path`, it is over `time`."""
    fan: Fan | None = field(default=None, repr=False)


class _Course(NamedTuple):
    value: float
    time: Array
    stock: Array
    effort: Array
    landed: Array
    broken: tuple[str, ...] = ()


class Scorer:
    def __init__(self, trial: Trial, best: Optimum) -> None:
        self.trial, self.best = trial, best
        self.unfished = lowest_unfished(trial.problem, trial.end)

    def margin(self, tolerance: float) -> float:
        """By how much a policy may beat the optimum through numerical error alone."""
        duration = min(self.trial.end, 1 / (self.trial.numbers.discount or 1e-300))
        return max(1e-6, 100 * tolerance) * (abs(self.best.present_value) + 1e-4 * self.trial.units.flow * duration)

    def score(self, name: str, design: Design) -> Outcome:
        trial, model, numbers = self.trial, self.trial.model, self.trial.numbers
        course = self._optimal() if name == "optimal" else self._simulated(design.calm or design.control)
        time, stock, count = course.time, course.stock, len(model.species)
        lowest, loss = stock.min(axis=0), 0.0 if name == "optimal" else self.best.present_value - course.value
        breaches = (lowest < numbers.minimum * (1 - _ALLOWANCE))[:count]
        collapses = collapsed(lowest, self.unfished, numbers.initial)[:count]
        catch = late_rate(time, course.landed) if trial.endless else course.landed[-1] / time[-1]
        return Outcome(
            name=name,
            present_value=course.value * bool(abs(course.value) > _NOTHING * trial.units.flow / trial.units.rate),
            loss=loss,
            loss_share=loss / abs(self.best.present_value) if self.best.present_value else math.nan,
            effort=design.effort,
            tuned=design.tuned,
            catch=named(model.species, catch),
            long_run_stock=named(model.x_names, late_level(time, stock) if trial.endless else stock[-1]),
            lowest_stock=named(model.x_names, lowest),
            floor_breaches=tuple(itertools.compress(model.species, breaches)),
            collapses=tuple(itertools.compress(model.species, collapses)),
            within_capacity=design.effort is None or self._within_bounds(unnamed(design.effort)),
            risk=None,
            time=time,
            stock=named(model.x_names, stock),
            broken_constraints=course.broken,
            effort_path=named(model.u_names, course.effort),
            landed=named(model.species, course.landed),
        )

    def _within_bounds(self, effort: Array) -> bool:
        """Only a constant can be outside them, since every rule is held to them."""
        return bool(np.all((effort >= self.trial.numbers.lower) & (effort <= self.trial.numbers.upper)))

    def _optimal(self) -> _Course:
        """Its value comes through the same simulator, restarted where the schedule is unstable without feedback."""
        trial, best = self.trial, self.best
        # A schedule of steps stops as soon as it rests or repeats, and goes on in the same way.
        end = trial.end if trial.model.discrete or trial.numbers.decisions_every else best.path.time[-1]
        path = best.at(np.union1d(trial.times(end, 1000), best.path.time))
        catch = unnamed(path.catch).reshape(len(path.time), len(path.catch))
        if trial.model.discrete:
            landed = np.cumsum(catch, axis=0) - catch
        else:
            landed = cumulative_trapezoid(catch, path.time, axis=0, initial=0)
        return _Course(replayed_value(best, 1e-11), path.time, unnamed(path.stock), unnamed(path.effort), landed)

    def _simulated(self, control: Control) -> _Course:
        trial = self.trial
        found = trial.run(control)
        if found.blow_up:
            raise SolverError(f"{found.blow_up.species} grows without bound at time {found.blow_up.time:.6g}.")
        if math.isnan(value := trial.value(found)):
            raise SolverError("its value is undefined. Look for a log or root of a negative number.")
        broken = trial.conditions.broken(trial.conditions.of(found))
        return _Course(value, found.time, found.stock, found.effort, found.landed, broken)
