"""Effort that follows profit, and the landing tax that would make it settle at the optimum."""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array, Kernel
from bioecon.core.result import unnamed
from bioecon.ecology.coordinates import Frame
from bioecon.ecology.laws import Control, Law
from bioecon.economics.steady_state import SteadyState, vectors
from bioecon.policies.trial import Trial
from bioecon.problem import TINY, Model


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
    speed, unit, tax = ca.SX.sym("speed"), ca.SX.sym("unit", len(model.fleets)), ca.SX.sym("tax", len(model.species))
    level = ca.SX.sym("level", len(model.fleets))
    effort = ca.fmin(ca.fmax(level * unit, 0), model.upper)
    landings = ca.times(model.catchability, ca.repmat(model.x, 1, len(model.fleets))).T
    income = model.revenue - ca.mtimes(landings, tax)
    margin = (income - model.cost) / (ca.fabs(income) + ca.fabs(model.cost) + TINY)
    # Beyond a bound the level is pulled back, which keeps the equation continuous.
    drift = speed * (margin - 10 * (level - effort / unit))
    return Law(model, ca.vertcat(speed, unit, tax), effort, level, drift), model.kernel([model.unit_rent], [landings])


def open_access(trial: Trial, speed: float, tax: Array | None = None) -> Control:
    """dE/dt = speed × natural effort × (revenue - cost) / (revenue + cost), from today's effort."""
    unit = np.where(trial.units.effort > 0, trial.units.effort, 1.0)
    settings = np.concatenate([[speed], unit, np.zeros(len(trial.problem.species)) if tax is None else tax])
    today = np.minimum(trial.numbers.effort, trial.numbers.upper)
    return Control(_parts(trial.model)[0], settings[None], memory=today / unit)


def landing_tax(trial: Trial, target: SteadyState, speed: float) -> LandingTax:
    """The shadow prices, corrected where open access responds to an average rent that differs from the marginal one."""
    stock, effort = vectors(target)
    rent, landings = _parts(trial.model)[1](0, stock + TINY, effort, trial.numbers.p)
    prices = unnamed(target.shadow_price)
    # The sign that each fleet's rent after tax may have.
    side = np.array([{"closed": -1, "max": 1}.get(kind, 0) for kind in target.regime.values()])
    size = np.abs(rent) + np.abs(landings) @ np.abs(prices) + TINY
    unit, pinned = trial.units.flow / trial.units.rate / trial.units.stock, side == 0
    for _ in range(len(side) + 1):
        matrix, excess = (landings * unit / size[:, None])[pinned], ((rent - landings @ prices) / size)[pinned]
        tax = prices + unit * np.linalg.lstsq(matrix, excess, rcond=1e-10)[0]
        left = (rent - landings @ tax) / size
        wrong = np.where(side == 0, np.abs(left), -side * left) > 1e-7
        pinned = pinned | wrong
    try:
        found = trial.run(open_access(trial, speed, tax), np.linspace(0, 1000 / min(trial.pace, speed), 400), 1e-8)
        settles = bool(np.all(np.abs(found.stock[-20:] - stock) < 1e-3 * np.where(stock > 0, stock, trial.units.stock)))
    except SolverError:
        settles = False
    caught = [fleets.any() and present for fleets, present in zip(trial.units.moves, Frame.of(trial.problem).present)]
    return LandingTax(
        {name: float(x) for name, x, used in zip(trial.problem.species, tax, caught) if used}, not wrong.any(), settles
    )
