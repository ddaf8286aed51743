"""Pontryagin's canonical equations of the general form, in current value and without dimensions.

    s  time             z  states (n), as in `coordinates`      u  controls (m)
    δ  discount         μ  costates of z (n)                    η  multipliers of the constraints (K)

    H = flow(s, z, u) + μ·drift(s, z, u) + η·g(s, z, u),    with g ≥ 0 and η ≥ 0 while a constraint applies
    z' = drift,    μ' = δμ - ∂H/∂z,    and the switching function is σ = ∂H/∂u

A point is y = (z, μ) and w = (u, η). The constraints g are the floors and then the problem's own, and are adjoined
directly (Jacobson, Lele and Speyer, 1971). A constraint's order is how often it must be differentiated before a
control appears. One of order 1 or more may also carry an atom ν at an instant, across which μ falls by ν ∂g/∂z.
At the horizon μ so falls to the slope of the terminal value. A `final` constraint applies only then.

Last in g comes the difference between the two sides of each corner, such as a min or max. It binds nothing, but a path
can rest where it is zero. H then has the mean of the two sides, and η picks the rest of Clarke's generalized gradient.
"""

import functools
import itertools
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.coordinates import coordinates
from bioecon.problem import Model, column

HIGHEST_ORDER = 2
"""Above this order, a path meets a constraint by endless switching (Robbins' phenomenon), and has no clean arcs."""
_DAMPING = 0.1
"""The rate at which errors decay in what an arc holds at zero, such as σ (Baumgarte's stabilization)."""


class Rows(NamedTuple):
    """Where `Equations.jet` puts each quantity."""

    velocity: Array
    """y'."""
    switching: Array
    """σ."""
    slope: Array
    """σ'."""
    bend: Array
    """σ'', which gives the singular controls."""
    slack: Array
    """g."""
    approach: Array
    """g'."""
    held: Array
    """The first derivative of each g in which a control appears, which gives the control that holds it."""
    holding: Array
    """By constraint and control, the first derivative of σ in which η appears, which gives η."""
    w: Array
    y: Array


