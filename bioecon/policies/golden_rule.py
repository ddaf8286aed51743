"""Feedback that steers the stocks to the optimal steady state: E = E* + gains · log(x / x*), within capacity."""

import functools
import itertools

import casadi as ca
import numpy as np
import scipy.linalg

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.laws import Control, Law
from bioecon.economics.steady_state import SteadyState, vectors
from bioecon.policies.trial import Trial
from bioecon.problem import TINY, Model

_BRISKNESS = (4.0, 1.0)
"""How many times faster than the ecosystem's own pace the rule may correct a caught stock."""


@functools.lru_cache(maxsize=32)
def _parts(model: Model) -> tuple[Law, Kernel]:
    base, gains = ca.SX.sym("base", len(model.fleets)), ca.SX.sym("gains", len(model.species), len(model.fleets))
    effort = ca.fmin(ca.fmax(base + ca.mtimes(gains.T, ca.log(model.x + TINY)), 0), model.upper)
    slopes = [ca.jacobian(model.balance, model.x), ca.jacobian(model.balance, model.u)]
    return Law(model, ca.vertcat(base, ca.vec(gains)), effort), model.kernel([], slopes)


def golden_rule(trial: Trial, target: SteadyState) -> tuple[Control, bool]:
    """The rule, and whether it brings today's stocks to the target.

    Its gains solve a linear-quadratic problem, which makes the target locally stable. It is brisk or gentle, and
    fleets that rest on a bound join in or not, whichever pays.
    """
    stock, effort = vectors(target)
    inside = np.array([kind not in ("closed", "max") for kind in target.regime.values()])
    options = []
    for steering, briskness in itertools.product([inside] if inside.all() else [inside, inside | True], _BRISKNESS):
        gains = _gains(trial, stock, effort, steering, briskness)
        settings = np.append(effort - gains @ np.log(stock + TINY), gains)
        control = Control(_parts(trial.model)[0], settings[None])
        last = trial.run(control, np.linspace(0, 2000 / trial.pace, 20), 1e-7).stock[-1]
        arrives = bool(np.all(np.abs(last - stock) < 1e-2 * np.where(stock > 0, stock, trial.units.stock)))
        options.append((arrives, trial.quick_value(control), control))
    arrives, _, control = max(options, key=lambda option: option[:2])
    return control, arrives


def _gains(trial: Trial, stock: Array, effort: Array, steering: Array, briskness: float) -> Array:
    by_stock, by_effort = _parts(trial.model)[1](0, stock + TINY, effort + 1e-9 * trial.units.effort, trial.numbers.p)
    alive, gains = stock > 0, np.zeros((len(effort), len(stock)))
    reach = np.linalg.norm(by_effort[alive], axis=0)
    steering = steering & (reach > 0)
    if steering.any():
        drift = (by_stock * stock)[np.ix_(alive, alive)] / trial.pace
        push = by_effort[np.ix_(alive, steering)] / reach[steering]
        weights = briskness**2 * push @ push.T + 1e-2 * np.eye(alive.sum())
        try:
            cost = scipy.linalg.solve_continuous_are(drift, push, weights, np.eye(steering.sum()))
        except (np.linalg.LinAlgError, ValueError):
            cost = briskness * np.eye(alive.sum())
        gains[np.ix_(steering, alive)] = -push.T @ cost * trial.pace / reach[steering, None]
    return gains
