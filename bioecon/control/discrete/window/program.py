"""A window as a nonlinear program, by multiple shooting, which chaos in the equations does not upset.

The unknowns are (x_0, u_0, x_1, u_1, ..., x_k, σ), each divided by its unit. Step j gives the rows

    following_j / unit - x_{j+1} = 0        slack_j / size + σ·give_j ≥ 0

and IPOPT minimizes σ - Σ weight_j·reward_j. σ is held at zero unless a constraint is being relaxed to find how nearly
it can be met. Corners are held on the branches of the start. The Jacobian and Hessian are put together from one step's.
"""

import functools
from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np

from bioecon.control.discrete.window.plan import Plan, Prices, Window
from bioecon.control.discrete.window.undecided import priced
from bioecon.control.ipopt import Ipopt
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array
from bioecon.economics.discrete.stage import Smooth
from bioecon.economics.discrete.steps import DUST

_ACCURATE = {"ipopt.tol": 1e-10, "ipopt.compl_inf_tol": 1e-13, "ipopt.acceptable_tol": 1e-8, "ipopt.max_iter": 250}
Barrier = Literal["usual", "weak", "faint", "brief"]
_BARRIERS: dict[Barrier, dict[str, float | str]] = {
    "usual": {},
    "weak": {"mu_init": 1e-6, "bound_push": 1e-5, "bound_frac": 1e-5, "bound_mult_init_method": "mu-based"},
    "faint": {"mu_init": 1e-12, "bound_push": 1e-10, "bound_frac": 1e-10, "bound_mult_init_method": "mu-based"},
}
"""The usual barrier forgets the start, which makes another kind of start. A weak one keeps its pattern of pulses.
Only a faint one stays by it in chaos, where local optima lie close together."""
_BARRIERS["brief"] = _BARRIERS["weak"] | {"max_iter": 8}
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
_ON_BOUND = 1e-7
"""A control this near to a bound that presses on it, in its unit, is put on the bound."""
_HAIR = 1e-10
"""The share by which a control is raised to take the last of a stock."""
_ROOM = 1e-11
"""A row that an empty stock makes constant gets this much room, since a barrier needs an interior."""
_LEAST_UNIT = 1e-2
"""A start that hardly uses a control, or earns nothing, still gets this share of the natural units."""


class _Step:
    """One step's scaled functions of (w, what is given for this step, what is given for all)."""

    def __init__(self, smooth: Smooth) -> None:
        stage, self.rows = smooth.stage, smooth.slack.numel()
        self.n, self.size = stage.x.numel(), smooth.w.numel()
        w, unit, row_unit = ca.SX.sym("w", self.size), ca.SX.sym("unit", self.size), ca.SX.sym("size", self.rows)
        weight, goes_on = ca.SX.sym("weight"), ca.SX.sym("goes_on")
        own, shared = (
            ca.vertcat(stage.times, stage.last, smooth.theta, weight, goes_on),
            ca.vertcat(unit, row_unit, stage.model.p),
        )
        # Nothing needs the states that the last step leads to, and growth may have no slope where all is sold off.
        following = (
            ca.substitute(smooth.following, stage.u, goes_on * stage.u) if stage.model.discrete else smooth.following
        )
        rows = ca.vertcat(following / unit[: self.n], smooth.slack / row_unit)
        loss, rows = ca.substitute([-weight * smooth.reward, rows], [smooth.w], [w * unit])
        scale, multipliers = ca.SX.sym("scale"), ca.SX.sym("multipliers", rows.numel())
        hessian = ca.triu(ca.hessian(scale * loss + ca.dot(multipliers, rows), w)[0])
        inputs, options = [w, own, shared], {"cse": True}
        self.own, self.shared = own.numel(), shared.numel()
        self.values = ca.Function("values", inputs, [ca.densify(loss), ca.densify(rows)], options)
        self.gradient = ca.Function("gradient", inputs, [ca.densify(loss), ca.densify(ca.gradient(loss, w))], options)
        self.jacobian = ca.Function("jacobian", inputs, [ca.densify(rows), ca.jacobian(rows, w)], options)
        self.hessian = ca.Function("hessian", [*inputs, scale, multipliers], [hessian], options)


_step = functools.lru_cache(maxsize=16)(_Step)


