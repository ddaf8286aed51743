"""Direct collocation: maximize the discounted flow on a given mesh, knowing nothing of arcs or steady states.

Log stocks are cubic on each interval (Radau, which damps stiff modes on long late intervals). Effort has a lower
degree, since a free value at every node chatters on singular arcs: it is constant where H is linear in it, and
otherwise a straight line.
"""

import functools

import casadi as ca
import numpy as np

from bioecon.control.canonical import Canonical, Equations
from bioecon.control.ipopt import Ipopt
from bioecon.control.trajectory import CLOSED, FREE, HOLD, MAX, Trajectory, powers, rule
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

RADAU = rule(3, "radau")
_DIFFERENCES = np.linalg.inv(RADAU.partial)
"""From the rise of z at each node to its slopes there."""
_OBJECTIVE = 1e3
"""The size given to the objective, against which IPOPT's absolute tolerances then act."""

_USABLE = (
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Search_Direction_Becomes_Too_Small",
    "Feasible_Point_Found",
)
"""IPOPT's statuses that leave a point worth checking. The last is its success when every effort is given."""


class Stalled(Exception):
    """IPOPT gave up. The argument is its return status."""


def _effort_basis(linear: tuple[bool, ...], tau: Array) -> Array:
    """From an interval's effort variables to each fleet's effort at each τ. A straight line takes its two ends."""
    basis = np.zeros((len(tau), len(linear), len(linear) + linear.count(False)))
    ends = iter(range(len(linear), basis.shape[2]))
    for j, flat in enumerate(linear):
        basis[:, j, j] = 1 if flat else 1 - tau
        if not flat:
            basis[:, j, next(ends)] = tau
    return basis


@functools.lru_cache(maxsize=32)
def _interval(equations: Equations, linear: tuple[bool, ...]) -> tuple[ca.Function, ...]:
    """One interval's cost, defects and derivatives. Mapping these is far cheaper than differentiating a whole mesh."""
    basis, n = _effort_basis(linear, RADAU.nodes), equations.z.numel()
    effort, z = ca.SX.sym("u", basis.shape[2]), ca.SX.sym("z", n, 3)
    start, length, weights = ca.SX.sym("start"), ca.SX.sym("length"), ca.SX.sym("weights", 3)
    field = ca.Function(
        "field", [equations.s, equations.z, equations.u, equations.constants], [equations.drift, equations.flow]
    )
    drift, flow = zip(
        *(
            field(start + length * tau, z[:, j], ca.mtimes(ca.sparsify(basis[j]), effort), equations.constants)
            for j, tau in enumerate(RADAU.nodes)
        )
    )
    cost = -ca.dot(weights, ca.vertcat(*flow))
    defect = ca.vec(ca.mtimes(z, _DIFFERENCES.T) - length * ca.horzcat(*drift))
    variables = ca.vertcat(effort, ca.vec(z))
    inputs = [variables, ca.vertcat(start, length, weights), equations.constants]
    factor, multipliers = ca.SX.sym("factor"), ca.SX.sym("multipliers", 3 * n)
    hessian = ca.triu(ca.hessian(factor * cost + ca.dot(multipliers, defect), variables)[0])
    return (
        ca.Function("cost", inputs, [cost]),
        ca.Function("defect", inputs, [defect]),
        ca.Function("gradient", inputs, [ca.densify(ca.gradient(cost, variables))]),
        ca.Function("jacobian", inputs, [ca.jacobian(defect, variables)], {"cse": True}),
        ca.Function("hessian", [*inputs, factor, multipliers], [hessian], {"cse": True}),
    )


