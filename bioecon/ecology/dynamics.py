"""A problem's dynamics under a constant effort."""

import functools

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.problem import TINY, Model, Problem, model_of, numbers_of, refusal, structure


@functools.lru_cache(maxsize=32)
def _kernels(model: Model) -> tuple[Kernel, Kernel]:
    return (
        model.kernel([model.rate], [ca.jacobian(model.rate, model.x)]),
        model.kernel([model.balance], [ca.jacobian(model.balance, model.x)]),
    )


def require_autonomous(problem: Problem, analysis: str, *expressions: ca.SX) -> None:
    if ca.depends_on(ca.vertcat(*expressions), model_of(problem).t):
        raise refusal(problem, f"{analysis} is not defined when the equations use t. Remove t, or use simulate.")


def invasion_rates(jacobian: Array, absent: Array) -> Array:
    """The growth of each absent species when rare. Stages that feed each other grow at their joint leading rate."""
    block = jacobian[np.ix_(absent, absent)]
    rates, links = np.diag(block).copy(), (block != 0) | np.eye(len(block), dtype=bool)
    if links.sum() > len(block) and np.isfinite(block).all():
        reach = np.linalg.matrix_power(links, len(block))
        for i, group in enumerate(reach & reach.T):
            rates[i] = np.linalg.eigvals(block[np.ix_(group, group)]).real.max()
    return rates


class Dynamics:
    def __init__(self, problem: Problem, effort: Array | None = None) -> None:
        self.problem, self.units, self.discrete = problem, structure(problem), model_of(problem).discrete
        self._rate, self._per_capita = _kernels(model_of(problem))
        self._given = numbers_of(problem).effort if effort is None else effort, numbers_of(problem).p

    def rate(self, stock: Array) -> tuple[Array, Array]:
        """dx/dt or the next stocks, and its Jacobian. At a stock of zero these are limits."""
        value, jacobian = self._rate(0, np.where(stock == 0, TINY, stock), *self._given)
        return np.where(np.abs(value) < 1e-40 * self.units.stock, 0.0, value), jacobian

    def per_capita(self, points: Array) -> tuple[Array, Array]:
        """What is zero at an equilibrium for each species that is present, all in natural units."""
        value, jacobian = self._per_capita(0, points * self.units.stock, *self._given)
        return value / self.units.rate, jacobian * self.units.stock / self.units.rate

    def jacobian(self, stock: Array) -> Array:
        """The Jacobian, with ±inf where an entry grows without limit toward a face, and nan where it has no limit."""
        unit = self.units.stock
        jacobian, nearby, skewed = (
            self.rate(np.where(stock == 0, small * unit, stock))[1]
            for small in (TINY, 1e-60, 1e-60 * (1 + np.arange(len(unit))))
        )
        size = self.units.rate * unit[:, None] / unit
        steady = np.abs(jacobian - skewed) <= 1e-9 * (size + np.abs(skewed))
        unbounded = np.abs(jacobian) > 1.2 * np.abs(nearby) + size
        limit = np.where(np.abs(jacobian) < 1e-30 * size, 0.0, jacobian)
        return np.where(steady, limit, np.where(unbounded, np.sign(jacobian) * np.inf, np.nan))

    def invaders(self, stock: Array) -> Array:
        """Which species are absent but would spread, in continuous time."""
        found = stock == 0
        found[stock == 0] = invasion_rates(self.jacobian(stock), stock == 0) > 1e-9 * self.units.rate
        return found

    def stays_on_face(self, stock: Array) -> bool:
        """False if an absent species would arrive, as by immigration."""
        return not np.any(self.rate(stock)[0][stock == 0])
