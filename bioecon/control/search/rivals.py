"""Policies found without collocation. Each is a start for it, and an answer must earn at least what they do.

They are judged by what their schedules earn in the simulator, never by the estimates of the methods that found them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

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
    simulate: Callable[[], Earned]
    period: float = 0.0
    """Of a train of pulses."""

    @cached_property
    def earned(self) -> Earned:
        return self.simulate()

    def lead(self, found: Residuals, value: float) -> float:
        """By what share it beats an answer. Breaking a constraint a little is charged at several times its cost."""
        worth = found.worth * found.canonical.money
        if not self.estimate > value:
            return (self.estimate - value) / worth
        fine = 5 * self.earned.breach * np.abs(multiplier_masses(found)).sum() * found.canonical.money
        return (self.earned.value - fine - value) / worth if self.earned.breach < _SLIGHT_BREACH else -np.inf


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
    return Rival("global_search", path, earned.value, lambda: earned)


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
        def simulate() -> Earned:
            whole = challengers.run(trial.policies.pick([k]), challengers.edges(_MOST_STEPS, _FARTHEST))
            return _simulated(canonical, whole.edges, whole.u[:, 0])

        path = polyline(canonical, trial.edges, trial.z[:, k], trial.u[:, k])
        period = trial.policies.period[k] * (trial.policies.duty[k] < 1)
        return Rival("simple_policies", path, trial.value[k] * canonical.money, simulate, period)

    return [rival(*leader) for leader in best.values()]


def _simulated(canonical: Canonical, edges: Array, controls: Array) -> Earned:
    """What a schedule earns on the true equations, with its last controls kept to the end."""
    true, units = canonical.rounded_by(0), canonical.units
    end = canonical.horizon if not canonical.endless else max(_FARTHEST / canonical.discount, edges[-1])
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
    breach = np.where(true.applies(s), np.where(true.equality, np.abs(slack), -slack), 0).max(initial=0)
    left = np.exp(-canonical.discount * end) * true.terminal(end, found.log_stock[-1]) * canonical.money
    return Earned(float(found.value[-1] + left), float(breach))


def rival_checks(canonical: Canonical, solution: Solution, rivals: list[Rival], searched: bool) -> list[Check]:
    found, tolerance = Residuals(canonical, solution.path), solution.value_check.tolerance + _INTEGRATION
    names = ["simple_policies", *(["global_search"] if searched else [])]
    leads = [[rival.lead(found, solution.present_value) for rival in rivals if rival.check == name] for name in names]
    return [check(name, max([0.0, *lead]), tolerance) for name, lead in zip(names, leads)]


def beats(canonical: Canonical, rival: Rival, solution: Solution) -> bool:
    lead = rival.lead(Residuals(canonical, solution.path), solution.present_value)
    return lead > solution.value_check.tolerance + _INTEGRATION


def agrees(canonical: Canonical, grid: Rival, solution: Solution) -> bool:
    """Whether the grid's rule earns about what the answer does, and no more."""
    found = Residuals(canonical, solution.path)
    stakes = max(found.worth, 0.1 * found.turnover) * canonical.money
    close = grid.earned.value > solution.present_value - _AGREES * stakes and grid.earned.breach < _SLIGHT_BREACH
    return close and not beats(canonical, grid, solution)


def is_near(canonical: Canonical, first: Trajectory, second: Trajectory) -> bool:
    """Whether two paths keep close enough to lie in one basin."""
    s = np.linspace(0, min(first.edges[-1], second.edges[-1], 3 / (canonical.discount or 1e-300)), 200)
    one, other = (canonical.frame.stock(path.at(s)[0][:, : canonical.n]) for path in (first, second))
    return bool(np.all(np.abs(one - other) <= 0.1 * np.maximum(np.abs(one), np.abs(other)).max(axis=0)))
