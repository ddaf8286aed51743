"""The highest peaks of the likelihood, climbed from a grid of starts.

For each r, depletion and shape there is a least K that can supply the catches, and the best fit of a depleted stock
lies just above it. So the grid finds that edge by bisection, to the last digit, and spaces K geometrically from there.
"""

import itertools
from collections.abc import Callable

import numpy as np

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.fitting.observation.likelihood import Likelihood
from bioecon.fitting.production import DEPLETION, SHAPE, K, R, projection

_AXES = (np.geomspace(0.02, 3, 14), np.ones(1), np.array([1, 0.5, 0.15]), np.array([1, 0.2, 3]))
"""For each of `PARAMETERS`."""
_ABOVE_THE_EDGE = np.append(np.geomspace(1e-14, 1e-4, 20, endpoint=False), np.geomspace(1e-4, 6, 20))
_BISECTIONS = 54
_ROUGH, _FINE = 1e-4, 1e-9
"""Tolerances on the deviance."""
_RIVALS = 3
_WITHIN = 10
"""A peak whose deviance is this near the best may be the best for a bootstrap replicate."""
_DISTINCT = 0.1
"""In some log parameter."""


def find_peaks(likelihood: Likelihood, observed: Array, tick: Callable[[], None]) -> tuple[Array, bool]:
    """The best point and its nearest rivals, and whether the climb to the best had settled."""
    points, deviance, _ = likelihood.climb(_starts(likelihood, observed), observed, _ROUGH, tick)
    if not np.isfinite(deviance).any():
        raise SolverError("No stock size within bounds could have supplied these catches. Check their units.")
    peaks: list[Array] = []
    for k in np.argsort(deviance, kind="stable"):
        is_new = all(np.abs(points[k] - peak)[likelihood.logs].max() > _DISTINCT for peak in peaks)
        if is_new and len(peaks) < _RIVALS and deviance[k] < deviance.min() + _WITHIN:
            peaks.append(points[k])
    points, deviance, settled = likelihood.climb(np.array(peaks), observed, _FINE, tick)
    order = np.argsort(deviance, kind="stable")
    return points[order], bool(settled[order[0]])


def _starts(likelihood: Likelihood, observed: Array) -> Array:
    """The best point of the grid for each r, and for each depletion and shape."""
    model = likelihood.model
    project = projection(model.growth, len(likelihood.catch))
    axes = [np.log(axis) if free else [given] for axis, free, given in zip(_AXES, model.free, model.given)]
    grid = np.array(list(itertools.product(*axes)))
    low, high = (np.full(len(grid), bound[likelihood.logs][K]) for bound in (likelihood.low, likelihood.high))
    largest = high.copy()
    for _ in range(_BISECTIONS):
        grid[:, K] = (low + high) / 2
        lasts = (project(grid, likelihood.catch)[0] > likelihood.low[likelihood.stocks]).all(axis=1)
        low, high = np.where(lasts, low, grid[:, K]), np.where(lasts, grid[:, K], high)
    logs = np.repeat(grid[:, None], len(_ABOVE_THE_EDGE), axis=1)
    logs[..., K] = np.minimum(high[:, None] + _ABOVE_THE_EDGE, largest[:, None])
    points = np.concatenate([project(logs, likelihood.catch)[0], logs], axis=-1).reshape(-1, len(likelihood.low))
    points = points[np.argsort(likelihood.deviance(points, observed), kind="stable")]
    logs = points[:, likelihood.logs]
    firsts = [np.unique(logs[:, group], axis=0, return_index=True)[1] for group in ([R], [DEPLETION, SHAPE])]
    return points[np.union1d(*firsts)]
