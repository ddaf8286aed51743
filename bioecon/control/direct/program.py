"""One solve of the collocation program, from a guess to a trajectory with costates.

The program's multipliers are the costates and the constraints' multipliers, discounted and weighted: this is the
covector mapping of Radau collocation (Garg and others, 2010). Arrays are by interval, then by node.
"""

from typing import NamedTuple

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct.transcription import DIFFERENCES, MIXED_POINTS, NODES, RADAU, control_basis, program
from bioecon.control.equations import HIGHEST_ORDER
from bioecon.control.trajectory import CLOSED, FREE, HOLD, MAX, Trajectory, powers
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

_OBJECTIVE = 1e3
"""The size given to the objective, against which IPOPT's absolute tolerances then act."""
_SELL_OFF = 10.0
"""How many times its usual level a control with no bound may reach in one."""
_NEAR_BOUND = (1e-6, 1e-2)
"""The least and the most distance, in natural units, at which a control can count as on its bound."""
_RESTING = (1e-3, 2e-3, 2e-5)
"""By order, the slack within which a constraint counts as binding. One of order 2 is approached very flatly."""

_USABLE = (
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Search_Direction_Becomes_Too_Small",
    "Feasible_Point_Found",
)
"""IPOPT's statuses that leave a point worth checking. The last is its success when every effort is given."""


class Stalled(Exception):
    """IPOPT gave up. The argument is its return status."""


class _Found(NamedTuple):
    z: Array
    """(interval, node, state)."""
    ends: Array
    """(interval, start or end, control)."""
    multipliers: Array
    """(interval, node, state): of the collocation equations."""
    masses: Array
    """(interval, point, constraint): the constraints' multipliers."""


def solve_direct(
    canonical: Canonical,
    edges: Array,
    guess: Trajectory,
    clock: Clock,
    *,
    warm: bool = False,
    given: Array | None = None,
) -> Trajectory:
    """The local optimum on `edges` that IPOPT reaches from `guess`, starting at the guess's states.

    With controls `given` for each interval, it only finds their states and costates.
    """
    n, m, count, lengths = canonical.n, canonical.m, len(edges) - 1, np.diff(edges)
    flat, floors = _flat(canonical), len(canonical.floor)
    owner = np.concatenate([np.arange(m), np.flatnonzero(np.logical_not(flat))])
    s = edges[:-1, None] + lengths[:, None] * RADAU.nodes
    y, w = guess.at(s)
    first = guess.at(edges[0])[0][:n]

    discount = np.exp(-canonical.discount * (s - edges[0]))
    quadrature = lengths[:, None] * RADAU.weights * discount
    scale = _OBJECTIVE / canonical.turnover(s, y, w, quadrature)
    at_horizon = discount[:, -1] * (edges[1:] >= canonical.horizon * (1 - 1e-12))
    mesh = np.column_stack([edges[:-1], lengths, scale * quadrature, scale * at_horizon])

    imposed = _imposed(canonical, s, flat) & (given is None)
    low = np.full((count, NODES, n), -np.inf)
    low[..., canonical.floored] = np.where(imposed[..., :floors], canonical.floor, -np.inf)
    defects = np.zeros((count, NODES, n))
    defects[0] = np.outer(DIFFERENCES.sum(axis=1), first)

    def variables(controls: Array, z: Array) -> Array:
        return np.hstack([np.broadcast_to(controls, (count, m))[:, owner], z.reshape(count, -1)]).ravel()

    def rows(slack: Array) -> Array:
        return np.hstack(
            [defects.reshape(count, -1), slack[..., floors : canonical.rules].swapaxes(1, 2).reshape(count, -1)]
        ).ravel()

    result, status = program(canonical.equations, flat, floors, count, warm).solve(
        clock,
        x0=variables(RADAU.weights @ w[..., :m], y[..., :n]),
        p=np.concatenate([mesh.ravel(), canonical.constants]),
        lbx=variables(canonical.lower if given is None else given, low),
        ubx=variables(_upper(canonical, s, w) if given is None else given, np.full(low.shape, np.inf)),
        lbg=rows(np.where(imposed, 0, -np.inf)),
        ubg=rows(np.where(imposed & canonical.equality, 0, np.inf)),
    )
    if status not in _USABLE:
        raise Stalled(status)

    coefficients, z = np.split(result["x"].reshape(count, -1), [len(owner)], axis=1)
    of_defects, of_slacks = np.split(result["lam_g"].reshape(count, -1) / scale, [NODES * n], axis=1)
    of_floors = result["lam_x"].reshape(count, -1)[:, len(owner) :].reshape(low.shape)[..., canonical.floored] / scale
    of_corners = np.zeros((count, NODES, len(canonical.since) - canonical.rules))
    masses = -np.concatenate([of_floors, of_slacks.reshape(count, -1, NODES).swapaxes(1, 2), of_corners], axis=2)
    found = _Found(
        z=z.reshape(low.shape),
        ends=np.einsum("djc,kc->kdj", control_basis(flat, np.array([0.0, 1.0])), coefficients),
        multipliers=of_defects.reshape(low.shape),
        masses=np.where(canonical.equality, masses, np.maximum(masses, 0)) * imposed,
    )
    return _trajectory(canonical, edges, first, found)


