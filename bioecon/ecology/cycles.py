"""Periodic orbits of a discrete-time model, by a seeded search."""

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.roots import distinct
from bioecon.ecology.dynamics import Dynamics
from bioecon.ecology.faces import MOST_SEARCHED, faces_with, search, with_signs
from bioecon.problem import numbers_of, sample_stocks


def orbit(dynamics: Dynamics, stock: Array, steps: int) -> Array:
    """The stocks and those of the next `steps` steps, along a new first axis."""
    points = [stock]
    for _ in range(steps):
        points.append(dynamics.rate(points[-1])[0])
    return np.array(points)


def find_cycles(dynamics: Dynamics, period: int, fixed_points: Array) -> list[Array]:
    """Each cycle of exactly this period with no negative stock, as its points in order."""
    unit, count, signed = dynamics.units.stock, len(dynamics.units.stock), dynamics.signed

    def excess(points: Array) -> tuple[Array, Array]:
        """The change over one period: relative for a species, and in its unit for any other state."""
        stock, product = points * unit, np.eye(count)
        for _ in range(period):
            stock, jacobian = dynamics.rate(stock)
            product = jacobian @ product
        size = np.where(signed, 1, points)
        change = (stock / unit - points) / size
        own = np.where(signed, 1, change + 1)[..., None] * np.eye(count)
        return change, (product * unit / unit[:, None] - own) / size[..., None]

    if np.sum(~signed) <= MOST_SEARCHED:
        faces = faces_with(signed)[0 if signed.any() else 1 :]
    else:
        faces = np.vstack([np.ones(count), np.eye(count)]).astype(bool) | signed
    each = max(40, min(30 * 2**period, 40_000 // len(faces)))
    reach = np.maximum(2 * np.abs(fixed_points).max(axis=0, initial=0) / unit, np.where(signed, 1, 1e-9))
    starts = np.vstack(
        [np.random.default_rng(0).random((each, count)) * reach, sample_stocks(np.ones(count), each // 3, 2)]
    )
    starts = with_signs(starts, signed)
    # Where orbits end up is where the stable cycles are.
    late = orbit(dynamics, np.vstack([starts[:6] * unit, numbers_of(dynamics.problem).initial]), 300)[-period:] / unit
    starts = np.vstack(
        [starts, *(row[np.isfinite(row).all(axis=1)] + 1e-9 for row in np.where(signed, late, np.abs(late)))]
    )
    cycles = []
    for point in search(excess, faces, ~signed, signed, starts)[0]:
        points = orbit(dynamics, point * unit, period)
        apart = (np.abs(points[1:] - points[0]) / (np.abs(points[0]) + np.where(signed, 1, 1e-9) * unit)).max(axis=1)
        if points[:, ~signed].min(initial=0) >= 0 and apart[-1] < 1e-6 and np.all(apart[:-1] > 1e-4):
            cycles.append(np.roll(points[:-1], -int(np.argmax(points[:-1] @ (1 / unit))), axis=0))
    return [cycles[k] for k in distinct(np.array([cycle[0] / unit for cycle in cycles]))]
