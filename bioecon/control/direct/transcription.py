"""The optimal control problem as a sparse nonlinear program, by Radau IIA collocation of degree 3.

On an interval of length h, the unknowns are the controls' coefficients and the states Z (3, n) at the nodes. With D
the rule's differentiation matrix and z₀ the last node of the interval before,

    maximize  Σ weight · flow(s, Z, u) + end weight · terminal(Z₃)
    subject to  D (Z - z₀) = h · drift(s, Z, u),  and g at three points of each interval

Radau's rule damps stiff modes on long late intervals. A control has a lower degree than the states, since a free value
at every node chatters on singular arcs: it is `flat` (constant), or else a straight line. Floors are bounds on Z.
"""

import functools

import casadi as ca
import numpy as np

from bioecon.control.equations import Equations
from bioecon.control.ipopt import Ipopt
from bioecon.control.trajectory import powers, rule
from bioecon.core.kernel import Array

NODES = 3
RADAU = rule(NODES, "radau")
DIFFERENCES = np.linalg.inv(RADAU.partial)
"""From the rise of z at each node to its slopes there."""
_GAUSS_POINTS = 0.5 + np.array([-1, 0, 1]) / np.sqrt(12)
MESH_NUMBERS = 3 + NODES
"""Each interval is given its start, its length, its weights and the weight of the terminal value."""

_COLD = {"ipopt.tol": 1e-6, "ipopt.mu_init": 1e-1, "ipopt.bound_push": 1e-2, "ipopt.bound_frac": 1e-2}
_WARM = {"ipopt.tol": 1e-9, "ipopt.mu_init": 1e-4, "ipopt.bound_push": 1e-4, "ipopt.bound_frac": 1e-4}
"""A small barrier and a small push from the bounds keep a good start where it is."""


def limit_points(equations: Equations) -> Array:
    """(point, constraint): where in an interval each is imposed if it limits the controls. Others go by the nodes.

    A line is held to a fixed limit at its ends, and to a moving one at Gauss's points, where its errors cancel.
    """
    return np.where(equations.varying, _GAUSS_POINTS[:, None], np.linspace(0, 1, NODES)[:, None])


def control_basis(flat: tuple[bool, ...], tau: Array) -> Array:
    """(τ, control, coefficient): from an interval's coefficients to the controls. A line takes its two ends."""
    basis = np.zeros((len(tau), len(flat), len(flat) + flat.count(False)))
    ends = iter(range(len(flat), basis.shape[2]))
    for j, constant in enumerate(flat):
        basis[:, j, j] = 1 if constant else 1 - tau
        if not constant:
            basis[:, j, next(ends)] = tau
    return basis


@functools.lru_cache(maxsize=32)
def _interval(equations: Equations, flat: tuple[bool, ...], floors: int) -> tuple[ca.Function, ...]:
    """One interval's cost, rows and derivatives. Mapping these is far cheaper than differentiating a whole mesh."""
    coefficients, z = ca.SX.sym("u", len(flat) + flat.count(False)), ca.SX.sym("z", equations.z.numel(), NODES)
    start, length, weights, last = (
        ca.SX.sym("start"),
        ca.SX.sym("length"),
        ca.SX.sym("weights", NODES),
        ca.SX.sym("last"),
    )

    def at(tau: Array, states: ca.SX, quantity: ca.SX) -> ca.SX:
        function = ca.Function("field", [equations.s, equations.z, equations.u, equations.constants], [quantity])
        controls = (ca.mtimes(ca.sparsify(ca.DM(basis)), coefficients) for basis in control_basis(flat, tau))
        points = zip(tau, ca.horzsplit(states), controls)
        return ca.horzcat(
            *(function(start + length * share, state, u, equations.constants) for share, state, u in points)
        )

    drift, flow = ca.vertsplit(
        at(RADAU.nodes, z, ca.vertcat(equations.drift, equations.flow)), [0, z.size1(), z.size1() + 1]
    )
    cost = -ca.mtimes(flow, weights)
    if not equations.terminal.is_zero():
        cost -= ca.if_else(last > 0, last * at(np.ones(1), z[:, -1], equations.terminal), 0)
    slacks = [
        at(RADAU.nodes, z, g).T if order else at(tau, ca.mtimes(z, ca.DM(powers(tau, NODES) @ RADAU.fit).T), g).T
        for g, order, tau in zip(equations.slack.elements(), equations.order, limit_points(equations).T)
    ][floors : equations.rules]
    rows = ca.densify(ca.vertcat(ca.vec(ca.mtimes(z, DIFFERENCES.T) - length * drift), *slacks))

    variables = ca.vertcat(coefficients, ca.vec(z))
    inputs = [variables, ca.vertcat(start, length, weights, last), equations.constants]
    factor, multipliers = ca.SX.sym("factor"), ca.SX.sym("multipliers", rows.numel())
    hessian = ca.triu(ca.hessian(factor * cost + ca.dot(multipliers, rows), variables)[0])
    return (
        ca.Function("cost", inputs, [ca.densify(cost)]),
        ca.Function("rows", inputs, [rows]),
        ca.Function("gradient", inputs, [ca.densify(ca.gradient(cost, variables))]),
        ca.Function("jacobian", inputs, [ca.jacobian(rows, variables)], {"cse": True}),
        ca.Function("hessian", [*inputs, factor, multipliers], [hessian], {"cse": True}),
    )


@functools.lru_cache(maxsize=8)
def program(equations: Equations, flat: tuple[bool, ...], floors: int, count: int, warm: bool) -> Ipopt:
    """The program on `count` intervals. Its variables and its rows are laid out interval by interval."""
    cost, rows, gradient, jacobian, hessian = _interval(equations, flat, floors)
    n, width, height, mesh = equations.z.numel(), cost.size1_in(0), rows.size1_out(0), MESH_NUMBERS * count
    x, p = ca.MX.sym("x", width * count), ca.MX.sym("p", mesh + equations.constants.numel())
    factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", height * count)
    inputs = [ca.reshape(x, width, count), ca.reshape(p[:mesh], MESH_NUMBERS, count), p[mesh:]]

    def block_diagonal(function: ca.Function, *more: ca.MX) -> ca.MX:
        pattern = ca.diagcat(*[function.sparsity_out(0)] * count)
        return ca.sparsity_cast(function.map(count)(*inputs, *more), pattern)

    # Each interval starts from the last node of the one before.
    carry = np.zeros((height, width))
    carry[: NODES * n, -n:] = np.kron(DIFFERENCES.sum(axis=1)[:, None], np.eye(n))
    previous = ca.DM(ca.Sparsity.triplet(count, count, [*range(1, count)], [*range(count - 1)]), 1)
    links = ca.kron(previous, ca.sparsify(ca.DM(carry)))
    f = ca.sum2(cost.map(count)(*inputs))
    g = ca.vec(rows.map(count)(*inputs)) - ca.mtimes(links, x)
    curvature = block_diagonal(hessian, factor, ca.reshape(multipliers, height, count))
    options = {
        "grad_f": ca.Function("grad_f", [x, p], [f, ca.vec(gradient.map(count)(*inputs))]),
        "jac_g": ca.Function("jac_g", [x, p], [g, block_diagonal(jacobian) - links]),
        "hess_lag": ca.Function("hess_lag", [x, p, factor, multipliers], [curvature]),
        "ipopt.bound_mult_init_method": "mu-based",
        "ipopt.constr_mult_init_max": 1e8,
        **(_WARM if warm else _COLD),
    }
    return Ipopt({"x": x, "p": p, "f": f, "g": g}, options)