@functools.lru_cache(maxsize=24)
def _solver(smooth: Smooth, count: int, barrier: Barrier) -> Ipopt:
    step = _step(smooth)
    n, height = step.n, step.n + step.rows
    unknowns = ca.MX.sym("unknowns", count * step.size + n + 1)
    given = ca.MX.sym("given", count * (step.own + height) + step.shared)
    own, give, shared = ca.vertsplit(given, [0, count * step.own, count * (step.own + height), given.numel()])
    arguments = [ca.reshape(unknowns[: count * step.size], step.size, count), ca.reshape(own, step.own, count), shared]
    sigma = unknowns[-1]

    row, column = (np.add.outer(np.arange(count) * stride, np.arange(n)).ravel() for stride in (height, step.size))
    shift = ca.DM(ca.Sparsity.triplet(count * height, unknowns.numel(), row.tolist(), (column + step.size).tolist()), 1)

    def rows(values: ca.MX) -> ca.MX:
        return ca.vec(values) - ca.mtimes(shift, unknowns) + sigma * give

    def on_diagonal(function: ca.Function, blocks: ca.MX) -> ca.MX:
        return ca.sparsity_cast(blocks, ca.diagcat(*[function.sparsity_out(function.n_out() - 1)] * count))

    losses, values = step.values.map(count)(*arguments)
    program = {"x": unknowns, "p": given, "f": sigma + ca.sum2(losses), "g": rows(values)}
    losses, slopes = step.gradient.map(count)(*arguments)
    gradient = [sigma + ca.sum2(losses), ca.vertcat(ca.vec(slopes), ca.DM.zeros(n), 1)]
    values, blocks = step.jacobian.map(count)(*arguments)
    jacobian = ca.horzcat(on_diagonal(step.jacobian, blocks), ca.MX(count * height, n), give) - shift
    scale, multipliers = ca.MX.sym("scale"), ca.MX.sym("multipliers", count * height)
    blocks = step.hessian.map(count)(*arguments, scale, ca.reshape(multipliers, height, count))
    hessian = ca.diagcat(on_diagonal(step.hessian, blocks), ca.MX(n + 1, n + 1))
    derivatives = {
        "grad_f": ca.Function("grad_f", [unknowns, given], gradient),
        "jac_g": ca.Function("jac_g", [unknowns, given], [rows(values), jacobian]),
        "hess_lag": ca.Function("hess_lag", [unknowns, given, scale, multipliers], [hessian]),
    }
    first_steps = {f"ipopt.{name}": value for name, value in _BARRIERS[barrier].items()}
    return Ipopt(program, {**_ACCURATE, **first_steps, **derivatives})


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Ask how nearly some rows can be met, in place of what earns most."""

    active: Array
    """(k, rows): those that apply."""
    give: Array
    """(k, rows): how much each gains for a unit of σ, in the user's units."""


