"""Policies found without collocation. Each is a start for it, and an answer must earn at least what they do.

They are judged by what their schedules earn in the simulator, never by the estimates of the methods that found them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.checks import Check, check
from bioecon.control.direct.guess import polyline
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.search.challengers import Challengers, Trial
from bioecon.control.solution import Solution, multiplier_masses
from bioecon.control.trajectory import Trajectory, split
from bioecon.core.clock import Clock
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.ecology.laws import polynomial
from bioecon.ecology.simulator import run
from bioecon.problem import model_of

_INTEGRATION = 1e-7
"""The share of the value by which a rival may seem to win through the simulator's own error."""
_AGREES = 0.02
"""A grid whose rule earns this much less than the answer is too coarse to vouch for it."""
_SLIGHT_BREACH = 1e-2
"""A rival that breaks a constraint by more than this is no evidence either way."""
_FARTHEST = 25.0
"""In units of 1/δ, how long a simple policy is simulated."""
_MOST_STEPS = 3000


@dataclass(frozen=True)
class Earned:
    value: float
    """In the user's money, less any error in computing it."""
    breach: float


@dataclass(frozen=True, eq=False)
class Rival:
    check: str
    """The name of the check that it belongs to."""
    path: Trajectory
    estimate: float
    whole_estimate: Callable[[], float]
    """Over the whole horizon, which takes longer."""
    earned: Callable[[], Earned]
    """By the simulator, which takes longer still."""
    period: float = 0.0
    """Of a train of pulses."""


class Contest:
    """An answer against its rivals."""

    def __init__(self, canonical: Canonical, solution: Solution) -> None:
        self.solution, self.value = solution, solution.present_value
        self.found = Residuals(
            canonical.rounded_by(solution.rounding) if solution.rounding else canonical, solution.path
        )
        self.tolerance = solution.value_check.tolerance + _INTEGRATION

    def lead(self, rival: Rival) -> float:
        """By what share a rival wins, if at all. A slight breach is charged at several times its cost."""
        if not (rival.estimate > self.value and rival.whole_estimate() > self.value):
            return 0.0
        money, earned = self.found.canonical.money, rival.earned()
        if not earned.breach < _SLIGHT_BREACH:
            return 0.0
        fine = 5 * earned.breach * np.abs(multiplier_masses(self.found)).sum() * money
        return max((earned.value - fine - self.value) / (self.found.worth * money), 0.0)

    def is_lost_to(self, rival: Rival) -> bool:
        return self.lead(rival) > self.tolerance

    def checks(self, rivals: list[Rival]) -> list[Check]:
        leads: dict[str, float] = {}
        for rival in rivals:
            leads[rival.check] = max(leads.get(rival.check, 0.0), self.lead(rival))
        return [check(name, lead, self.tolerance) for name, lead in leads.items()]

    def is_vouched_for(self, grid: Rival) -> bool:
        """Whether the grid's rule earns about what the answer does, and no more."""
        stakes, earned = max(self.found.worth, 0.1 * self.found.turnover) * self.found.canonical.money, grid.earned()
        return (
            earned.value > self.value - _AGREES * stakes
            and earned.breach < _SLIGHT_BREACH
            and not self.is_lost_to(grid)
        )


def from_grid(canonical: Canonical, clock: Clock) -> Rival | None:
    """The path of the best rule on a grid of the whole state space."""
    from bioecon.bellman import rule_path

    clock.stage = "Searching the whole state space"
    try:
        found = rule_path(canonical.problem, clock)
    except SolverError:
        return None
    if found is None or not np.isfinite(found.present_value):
        return None
    units = canonical.units
    z = np.maximum(
        canonical.frame.z(found.stock), np.where(canonical.frame.logarithmic, canonical.initial - 40, -np.inf)
    )
    path = polyline(canonical, found.time * units.rate, z, found.effort / units.effort)
    earned = Earned(found.present_value - found.error, found.breach)
    if canonical.stated_fade:
        # The grid stops counting when discounting alone would allow that, which flatters a loss that keeps growing.
        earned = _simulated(canonical, path.edges, path.w[:, 0, : canonical.m])
    return Rival("global_search", path, earned.value, lambda: earned.value, lambda: earned)


def from_trials(challengers: Challengers, trials: list[Trial]) -> list[Rival]:
    """The best policy of each family."""
    canonical, best = challengers.canonical, dict[str, tuple[Trial, int]]()
    for trial in trials:
        steady = np.where(np.isnan(trial.policies.target[:, 0]), "constant", "target")
        families = np.where(trial.policies.duty < 1, "pulses", steady)
        for k in np.flatnonzero(np.isfinite(trial.value)).tolist():
            leader, place = best.setdefault(families[k], (trial, k))
            best[families[k]] = (trial, k) if trial.value[k] > leader.value[place] else (leader, place)

    def rival(trial: Trial, k: int) -> Rival:
        @cache
        def whole() -> Trial:
            return challengers.run(trial.policies.pick([k]), challengers.edges(_MOST_STEPS, _FARTHEST))

        return Rival(
            check="simple_policies",
            path=polyline(canonical, trial.edges, trial.z[:, k], trial.u[:, k]),
            estimate=trial.value[k] * canonical.money,
            whole_estimate=lambda: whole().value[0] * canonical.money,
            earned=cache(lambda: _simulated(canonical, whole().edges, whole().u[:, 0])),
            period=trial.policies.period[k] * (trial.policies.duty[k] < 1),
        )

    return [rival(*leader) for leader in best.values()]


def _simulated(canonical: Canonical, edges: Array, controls: Array) -> Earned:
    """What a schedule earns on the true equations, with its last controls kept to the end."""
    true, units = canonical.rounded_by(0), canonical.units
    end = canonical.horizon if not canonical.endless else max(_FARTHEST / min(true.discount, true.fade), edges[-1])
    changes = np.flatnonzero(np.append(True, np.abs(np.diff(controls, axis=0)).max(axis=1) > 1e-9))
    schedule = polynomial(
        model_of(true.problem), np.append(edges[changes], end) / units.rate, controls[changes, None] * units.effort
    )
    s = np.unique([*split(edges, np.full(len(controls), 3)), *np.linspace(edges[-1], end, 200), *canonical.anchors])
    try:
        found = run(true.problem, schedule, s / units.rate) if np.isfinite(controls).all() else None
    except SolverError:
        found = None
    if not found or found.blow_up:
        return Earned(-np.inf, np.inf)
    slack = true.at(s, true.y(found.log_stock), true.w(found.effort / units.effort)).slack
    breach = np.where(true.applies(s), true.shortfall(slack), 0).max(initial=0)
    left = np.exp(-canonical.discount * end) * true.terminal(end, found.log_stock[-1]) * canonical.money
    return Earned(float(found.value[-1] + left), float(breach))


def is_near(canonical: Canonical, first: Trajectory, second: Trajectory) -> bool:
    """Whether two paths keep close enough to lie in one basin."""
    s = np.linspace(0, min(first.edges[-1], second.edges[-1], 3 / (canonical.discount or 1e-300)), 200)
    one, other = (canonical.frame.stock(path.at(s)[0][:, : canonical.n]) for path in (first, second))
    return bool(np.all(np.abs(one - other) <= 0.1 * np.maximum(np.abs(one), np.abs(other)).max(axis=0)))
