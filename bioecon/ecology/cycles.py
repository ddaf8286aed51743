"""Periodic orbits of a discrete-time model, by a seeded search."""

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.roots import distinct
from bioecon.ecology.dynamics import Dynamics
from bioecon.ecology.faces import MOST_SEARCHED, all_faces, search
from bioecon.problem import numbers_of, sample_stocks


def orbit(dynamics: Dynamics, stock: Array, steps: int) -> Array:
    """The stocks and those of the next `steps` steps, along a new first axis."""
    points = [stock]
    for _ in range(steps):
        points.append(dynamics.rate(points[-1])[0])
    return np.array(points)


def find_cycles(dynamics: Dynamics, period: int, fixed_points: Array) -> list[Array]:
    """Each cycle of exactly this period with no negative stock, as its points in order."""
    unit, count = dynamics.units.stock, len(dynamics.units.stock)

    def excess(points: Array) -> tuple[Array, Array]:
        """The growth of each stock over one period, less one."""
        stock, product = points * unit, np.eye(count)
        for _ in range(period):
            stock, jacobian = dynamics.rate(stock)
            product = jacobian @ product
        ratio = stock / unit / points
        return ratio - 1, (product * unit / unit[:, None] - ratio[..., None] * np.eye(count)) / points[..., None]

    faces = all_faces(count)[1:] if count <= MOST_SEARCHED else np.vstack([np.ones(count), np.eye(count)]).astype(bool)
    each = max(40, min(30 * 2**period, 40_000 // len(faces)))
    reach = np.maximum(2 * fixed_points.max(axis=0, initial=0) / unit, 1e-9)
    starts = np.vstack(
        [np.random.default_rng(0).random((each, count)) * reach, sample_stocks(np.ones(count), each // 3, 2)]
    )
    # Where orbits end up is where the stable cycles are.
    late = orbit(dynamics, np.vstack([starts[:6] * unit, numbers_of(dynamics.problem).initial]), 300)[-period:] / unit
    starts = np.vstack([starts, *(row[np.isfinite(row).all(axis=1)] + 1e-9 for row in np.abs(late))])
    cycles = []
    for point in search(excess, faces, np.ones(count, dtype=bool), starts)[0]:
        points = orbit(dynamics, point * unit, period)
        apart = (np.abs(points[1:] - points[0]) / (points[0] + 1e-9 * unit)).max(axis=1)
        if points.min() >= 0 and apart[-1] < 1e-6 and np.all(apart[:-1] > 1e-4):
            cycles.append(np.roll(points[:-1], -int(np.argmax(points[:-1] @ (1 / unit))), axis=0))
    return [cycles[k] for k in distinct(np.array([cycle[0] / unit for cycle in cycles]))]
