"""The Hamiltonian searched over each control's whole range, since a zero slope may be only a local maximum.

Arrays are by trial level, then by interval, then by probe point.
"""

from typing import NamedTuple

import numpy as np

from bioecon.control.evidence.residuals import Residuals
from bioecon.core.kernel import Array

_POINTS = slice(1, None, 3)
"""The probe points that are searched."""
_FARTHEST = 1e3
"""How many natural units are tried of a control that has no bound."""
_GEOMETRIC, _EVEN = 30, 17
"""Trial levels crowd toward the least effort, where a curve such as an S-shaped catch can turn sharply."""
_ZOOMS = 3
_JOINT_TRIALS = 24
_ROUNDING = 1e-12


class Maximum(NamedTuple):
    gain: Array
    """(interval,): the share of the value that the best controls found would add."""
    two_peaks: Array
    """(control,): whether H ever has more than one local maximum in it."""
    best_level: Array
    """(control,): the level that, at a typical point, adds the most to H for each unit above the lowest."""


def search_hamiltonian(found: Residuals) -> Maximum:
    canonical, m = found.canonical, found.canonical.m
    s, y, own = found.s[:, _POINTS, None], found.y[:, _POINTS], found.w[:, _POINTS, :m]
    own = np.clip(own, canonical.lower, canonical.upper)
    limits = canonical.applies(s[..., 0]) & (canonical.equations.order == 0)

    def evaluate(controls: Array) -> tuple[Array, Array]:
        hamiltonian, slack = canonical.equations.hamiltonian(s, y, controls, canonical.constants)
        return hamiltonian[..., 0], np.maximum(canonical.shortfall(slack), 0)

    def height(controls: Array) -> Array:
        hamiltonian, breach = evaluate(controls)
        # A trial may share the path's own rounding, or none would ever meet an equality.
        broken = (limits & (breach > own_breach + _ROUNDING)).any(axis=-1)
        return np.where(broken | np.isnan(hamiltonian), -np.inf, hamiltonian)

    def along(j: int, levels: Array) -> Array:
        controls = np.repeat(own[None], len(levels), axis=0)
        controls[..., j] = levels
        return height(controls)

    curved, two_peaks = np.flatnonzero(~canonical.linear), np.zeros(m, dtype=bool)
    best_level = canonical.upper.copy()
    if not curved.size:
        return Maximum(np.zeros(len(s)), two_peaks, best_level)
    reached, own_breach = evaluate(own)
    best = reached
    grids = [_levels(canonical.lower[j], canonical.upper[j]) for j in range(m)]
    for j in curved.tolist():
        levels = np.broadcast_to(grids[j][:, None, None], (len(grids[j]), *reached.shape))
        heights = along(j, levels)
        two_peaks[j] = _has_two_peaks(heights)
        per_unit = np.nan_to_num((heights[1:] - heights[0]) / (levels[1:] - levels[0]), nan=-np.inf)
        best_level[j] = np.median(grids[j][1:][per_unit.argmax(axis=0)]) if len(per_unit) else best_level[j]
        for _ in range(_ZOOMS):
            best, top = np.maximum(best, heights.max(axis=0)), heights.argmax(axis=0)[None]
            low, high = (np.take_along_axis(levels, np.clip(top + side, 0, len(levels) - 1), 0)[0] for side in (-1, 1))
            levels = np.linspace(low, high, 7)
            heights = along(j, levels)
        best = np.maximum(best, heights.max(axis=0))
    if m > 1:
        random = np.random.default_rng(0)
        joint = np.column_stack([random.choice(grid, _JOINT_TRIALS) for grid in grids])
        best = np.maximum(best, height(joint[:, None, None]).max(axis=0))
    return Maximum((best - reached).mean(axis=1) * found.weights.sum(axis=1) / found.worth, two_peaks, best_level)


def _levels(lower: float, upper: float) -> Array:
    rest = np.clip(0, lower, upper)
    steps = np.concatenate([[0], np.geomspace(1e-4, _FARTHEST, _GEOMETRIC), np.linspace(0, 2, _EVEN)])
    even = np.linspace(lower, upper, _EVEN) if upper - lower < _FARTHEST else np.zeros(0)
    return np.unique(np.clip(np.concatenate([rest - steps, rest + steps, even]), lower, upper))


def _has_two_peaks(heights: Array) -> bool:
    """Whether H falls and later rises again, by more than rounding."""
    finite = np.where(np.isfinite(heights), heights, np.nan)
    dip = np.fmin(np.fmax.accumulate(finite), np.fmax.accumulate(finite[::-1])[::-1]) - finite
    return bool(np.any(dip > 1e-9 * (1 + np.abs(finite))))
