"""The first mesh of direct collocation, and how far ahead it looks."""

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.trajectory import Trajectory, split
from bioecon.core.kernel import Array
from bioecon.problem import model_of

WINDOW = 12.0
"""A long horizon is solved in windows of this many times 1/δ, of which only the first half is kept.

The sell-off at a window's end is thrown away with the second half, as is the effort that discounting hides from the
solver's tolerance.
"""
_INTERVALS = 36


def _is_last(canonical: Canonical, start: float) -> bool:
    """Whether the solver can see all the way from `start` to the horizon."""
    return canonical.discount * (canonical.horizon - start) <= 2 / 3 * WINDOW


def kept_part(canonical: Canonical, path: Trajectory) -> Trajectory:
    return path if _is_last(canonical, path.edges[0]) else path.until((path.edges[0] + path.edges[-1]) / 2)


def window_mesh(canonical: Canonical, start: float = 0.0) -> Array:
    """Dense at the start, where stocks move fastest, and before a finite horizon, where they are sold off."""
    last = _is_last(canonical, start)
    end = canonical.horizon if last else min(start + WINDOW / canonical.discount, canonical.horizon)
    length = end - start
    y = np.append(canonical.initial, 0 * canonical.initial)
    w = np.append(np.minimum(canonical.capacity, 100), np.zeros(len(canonical.floor)))
    fastest = np.nan_to_num(np.abs(canonical.at(start, y, w).velocity[: canonical.n]).max(), nan=1.0)
    brief = min(2 / np.clip(fastest / 3, 1, 100), length / 10)
    half = np.geomspace(1e-3 * brief, length / 2, 200)
    s = np.concatenate([[0], half, length - half[-2::-1], [length]])
    position = np.log1p(s / brief) if start == 0 else 3 * s / length
    if last:
        position += 0.5 * np.log1p(length / brief) - 0.5 * np.log1p((length - s) / brief) + s / length
    count = _INTERVALS * int(np.ceil(position[-1] / 12))
    edges = start + np.interp(np.linspace(0, position[-1], count + 1), position, s)
    edges[-1] = end
    return edges if model_of(canonical.problem).autonomous else _resolve_forcing(canonical, edges)


def _resolve_forcing(canonical: Canonical, edges: Array) -> Array:
    """Split intervals until they follow the equations' own dependence on time, such as seasons."""
    y = np.concatenate([canonical.initial, np.ones(canonical.n)])
    w = np.concatenate([np.minimum(canonical.capacity, 1) / 2, np.zeros(len(canonical.floor))])
    while len(edges) < 1000:
        tau = np.concatenate([[0], np.sort(np.random.default_rng(0).random(16_000 // len(edges))), [1]])
        point = canonical.at(edges[:-1, None] + np.diff(edges)[:, None] * tau, y, w)
        signal = np.concatenate([point.velocity, point.flow[..., None]], axis=2)
        swing = np.ptp(signal, axis=(0, 1)) + 1e-9 * np.abs(signal).max(axis=(0, 1)) + 1e-300
        rough = (np.abs(np.diff(signal, axis=1)).sum(axis=1) / swing).max(axis=1) > 0.6
        rough &= np.diff(edges) > 1e-3 * np.ptp(edges)
        if not rough.any():
            break
        edges = split(edges, 1 + rough)
    return edges
