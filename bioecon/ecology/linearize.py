"""The linearized path about an equilibrium, beside the true one."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg

from bioecon.core import limits
from bioecon.core.kernel import Array
from bioecon.core.result import Result, columns, named, unnamed
from bioecon.ecology.dynamics import Dynamics
from bioecon.ecology.equilibria import Equilibrium, equilibria
from bioecon.ecology.simulate import simulate
from bioecon.problem import Problem, analysis, model_of, refusal


@dataclass(frozen=True, repr=False, eq=False)
class Linearization(Result):
    _view = "linearization"

    about: Equilibrium
    time: Array
    stock: dict[str, Array]
    linear: dict[str, Array]
    error: dict[str, float]
    """The largest absolute difference between the two paths."""
    relative_error: dict[str, float]
    """The same, as a share of the true path's largest distance from the equilibrium."""
    warnings: tuple[str, ...]
    problem: Problem = field(repr=False)

    def _table(self) -> dict[str, Any]:
        return {"time": self.time, **columns(stock=self.stock, linear=self.linear)}


@analysis
def linearize(problem: Problem, *, about: Equilibrium | int | None = None, until: float | None = None) -> Linearization:
    """Compare x* + exp(Jt) (x₀ - x*), or x* + Jᵗ (x₀ - x*) in discrete time, with the path from the initial stocks.

    Args:
        about: An entry of `equilibria(problem)`, or its number in that table, from 1. By default, the feasible one
            nearest to where the true path ends.
        until: As for `simulate`.
    """
    true, dynamics = simulate(problem, until=until), Dynamics(problem)
    stock, names = unnamed(true.stock), model_of(problem).x_names
    if not isinstance(about, Equilibrium):
        found = equilibria(problem).equilibria
        if not any(point.feasible for point in found):
            raise refusal(problem, "no equilibrium was found to linearize about. Use simulate.")
        if about is not None:
            limits.require_count(about, len(found), "about")
        apart = [
            np.abs((list(p.stock.values()) - stock[-1]) / dynamics.units.stock).sum() if p.feasible else np.inf
            for p in found
        ]
        about = found[int(np.argmin(apart)) if about is None else about - 1]
    centre = np.array([about.stock.get(name, np.nan) for name in names])
    drift = dynamics.rate(centre)[0] - dynamics.discrete * centre
    if not np.all(np.abs(drift) <= 1e-6 * dynamics.units.rate * (dynamics.units.stock + np.abs(centre))):
        raise refusal(problem, "about: this is not a fixed point of the problem. Take one from equilibria(problem).")
    jacobian = dynamics.jacobian(centre)
    for name in itertools.compress(names, dynamics.drained(centre)):
        raise refusal(
            problem,
            f"about: {name} is exhausted at this equilibrium, in a finite time, which no linear path imitates. "
            "Choose another from `equilibria`.",
        )
    if not np.isfinite(jacobian).all():
        raise refusal(problem, "about: the equations have no derivative at this equilibrium. Choose another.")

    if dynamics.discrete:
        offsets = np.array(
            list(itertools.accumulate(true.time[1:], lambda x, _: jacobian @ x, initial=stock[0] - centre))
        )
    else:
        offsets = scipy.linalg.expm(jacobian * true.time[:, None, None]) @ (stock[0] - centre)
    linear = centre + offsets
    error = np.abs(linear - stock).max(axis=0)
    relative = error / (np.abs(stock - centre).max(axis=0) + 1e-9 * dynamics.units.stock)
    linears, errors, relatives = (named(names, values) for values in (linear, error, relative))
    return Linearization(about, true.time, true.stock, linears, errors, relatives, true.warnings, problem)
