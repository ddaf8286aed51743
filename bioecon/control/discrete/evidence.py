"""The checks of a course: the discrete maximum principle, the replay, and how it ends.

With H_k = reward_k + factor·λ_{k+1}·following_k + μ_k·slack_k, an optimum has λ_k = ∂H_k/∂x, and no control can raise
H_k to first order. Unlike in continuous time, H_k need not be at its maximum (Halkin), so large changes of effort
are left to the rivals.
"""

import math
from dataclasses import replace

import numpy as np

from bioecon.control.checks import Check, check
from bioecon.control.discrete.horizon import Course
from bioecon.control.discrete.replay import Replay
from bioecon.control.discrete.window.plan import ROUNDING, SIMULATED_BREACH, Prices, Window
from bioecon.control.evidence.lasting import lasting_checks
from bioecon.control.evidence.runaway import Trial, runaway_checks
from bioecon.core.kernel import Array
from bioecon.economics.discrete.steps import Steps
from bioecon.economics.steady_state import SteadyState, vectors
from bioecon.problem import TINY

_BREACH = 1e-6
_AT_REST = 1e-5
"""How near to its steady state a path must end, which is as near as a cycle must be to count as rest."""
_PROBE = 1e-6
"""The change of a control, in its unit, by which H's curvature is measured."""


def replay_checks(course: Course, again: Replay, tolerance: float) -> list[Check]:
    steps = course.window.steps
    how = "stepped through" if steps.model.discrete else "re-integrated"
    mismatch = abs(again.present_value - course.value) / course.worth
    return [
        check("present_value", mismatch, tolerance, f"the schedule, {how} independently, earns the stated value"),
        check("stock_path", again.stock_error, math.sqrt(tolerance), "the stocks then follow the stated path"),
        *([check("floors", again.floor_breach, _BREACH)] if np.any(steps.numbers.minimum > 0) else []),
        *([check("constraints", again.constraint_breach, _BREACH)] if steps.model.constraints else []),
        *_lasting_checks(course),
    ]


def _lasting_checks(course: Course) -> list[Check]:
    window, plan, steps = course.window, course.plan, course.window.steps
    if course.cycle or math.isfinite(steps.numbers.horizon):
        return []
    return lasting_checks(steps.problem, window.times[-1, -1], plan.x[-1, : steps.count], plan.u[-1])


def _runaway_checks(course: Course, tolerance: float) -> list[Check]:
    window, prices = course.window, course.plan.prices
    assert prices

    def attempt(controls: Array) -> Trial:
        found, own = window.outcome(prices.x, controls), window.outcome(prices.x, prices.u)
        breach, own_breach = (window.shortfall(one.slack, window.active) for one in (found, own))
        theta = window.steps.branches(window.times, window.last, prices.x, controls)
        return Trial(
            found.reward + window.factor * np.sum(prices.following * (found.following - own.following), axis=1),
            window.slopes(replace(prices, u=controls, theta=theta, rows=np.zeros(prices.rows.shape)))[1],
            np.all(breach <= own_breach + SIMULATED_BREACH, axis=1),
        )

    return runaway_checks(window.steps.problem, prices.u, course.weight / course.worth, attempt, tolerance)


def principle_checks(course: Course, tolerance: float) -> list[Check]:
    """Each residual is what it could be worth, as a share of the value."""
    window, plan, steps, prices = course.window, course.plan, course.window.steps, course.plan.prices
    assert prices
    weight, (by_state, by_control) = course.weight / course.worth, window.slopes(prices)
    # What follows the horizon is worth nothing. What follows any other end is not this plan's to show.
    excess = prices.following - np.vstack(
        [by_state[1:], np.zeros(steps.n) if window.last[-1] else prices.following[-1]]
    )
    # In chaos the terms are vast, and their last digits are no error of the plan's.
    blur = ROUNDING * np.abs(window.terms(prices)[1:, :, : steps.n]).sum(axis=1)
    error = np.maximum(np.abs(excess) - np.vstack([blur, np.zeros(steps.n)]), 0)
    costate = np.where(prices.empty, 0, error * _stakes(course, excess)).sum(axis=1) @ (weight * window.factor)
    gain = _gain(window, prices, by_control) + _idle_costs(window, prices)
    # The plan must earn what the point does at which its prices hold.
    shortfall = weight @ (window.outcome(prices.x, prices.u).reward - window.outcome(plan.x[:-1], plan.u).reward)
    return [
        check(
            "costate_equation", costate, math.sqrt(tolerance), "the shadow prices obey the discrete maximum principle"
        ),
        *_runaway_checks(course, tolerance),
        check(
            "maximum_condition",
            gain @ weight + max(shortfall, 0),
            tolerance,
            "no small change of effort raises the Hamiltonian of any step",
        ),
    ]