@functools.lru_cache(maxsize=8)
def _program(equations: Equations, linear: tuple[bool, ...], count: int, warm: bool) -> Ipopt:
    cost, defect, gradient, jacobian, hessian = _interval(equations, linear)
    n, width = equations.z.numel(), cost.size1_in(0)
    x, p = ca.MX.sym("x", width * count), ca.MX.sym("p", 5 * count + equations.constants.numel())
    factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", 3 * n * count)
    inputs = [ca.reshape(x, width, count), ca.reshape(p[: 5 * count], 5, count), p[5 * count :]]

    def block_diagonal(function: ca.Function, *more: ca.MX) -> ca.MX:
        pattern = ca.diagcat(*[function.sparsity_out(0)] * count)
        return ca.sparsity_cast(function.map(count)(*inputs, *more), pattern)

    # Each interval starts from the last node of the one before.
    carry = np.zeros((3 * n, width))
    carry[:, -n:] = np.kron(_DIFFERENCES.sum(axis=1)[:, None], np.eye(n))
    links = ca.kron(
        ca.DM(ca.Sparsity.triplet(count, count, [*range(1, count)], [*range(count - 1)]), 1), ca.sparsify(ca.DM(carry))
    )
    f = ca.sum2(cost.map(count)(*inputs))
    g = ca.vec(defect.map(count)(*inputs)) - ca.mtimes(links, x)
    curvature = block_diagonal(hessian, factor, ca.reshape(multipliers, 3 * n, count))
    push = 1e-4 if warm else 1e-2
    options = {
        "grad_f": ca.Function("grad_f", [x, p], [f, ca.vec(gradient.map(count)(*inputs))]),
        "jac_g": ca.Function("jac_g", [x, p], [g, block_diagonal(jacobian) - links]),
        "hess_lag": ca.Function("hess_lag", [x, p, factor, multipliers], [curvature]),
        "ipopt.tol": 1e-9 if warm else 1e-6,
        "ipopt.mu_init": 1e-4 if warm else 1e-1,
        "ipopt.bound_push": push,
        "ipopt.bound_frac": push,
        "ipopt.bound_mult_init_method": "mu-based",
        "ipopt.constr_mult_init_max": 1e8,
    }
    return Ipopt({"x": x, "p": p, "f": f, "g": g}, options)


def solve_direct(
    canonical: Canonical,
    edges: Array,
    guess: Trajectory,
    clock: Clock,
    *,
    warm: bool = False,
    given: Array | None = None,
) -> Trajectory:
    """The local optimum on `edges` that IPOPT reaches from `guess`, starting at the guess's stocks.

    With efforts `given` for each interval, it only finds their stocks and costates.
    """
    n, m, count, lengths = canonical.n, canonical.m, len(edges) - 1, np.diff(edges)
    linear = tuple(map(bool, canonical.linear))
    owner = np.concatenate([np.arange(m), np.flatnonzero(~canonical.linear)])
    s = edges[:-1, None] + lengths[:, None] * RADAU.nodes
    y, w = guess.at(s)
    first = guess.at(edges[0])[0][:n]
    quadrature = lengths[:, None] * RADAU.weights * np.exp(-canonical.discount * (s - edges[0]))
    scale = _OBJECTIVE / canonical.turnover(s, y, w, quadrature)

    low, high = np.full((count, 3, n), -np.inf), np.full((count, 3, n), np.inf)
    low[..., canonical.floored] = canonical.floor if given is None else -np.inf
    target = np.zeros((count, 3, n))
    target[0] = np.outer(_DIFFERENCES.sum(axis=1), first)

    def pack(effort: Array, z: Array) -> Array:
        return np.hstack([np.broadcast_to(effort, (count, m))[:, owner], z.reshape(count, -1)]).ravel()

    mesh = np.column_stack([edges[:-1], lengths, scale * quadrature])
    result, status = _program(canonical.equations, linear, count, warm).solve(
        clock,
        x0=pack(RADAU.weights @ w[..., :m], y[..., :n]),
        p=np.concatenate([mesh.ravel(), canonical.constants]),
        lbx=pack(np.zeros(m) if given is None else given, low),
        ubx=pack(canonical.capacity if given is None else given, high),
        lbg=target.ravel(),
        ubg=target.ravel(),
    )
    if status not in _USABLE:
        raise Stalled(status)

    effort, z = np.split(result["x"].reshape(count, -1), [len(owner)], axis=1)
    ends = np.einsum("djc,kc->kdj", _effort_basis(linear, np.array([0.0, 1.0])), effort)
    z = z.reshape(count, 3, n)
    multipliers = result["lam_g"].reshape(count, 3, n) / scale
    masses = -result["lam_x"].reshape(count, -1)[:, len(owner) :].reshape(count, 3, n)[..., canonical.floored] / scale
    return _trajectory(canonical, edges, first, z, ends, multipliers, np.maximum(masses, 0))


