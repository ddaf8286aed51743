"""The best constant efforts: for present value, for sustained catch (MSY) and for sustained rent (MEY)."""

import functools

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.laws import constant
from bioecon.policies.trial import Trial, late_times
from bioecon.policies.tuning import maximize, spread_points
from bioecon.problem import TINY, Model

CATCH, RENT, VALUE = range(3)


@functools.lru_cache(maxsize=32)
def _yields(model: Model) -> Kernel:
    """(t, (x, u), p) -> total catch, rent and per-capita growth, and their Jacobian."""
    unknowns, values = ca.vertcat(model.x, model.u), ca.vertcat(ca.sum1(model.catch), model.rent, model.balance)
    return Kernel([model.t, unknowns, model.p], [values], [ca.jacobian(values, unknowns)])


class ConstantEfforts:
    """Searches that share one scan. Efforts inside are in natural units."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.unit, self.count = trial, trial.units.effort, len(trial.problem.species)
        self.upper = np.minimum(trial.numbers.upper / self.unit, 1e3)

    def _outcome(self, effort: Array) -> Array:
        """Sustained catch and rent, a rough present value, and the last stocks, starting from today's."""
        trial = self.trial
        end = 400 / trial.pace if trial.model.autonomous else trial.end
        valued = 9 / trial.numbers.discount if trial.endless else trial.end
        late = late_times(end, 0.5, 100 if trial.model.autonomous else 1000)
        try:
            found = trial.run(constant(trial.model, effort * self.unit), np.union1d([0, valued], late), 1e-7)
        except SolverError:
            found = None
        if not found or found.blow_up:
            return np.full(3 + self.count, np.nan)
        rows, at = np.isin(found.time, late), np.searchsorted(found.time, valued)
        catch, rent = trial.model.harvest(late[:, None], found.stock[rows] + TINY, effort * self.unit, trial.numbers.p)
        value = trial.with_tail(found.value[at], found.flow[at], valued)
        return np.array([catch.sum(axis=1).mean(), rent.mean(), value, *found.stock[-1]])

    @functools.cached_property
    def _scan(self) -> tuple[Array, Array]:
        # Squaring favours light efforts, since heavy ones all end in the same collapse.
        light = spread_points(len(self.unit)) ** 2 * np.minimum(self.upper, 1)
        alone = np.eye(len(self.unit)) * np.minimum(self.upper, 1)
        points = np.vstack([light, alone, 0.3 * alone, np.minimum(self.upper, 10)])
        return points, np.array([self._outcome(point) for point in points])

    def best(self, *hints: Array) -> Array:
        """The effort with the highest present value, which is at least that of each hint."""
        points, outcomes = self._scan
        more = np.minimum(np.array(hints) / self.unit, self.upper)

        def value(effort: Array) -> float:
            return self.trial.quick_value(constant(self.trial.model, effort * self.unit))

        values = np.append(outcomes[:, VALUE], [self._outcome(point)[VALUE] for point in more])
        return self._natural(maximize(value, np.vstack([points, more]), self.upper, values))

    def sustaining(self, goal: int) -> Array:
        """The effort that sustains the most CATCH or RENT."""
        points, outcomes = self._scan
        scores = np.nan_to_num(outcomes[:, goal], nan=-np.inf)
        if np.nanmax(outcomes[:, CATCH], initial=0) < 1e-12 * self.trial.pace * self.trial.units.stock.min():
            return 0 * self.unit
        size = np.abs(scores.max()) + 1e-9 * np.abs(scores[np.isfinite(scores)]).max(initial=0) or 1.0
        order, exact, faces = np.argsort(-scores, kind="stable"), [], set[bytes]()
        for k in order[: len(order) // 3] if self.trial.model.autonomous else ():
            stock = outcomes[k, 3:] / self.trial.units.stock
            if np.isfinite(stock).all() and len(faces) < 8:
                exact += self._at_equilibrium(goal, size, np.append(stock, points[k]), stock > 1e-4, faces)
        # An equilibrium counts only if today's stocks really go there.
        for value, effort in sorted(exact, key=lambda item: -item[0]):
            if value > scores.max() - 2e-3 * size and self._outcome(effort)[goal] > value - 1e-2 * size:
                return self._natural(effort)
        return self._natural(maximize(lambda effort: self._outcome(effort)[goal], points, self.upper, scores))

    def is_on_edge(self, effort: Array) -> bool:
        """Whether a little more effort would lose most of the sustained catch."""
        here, beyond = (self._outcome(effort / self.unit * factor)[CATCH] for factor in (1, 1.01))
        return bool(beyond < 0.5 * here and here > 1e-3 * np.nanmax(self._scan[1][:, CATCH]))

    def _natural(self, effort: Array) -> Array:
        near = np.abs(effort - self.trial.numbers.upper / self.unit) < 1e-9
        return np.where(near, self.trial.numbers.upper, np.where(effort < 1e-9, 0.0, effort * self.unit))

    def _at_equilibrium(
        self, goal: int, size: float, start: Array, present: Array, faces: set[bytes]
    ) -> list[tuple[float, Array]]:
        """The best equilibrium with these species, and with each neighbouring set that it leads to."""
        if present.tobytes() in faces or len(faces) > 12:
            return []
        faces.add(present.tobytes())
        trial, n = self.trial, self.count
        unit = np.concatenate([trial.units.stock, self.unit])
        scale = np.concatenate([[size, size], np.full(n, trial.pace)])
        kept = np.append(present, np.ones(len(self.unit), dtype=bool))
        can_return = ~present & (trial.numbers.initial > 0)

        def equations(w: Array) -> tuple[Array, Array]:
            full = np.full(len(unit), TINY)
            full[kept] += w * unit[kept]
            values, jacobian = _yields(trial.model)(0, full, trial.numbers.p)
            return values / scale, (jacobian * unit / scale[:, None])[:, kept]

        def solve(objective: object, w: Array, bounds: list[tuple[float, float]]) -> Array | None:
            constraints = [
                {
                    "type": kind,
                    "fun": lambda w, r=rows: -equations(w)[0][r],
                    "jac": lambda w, r=rows: -equations(w)[1][r],
                }
                for kind, rows in (("eq", 2 + np.flatnonzero(present)), ("ineq", 2 + np.flatnonzero(can_return)))
                if rows.size
            ]
            options = {"ftol": 1e-15, "maxiter": 200}
            found = minimize(
                objective, w, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=options
            )
            growth = equations(found.x)[0][2:]
            return found.x if np.all(np.abs(growth[present]) < 1e-8) and np.all(growth[can_return] < 1e-8) else None

        bounds = [(1e-9, np.inf)] * present.sum() + [(0.0, top) for top in self.upper]
        w = solve(lambda w: (-equations(w)[0][goal], -equations(w)[1][goal]), np.maximum(start[kept], 1e-6), bounds)
        if w is None:
            return []
        # A fleet with nothing left to catch uses only the effort that keeps its species away.
        spare = np.append(np.zeros(present.sum(), dtype=bool), ~trial.units.moves[present].any(axis=0))
        if spare.any():
            held = [bound if free else (x - 1e-12 * bool(x), x) for bound, free, x in zip(bounds, spare, w)]
            least = solve(lambda w: (w @ spare, 1.0 * spare), w, held)
            w = w if least is None else least
        values, point = equations(w)[0], np.zeros(len(unit))
        point[kept] = w
        found = [(values[goal] * size, point[n:])]
        for i in np.flatnonzero(np.where(present, point[:n] < 1e-6, can_return & (values[2:] > -1e-6))):
            found += self._at_equilibrium(goal, size, point, present ^ (np.arange(n) == i), faces)
        return found