class Equations:
    """The symbolic part, shared by all problems with one model. Each kernel's last argument is `constants`."""

    def __init__(self, model: Model) -> None:
        frame, n, m = coordinates(model), len(model.x_names), len(model.u_names)
        floors, rules = len(model.floored), len(model.floored) + len(model.constraints)
        count = rules + len(model.corners)
        self.s, self.z, self.u = ca.SX.sym("s"), frame.z, ca.SX.sym("u", m)
        costate, multiplier = ca.SX.sym("mu", n), ca.SX.sym("eta", count)
        self.y, self.w = ca.vertcat(self.z, costate), ca.vertcat(self.u, multiplier)
        effort, rate, money = ca.SX.sym("effort", m), ca.SX.sym("rate"), ca.SX.sym("money")
        floor, slack_unit = ca.SX.sym("floor", floors), ca.SX.sym("slack", count - floors)
        self.constants = ca.vertcat(model.p, frame.frame, effort, rate, money, floor, slack_unit)

        slack = column(constraint.slack for constraint in model.constraints)
        slack = ca.vertcat(slack, *(corner.first - corner.second for corner in model.corners))
        speed, flow, terminal, turnover, stakes, slack = ca.substitute(
            [frame.speed, model.flow, model.terminal, model.turnover, model.stakes, slack],
            [model.t, model.x, model.u],
            [self.s / rate, frame.stock, self.u * effort],
        )
        self.rules = rules
        """How many of the constraints are not corners."""
        self.drift, self.flow, self.terminal = frame.present / rate * speed, flow / money, terminal * rate / money
        self.slack = ca.vertcat(self.z[model.floored, 0] - floor, slack / slack_unit)

        self._hamiltonian = self.flow + ca.dot(costate, self.drift)
        lagrangian, self._drift, self._slack = (
            self._hamiltonian + ca.dot(multiplier, self.slack),
            self.drift,
            self.slack,
        )
        if model.rounded:
            # A corner's multiplier is zero unless the path rests on it.
            flags, resting = column(corner.resting for corner in model.corners), multiplier[rules:] != 0
            lagrangian, self._drift, self._slack = ca.substitute(
                [lagrangian, self.drift, self.slack], [flags], [resting]
            )
        worth = ca.jacobian(lagrangian, column(corner.lift for corner in model.corners)).T
        self._reach = -worth * slack_unit[rules - floors :, 0] / 2
        self.velocity = ca.vertcat(self._drift, model.discount / rate * costate - ca.gradient(lagrangian, self.z))
        self.switching = ca.gradient(lagrangian, self.u)
        self.curvature = ca.diag(ca.jacobian(self.switching, self.u))
        stakes = stakes * effort / money + ca.mtimes(ca.fabs(ca.jacobian(self.drift, self.u)).T, ca.fabs(costate))
        self._inputs = [self.s, self.y, self.w, self.constants]
        outputs = [self.velocity, self.switching, self.curvature, stakes, self.slack, self.flow, turnover / money]
        self.point = Kernel(self._inputs, ca.cse(outputs))
        """(s, y, w) -> the fields of `Point`."""

        self._derivatives = [self._until_controlled(g) for g in self._slack.elements()]
        self.order = np.array([len(chain) - 1 for chain in self._derivatives], dtype=int)
        self.varying = np.array([ca.depends_on(g, ca.vertcat(self.s, self.z)) for g in self.slack.elements()], bool)
        """Whether each constraint depends on the time or the states."""
        ends = np.cumsum([0, 2 * n, m, m, m, count, count, count, count * m, m + count, 2 * n])
        self.rows = Rows(*itertools.starmap(np.arange, itertools.pairwise(ends)))

    def _along_path(self, quantity: ca.SX) -> ca.SX:
        """The derivative in time, with w held."""
        return ca.cse(ca.jtimes(quantity, ca.vertcat(self.y, self.s), ca.vertcat(self.velocity, 1)))

    def _until_controlled(self, slack: ca.SX) -> list[ca.SX]:
        chain = [slack]
        while not ca.depends_on(chain[-1], self.u) and len(chain) <= HIGHEST_ORDER + 1:
            chain.append(ca.jtimes(chain[-1], ca.vertcat(self.z, self.s), ca.vertcat(self._drift, 1)))
        return chain

    @functools.cached_property
    def jet(self) -> Kernel:
        """(s, y, w) -> the quantities that `Rows` names, and their Jacobian in (w, y, s)."""
        slope = self._along_path(ca.cse(self.switching))
        bend = _damped(self.switching, slope, self._along_path(slope))
        held, holding = [], []
        for chain in self._derivatives:
            held.append(_damped(*chain) if len(chain) == 3 else chain[-1])
            if len(chain) == 2:
                # The control moves so as to keep g' = 0, and that moves σ too unless H is linear in it.
                moving = self._along_path(chain[1]) / ca.gradient(chain[1], self.u)
                holding.append(slope - self.curvature * moving + _DAMPING * self.switching)
            else:
                holding.append(self.switching if len(chain) == 1 else bend)
        approach = column(chain[min(1, len(chain) - 1)] for chain in self._derivatives)
        parts = [self.velocity, self.switching, slope, bend, self.slack, approach, column(held), column(holding)]
        parts += [self.w, self.y]
        jacobian = ca.vertcat(*(ca.jacobian(part, ca.vertcat(self.w, self.y, self.s)) for part in parts))
        values, jacobian = ca.cse([ca.vertcat(*parts), jacobian])
        return Kernel(self._inputs, [values], [jacobian])

    @functools.cached_property
    def grip(self) -> Kernel:
        """(s, y, w) -> by constraint and control, the control's effect on the constraint at its order."""
        return Kernel(self._inputs, [], [ca.jacobian(column(chain[-1] for chain in self._derivatives), self.u)])

    @functools.cached_property
    def jump(self) -> Kernel:
        """(s, z, ν, 1 at the horizon or else 0) -> the terminal value, the fall in μ, and its Jacobians in z and ν."""
        atoms, final = ca.SX.sym("nu", self.slack.numel()), ca.SX.sym("final")
        pure = column(g if order else ca.SX(0) for g, order in zip(self.slack.elements(), self.order))
        fall = ca.gradient(ca.dot(atoms, pure), self.z) + ca.if_else(final, ca.gradient(self.terminal, self.z), 0)
        slopes = [ca.jacobian(fall, self.z), ca.jacobian(fall, atoms)]
        return Kernel([self.s, self.z, atoms, final, self.constants], [self.terminal, fall], slopes)

    @functools.cached_property
    def hamiltonian(self) -> Kernel:
        """(s, y, u) -> H without the constraints' terms, and g."""
        return Kernel([self.s, self.y, self.u, self.constants], [self._hamiltonian, self.slack])

    @functools.cached_property
    def reach(self) -> Kernel:
        """(s, y, w) -> for each corner, the largest |η| that its two sides allow: negative if H is convex there."""
        return Kernel(self._inputs, [self._reach])


def _damped(value: ca.SX, slope: ca.SX, bend: ca.SX) -> ca.SX:
    """A second derivative, plus terms that vanish with it and keep errors from growing along a long arc."""
    return bend + 2 * _DAMPING * slope + _DAMPING**2 * value


equations_of = functools.lru_cache(maxsize=32)(Equations)