def _trajectory(
    canonical: Canonical, edges: Array, first: Array, z: Array, ends: Array, multipliers: Array, masses: Array
) -> Trajectory:
    """Polynomials from the program's solution. Its multipliers are the costates, discounted and weighted."""
    n, lengths = canonical.n, np.diff(edges)
    s = edges[:-1, None] + lengths[:, None] * RADAU.nodes
    discount = np.exp(-canonical.discount * (s - edges[0]))
    at_edge = np.exp(-canonical.discount * (edges[:-1, None] - edges[0]))
    mass, crossing = _smooth(masses, lengths)
    cost = mass / (lengths * (discount @ RADAU.weights))[:, None]
    w = np.stack([np.hstack([ends[:, 0], cost]), np.hstack([ends[:, 1] - ends[:, 0], 0 * cost])], axis=1)

    costate = multipliers / (RADAU.weights * discount)[..., None]
    point = canonical.at(s, np.concatenate([z, costate], axis=2), powers(RADAU.nodes, 2) @ w)
    slopes, gain = point.velocity, (RADAU.weights @ point.switching) / (RADAU.weights @ point.stakes + 1e-300)
    start = np.hstack([np.vstack([first, z[:-1, -1]]), _DIFFERENCES.sum(axis=1) @ multipliers / at_edge])
    start[:, n + np.array(canonical.floored, dtype=int)] += crossing / at_edge
    slopes[..., :n] = _DIFFERENCES @ (z - start[:, None, :n]) / lengths[:, None, None]
    return Trajectory(edges, RADAU.integrate(start, lengths, slopes), w, _kinds(canonical, z, ends.mean(axis=1), gain))


def _smooth(masses: Array, lengths: Array) -> tuple[Array, Array]:
    """Share the floors' multipliers, which sit at nodes, between intervals so as to keep their mean time.

    Returns each interval's mass, and the mass moved forward across its first edge. A multiplier at the very end is
    the terminal costate, and belongs to no interval.
    """
    gaps = ((lengths[:-1] + lengths[1:]) / 2)[:, None]
    forward = np.maximum(RADAU.nodes - 0.5, 0) @ masses[:-1] * lengths[:-1, None] / gaps
    backward = np.maximum(0.5 - RADAU.nodes, 0) @ masses[1:] * lengths[1:, None] / gaps
    crossing = np.vstack([0 * masses[0, 0], forward - backward, masses[-1, -1]])
    return masses.sum(axis=1) - np.diff(crossing, axis=0), crossing[:-1]


def _kinds(canonical: Canonical, z: Array, effort: Array, gain: Array) -> Array:
    """A barrier method ends near a bound, not on it: a bound is active if it is nearer than its multiplier is large."""
    unit = np.minimum(canonical.capacity, 1)
    closed = effort <= unit * np.clip(-gain, 1e-6, 1e-2)
    kinds = np.where(
        closed, CLOSED, np.where(canonical.capacity - effort <= unit * np.clip(gain, 1e-6, 1e-2), MAX, FREE)
    )
    resting = (z[..., canonical.floored] - canonical.floor).max(axis=1) < 2e-3
    for k, i in enumerate(canonical.floored):
        for j in np.flatnonzero(canonical.units.moves[i]):
            holds = resting[:, k] & (kinds[:, j] == FREE)
            kinds[holds, j], resting[holds, k] = HOLD + k, False
    return kinds
