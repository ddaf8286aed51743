"""The checks that a problem in continuous time has an optimum at all, which Pontryagin takes for granted."""

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.checks import Check, check
from bioecon.control.evidence.lasting import lasting_checks
from bioecon.control.evidence.long_run import EXACT_END, cycle_gap
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.evidence.runaway import Trial, has_wide_control, runaway_checks
from bioecon.control.trajectory import Trajectory
from bioecon.core.kernel import Array
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import model_of

_ROUNDING = 1e-12
_NUDGES = np.array([1e-80, 1e-60])
"""In natural units. A flow that differs this near to a control's bound has no finite limit there."""
_NOTICEABLE = 1e-2


def existence_checks(
    canonical: Canonical, path: Trajectory, state: SteadyState | None, tolerance: float
) -> list[Check]:
    checks = []
    if canonical.endless and not _repeats(canonical, path, state):
        s, y, w = path.end()
        stock, controls = canonical.frame.stock(y[: canonical.n]), w[: canonical.m] * canonical.units.effort
        checks += lasting_checks(canonical.problem, s / canonical.units.rate, stock, controls)
    wide, steep = has_wide_control(canonical.problem), canonical.essential.any() and np.isfinite(canonical.since).any()
    if pinned := _pinned_at_pole(canonical, path):
        checks.append(check("finite_value", np.inf, tolerance, f"the value is finite while {pinned} stays at zero"))
        steep = False
    if wide or steep:
        found = Residuals(canonical.rounded_by(0) if canonical.rounding else canonical, path)
        checks += _runaway_checks(found, tolerance) if wide else []
        checks += _pole_checks(found, tolerance) if steep else []
    return checks


def _repeats(canonical: Canonical, path: Trajectory, state: SteadyState | None) -> bool:
    """Whether the path ends at a sound rest, or in a cycle that closes without the help of discounting."""
    return cycle_gap(canonical, path) < EXACT_END if path.cycle else bool(state and not state.objections)


def _pinned_at_pole(canonical: Canonical, path: Trajectory) -> str:
    """A state or control that is held at zero, where only the stand-in for zero keeps the flow finite."""
    n, model = canonical.n, model_of(canonical.problem)
    empty = np.where(canonical.frame.logarithmic, ~canonical.frame.present, ~path.y[..., :n].any(axis=1))
    unused = ~path.w[..., : canonical.m].any(axis=1) & (canonical.lower == canonical.upper)
    if not (zero := np.hstack([empty, unused])).any():
        return ""
    s, y, w = (part[:, 0] for part in path.grid(np.array([0.5])))
    for i in np.flatnonzero(zero.any(axis=0)).tolist():
        states, controls = np.tile(y, (len(_NUDGES), 1, 1)), np.tile(w, (len(_NUDGES), 1, 1))
        if i >= n:
            controls[..., i - n] = _NUDGES[:, None]
        else:
            states[..., i] = (np.log(_NUDGES) if canonical.frame.logarithmic[i] else _NUDGES)[:, None]
        nearest, near = canonical.at(s, states, controls).flow
        if np.any(zero[:, i] & (np.abs(near - nearest) > _NOTICEABLE)):
            return (*model.x_names, *model.u_names)[i]
    return ""


def _runaway_checks(found: Residuals, tolerance: float) -> list[Check]:
    canonical, unit = found.canonical, found.canonical.units.effort
    s, y = found.s.ravel(), found.y.reshape(found.s.size, -1)
    own = np.clip(found.w[..., : canonical.m], canonical.lower, canonical.upper).reshape(len(s), -1)
    breach = np.maximum(canonical.shortfall(found.point.slack), 0).reshape(len(s), -1) + _ROUNDING

    def attempt(controls: Array) -> Trial:
        hamiltonian, slack = canonical.equations.hamiltonian(s[:, None], y, controls / unit, canonical.constants)
        broken = canonical.applies(s) & (canonical.shortfall(slack) > breach)
        slope = canonical.at(s, y, canonical.w(controls / unit)).switching
        return Trial(hamiltonian[:, 0], slope, np.asarray(~broken.any(axis=1)))

    return runaway_checks(canonical.problem, own * unit, found.weights.ravel() / found.worth, attempt, tolerance)


def _pole_checks(found: Residuals, tolerance: float) -> list[Check]:
    """Where a control's first unit is priceless, a limit that leaves it none is worth breaking by any hair.

    The value is then finite only by that hair, whose worth is its size times the limit's multiplier.
    """
    canonical, path, rules = found.canonical, found.path, found.canonical.rules
    hair = np.einsum("kj,kjc->c", found.weights, _hair(found.w[..., canonical.m :], found.point.slack))
    hair += found.end_discount @ _hair(path.atoms, found.end_slack)
    shares = np.where(_shuts_out(found), np.inf, hair / found.worth)[:rules]
    model = model_of(canonical.problem)
    keys = [f"species.{model.x_names[i]}.minimum" for i in model.floored]
    keys += [f"constraints.{rule.name}" for rule in model.constraints]
    meaning = f"the value does not rest on breaking {keys[shares.argmax()]} by a hair"
    return [check("finite_value", np.maximum(shares.max(), 0), tolerance, meaning)]


def _hair(multiplier: Array, slack: Array) -> Array:
    return np.where(multiplier == 0, 0, -multiplier * slack)


def _shuts_out(found: Residuals) -> Array:
    """Whether each limit ever leaves a control no room above a pole. No discounting makes up for that."""
    canonical, shut = found.canonical, np.zeros(len(found.canonical.since), dtype=bool)
    for j in np.flatnonzero(canonical.essential):
        w = np.tile(found.w, (len(_NUDGES) + 1, 1, 1, 1))
        w[..., j] = canonical.lower[j] + np.append(0, _NUDGES)[:, None, None]
        point = canonical.at(found.s, found.y, w)
        pole = ~(point.flow[2] - point.flow[1] < _NOTICEABLE)
        # A limit that another control could ease is not this one's to answer for.
        grip = canonical.grip != 0
        alone = (canonical.equations.order == 0) & grip[:, j] & (grip.sum(axis=1) == 1)
        tight = (point.slack[0] <= 0) & (found.point.slack <= point.slack[0]) & canonical.applies(found.s)
        shut |= alone & (tight & pole[..., None]).all(axis=1).any(axis=0)
    return shut
