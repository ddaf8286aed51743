"""One policy run on the nominal problem, and scored."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import cumulative_trapezoid

from bioecon.control.optimum import Optimum, replayed_value
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.core.result import named, unnamed
from bioecon.ecology.baseline import collapsed, lowest_unfished
from bioecon.policies.catalogue import Design
from bioecon.policies.risk import Risk
from bioecon.policies.trial import Trial, late_level, late_rate


@dataclass(frozen=True, eq=False)
class Outcome:
    """One policy's results. On a finite horizon, `catch` is the mean rate and `long_run_stock` what is left."""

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
    risk: Risk | None
    time: Array = field(repr=False)
    stock: dict[str, Array] = field(repr=False)


class Scorer:
    def __init__(self, trial: Trial, best: Optimum) -> None:
        self.trial, self.best = trial, best
        self.unfished = lowest_unfished(trial.problem, trial.end)

    def margin(self, tolerance: float) -> float:
        """By how much a policy may beat the optimum through numerical error alone."""
        duration = min(self.trial.end, 1 / (self.trial.numbers.discount or 1e-300))
        return max(1e-6, 100 * tolerance) * (abs(self.best.present_value) + 1e-4 * self.trial.units.flow * duration)

    def score(self, name: str, design: Design) -> Outcome:
        trial, best, numbers = self.trial, self.best, self.trial.numbers
        if name == "optimal":
            # Through the same simulator, but restarted where the schedule is unstable without feedback.
            value = replayed_value(best, 1e-11)
            path = best.at(np.union1d(trial.times(best.path.time[-1], 1000), best.path.time))
            time, effort = path.time, np.zeros(1)
            stock, catch = (unnamed(part) for part in (path.stock, path.catch))
            landed = cumulative_trapezoid(catch, time, axis=0, initial=0)
        else:
            found = trial.run(design.control)
            if found.blow_up:
                raise SolverError(f"{found.blow_up.species} grows without bound at time {found.blow_up.time:.6g}.")
            value, time, stock, effort = trial.value(found), found.time, found.stock, found.effort
            landed = found.landed
        lowest, species = stock.min(axis=0), np.array(trial.problem.species)
        loss = 0.0 if name == "optimal" else best.present_value - value
        return Outcome(
            name=name,
            present_value=value * bool(abs(value) > 1e-40 * trial.units.flow / trial.units.rate),
            loss=loss,
            loss_share=loss / abs(best.present_value) if best.present_value else math.nan,
            effort=design.effort,
            tuned=design.tuned,
            catch=named(trial.problem.species, late_rate(time, landed) if trial.endless else landed[-1] / time[-1]),
            long_run_stock=named(trial.problem.species, late_level(time, stock) if trial.endless else stock[-1]),
            lowest_stock=named(trial.problem.species, lowest),
            floor_breaches=tuple(species[lowest < numbers.minimum * (1 - 1e-6)].tolist()),
            collapses=tuple(species[collapsed(lowest, self.unfished, numbers.initial)].tolist()),
            within_capacity=bool(np.all(effort <= numbers.upper)),
            risk=None,
            time=time,
            stock=named(trial.problem.species, stock),
        )
