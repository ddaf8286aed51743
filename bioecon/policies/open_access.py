"""Effort that follows profit, and the landing tax that would make it settle at the optimum."""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array, Kernel
from bioecon.core.result import unnamed
from bioecon.ecology.coordinates import Frame
from bioecon.ecology.dynamics import at_rest
from bioecon.ecology.laws import Control, Law
from bioecon.economics.steady_state import SteadyState, vectors
from bioecon.policies.trial import Trial
from bioecon.problem import TINY, Model

_PULL = 10
"""Beyond a bound, the level of effort is pulled back this many times faster, which keeps its equation continuous."""
_MOST_DECISIONS = 2000
"""For which a taxed fleet that waits between decisions is followed, as each restarts the integration."""
_NO_MONEY = 1e-80
"""Revenue below this comes only from the stand-in for zero."""


@dataclass(frozen=True)
class LandingTax:
    tax: dict[str, float]
    """Per unit landed, for each species that is caught. A negative tax is a bounty."""
    supports_optimum: bool
    """Whether, with it, no fleet wants to enter or leave at the optimal steady state."""
    settles: bool
    """Whether taxed open access, simulated from today's stocks, ends there."""


@functools.lru_cache(maxsize=32)
def _parts(model: Model) -> tuple[Law, Kernel]:
    """The law, and (t, x, u, p) -> each fleet's rent and landings per unit of effort."""
    count, rest = len(model.fleets), at_rest(model)
    speed, unit, tax = ca.SX.sym("speed"), ca.SX.sym("unit", count), ca.SX.sym("tax", len(model.species))
    level, lower, upper = ca.SX.sym("level", count), model.lower[:count, 0], model.upper[:count, 0]
    effort = ca.fmin(ca.fmax(level * unit, lower), upper)
    # Fleets that ask for more than there is share it in proportion.
    price, share = ca.substitute([rest.price, rest.share], [rest.empty], [model.x <= TINY])
    landings = ca.mtimes(model.catch_per_effort.T, ca.diag(share))
    revenue, levy = ca.mtimes(landings, price), ca.mtimes(landings, tax)
    # The tax counts as a cost, which keeps the margin continuous for a fleet that has no other.
    margin = (revenue - levy - model.cost) / (ca.fabs(revenue) + ca.fabs(levy) + ca.fabs(model.cost) + _NO_MONEY)
    if model.discrete:
        drift = ca.fmin(ca.fmax(level + speed * margin, lower / unit), upper / unit) - level
    else:
        drift = speed * (margin - _PULL * (level - effort / unit))
    law = Law(model, ca.vertcat(speed, unit, tax), ca.vertcat(effort, model.effort[count:, 0]), level, drift)
    return law, model.kernel([revenue - model.cost], [landings])


def open_access(trial: Trial, speed: float, tax: Array | None = None) -> Control:
    """dE/dt = speed × natural effort × (revenue - cost) / (revenue + cost), from today's effort.

    Controls that are not fleets keep today's values.
    """
    numbers, fleets = trial.numbers, slice(len(trial.problem.fleets))
    unit = np.where(trial.units.effort > 0, trial.units.effort, 1.0)[fleets]
    settings = np.concatenate([[speed], unit, np.zeros(len(trial.problem.species)) if tax is None else tax])
    today = np.clip(numbers.effort, numbers.lower, numbers.upper)[fleets]
    return Control(_parts(trial.model)[0], settings[None], memory=today / unit)


def landing_tax(trial: Trial, target: SteadyState, speed: float) -> LandingTax:
    """The shadow prices, corrected where open access responds to an average rent that differs from the marginal one."""
    stock, effort = vectors(target)
    rent, landings = _parts(trial.model)[1](0, stock + TINY, effort, trial.numbers.p)
    species = slice(len(trial.problem.species))
    prices = unnamed(target.shadow_price)[species]
    # The sign that each fleet's rent after tax may have.
    side = np.array([{"closed": -1, "min": -1, "max": 1}.get(kind, 0) for kind in target.regime.values()])
    size = np.abs(rent) + np.abs(landings) @ np.abs(prices) + TINY
    unit, pinned = trial.units.flow / trial.units.rate / trial.units.stock[species], side == 0
    for _ in range(len(side) + 1):
        matrix, excess = (landings * unit / size[:, None])[pinned], ((rent - landings @ prices) / size)[pinned]
        tax = prices + unit * np.linalg.lstsq(matrix, excess, rcond=1e-10)[0]
        left = (rent - landings @ tax) / size
        wrong = np.where(side == 0, np.abs(left), -side * left) > 1e-7
        pinned = pinned | wrong
    try:
        until = 1000 / min(trial.pace, speed)
        until = min(until, _MOST_DECISIONS * (trial.numbers.decisions_every or np.inf))
        found = trial.run(open_access(trial, speed, tax), np.linspace(0, until, 400), 1e-8)
        settles = bool(np.all(np.abs(found.stock[-20:] - stock) < 1e-3 * np.where(stock > 0, stock, trial.units.stock)))
    except SolverError:
        settles = False
    caught = [fleets.any() and present for fleets, present in zip(trial.units.moves, Frame.of(trial.problem).present)]
    return LandingTax(
        {name: float(x) for name, x, used in zip(trial.problem.species, tax, caught) if used}, not wrong.any(), settles
    )
