"""A local optimum in continuous time with its checks, and how it reads in the user's names and units."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.checks import Check
from bioecon.control.evidence.replay import FARTHEST, as_control, replay
from bioecon.control.evidence.residuals import Residuals, tail
from bioecon.control.optimum import Arc, ConstraintCost, Path
from bioecon.control.schedule import Schedule
from bioecon.control.tallies import with_tallies
from bioecon.control.trajectory import CLOSED, FREE, HOLD, MAX, Trajectory, runs, split
from bioecon.core.kernel import Array
from bioecon.core.result import named
from bioecon.ecology.coordinates import SHIFT, Frame
from bioecon.ecology.laws import Control
from bioecon.economics.steady_state import SteadyState, bound_name
from bioecon.problem import TINY, Problem, model_of, numbers_of, structure

_DRAWN_POINTS = 300
_SHOWN_CYCLES = 12
_ON_BOUND = 1e-6
"""In natural units, how near its bound a control is shown as on it."""


@dataclass(frozen=True, eq=False)
class Solution:
    path: Trajectory
    schedule: Schedule | None
    """The exact arcs. Without them, `obstacle` says why."""
    obstacle: str
    present_value: float
    steady_state: SteadyState | None
    checks: list[Check]
    needs_feedback: bool
    frame: Frame | None = None
    """The coordinates of `path`."""
    rounding: float = 0.0
    """How much the equations' corners were rounded."""
    direct: Trajectory | None = None
    """The direct solution that exact arcs were read from."""
    fade: float = 0.0
    """As stated to `Canonical`."""

    @property
    def value_check(self) -> Check:
        return next(check for check in self.checks if check.name == "present_value")

    @property
    def verified(self) -> bool:
        return all(check.passed for check in self.checks)

    def canonical(self, problem: Problem) -> Canonical:
        if self not in _CANONICAL:
            _CANONICAL[self] = Canonical(with_tallies(problem), self.frame, self.rounding, self.fade)
        return _CANONICAL[self]

    def upgraded(self, problem: Problem) -> "Solution":
        """A solution that release 0.1.0 saved. It shifted no stock for running out, and had no atoms."""
        frame, count, old = Frame.of(problem), len(Canonical(problem).since), self.path
        frame = replace(frame, shift=SHIFT * (frame.shift > 0) * ~structure(problem).absorbing)
        w = np.pad(old.w, [(0, 0), (0, 0), (0, len(problem.fleets) + count - old.w.shape[2])])
        return replace(self, frame=frame, path=Trajectory(old.edges, old.y, w, old.kinds, np.zeros((len(w), count))))

    def _shown(self, canonical: Canonical) -> Trajectory:
        """The path with enough of any cycle written out to see it."""
        path = self.path
        wanted = min(_SHOWN_CYCLES * path.cycle, FARTHEST / canonical.discount) if path.cycle else 0
        return path.repeated(int(np.ceil((wanted - path.edges[-1]) / path.cycle))) if wanted > path.edges[-1] else path

    def control(self, problem: Problem) -> Control:
        canonical, path = self.canonical(problem), self.path
        if path.cycle:
            path = path.repeated(int(FARTHEST / canonical.discount / path.cycle) + 1)
        return as_control(canonical, path, model_of(problem))

    def replayed_value(self, problem: Problem, tolerance: float) -> float:
        return replay(self.canonical(problem), self.path, tolerance).present_value

    def quadrature(self, problem: Problem) -> tuple[Array, Array]:
        canonical, path = self.canonical(problem), self.path
        found, rate = Residuals(canonical, path), canonical.units.rate
        time, weights = found.s.ravel() / rate, found.lengths.ravel() / rate
        if path.cycle:
            repeats = found.s.ravel() > path.edges[-1] - path.cycle
            first, k, later = _two_repeats(canonical.discount * path.cycle)
            time = np.append(time, time[repeats] + k * path.cycle / rate)
            return time, np.append(np.where(repeats, first, 1) * weights, later * weights[repeats])
        if canonical.endless:
            nodes, masses = np.polynomial.laguerre.laggauss(3)
            discount = numbers_of(problem).discount
            time = np.append(time, path.edges[-1] / rate + nodes / discount)
            weights = np.append(weights, masses * np.exp(nodes) / discount)
        return time, weights

    def output_times(self, problem: Problem) -> Array:
        """Enough times to draw the path, with one on each side of every switch."""
        canonical = self.canonical(problem)
        path, rate = self._shown(canonical), canonical.units.rate
        times = split(path.edges, np.full(len(path.y), max(1, _DRAWN_POINTS // len(path.y)))) / rate
        switches = path.edges[1:-1][(path.kinds[1:] != path.kinds[:-1]).any(axis=1)] / rate
        return np.union1d(np.minimum(times, numbers_of(problem).horizon), switches * (1 - 1e-9))

    def sample(self, problem: Problem, times: Array) -> Path:
        canonical, model, numbers, path = self.canonical(problem), model_of(problem), numbers_of(problem), self.path
        units, frame, n, m, shown = canonical.units, canonical.frame, canonical.n, canonical.m, len(model.x_names)
        s = path.folded(times * units.rate * (1 + 4e-16))
        y, w = path.at(s)
        kinds = path.kinds[path.interval(s)]
        effort = np.clip(w[..., :m] * units.effort, numbers.lower, numbers.upper)
        if self.schedule:
            effort = np.where(kinds >= FREE, effort, np.where(kinds == MAX, numbers.upper, numbers.lower))
        effort = np.where((kinds >= HOLD) & (w[..., :m] < canonical.lower + 1e-12), numbers.lower, effort)

        stock, size = frame.stock(y[..., :n])[..., :shown], units.stock * frame.slope(y[..., :n])
        inputs = s[..., None] / units.rate, stock + TINY, effort, numbers.p
        catch, rent, benefit = model.accounts(*inputs)
        landed = ((stock > 0) | units.exhaustible[:shown])[..., : len(model.species)]
        stated = [k for k, i in enumerate(model.floored) if ("species", model.x_names[i], "minimum") in model.terms]
        floors = [model.floored[k] for k in stated]
        return Path(
            time=times[()],
            stock=named(model.x_names, stock),
            effort=named(model.u_names, effort),
            catch=named(model.species, np.where(np.abs(catch) > 1e10 * TINY, catch * landed, 0.0)),
            rent=rent[..., 0][()],
            shadow_price=named(model.x_names, self._prices(canonical, y, size)[..., :shown]),
            switching=named(model.u_names, canonical.at(s, y, w).switching * units.flow / units.effort),
            floor_cost=named(
                [model.x_names[i] for i in floors], w[..., m:][..., stated] * units.flow / size[..., floors]
            ),
            benefit=benefit[..., 0][()],
        )

    def _prices(self, canonical: Canonical, y: Array, size: Array) -> Array:
        z, costate = np.split(y, 2, axis=-1)
        # The costate of a log stock vanishes with the stock, and their ratio is then rounding noise.
        largest = np.abs(self.path.y[:, 0, canonical.n :]).max()
        lost = canonical.frame.logarithmic & (z < np.log(1e-6)) & (np.abs(costate) < 1e-5 * largest + 1e-300)
        limit = list(self.steady_state.shadow_price.values()) if self.steady_state else np.nan
        return np.where(lost, limit, costate * canonical.money / size)

    def arcs(self, problem: Problem) -> dict[str, tuple[Arc, ...]]:
        canonical, model = self.canonical(problem), model_of(problem)
        path = self._shown(canonical)
        edges, floors = (path.edges / canonical.units.rate).tolist(), len(model.floored)
        # Holding a stock that does not grow, or has run out, takes no effort.
        idle = (path.kinds >= HOLD) & (path.w[:, 0, : canonical.m] < canonical.lower + _ON_BOUND)
        idle &= path.w.sum(axis=1)[:, : canonical.m] < canonical.lower + _ON_BOUND
        kinds = np.where(idle, CLOSED, path.kinds)

        def arc(j: int, first: int, last: int, kind: int) -> Arc:
            between, k = "singular" if canonical.straight[j] else "interior", kind - HOLD
            repeats = path.cycle and edges[first] * canonical.units.rate > path.edges[-1] - path.cycle * (1 + 1e-9)
            return Arc(
                kind=between if kind >= FREE else bound_name(problem, j, kind == MAX),
                start=edges[first],
                end=edges[last] if last < len(kinds) or repeats else numbers_of(problem).horizon,
                floor=model.x_names[model.floored[k]] if 0 <= k < floors else None,
                constraint=model.constraints[k - floors].name if floors <= k < canonical.rules else None,
            )

        return {name: tuple(arc(j, *run) for run in runs(kinds[:, j])) for j, name in enumerate(model.u_names)}

    def constraint_costs(self, problem: Problem) -> tuple[ConstraintCost, ...]:
        """By the envelope theorem, each constraint's discounted multipliers, added up over time."""
        canonical, model = self.canonical(problem), model_of(problem)
        if not model.constraints:
            return ()
        found, floors = Residuals(canonical, self.path), len(model.floored)
        masses = multiplier_masses(found)[floors:]
        slack = np.where(canonical.applies(found.s), found.point.slack, np.inf).min(axis=(0, 1))
        slack = np.minimum(slack, np.where(canonical.applies(self.path.edges[1:]), found.end_slack, np.inf).min(axis=0))
        slack, equality = (part[floors : canonical.rules] for part in (slack, canonical.equality))
        binding = equality | (slack < 1e-8) | ((slack < 1e-4) & (np.abs(masses) > 1e-6 * found.worth))
        costs = binding * masses * canonical.money / canonical.units.slack
        return tuple(map(ConstraintCost, [rule.name for rule in model.constraints], binding.tolist(), costs.tolist()))


_CANONICAL = WeakKeyDictionary[Solution, Canonical]()
"""Kept beside each solution and not in it, since equations do not pickle."""


def _two_repeats(decay: float) -> tuple[float, float, float]:
    """The weight of a cycle's first pass, and the number k and weight of a later one, which stand for all of them.

    With q = exp(-decay), pass k adds (a + bk) q^k, where b comes from a factor t. The later one is near the mean of k.
    """
    total = -1 / np.expm1(-decay)
    mean = total - 1
    k = max(np.ceil(mean), 1)
    # The later weight is total mean / (k q^k), written so that a tiny q cannot underflow.
    return total * (1 - mean / k), k, total**2 / k * np.exp(decay * (k - 1))


def multiplier_masses(found: Residuals) -> Array:
    """For each constraint, the value that tightening it by one natural unit at all times would cost."""
    canonical, path = found.canonical, found.path
    each = (
        np.einsum("kj,kjc->kc", found.weights, found.w[..., canonical.m :]) + found.end_discount[:, None] * path.atoms
    )
    totals, last = np.cumsum(each, axis=0).T, path.end()[2][canonical.m :]
    return np.array([total[-1] + tail(canonical, path, total, rate) for total, rate in zip(totals, last)])[
        : canonical.rules
    ]
