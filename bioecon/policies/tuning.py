"""The best few numbers of a policy: a seeded scan of their box, then a local search from the best points."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array

_DIFFERENCE = 1e-5
"""The step of a finite difference. A shorter one would magnify the simulator's error into a false slope."""
_STEEP = 1e-3


def spread_points(dimensions: int) -> Array:
    """A Latin hypercube in the unit box, with the two extreme corners."""
    count = min(8 + 20 * dimensions, 100)
    strata = np.tile((np.arange(count) + 0.5) / count, (dimensions, 1))
    return np.vstack([np.zeros(dimensions), np.ones(dimensions), np.random.default_rng(0).permuted(strata, axis=1).T])


def maximize(
    objective: Callable[[Array], float], points: Array, lower: Array, upper: Array, values: Array | None = None
) -> Array:
    """The best point found within the bounds, given starting `points` of order one and perhaps their `values`."""

    def worth(point: Array) -> float:
        try:
            return float(np.fmax(objective(point), -np.inf))
        except SolverError:
            return -np.inf

    scores = np.array([worth(point) for point in points]) if values is None else np.fmax(values, -np.inf)
    order = np.argsort(-scores, kind="stable")
    if not np.isfinite(scores[order[0]]):
        raise SolverError("no setting of it could be simulated to a finite value.")
    if np.array_equal(lower, upper):
        return points[order[0]]
    size = np.abs(scores[order[0]]) or np.abs(scores[np.isfinite(scores)]).max() or 1.0
    far = [k for k in order[1 : len(order) // 4] if np.abs(points[k] - points[order[0]]).max() > 0.3]
    found = [(-worth(points[order[0]]) / size, points[order[0]])]

    bounds = list(zip(lower, upper))

    def loss(point: Array) -> float:
        return min(-worth(point) / size, 1e3)

    for k in [order[0], *far[:1]]:
        options = {"ftol": 1e-11, "gtol": 1e-6, "eps": _DIFFERENCE, "maxfun": 60 * (1 + len(upper))}
        local = minimize(loss, points[k], method="L-BFGS-B", bounds=bounds, options=options)
        found.append((local.fun, local.x))
        # A slope that remains, or turns abruptly, is a cliff or a corner. Only a search without gradients follows one.
        slope = np.abs(local.x - np.clip(local.x - local.jac, lower, upper)).max()
        step = _DIFFERENCE * ((local.x - _DIFFERENCE > lower) & (local.x + _DIFFERENCE < upper))
        if slope > _STEEP or loss(local.x + step) + loss(local.x - step) - 2 * local.fun > _STEEP * _DIFFERENCE:
            options = {"xatol": 1e-7, "fatol": np.inf, "maxfev": 80 * min(len(upper), 5)}
            local = minimize(loss, local.x, method="Nelder-Mead", bounds=bounds, options=options)
            found.append((local.fun, local.x))
    return min(found, key=lambda item: item[0])[1]
