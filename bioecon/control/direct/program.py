"""One solve of the collocation program, from a guess. Arrays are by interval, then by node."""

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct.multipliers import Found, flat_controls, trajectory_of
from bioecon.control.direct.transcription import DIFFERENCES, NODES, RADAU, control_basis, program
from bioecon.control.trajectory import Trajectory
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

_OBJECTIVE = 1e3
"""The size given to the objective, against which IPOPT's absolute tolerances then act."""
_ROOM = 1e-13
"""A limit on the controls gives way by this much, since a barrier needs an interior and a closure leaves none."""
_SELL_OFF = 10.0
"""How many times its usual level a control with no bound may reach in one."""

_USABLE = (
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Search_Direction_Becomes_Too_Small",
    "Feasible_Point_Found",
)
"""IPOPT's statuses that leave a point worth checking. The last is its success when every effort is given."""


class Stalled(Exception):
    """IPOPT gave up. The argument is its return status."""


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
    flat, floors = flat_controls(canonical), len(canonical.floor)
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
        lbg=rows(np.where(imposed, -_ROOM * ((canonical.equations.order == 0) & ~canonical.equality), -np.inf)),
        ubg=rows(np.where(imposed & canonical.equality, 0, np.inf)),
    )
    if status not in _USABLE:
        raise Stalled(status)

    coefficients, z = np.split(result["x"].reshape(count, -1), [len(owner)], axis=1)
    of_defects, of_slacks = np.split(result["lam_g"].reshape(count, -1) / scale, [NODES * n], axis=1)
    of_floors = result["lam_x"].reshape(count, -1)[:, len(owner) :].reshape(low.shape)[..., canonical.floored] / scale
    of_corners = np.zeros((count, NODES, len(canonical.since) - canonical.rules))
    masses = -np.concatenate([of_floors, of_slacks.reshape(count, -1, NODES).swapaxes(1, 2), of_corners], axis=2)
    found = Found(
        z=z.reshape(low.shape),
        ends=np.einsum("djc,kc->kdj", control_basis(flat, np.array([0.0, 1.0])), coefficients),
        multipliers=of_defects.reshape(low.shape),
        masses=np.where(canonical.equality, masses, np.maximum(masses, 0)) * imposed,
    )
    return trajectory_of(canonical, edges, first, found)


def _upper(canonical: Canonical, s: Array, w: Array) -> Array:
    """A window that stops short of the horizon ends in a sell-off, which is thrown away and must not be infinite."""
    late = (s[:, :1] > (s[0, 0] + 3 * s[-1, -1]) / 4) & (s[-1, -1] < canonical.horizon * (1 - 1e-12))
    usual = np.abs(w[: len(w) // 2 + 1, :, : canonical.m]).mean(axis=(0, 1))
    cap = np.maximum(_SELL_OFF * np.maximum(usual, 1), canonical.lower + 1)
    return np.where(late & np.isinf(canonical.upper), cap, canonical.upper)


def _imposed(canonical: Canonical, s: Array, flat: tuple[bool, ...]) -> Array:
    """(interval, point, constraint): where each constraint is imposed, with no row that repeats another."""
    imposed = canonical.applies(s)
    for k in np.flatnonzero(canonical.equations.order == 0):
        constant = np.array(flat)[canonical.grip[k] != 0].all()
        imposed[..., k] = imposed[:, 1:2, k] & [not constant, constant, not constant]
    # An equality on the states can hold only as often as a control can act.
    imposed[:, :-1] &= ~(canonical.equality & (canonical.equations.order > 0))
    return imposed