def _stakes(course: Course, excess: Array) -> Array:
    """(k, n): how much of each state an error in its price is charged on.

    For a species that is its stock. Any other state may pass through zero, so it is its whole range, unless the state
    has become so scarce that this would cost more than the plan is worth.
    """
    plan, steps = course.plan, course.window.steps
    assert plan.prices
    level, whole = np.abs(plan.x[1:]), np.maximum(np.abs(plan.x).max(axis=0), steps.unit)
    price = np.minimum(np.abs(plan.prices.following), np.abs(plan.prices.following - excess))
    return np.where(steps.is_species, level, np.clip(course.worth / (price + TINY), level, whole))


def _gain(window: Window, prices: Prices, slope: Array) -> Array:
    """For each step, what moving each control uphill could add to H, within its bounds and H's curvature."""
    steps, gains = window.steps, np.zeros(len(window))
    found = window.derivatives(prices)
    applies = np.hstack([window.active, np.ones(prices.theta.shape, dtype=bool)])
    for j in range(steps.m):
        # A row that only this control moves, such as the cap on a share, is one more bound on it.
        fall = -found.slack[..., steps.n + j] * np.sign(slope[:, j, None])
        blocks = applies & (np.count_nonzero(found.slack, axis=2) == 1) & (fall > 0)
        ahead = np.where(blocks, np.maximum(found.values, 0) / np.maximum(fall, TINY), np.inf).min(
            axis=1, initial=np.inf
        )
        room = np.where(slope[:, j] > 0, steps.upper[j] - prices.u[:, j], prices.u[:, j] - steps.lower[j])
        room = np.minimum(np.minimum(room, ahead), np.maximum(steps.units.effort[j], np.abs(prices.u[:, j])))
        size = np.abs(prices.u[:, j]) + _PROBE * steps.units.effort[j]
        moved, change = prices.u.copy(), np.sign(slope[:, j]) * np.minimum(room, _PROBE * size)
        moved[:, j] += change
        bend = (slope[:, j] - window.slopes(replace(prices, u=moved))[1][:, j]) / np.where(change, change, 1)
        reach = np.minimum(room, np.abs(slope[:, j]) / np.fmax(bend, TINY))
        gains += np.where(room > 0, np.abs(slope[:, j]) * reach, 0)
    return gains


def _idle_costs(window: Window, prices: Prices) -> Array:
    """For each step, the costs that are put on constraints which do not bind, or that have the wrong sign."""
    steps = window.steps
    slack = window.derivatives(prices).values
    signed = ~np.append(steps.equality, np.zeros(prices.theta.shape[1], dtype=bool))
    costs = np.abs(prices.rows * slack) + signed * np.maximum(-prices.rows, 0) * steps.row_unit
    return np.where(prices.rows == 0, 0, costs).sum(axis=1)


def distance(steps: Steps, x: Array, state: SteadyState) -> float:
    """How far stocks are from a steady state's, relatively."""
    stock = vectors(state)[0]
    size = np.where(steps.is_species[: steps.count] & (stock > 0), stock, np.maximum(np.abs(stock), steps.units.stock))
    return float((np.abs(x - stock) / size).max())


def long_run_checks(course: Course, effort: Array, state: SteadyState | None) -> list[Check]:
    """The solver is never told the steady state, so the path's end is free."""
    steps = course.window.steps
    apart = np.full(2, np.inf)
    if state:
        stock, steady = vectors(state)
        matters = (steps.units.moves & ((stock > 0) | ~steps.is_species[: steps.count])[:, None]).any(axis=0)
        apart[0] = distance(steps, course.plan.x[-1, : steps.count], state)
        apart[1] = (np.abs(effort - steady) / np.maximum(steps.units.effort, np.abs(steady)))[matters].max(initial=0)
    return [check("long_run_stock", apart[0], _AT_REST), check("long_run_effort", apart[1], _AT_REST)]


def end_check(course: Course, tolerance: float) -> Check:
    """What it could be worth that the last cycle does not quite close, or that the plan stops."""
    window, plan = course.window, course.plan
    assert plan.prices
    if not course.cycle:
        stakes = window.weight[-1] * window.outcome(plan.x[:-1], plan.u).turnover[-1] / (1 - window.factor[-1])
        return check("tail", max(abs(course.beyond), stakes) / course.worth, tolerance)
    gap = np.abs(plan.x[-1] - plan.x[-1 - course.cycle]) * np.abs(plan.prices.following[-1])
    return check("cycle", course.weight[-1] * gap[plan.x[-1] != 0].sum() / course.worth, tolerance)