def _upper(canonical: Canonical, s: Array, w: Array) -> Array:
    """A window that stops short of the horizon ends in a sell-off, which is thrown away and must not be infinite."""
    late = (s[:, :1] > (s[0, 0] + 3 * s[-1, -1]) / 4) & (s[-1, -1] < canonical.horizon * (1 - 1e-12))
    usual = np.abs(w[: len(w) // 2 + 1, :, : canonical.m]).mean(axis=(0, 1))
    cap = np.maximum(_SELL_OFF * np.maximum(usual, 1), canonical.lower + 1)
    return np.where(late & np.isinf(canonical.upper), cap, canonical.upper)


def _flat(canonical: Canonical) -> tuple[bool, ...]:
    """A control is constant on each interval if H is linear in it, unless it may have to follow a moving limit."""
    moving = (canonical.equations.order == 0) & canonical.equations.varying & np.isfinite(canonical.since)
    follows = (canonical.grip[moving] != 0).any(axis=0) if moving.any() else False
    return tuple(map(bool, canonical.linear & np.logical_not(follows)))


def _imposed(canonical: Canonical, s: Array, flat: tuple[bool, ...]) -> Array:
    """(interval, point, constraint): where each constraint is imposed, with no row that repeats another."""
    imposed = canonical.applies(s)
    for k in np.flatnonzero(canonical.equations.order == 0):
        constant = np.array(flat)[canonical.grip[k] != 0].all()
        ends_suffice = canonical.equality[k] or (canonical.linear.all() and not canonical.equations.varying[k])
        points = [False, True, False] if constant else [True, not ends_suffice, True]
        imposed[..., k] = imposed[:, 1:2, k] & points
    # An equality on the states can hold only as often as a control can act.
    imposed[:, :-1] &= ~(canonical.equality & (canonical.equations.order > 0))
    return imposed


def _trajectory(canonical: Canonical, edges: Array, first: Array, found: _Found) -> Trajectory:
    n, lengths = canonical.n, np.diff(edges)
    s = edges[:-1, None] + lengths[:, None] * RADAU.nodes
    discount = np.exp(-canonical.discount * (s - edges[0]))
    at_start = np.exp(-canonical.discount * (edges[:-1, None] - edges[0]))
    mass, tilt, crossing, atoms = _spread(canonical, edges, found.masses)
    density, tilt = (part / (lengths * (discount @ RADAU.weights))[:, None] for part in (mass, tilt))
    start, end = found.ends[:, 0], found.ends[:, 1]
    w = np.stack([np.hstack([start, density - tilt / 2]), np.hstack([end - start, tilt])], axis=1)

    costate = found.multipliers / (RADAU.weights * discount)[..., None]
    point = canonical.at(s, np.concatenate([found.z, costate], axis=2), powers(RADAU.nodes, 2) @ w)
    y = np.hstack([np.vstack([first, found.z[:-1, -1]]), DIFFERENCES.sum(axis=1) @ found.multipliers / at_start])
    if crossing.any():
        y[:, n:] += canonical.jump(edges[:-1], y, crossing / at_start)[1]
    slopes = point.velocity
    slopes[..., :n] = DIFFERENCES @ (found.z - y[:, None, :n]) / lengths[:, None, None]
    gain = (RADAU.weights @ point.switching) / (RADAU.weights @ point.stakes + 1e-300)
    kinds = _kinds(canonical, s, point.slack, found.ends.mean(axis=1), gain)
    return Trajectory(edges, RADAU.integrate(y, lengths, slopes), w, kinds, atoms / discount[:, -1:])


def _spread(canonical: Canonical, edges: Array, masses: Array) -> tuple[Array, Array, Array, Array]:
    """Turn the constraints' multipliers, which sit at points, into densities with the same mass and mean time.

    Returns by interval and constraint: the mass, the rise of its density, the mass moved forward across the first
    edge, and the atom at the last. Atoms stay only where a constraint begins or ends, or the mesh does.
    """
    lengths, mixed = np.diff(edges), canonical.equations.order == 0
    inner = edges[1:-1, None]
    dated = np.isclose(inner, canonical.since, rtol=1e-12, atol=0) | np.isclose(
        inner, canonical.until, rtol=1e-12, atol=0
    )
    stays = np.vstack([dated, np.ones_like(mixed)]) & ~mixed
    atoms = masses[:, -1] * stays
    masses = masses.copy()
    masses[:, -1] -= atoms
    gaps = ((lengths[:-1] + lengths[1:]) / 2)[:, None]
    forward = np.maximum(RADAU.nodes - 0.5, 0) @ masses[:-1] * lengths[:-1, None] / gaps
    backward = np.maximum(0.5 - RADAU.nodes, 0) @ masses[1:] * lengths[1:, None] / gaps
    nothing = np.zeros((1, len(mixed)))
    crossing = np.vstack([nothing, (forward - backward) * ~(dated | mixed), nothing])
    mass = masses.sum(axis=1) - np.diff(crossing, axis=0)
    # A line's first moment is a twelfth of its rise.
    tilt = 12 * ((MIXED_POINTS - 0.5) @ masses) * mixed
    return (
        mass,
        np.where(canonical.equality, tilt, np.clip(tilt, -2 * np.abs(mass), 2 * np.abs(mass))),
        crossing[:-1],
        atoms,
    )


def _kinds(canonical: Canonical, s: Array, slack: Array, controls: Array, gain: Array) -> Array:
    """A barrier method ends near a bound, not on it: a bound is active if it is nearer than its multiplier is large."""
    unit = np.minimum(canonical.upper - canonical.lower, 1)
    closed = controls - canonical.lower <= unit * np.clip(-gain, *_NEAR_BOUND)
    full = canonical.upper - controls <= unit * np.clip(gain, *_NEAR_BOUND)
    kinds = np.where(closed, CLOSED, np.where(full, MAX, FREE))
    for k, order in enumerate(canonical.equations.order[: canonical.rules]):
        # A line or a constant touches a curved limit at one point only.
        distance = slack[..., k].max(axis=1) if order == 1 else slack[..., k].min(axis=1)
        resting = (distance < _RESTING[min(order, HIGHEST_ORDER)]) & canonical.applies(s[:, 0])[:, k]
        able = np.flatnonzero(canonical.grip[k])
        # A stock that has run out is held there by a fleet that only looks closed.
        exhausted = k < len(canonical.floor) and canonical.units.exhaustible[canonical.floored[k]]
        resting &= ~(exhausted & canonical.essential[able] & (controls[:, able] < _RESTING[1])).any(axis=1)
        for idle in (FREE, CLOSED) if exhausted else (FREE,):
            for j in able[np.argsort(-gain[resting][:, able].sum(axis=0), kind="stable")] if idle == CLOSED else able:
                holds = resting & (kinds[:, j] == idle) & ((idle == FREE) | (distance < _RESTING[-1]))
                kinds[holds, j], resting[holds] = HOLD + k, False
    return kinds
