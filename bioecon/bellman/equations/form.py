"""The general form as the grid sees it: numbers put in, and each `total` that is tracked made a state.

    dx = rate(t, x, u) dt + noise x dW,   or in discrete time   x' = rate(t, x, u) exp(noise Z - noise²/2)

x has n entries and u has m.
"""

import functools

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.problem import TINY, Constraint, Problem, column, model_of, numbers_of, operations, structure

MOST_STATES = 3
_MOST_HELD_CONTROLS = 3
_CEILING = 1e3
"""A control with no bound is tried up to this many of its units, and further each time that the box is widened."""
_RIDGE = 1e-7
"""Keeps a least-squares problem solvable when some state cannot be steered."""
_ZERO = 1e-9
"""A state at zero is sized as this share of its unit."""


class Unsupported(Exception):
    """The grid cannot represent this problem. The message names the key and the fix."""


class NoPrice(Unsupported):
    """No price leads to a total, which a rule that tracks it may yet meet."""


class Form:
    def __init__(self, problem: Problem, noisy: bool, totals: list[Constraint]) -> None:
        model, numbers, found = model_of(problem), numbers_of(problem), structure(problem)
        self.problem, self.discrete = problem, model.discrete
        self.names = (*model.x_names, *(total.name for total in totals))
        self.n, self.m = len(self.names), len(model.u_names)
        self.discount, self.horizon = numbers.discount, numbers.horizon
        self.hold = 1.0 if model.discrete else numbers.decisions_every
        """How long a decision stands, or 0 if the controls may change at any time."""
        self.lower, self.upper, self.idle = numbers.lower, numbers.upper, np.clip(0, numbers.lower, numbers.upper)
        self.effort, self.linear, self.typical = found.effort, found.linear, found.typical
        self.ceiling = _CEILING * found.effort

        def padded(values: Array) -> Array:
            return np.append(values, np.zeros(len(totals), dtype=values.dtype))

        self.initial, self.noise = padded(numbers.initial), padded(numbers.noise * noisy)
        self.noisy = bool(self.noise.any())
        self.is_species = np.arange(self.n) < len(model.species)
        self.is_stock = self.is_species.copy()
        """The species, and any state that a constraint keeps from falling below zero."""
        self.drawn = padded(found.exhaustible)
        """The stocks from which the controls would go on taking at zero."""
        self.t, self.u = model.t, model.u
        self.x = ca.vertcat(model.x, ca.SX.sym("total", len(totals)))
        self._check_size(len(totals))
        if self.noisy and numbers.decisions_every and (self.n == MOST_STATES or self.m > _MOST_HELD_CONTROLS):
            raise Unsupported(
                "economics.decisions_every: under noise, a rule with this key takes at most two stocks and states, "
                "and three controls. Remove it, or rank rules of your own with `bioecon compare`."
            )

        sums = self.x.elements()[len(model.x_names) :]
        added = column(total.left + (so_far if model.discrete else 0) for total, so_far in zip(totals, sums))
        self.rate, self.flow = self.filled(ca.vertcat(model.rate, added)), self.filled(model.flow)
        self.turnover, self.terminal = self.filled(model.turnover), self.filled(model.terminal)
        self.per_capita = [None if rate is None else self.filled(rate) for rate in model.per_capita]
        self.per_capita += [None] * len(totals)
        self.unit = padded(found.stock)
        for i, total in enumerate(totals, len(model.x_names)):
            self.unit[i] = self._typical(total.right) or self._typical(total.left) / found.rate or 1.0
        self.sums = dict(zip((total.name for total in totals), sums))
        self.absorbing = padded(found.absorbing)

    def filled(self, expression: ca.SX) -> ca.SX:
        """An expression of the model, with this problem's numbers."""
        return ca.substitute(expression, model_of(self.problem).p, ca.SX(ca.DM(numbers_of(self.problem).p)))

    def kernel(self, *outputs: ca.SX) -> Kernel:
        """Expressions as a function of (t, x, u)."""
        return Kernel([self.t, self.x, self.u], ca.cse(list(outputs)))

    def inside(self, x: ca.SX) -> ca.SX:
        """The states as the equations may see them, where a stock of zero is a limit."""
        return column(
            ca.fmax(level, TINY) if stock else level + TINY for level, stock in zip(x.elements(), self.is_stock)
        )

    def with_nothing_spent(self, points: Array) -> Array:
        """Points (k, n), from points that may lack the totals."""
        return np.pad(points, [(0, 0), (0, self.n - points.shape[1])])

    def _check_size(self, totals: int) -> None:
        if self.n > MOST_STATES:
            counted = ", counting one for each 'total' constraint" if totals else ""
            raise Unsupported(
                f"species: a rule is solved on a grid of at most {MOST_STATES} stocks and states, and this problem has "
                f"{self.n}{counted}. Write rules under [policies], and rank or tune them with `bioecon compare`."
            )

    def _typical(self, expression: ca.SX) -> float:
        return float(np.abs(self.kernel(self.filled(expression))(0, self.unit, self.effort)[0]).sum())

    @functools.cached_property
    def corners(self) -> list[ca.SX]:
        """For each min, max and abs in the equations, what is zero on its corner."""
        return [
            node.dep(0) - sum(node.dep(k) for k in range(1, node.n_dep()))
            for node in operations([*self.rate.elements(), self.flow, self.terminal])
            if node.op() in (ca.OP_FMIN, ca.OP_FMAX, ca.OP_FABS)
        ]

    @functools.cached_property
    def speed(self) -> ca.SX:
        """The fastest rate at which the states change or relax, which limits an explicit step."""
        jacobian = ca.jacobian(self.rate, self.x)
        rates = [ca.fabs(rate) for rate in self.per_capita if rate is not None]
        rates += [ca.sqrt(ca.fabs(jacobian[i, j] * jacobian[j, i])) for i in range(self.n) for j in range(i + 1)]
        return ca.substitute(ca.mmax(column(rates)), self.x, self.inside(self.x))

    @functools.cached_property
    def motion(self) -> Kernel:
        """(t, x, u) -> rate."""
        return self.kernel(ca.substitute(self.rate, self.x, self.inside(self.x)))

    @functools.cached_property
    def speeds(self) -> Kernel:
        """(t, x, u) -> speed."""
        return self.kernel(self.speed)

    @functools.cached_property
    def holding(self) -> Kernel:
        """(t, x, u) -> the controls, one Gauss-Newton step from u, under which the states change least."""
        sizes = ca.fabs(self.x) + _ZERO * self.unit
        change = (self.rate - self.x if self.discrete else self.rate) / sizes
        effects = ca.jacobian(change, self.u) @ ca.diag(self.effort)
        normal = effects @ effects.T
        ridge = (_RIDGE * ca.trace(normal) + TINY) * ca.SX.eye(self.n)
        step = self.effort * (effects.T @ ca.solve(normal + ridge, change))
        return self.kernel(ca.substitute(self.u - step, self.x, self.inside(self.x)))
