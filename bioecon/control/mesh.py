"""Meshes and starting guesses for direct collocation, and the mesh solution for problems with no clean arcs."""

import itertools

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.direct import Stalled, solve_direct
from bioecon.control.residuals import Residuals
from bioecon.control.trajectory import Trajectory, split
from bioecon.core.clock import Clock, OutOfTime
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.ecology.coordinates import ABSENT
from bioecon.ecology.laws import constant
from bioecon.ecology.simulator import run

WINDOW = 12.0
"""A long horizon is solved in windows of this many times 1/δ, of which only the first half is kept.

The sell-off at a window's end is thrown away with the second half, as is the effort that discounting hides from the
solver's tolerance.
"""
INTERVALS = 36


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
    brief = min(2.0, length / 10)
    half = np.geomspace(1e-3 * brief, length / 2, 200)
    s = np.concatenate([[0], half, length - half[-2::-1], [length]])
    position = np.log1p(s / brief) if start == 0 else 3 * s / length
    if last:
        position += 0.5 * np.log1p(length / brief) - 0.5 * np.log1p((length - s) / brief) + s / length
    count = INTERVALS * int(np.ceil(position[-1] / 12))
    edges = start + np.interp(np.linspace(0, position[-1], count + 1), position, s)
    edges[-1] = end
    return edges if canonical.problem._model.autonomous else _resolve_forcing(canonical, edges)


def _resolve_forcing(canonical: Canonical, edges: Array) -> Array:
    """Split intervals until they follow the equations' own dependence on time, such as seasons."""
    y = np.concatenate([canonical.initial, np.ones(canonical.n)])
    w = np.concatenate([np.minimum(canonical.capacity, 1) / 2, np.zeros(len(canonical.floor))])
    tau = np.concatenate([[0], np.sort(np.random.default_rng(0).random(14)), [1]])
    while len(edges) < 1000:
        point = canonical.at(edges[:-1, None] + np.diff(edges)[:, None] * tau, y, w)
        signal = np.concatenate([point.velocity, point.flow[..., None]], axis=2)
        swing = np.ptp(signal, axis=(0, 1)) + 1e-9 * np.abs(signal).max(axis=(0, 1)) + 1e-300
        rough = (np.abs(np.diff(signal, axis=1)).sum(axis=1) / swing).max(axis=1) > 0.6
        rough &= np.diff(edges) > 1e-3 * np.ptp(edges)
        if not rough.any():
            break
        edges = split(edges, 1 + rough)
    return edges


def _polyline(canonical: Canonical, edges: Array, z: Array, effort: Array) -> Trajectory:
    y = np.zeros((len(edges) - 1, 2, 2 * canonical.n))
    y[:, 0, : canonical.n], y[:, 1, : canonical.n] = z[:-1], np.diff(z, axis=0)
    w = np.zeros((len(y), 1, canonical.m + len(canonical.floor)))
    w[:, 0, : canonical.m] = effort
    return Trajectory(edges, y, w, np.zeros((len(y), canonical.m), dtype=int))


def guess_toward(canonical: Canonical, edges: Array, stock: Array, effort: Array) -> Trajectory:
    """A path that relaxes from the initial stocks to a steady state, and so lies in its basin."""
    target, s = canonical.frame.log(stock), edges[:, None]
    z = target + (canonical.initial - target) * np.exp(-s / 5)
    # A species that is to die out declines at its rate at the steady state.
    y = np.concatenate([target, 0 * target])
    w = np.concatenate([effort / canonical.units.effort, np.zeros(len(canonical.floor))])
    decline = np.minimum(canonical.at(edges[0], y, w).velocity[: canonical.n], 0)
    z = np.where(target > ABSENT, z, canonical.initial + np.maximum(decline, -1) * s)
    return _polyline(canonical, edges, z, w[: canonical.m])


def guess_constant(canonical: Canonical, edges: Array, share: float) -> Trajectory:
    """The path under a constant share of each fleet's natural effort."""
    problem, effort = canonical.problem, share * np.minimum(canonical.capacity, 1)
    control = constant(problem._model, effort * canonical.units.effort)
    z = np.tile(canonical.initial, (len(edges), 1))
    try:
        found = run(problem, control, edges / canonical.units.rate, tolerance=1e-5)
    except SolverError:
        return _polyline(canonical, edges, z, effort)
    return _polyline(canonical, edges, z if found.blow_up else found.log_stock, effort)


