"""The discrete golden rule: where an optimal sequence of decisions can come to rest.

With H = reward + β λ·following + μ·slack, where β is the discount factor, a steady state has

    x = following,    λ = ∂H/∂x,    u = clip(u + ∂H/∂u),    min(μ, slack) = 0,    θ = clip(θ + gap, 0, 1)

The last three say that each control is on a bound or makes H stationary, that only a binding constraint has a cost,
and that a root on a corner may mix the slopes of its two sides. Newton's method takes them as they stand, which makes
it a semismooth one. For one stock that is caught at no cost, they come to β·next'(escapement) = 1.
"""

import functools
import itertools

import casadi as ca
import numpy as np
import scipy.linalg

from bioecon.core.kernel import Array, Kernel
from bioecon.core.result import named, unnamed
from bioecon.core.roots import distinct, newton
from bioecon.ecology.dynamics import without_dust
from bioecon.economics.discrete.stage import Smooth
from bioecon.economics.discrete.steps import Steps
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import TINY, sample_stocks

_LEAN = 0.01
"""How far a slope leans on a bound. Being small, it lets Newton's method try the interior first."""
_STARTS = 48
_SETTLING_STEPS = 40
_TOUCHING = 1e-7
"""In natural units, a stock this small is gone, and a slack or gap this small binds."""
_ROOT = 1e-10
_FREQUENCIES = np.linspace(0, np.pi, 25)


@functools.lru_cache(maxsize=16)
def _kernels(smooth: Smooth) -> tuple[Kernel, Kernel, ca.Function]:
    """Of (unknowns, their units, money, p): the residuals with their Jacobian; H's derivatives; the residuals in p."""
    stage, model = smooth.stage, smooth.stage.model
    price, cost, money = ca.SX.sym("price", stage.x.numel()), ca.SX.sym("cost", len(stage.rows)), ca.SX.sym("money")
    unknowns = ca.vertcat(stage.x, price, stage.u, cost, smooth.theta)
    x_unit, u_unit, row_unit, gap_unit = units = [
        ca.SX.sym("unit", part.numel()) for part in (price, stage.u, cost, smooth.theta)
    ]
    slack = smooth.slack[: len(stage.rows), 0]
    hamiltonian = smooth.reward + ca.exp(-model.discount) * ca.dot(price, smooth.following) + ca.dot(cost, slack)
    size = ca.vertcat(stage.x[: len(model.species), 0] + TINY, x_unit[len(model.species) :, 0])
    pushed = stage.u + _LEAN * ca.gradient(hamiltonian, stage.u) * u_unit**2 / money
    equality = ca.DM([float(row.equality) for row in stage.rows])
    residual = ca.vertcat(
        (smooth.following - stage.x) / size,
        (ca.gradient(hamiltonian, stage.x) - price) * x_unit / money,
        (stage.u - ca.fmin(ca.fmax(pushed, model.lower), model.upper)) / u_unit,
        ca.if_else(equality, slack / row_unit, ca.fmin(_LEAN * cost * row_unit / money, slack / row_unit))
        if stage.rows
        else slack,
        smooth.theta - ca.fmin(ca.fmax(smooth.theta + smooth.gap / gap_unit / _LEAN, 0), 1),
    )
    curvature, slope = ca.hessian(hamiltonian, smooth.w)
    limits = ca.vertcat(slack, smooth.gap)
    parts = [residual, slope, limits, curvature, ca.jacobian(smooth.following, smooth.w), ca.jacobian(limits, smooth.w)]
    residual, slope, limits, *matrices = ca.substitute(parts, [stage.times, stage.last], [ca.SX([0, 1]), ca.SX(0)])
    inputs = [unknowns, ca.vertcat(*units), money, model.p]
    return (
        Kernel(inputs, [residual], [ca.jacobian(residual, unknowns)]),
        Kernel(inputs, [slope, limits], matrices),
        ca.Function("residual", inputs, [residual]),
    )


