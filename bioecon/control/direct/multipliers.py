"""From the collocation program's solution to a trajectory with costates and kinds of arc.

The program's multipliers are the costates and the constraints' multipliers, discounted and weighted: this is the
covector mapping of Radau collocation (Garg and others, 2010). Arrays are by interval, then by node.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct.transcription import DIFFERENCES, RADAU, limit_points
from bioecon.control.equations import HIGHEST_ORDER
from bioecon.control.trajectory import CLOSED, FREE, HOLD, MAX, Trajectory, powers
from bioecon.core.kernel import Array

_NEAR_BOUND = (1e-6, 1e-2)
"""The least and the most distance, in natural units, at which a control can count as on its bound."""
_RESTING = (1e-3, 2e-3, 2e-5)
"""By order, the slack within which a constraint counts as binding. One of order 2 is approached very flatly."""
_BENT = (1 - np.cos(np.linspace(0, np.pi, 4))) / 2
"""Chebyshev's points for a cubic."""


class Found(NamedTuple):
    z: Array
    """(interval, node, state)."""
    ends: Array
    """(interval, start or end, control)."""
    multipliers: Array
    """(interval, node, state): of the collocation equations."""
    masses: Array
    """(interval, point, constraint): the constraints' multipliers."""


def flat_controls(canonical: Canonical) -> tuple[bool, ...]:
    """A control is constant on each interval if H is linear in it, unless it may have to follow a moving limit."""
    moving = _moving_limits(canonical)
    follows = (canonical.grip[moving] != 0).any(axis=0) if moving.any() else False
    return tuple(map(bool, canonical.linear & np.logical_not(follows)))


def trajectory_of(canonical: Canonical, edges: Array, first: Array, found: Found) -> Trajectory:
    n, lengths = canonical.n, np.diff(edges)
    s = edges[:-1, None] + lengths[:, None] * RADAU.nodes
    discount = np.exp(-canonical.discount * (s - edges[0]))
    at_start = np.exp(-canonical.discount * (edges[:-1, None] - edges[0]))
    mass, crossing, atoms = _spread(canonical, edges, found.masses)
    density, rise = _densities(canonical, lengths[:, None] * RADAU.weights * discount, mass, found.masses)
    start, end = found.ends[:, 0], found.ends[:, 1]
    w = np.stack([np.hstack([start, density]), np.hstack([end - start, rise])], axis=1)

    costate = found.multipliers / (RADAU.weights * discount)[..., None]
    point = canonical.at(s, np.concatenate([found.z, costate], axis=2), powers(RADAU.nodes, 2) @ w)
    y = np.hstack([np.vstack([first, found.z[:-1, -1]]), DIFFERENCES.sum(axis=1) @ found.multipliers / at_start])
    if crossing.any():
        y[:, n:] += canonical.jump(edges[:-1], y, crossing / at_start)[1]
    slopes = point.velocity
    slopes[..., :n] = DIFFERENCES @ (found.z - y[:, None, :n]) / lengths[:, None, None]
    gain = (RADAU.weights @ point.switching) / (RADAU.weights @ point.stakes + 1e-300)
    kinds = _kinds(canonical, s, point.slack, found.ends.mean(axis=1), gain)
    path = Trajectory(edges, RADAU.integrate(y, lengths, slopes), w, kinds, atoms / discount[:, -1:])
    return _on_moving_limits(canonical, path) if _moving_limits(canonical).any() else path


def _moving_limits(canonical: Canonical) -> Array:
    return (canonical.equations.order == 0) & canonical.equations.varying & np.isfinite(canonical.since)


def _on_moving_limits(canonical: Canonical, path: Trajectory) -> Trajectory:
    """Bend each line that follows a moving limit onto it, and level one that crosses it. Both keep their means."""
    s, y, w = path.grid(_BENT)
    (grip,) = canonical.equations.grip(s[..., None], y, w, canonical.constants)
    for k in np.flatnonzero(_moving_limits(canonical)):
        touching = canonical.at(*path.grid(limit_points(canonical.equations)[::2, k])).slack[..., k]
        follows, slack = np.abs(touching).max(axis=1) < _RESTING[-1], canonical.at(s, y, w).slack[..., k]
        for j in range(canonical.m):
            held = path.kinds[:, j] == HOLD + k
            crosses = held & ~follows & (slack.min(axis=1) < 0)
            w[crosses, :, j] = w[crosses, :, j].mean(axis=1, keepdims=True)
            excess = np.minimum(canonical.at(s, y, w).slack[..., k].min(axis=1, keepdims=True), 0)
            w[held, :, j] -= (np.where(follows[:, None], slack, excess) / grip[..., k, j])[held]
    return replace(path, w=np.linalg.solve(powers(_BENT, len(_BENT)), w))


def _spread(canonical: Canonical, edges: Array, masses: Array) -> tuple[Array, Array, Array]:
    """Turn the constraints' multipliers, which sit at points, into densities with the same mass and mean time.

    Returns by interval and constraint: the mass, the mass moved forward across the first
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
    return mass, crossing[:-1], atoms


def _densities(canonical: Canonical, weights: Array, mass: Array, masses: Array) -> tuple[Array, Array]:
    """η at each interval's start, and its rise. It is a line with the right mean time where the controls are lines."""
    total, mean, square = ((weights @ RADAU.nodes**power)[:, None] for power in range(3))
    rise = (total * np.sum(limit_points(canonical.equations) * masses, axis=1) - mean * mass) / (
        total * square - mean**2
    )
    curved = np.logical_not(flat_controls(canonical))
    if (mixed := canonical.equations.order == 0).any():
        mixed &= (canonical.grip[:, curved] != 0).any(axis=1)
    return (mass - mixed * rise * mean) / total, mixed * rise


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