def finer(canonical: Canonical, path: Trajectory, tolerance: float) -> tuple[Array, float]:
    """Edges that split the worst intervals, and the relative error in value that the present ones leave."""
    found = Residuals(canonical, path)
    kept = np.arange(len(path.y)) < len(kept_part(canonical, path).y)
    loss = np.nan_to_num(found.gap + found.value_error, nan=1.0) * np.where(kept, 1, 1e-2)
    # Errors in the stocks and the costates enter the value squared.
    inexact = np.nan_to_num(found.local * found.discount[:, 0], nan=1.0) * kept / (0.3 * np.sqrt(tolerance))
    breach = found.breach * kept / max(30 * tolerance, 3e-7)
    excess = np.maximum.reduce([loss / tolerance * len(loss) / 3, inexact, breach**1.5])
    pieces = np.where(excess > max(1, 1e-4 * excess.max()), np.clip(np.ceil(excess ** (1 / 4)), 2, 4), 1)
    return split(path.edges, pieces), tolerance * max(loss.sum() / tolerance, inexact.max(), breach.max())


def solve_resolved(canonical: Canonical, edges: Array, guess: Trajectory, clock: Clock) -> Trajectory:
    """A direct solution on a mesh that follows the stocks, lest the optimizer profit from its own errors."""
    path = solve_direct(canonical, edges, guess, clock)
    for _ in range(4):
        found = Residuals(canonical, path)
        excess = np.nan_to_num(found.stock_error * np.sqrt(found.discount[:, 0]), nan=1.0) / 3e-3
        if excess.max() < 3 or len(path.y) > largest_mesh(canonical) / 4:
            break
        try:
            path = solve_direct(canonical, split(path.edges, np.clip(np.ceil(excess ** (1 / 3)), 1, 3)), path, clock)
        except Stalled:
            break
    return path


def largest_mesh(canonical: Canonical) -> int:
    return int(np.clip(8000 / canonical.n, 200, 2500))


def refine(canonical: Canonical, path: Trajectory, tolerance: float, clock: Clock) -> Trajectory:
    """Re-solve on finer meshes until the tolerance is met, the error stops falling, or the mesh is too large."""
    errors = [np.inf] * 2
    for _ in range(10):
        edges, error = finer(canonical, path, tolerance)
        if error > 0.7 * errors[-2]:
            break
        errors.append(error)
        relaxed = tolerance
        while len(edges) > largest_mesh(canonical) and relaxed < error:
            relaxed *= 2
            edges = finer(canonical, path, relaxed)[0]
        if error <= relaxed or len(edges) == len(path.edges):
            break
        try:
            path = solve_direct(canonical, edges, path, clock, warm=True)
        except (Stalled, OutOfTime):
            break
    return path


def follow(canonical: Canonical, window: Trajectory, clock: Clock, tolerance: float | None = None) -> Trajectory:
    """Go on from a first window until the horizon or, if there is none, until the path settles or has no weight.

    With a `tolerance`, each window is refined to its share of it.
    """
    whole, motion = None, np.inf
    for count in itertools.count(1):
        if tolerance:
            share = tolerance * np.exp(min(canonical.discount * window.edges[0], 20))
            window = refine(canonical, window, min(share, max(tolerance, 1e-4)), clock)
        whole = whole.then(kept_part(canonical, window)) if whole else kept_part(canonical, window)
        end, y, w = whole.end()
        if end >= canonical.horizon:
            break
        before, motion = motion, motion_of(canonical, whole)
        if np.isinf(canonical.horizon):
            negligible = np.exp(-canonical.discount * end) * min(motion, 1) < (tolerance or 1)
            if (
                (negligible and has_settled(canonical, whole))
                or (count > 3 and motion > max(0.9 * before, 1e-3))
                or count > 15
            ):
                break
        elif motion < 1e-3 and canonical.problem._model.autonomous:
            whole = _wait(canonical, whole, canonical.horizon - WINDOW / 2 / canonical.discount)
        edges = window_mesh(canonical, whole.edges[-1])
        guess = _polyline(canonical, edges, np.tile(y[: canonical.n], (len(edges), 1)), w[: canonical.m])
        try:
            window = solve_resolved(canonical, edges, guess, clock)
        except Stalled:
            if count == 1 or np.isfinite(canonical.horizon):
                raise
            break
        except OutOfTime:
            break
    assert whole
    return whole


def motion_of(canonical: Canonical, path: Trajectory) -> float:
    """How much the stocks still move late in a path's last window."""
    return path.motion(WINDOW / 6 / canonical.discount)


def has_settled(canonical: Canonical, path: Trajectory) -> bool:
    """Over the last third of the path too, since a slow approach moves little within one window."""
    return motion_of(canonical, path) < 1e-3 and path.motion(path.edges[-1] / 3) < 3e-3


def _wait(canonical: Canonical, path: Trajectory, until: float) -> Trajectory:
    """Prolong a path that has settled."""
    end, y, w = path.end()
    if until < end + path.lengths[-1]:
        return path
    ys, ws = np.zeros((8, *path.y.shape[1:])), np.zeros((8, *path.w.shape[1:]))
    ys[:, 0], ws[:, 0] = y, w
    return path.then(Trajectory(np.linspace(end, until, 9), ys, ws, np.repeat(path.kinds[-1:], 8, axis=0)))