class Program:
    """The program for one window, scaled to a start and held on the branches θ and its undecided states."""

    def __init__(self, window: Window, start: Plan, theta: Array) -> None:
        self.window, self.start, self.theta = window, start, theta
        self.steps = steps = window.steps
        matters = window.weight >= 1e-2
        seen = np.abs(start.x[np.append(True, matters)]).max(axis=0)
        first = window.times[0, 0] == 0
        self.x_unit = np.where(seen > DUST * steps.unit, np.maximum(seen, steps.unit * first), steps.unit)
        shrink = _LEAST_UNIT * min(1.0, (self.x_unit / steps.unit).min())
        used = np.abs(start.u[matters]).max(axis=0)
        self.u_unit = np.where(used > 0, np.maximum(used, shrink * steps.units.effort), steps.units.effort)
        turnover = np.minimum(window.outcome(start.x[:-1], start.u).turnover[matters], 1e12 * steps.units.flow)
        self.money = max(float(np.nan_to_num(turnover).mean()), shrink * steps.units.flow * steps.length)
        self.row_unit = steps.row_sizes(
            window.times, window.last, start.x[:-1], start.u, theta, self.x_unit, self.u_unit
        )
        self.empty = self._empty()
        self.unneeded = self.empty | (np.arange(len(window) + 1) == len(window))[:, None]
        """(k + 1, n): the states that are left out of the program, with their equations."""

    def _empty(self) -> Array:
        """(k + 1, n): the stocks that are zero on these branches, whatever is decided."""
        steps, window = self.steps, self.window
        empty = (self.start.x == 0) & steps.is_species
        inside = np.clip(steps.idle + 0.37 * steps.units.effort, steps.lower, 0.63 * steps.upper + 0.37 * steps.idle)
        for k in np.flatnonzero(empty[1:].any(axis=1)):
            stock = np.where(empty[k], 0, self.x_unit)
            (following,) = steps.smooth.advance(window.times[k], 0, stock, inside, steps.numbers.p, self.theta[k])
            empty[k + 1] &= np.abs(following) < DUST * self.x_unit
        return empty

    def solve(self, clock: Clock, barrier: Barrier = "weak") -> Plan | None:
        """A local optimum with its prices, or None if IPOPT does not reach one."""
        found, solved = self._run(clock, barrier, Relaxation(self.window.active, np.zeros(1)))
        return self._read(found) if solved else None

    def venture(self, clock: Clock) -> Plan:
        """Where a few steps uphill lead, which need be no optimum."""
        return self._read(self._run(clock, "brief", Relaxation(self.window.active, np.zeros(1)))[0])

    def relax(self, clock: Clock, relaxation: Relaxation) -> tuple[float, Plan] | None:
        """The least σ for which the rows can be met, and a plan that then meets them."""
        found, solved = self._run(clock, "usual", relaxation)
        return (float(found["x"][-1]), self._read(found)) if solved else None

    def _run(self, clock: Clock, barrier: Barrier, relaxation: Relaxation) -> tuple[dict[str, Array], bool]:
        steps, window, count, corners = self.steps, self.window, len(self.window), self.theta.shape[1]
        relaxing, stated = bool(relaxation.give.any()), len(steps.stage.rows)
        low_x = np.where(steps.is_species, 0.0, -np.inf)
        low_x, high_x = np.where(self.unneeded, 0.0, low_x), np.where(self.unneeded, 0.0, np.inf)
        low_x, high_x = (np.where(steps.undecided, self.start.x, bound) for bound in (low_x, high_x))
        low_x[0] = high_x[0] = window.start

        def unknowns(x: Array, u: Array, sigma: float) -> Array:
            scaled = x / self.x_unit
            return np.concatenate(
                [
                    np.hstack([scaled[:-1], np.broadcast_to(u / self.u_unit, (count, steps.m))]).ravel(),
                    scaled[-1],
                    [sigma],
                ]
            )

        active = np.hstack([relaxation.active, np.ones((count, corners), dtype=bool)])
        equality = np.append(steps.equality, np.zeros(corners, dtype=bool))
        room = _ROOM * self.empty[:-1].any(axis=1, keepdims=True)
        unneeded = np.where(self.unneeded[1:] | steps.undecided, np.inf, 0.0)
        give = np.zeros((count, steps.n + stated + corners))
        give[:, steps.n : steps.n + stated] = relaxation.give / self.row_unit[:stated]
        own = np.column_stack(
            [
                window.times,
                window.last,
                self.theta,
                window.weight / self.money * (not relaxing),
                np.arange(count) < count - 1,
            ]
        )
        found, status = _solver(steps.smooth, count, barrier).solve(
            clock,
            x0=unknowns(self.start.x, self.start.u - 10 * _HAIR * (self.start.u - steps.idle), 0),
            lbx=unknowns(low_x, steps.lower, 0),
            ubx=unknowns(high_x, steps.upper, np.inf if relaxing else 0),
            lbg=np.hstack([-unneeded, np.where(active, -room * ~equality, -np.inf)]).ravel(),
            ubg=np.hstack([unneeded, np.where(active & equality, 0, np.inf)]).ravel(),
            p=np.concatenate([own.ravel(), give.ravel(), self.x_unit, self.u_unit, self.row_unit, steps.numbers.p]),
        )
        return found, status in _SOLVED

    def _split(self, unknowns: Array) -> tuple[Array, Array]:
        """The parts for x and for u."""
        n = self.steps.n
        table = np.append(unknowns[:-1], np.zeros(self.steps.m)).reshape(len(self.window) + 1, -1)
        return table[:, :n], table[:-1, n:]

    def _read(self, found: dict[str, Array]) -> Plan:
        steps, window = self.steps, self.window
        (x, u), (_, u_push) = self._split(found["x"]), self._split(found["lam_x"])
        x, u = (
            np.where(steps.undecided, self.start.x, x * self.x_unit),
            np.clip(u * self.u_unit, steps.lower, steps.upper),
        )
        x[0] = window.start
        # CasADi's multipliers are those of a minimum, in the scaled units and discounted to the window's start.
        multipliers = -found["lam_g"].reshape(len(window), -1) * self.money / window.weight[:, None]
        later = window.factor[:, None] * self.x_unit
        prices = Prices(
            following=np.where(self.unneeded[1:], 0, multipliers[:, : steps.n] / later),
            rows=multipliers[:, steps.n :] / self.row_unit,
            empty=self.empty[1:],
            theta=self.theta,
            x=x[:-1].copy(),
            u=u,
        )
        bound = np.where(u_push < 0, steps.lower, steps.upper)
        distance = np.abs(u - bound) / self.u_unit
        u = np.where((distance < _ON_BOUND) & (distance * window.weight[:, None] < np.abs(u_push)), bound, u)
        u = self._to_the_last_fish(x, u)
        return Plan.of(window, self._followed(x, u), u, self.start.origin, priced(window, prices, steps.undecided))

    def _to_the_last_fish(self, x: Array, u: Array) -> Array:
        """The controls, a hair larger where they stop just short of taking a whole stock."""
        steps, window = self.steps, self.window
        more = np.clip(u + _HAIR * (u - steps.idle), steps.lower, steps.upper)
        before, after = (window.outcome(x[:-1], controls).following[:, steps.is_species] for controls in (u, more))
        return np.where(((before != 0) & (after == 0)).any(axis=1, keepdims=True), more, u)

    def _followed(self, x: Array, u: Array) -> Array:
        """The states with the barrier's traces removed, so that a stock that is caught whole is exactly zero."""
        window = self.window
        for _ in range(len(window)):
            following = window.outcome(x[:-1], u).following
            emptied = (following == 0) & (x[1:] != 0) & (np.abs(x[1:]) < _ON_BOUND * self.x_unit)
            if not emptied.any():
                break
            x[1:][emptied] = 0
        x[-1] = following[-1]
        return x
