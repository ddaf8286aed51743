"""What a problem's expressions reveal: its natural units, and the forms that unlock exact methods.

Forms are read from values and derivatives at seeded points, so they hold however an equation is written, and a
coefficient set to zero counts as absent.
"""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.problem.access import model_of, numbers_of
from bioecon.problem.model import TINY, Model
from bioecon.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Structure:
    """Typical magnitudes, which rescale with the user's units, and the detected forms."""

    stock: Array
    effort: Array
    rate: float
    """Per unit of time."""
    flow: float
    """Money per unit of time."""
    absorbing: Array
    """For each species, whether a stock of zero stays zero."""
    catches: Array
    """For each species and fleet, whether the fleet catches it."""
    depensatory: bool
    """Whether some species ever grows faster per capita when there is more of it, which can make thresholds."""
    linear: Array
    """For each fleet, whether catch and rent are linear in its effort."""


@functools.lru_cache(maxsize=32)
def _probe(model: Model) -> Kernel:
    marginal = ca.jacobian(ca.vertcat(model.mortality, model.rent), model.u)
    outputs = [model.growth, model.revenue, model.cost, model.benefit]
    return model.kernel(outputs, [model.catchability, marginal])


def sample_stocks(scale: Array, count: int, decades: float = 1.0) -> Array:
    """Seeded stocks, log-uniform within so many decades of `scale`."""
    return scale * 10 ** np.random.default_rng(0).uniform(-decades, decades, (count, len(scale)))


def structure(problem: Problem) -> Structure:
    if "_structure" not in problem.__dict__:
        with np.errstate(all="ignore"):
            problem.__dict__["_structure"] = _detect(problem)
    return problem.__dict__["_structure"]


def _detect(problem: Problem) -> Structure:
    model, numbers = model_of(problem), numbers_of(problem)
    probe, p, capacity = _probe(model), numbers.p, numbers.max_effort
    stock = np.where(numbers.initial > 0, numbers.initial, numbers.initial.max() or 1.0)
    stocks = sample_stocks(stock, 8, 0.3)
    known = np.isfinite(capacity) & (capacity > 0)
    effort = np.where(known, capacity, np.where(numbers.effort > 0, numbers.effort, 1.0))
    impatience = np.fmax(numbers.discount, 1 / numbers.horizon)
    times = np.random.default_rng(0).random((8, 1)) * min(numbers.horizon, 1 / (impatience or 1.0))

    growth, *_, catchability, _ = probe(times, stocks, effort / 2, p)
    rate = 1.0 if model.discrete else float(max(_typical(growth / stocks).max(), impatience) or 1.0)
    # Capacity is the unit of effort, unless it would empty a stock far faster than anything grows.
    heavy = rate / _typical(catchability).max(axis=0, initial=0.0)
    effort = np.where(known, np.minimum(capacity, 5 * heavy), np.where(np.isfinite(heavy), heavy, effort))

    _, revenue, cost, benefit, _, marginal = probe(times, stocks, effort / 2, p)
    flow = float((_typical(revenue) + _typical(cost)) @ effort + _typical(benefit).item()) or 1.0

    linear = np.ones(len(effort), dtype=bool)
    for j, unit in enumerate(np.eye(len(effort))):
        other = probe(times, stocks, effort * (0.5 + 0.3 * unit), p)[-1]
        linear[j] = np.allclose(other[..., j], marginal[..., j], rtol=1e-11, atol=0, equal_nan=True)

    levels = sample_stocks(stock, 24, 2)[:, None]
    fuller = levels * (1 + 0.01 * np.eye(len(stock)))
    gains = np.diagonal(
        probe(0, fuller, effort, p)[0] / fuller - probe(0, levels, effort, p)[0] / levels, axis1=1, axis2=2
    )
    depensatory = bool(np.any(gains > 1e-9 * rate))

    on_faces = np.where(np.eye(len(stock), dtype=bool), TINY, stocks[:3, None])
    inflow = np.diagonal(probe(times[:3, None], on_faces, effort, p)[0], axis1=1, axis2=2)
    absorbing = ~(np.abs(inflow) > 1e-20 * rate * stock).any(axis=0)
    return Structure(stock, effort, rate, flow, absorbing, (catchability != 0).any(axis=0), depensatory, linear)


def _typical(samples: Array) -> Array:
    return np.median(np.where(np.isfinite(samples), np.abs(samples), 0.0), axis=0)