class GoldenRule:
    """Points are rows of (x, λ, u, μ, θ) in natural units."""

    def __init__(self, steps: Steps) -> None:
        self.steps, stated, numbers = steps, len(steps.stage.rows), steps.numbers
        self._equations, self._derivatives, self._residual = _kernels(steps.smooth)
        ends = np.cumsum([0, steps.n, steps.n, steps.m, stated, len(steps.smooth.open)])
        self.x, self.price, self.u, self.cost, self.theta = itertools.starmap(slice, itertools.pairwise(ends))
        money = steps.units.flow
        self.unit = np.concatenate(
            [
                steps.unit,
                money / steps.unit,
                steps.units.effort,
                money / steps.row_unit[:stated],
                np.ones(len(steps.smooth.open)),
            ]
        )
        self._given = np.concatenate([steps.unit, steps.units.effort, steps.row_unit]), money, numbers.p
        self.positive = np.arange(ends[-1]) < len(steps.model.species)
        self.unused = np.zeros(ends[-1], dtype=bool)
        """Totals, and constraints that end, have no part in the long run."""
        self.unused[self.x] = self.unused[self.price] = np.arange(steps.n) >= steps.count
        self.unused[self.cost] = [
            not (
                numbers.minimum[row.index] > 0
                if row.kind == "floor"
                else row.kind == "always" and np.isinf(numbers.until[row.index])
            )
            for row in steps.stage.rows
        ]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        residual, jacobian = self._equations(points * self.unit, *self._given)
        return without_dust(residual), jacobian * self.unit

    def _start(self, stock: Array, effort: Array) -> Array:
        steps = self.steps
        points = np.zeros((len(stock), len(self.unit)))
        points[:, : steps.count], points[:, self.u] = stock[:, : steps.count], effort
        points[:, self.theta] = steps.branches(steps.first_times, 0, points[:, self.x], effort)
        return points / self.unit

    def search(self) -> list[SteadyState]:
        """Roots with every species present, from seeded stocks and from where constant efforts lead."""
        steps, random = self.steps, np.random.default_rng(0)
        shares = random.random((_STARTS, steps.m)) ** random.uniform(1, 4, (_STARTS, 1))
        effort = np.clip(
            steps.idle + shares * steps.units.effort * np.where(steps.upper > steps.idle, 1, -1),
            steps.lower,
            steps.upper,
        )
        stock = seeded = sample_stocks(steps.unit, _STARTS, 1.2)
        for _ in range(_SETTLING_STEPS):
            stock = (stock + steps.outcome(steps.first_times, 0, stock, effort).following) / 2
        points = self._start(np.vstack([np.nan_to_num(stock), seeded]), np.vstack([effort, effort]))
        others = np.ones(len(self.unit), dtype=bool)
        others[self.price] = self.unused[self.price]
        points = newton(self, points, others, self.positive, 1)[0]
        points, fixed, converged = newton(self, points, self.unused, self.positive, 30)
        solved = converged & np.all(self.unused | (np.abs(self(points)[0]) < _TOUCHING), axis=1)
        roots = points[solved & ~(fixed & self.positive).any(axis=1)]
        states = [self._describe(roots[k]) for k in distinct(roots[:, self.x])[: _STARTS // 4]]
        return sorted(states, key=lambda state: (len(state.objections), -state.rent))

    def near(self, stock: Array, effort: Array) -> SteadyState | None:
        """The root that Newton's method reaches from a point, such as the end of a path."""
        point, _, found = self._polish(stock, effort)
        return self._describe(point) if found else None

    def _polish(self, stock: Array, effort: Array) -> tuple[Array, Array, bool]:
        """The point, which of its unknowns are free, and whether it is a root. Least squares allow for ties."""
        steps = self.steps
        point = self._start(stock[None], effort[None])[0]
        gone = steps.is_species & (point[self.x] < _TOUCHING)
        point[self.x][gone] = 0
        touching = np.abs(self._derivatives(point * self.unit, *self._given)[1] / steps.row_unit) < _TOUCHING
        point[self.cost] = touching[: len(steps.stage.rows)] & ~self.unused[self.cost]
        point[self.theta] = np.where(touching[len(steps.stage.rows) :], 0.5, point[self.theta])
        free = ~self.unused
        free[self.x] &= ~gone
        free[self.price] &= ~gone
        # A fleet with nothing left to catch has no long-run effort to find.
        free[self.u] = ~steps.units.moves.any(axis=0) | steps.units.moves[~gone[: steps.count]].any(axis=0)
        multipliers = free.copy()
        multipliers[self.x] = multipliers[self.u] = False
        for moving in [multipliers] * 3 + [free] * 20:
            residual, jacobian = self(point)
            if not np.isfinite(jacobian[np.ix_(free, moving)]).all() or not np.isfinite(residual[free]).all():
                break
            point[moving] -= np.linalg.lstsq(jacobian[np.ix_(free, moving)], residual[free], rcond=1e-12)[0]
            if moving is free and np.abs(self(point)[0][free]).max(initial=0) < _ROOT:
                return point, free, True
        return point, free, False

    def effort_response(self, state: SteadyState) -> Array:
        """The derivative of each steady control in each of the problem's numbers."""
        point, free, _ = self._polish(unnamed(state.stock), unnamed(state.effort))
        p = self.steps.model.p
        residual = self._residual(point * self.unit, *self._given[:-1], p)
        (shift,) = Kernel([p], [], [ca.jacobian(residual, p)])(self.steps.numbers.p)
        response = np.zeros(shift.shape)
        response[free] = -np.linalg.lstsq(self(point)[1][np.ix_(free, free)], np.nan_to_num(shift[free]), rcond=1e-12)[
            0
        ]
        return (response * self.unit[:, None])[self.u]

    def _describe(self, point: Array) -> SteadyState:
        steps, model, values = self.steps, self.steps.model, point * self.unit
        stock, effort = values[: steps.count], values[self.u]
        on_lower, on_upper = (
            np.abs(effort - bound) < _ROOT * steps.units.effort for bound in (steps.lower, steps.upper)
        )
        effort = np.where(on_lower, steps.lower, np.where(on_upper, steps.upper, effort))
        gone = steps.is_species[: steps.count] & (stock == 0)
        catch, rent = map(without_dust, model.harvest(0, stock + TINY, effort, steps.numbers.p))
        slope = self._derivatives(values, *self._given)[0][steps.n :]
        concave, saddle = self._second_order(point, ~(on_lower | on_upper))
        costs = list(
            itertools.compress(zip(steps.stage.rows, values[self.cost].tolist()), np.abs(point[self.cost]) > _ROOT)
        )
        objections = ["it fails the second-order test, so a cycle of efforts does better"] * (not concave)
        objections += ["it is not a saddle point, so optimal paths lead away from it"] * (concave and not saddle)
        return SteadyState(
            stock=named(model.x_names, stock),
            effort=named(model.u_names, effort),
            shadow_price=named(model.x_names, np.where(gone, np.nan, values[self.price][: steps.count])),
            catch=named(model.species, catch),
            rent=rent.item(),
            regime={name: steps.regime(j, effort[j]) for j, name in enumerate(model.u_names)},
            switching=named(model.u_names, slope * (on_lower | on_upper)),
            floor_cost={model.x_names[row.index]: cost for row, cost in costs if row.kind == "floor"},
            legendre_clebsch="not needed" if np.all(on_lower | on_upper) else "passed" if concave else "failed",
            first_order=True,
            objections=tuple(objections),
            constraint_cost={model.constraints[row.index].name: cost for row, cost in costs if row.kind == "always"},
        )

    def _second_order(self, point: Array, inside: Array) -> tuple[bool, bool]:
        """Whether no small cycle of any frequency earns more, and whether an optimal path can converge here."""
        steps = self.steps
        *_, curvature, motion, limits = self._derivatives(point * self.unit, *self._given)
        alive = ~self.unused[self.x] & ~(steps.is_species & (point[self.x] == 0))
        moving, n = np.append(alive, inside), int(alive.sum())
        unit = np.append(steps.unit, steps.units.effort)[moving]
        binding = np.append(np.abs(point[self.cost]) > _ROOT, np.abs(point[self.theta] - 0.5) < 0.5 - _ROOT)
        curvature = curvature[np.ix_(moving, moving)] * np.outer(unit, unit) / steps.units.flow
        motion = motion[np.ix_(alive, moving)] * unit / steps.unit[alive, None]
        limits = limits[np.ix_(binding, moving)] * unit / steps.row_unit[binding, None]
        if not (n and np.isfinite(curvature).all() and np.isfinite(motion).all()):
            return True, True
        pick, rise = np.eye(n, len(unit)), 0.0
        for turn in np.exp(1j * _FREQUENCIES) / np.sqrt(steps.factor):
            ways = scipy.linalg.null_space(np.vstack([motion - turn * pick, limits]), rcond=1e-9)
            rise = np.linalg.eigvalsh(ways.conj().T @ curvature @ ways).max(initial=rise)
        # The linearized conditions, as now·(dw, dλ, dμ) = later·(dw, dλ, dμ) one step on.
        zeros = np.zeros((n + len(limits), n + len(limits)))
        now = np.block([[curvature, -pick.T, limits.T], [np.vstack([motion, limits]), zeros]])
        later = np.zeros_like(now)
        later[: len(unit), len(unit) : len(unit) + n] = -steps.factor * motion.T
        later[len(unit) : len(unit) + n, : len(unit)] = pick
        sizes = np.abs(scipy.linalg.eigvals(now, later))
        # They pair up around 1/√β, and the lesser of each pair must decay.
        return bool(rise <= 1e-8 * max(1, np.abs(curvature).max())), not np.any(
            (sizes > 1 - 1e-9) & (sizes < (1 + 1e-9) / steps.factor)
        )
