"""The equilibria with the most catch or rent, by sequential quadratic programming.

    maximize catch or rent over (x, u),  with each state and each species that is present at rest,
    and with each absent species that is there today unable to return

Which species are present is a "face". The search moves to a neighbouring face when a species reaches zero or could
return. The unknowns w are those of (x, u) that the face leaves, in natural units.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Literal

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from bioecon.core.kernel import Array, Kernel
from bioecon.policies.trial import Trial
from bioecon.problem import TINY, Model

Goal = Literal["catch", "rent"]
Bounds = list[tuple[float, float]]

_MOST_STARTS, _MOST_FACES = 8, 12
_PRESENT, _GONE = 1e-4, 1e-6
"""In natural units, a stock is present in a start above the first, and has left a solution below the second."""
_AT_REST = 1e-8


@functools.lru_cache(maxsize=32)
def _yields(model: Model, goal: Goal) -> Kernel:
    """(t, (x, u), p) -> the goal and the balance, and their Jacobian."""
    unknowns = ca.vertcat(model.x, model.u)
    values = ca.vertcat(ca.sum1(model.catch) if goal == "catch" else model.rent, model.balance)
    return Kernel([model.t, unknowns, model.p], [values], [ca.jacobian(values, unknowns)])


def best_equilibria(
    trial: Trial, goal: Goal, size: float, starts: Iterable[tuple[Array, Array]], bounds: tuple[Array, Array]
) -> list[tuple[float, Array]]:
    """Each one's goal and controls, the best first. A start is stocks and controls, and `size` is the goal's unit."""
    search, found = _Search(trial, goal, size, bounds), []
    for stock, effort in starts:
        point = np.append(stock, effort) / search.unit
        if np.isfinite(point).all() and len(search.faces) < _MOST_STARTS:
            found += search.on_face(point, (point[: search.count] > _PRESENT) | ~search.is_species)
    return sorted(found, key=lambda item: -item[0])


class _Search:
    def __init__(self, trial: Trial, goal: Goal, size: float, bounds: tuple[Array, Array]) -> None:
        self.trial, self.kernel, self.size, self.faces = trial, _yields(trial.model, goal), size, set[bytes]()
        self.count, self.unit = len(trial.units.stock), np.append(trial.units.stock, trial.units.effort)
        self.is_species = np.arange(self.count) < len(trial.problem.species)
        self.scale = np.append(size, trial.pace * np.where(self.is_species, 1, trial.units.stock))
        self.lower = np.append(np.where(self.is_species, 1e-9, -np.inf), bounds[0] / trial.units.effort)
        self.upper = np.append(np.full(self.count, np.inf), bounds[1] / trial.units.effort)

    def on_face(self, start: Array, present: Array) -> list[tuple[float, Array]]:
        """The best equilibrium with these species, and with each neighbouring set that it leads to."""
        if present.tobytes() in self.faces or len(self.faces) > _MOST_FACES:
            return []
        self.faces.add(present.tobytes())
        trial, count = self.trial, self.count
        kept = np.append(present, np.ones(len(trial.units.effort), dtype=bool))
        can_return = ~present & (trial.numbers.initial > 0)

        def equations(w: Array) -> tuple[Array, Array]:
            full = np.full(len(kept), TINY)
            full[kept] += w * self.unit[kept]
            values, jacobian = self.kernel(0, full, trial.numbers.p)
            return values / self.scale, (jacobian * self.unit / self.scale[:, None])[:, kept]

        def solve(objective: Callable[[Array], tuple[float, Array]], w: Array, bounds: Bounds) -> Array | None:
            constraints = [
                {
                    "type": kind,
                    "fun": lambda w, rows=rows: -equations(w)[0][rows],
                    "jac": lambda w, rows=rows: -equations(w)[1][rows],
                }
                for kind, rows in (("eq", 1 + np.flatnonzero(present)), ("ineq", 1 + np.flatnonzero(can_return)))
                if rows.size
            ]
            options = {"ftol": 1e-15, "maxiter": 200}
            w = minimize(
                objective, w, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=options
            ).x
            growth = equations(w)[0][1:]
            return w if np.all(np.abs(growth[present]) < _AT_REST) and np.all(growth[can_return] < _AT_REST) else None

        bounds = list(zip(self.lower[kept], self.upper[kept]))
        inside = np.clip(start, self.lower + _GONE, self.upper)[kept]
        w = solve(lambda w: (-equations(w)[0][0], -equations(w)[1][0]), inside, bounds)
        if w is None:
            return []
        # A fleet with nothing left to catch uses only the effort that keeps its species away.
        spare = np.append(np.zeros(present.sum(), dtype=bool), ~trial.units.moves[present].any(axis=0))
        if spare.any():
            held = [bound if free else (x - 1e-12 * bool(x), x) for bound, free, x in zip(bounds, spare, w)]
            least = solve(lambda w: (w @ spare, 1.0 * spare), w, held)
            w = w if least is None else least
        (goal, *growth), point = equations(w)[0], np.zeros(len(kept))
        point[kept] = w
        found = [(goal * self.size, (point * self.unit)[count:])]
        turning = np.where(present, point[:count] < _GONE, can_return & (np.array(growth) > -_GONE))
        for i in np.flatnonzero(turning & self.is_species):
            found += self.on_face(point, present ^ (np.arange(count) == i))
        return found
