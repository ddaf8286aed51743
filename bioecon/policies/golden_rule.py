"""Feedback that steers the stocks to the optimal steady state: u = u* + gains · (z - z*), within the bounds.

z is the log of a species' stock, or a state in its natural unit. The gains solve the linear-quadratic problem of
dz/dt = drift z + push u near the target, or of its steps where the controls are held between decisions.
"""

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
_UNSTEERED = 1e-2
"""The weight on the stocks that no control moves directly."""
_ARRIVED, _ARRIVAL = 1e-2, 2000
"""The stocks have arrived if they are within this share of the target after so many times 1/pace."""


@functools.lru_cache(maxsize=32)
def _parts(model: Model) -> tuple[Law, Kernel]:
    base, gains = ca.SX.sym("base", len(model.u_names)), ca.SX.sym("gains", len(model.x_names), len(model.u_names))
    count = len(model.species)
    level = ca.vertcat(ca.log(model.x[:count, 0] + TINY), model.x[count:, 0])
    effort = ca.fmin(ca.fmax(base + ca.mtimes(gains.T, level), model.lower), model.upper)
    slopes = [ca.jacobian(model.balance, model.x), ca.jacobian(model.balance, model.u)]
    return Law(model, ca.vertcat(base, ca.vec(gains)), effort), model.kernel([], slopes)


def golden_rule(trial: Trial, target: SteadyState) -> tuple[Control, bool]:
    """The rule, and whether it brings today's stocks to the target.

    It is brisk or gentle, and controls that rest on a bound join in or not, whichever pays.
    """
    stock, effort = vectors(target)
    is_species = np.arange(len(stock)) < len(trial.problem.species)
    level, unit = np.where(is_species, np.log(stock + TINY), stock), np.where(is_species, 1, trial.units.stock)
    size = np.where(is_species & (stock > 0), stock, trial.units.stock)
    inside = (effort > trial.numbers.lower) & (effort < trial.numbers.upper)
    until = trial.end if trial.numbers.decisions_every and trial.endless else _ARRIVAL / trial.pace
    options = []
    for steering, briskness in itertools.product([inside] if inside.all() else [inside, inside | True], _BRISKNESS):
        gains = _gains(trial, target, steering, briskness) / unit
        control = Control(_parts(trial.model)[0], np.append(effort - gains @ level, gains)[None])
        last = trial.run(control, np.linspace(0, until, 20), 1e-7).stock[-1]
        arrives = bool(np.all(np.abs(last - stock) < _ARRIVED * size))
        options.append((arrives, np.fmax(trial.merit(control), -np.inf), control))
    arrives, _, control = max(options, key=lambda option: option[:2])
    return control, arrives


def _gains(trial: Trial, target: SteadyState, steering: Array, briskness: float) -> Array:
    (stock, effort), units = vectors(target), trial.units
    by_stock, by_effort = _parts(trial.model)[1](0, stock + TINY, effort + 1e-9 * units.effort, trial.numbers.p)
    is_species = np.arange(len(stock)) < len(trial.problem.species)
    alive, row_unit = (stock > 0) | ~is_species, np.where(is_species, 1, units.stock)[:, None]
    by_stock, by_effort = by_stock * np.where(is_species, stock, units.stock) / row_unit, by_effort / row_unit
    reach, gains = np.linalg.norm(by_effort[alive], axis=0), np.zeros((len(effort), len(stock)))
    steering = steering & (reach > 0)
    if steering.any():
        drift = by_stock[np.ix_(alive, alive)] / trial.pace
        push = by_effort[np.ix_(alive, steering)] / reach[steering]
        gains[np.ix_(steering, alive)] = -_regulator(trial, drift, push, briskness) * trial.pace / reach[steering, None]
    return gains


def _regulator(trial: Trial, drift: Array, push: Array, briskness: float) -> Array:
    """The gains of the linear-quadratic regulator, with time in units of 1/pace."""
    count, controls = push.shape
    weights, prices = briskness**2 * push @ push.T + _UNSTEERED * np.eye(count), np.eye(controls)
    length = trial.pace * (trial.numbers.decisions_every or trial.model.discrete)
    try:
        if not length:
            return push.T @ scipy.linalg.solve_continuous_are(drift, push, weights, prices)
        both = length * np.block([[drift, push], [np.zeros((controls, count + controls))]])
        step = np.eye(len(both)) + both if trial.model.discrete else scipy.linalg.expm(both)
        carried, pushed = step[:count, :count], step[:count, count:]
        cost = scipy.linalg.solve_discrete_are(carried, pushed, weights, prices)
        return np.linalg.solve(prices + pushed.T @ cost @ pushed, pushed.T @ cost @ carried)
    except (np.linalg.LinAlgError, ValueError):
        return push.T * briskness / (1 + briskness * length)
