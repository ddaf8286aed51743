"""A schedule re-integrated by the simulator, which shares no discretization with collocation."""

import itertools
from dataclasses import dataclass

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.trajectory import Trajectory
from bioecon.core.errors import SolverError
from bioecon.ecology.laws import Control, polynomial
from bioecon.ecology.simulator import Run, run
from bioecon.problem import model_of


@dataclass(frozen=True, eq=False)
class Replay:
    runs: list[Run]
    """More than one if the schedule is unstable without feedback, so that it had to be restarted."""
    present_value: float
    stock_error: float
    """The largest discounted difference in log stock from the collocation."""


def as_control(canonical: Canonical, path: Trajectory) -> Control:
    effort = path.w[..., : canonical.m] * canonical.units.effort
    return polynomial(model_of(canonical.problem), path.edges / canonical.units.rate, effort)


def tail(canonical: Canonical, s: float, flow: float) -> float:
    """The value of a flow that goes on unchanged from time s, on an infinite horizon."""
    return flow * np.exp(-canonical.discount * s) / canonical.discount if np.isinf(canonical.horizon) else 0.0


def _restarts(canonical: Canonical, path: Trajectory) -> list[int]:
    """Edges at which to take the stocks afresh, before a small error could have grown a thousandfold.

    An optimum may hold stocks at a point that is unstable under fixed effort. Any integrator then drifts off it.
    """
    n, (s, y, w) = canonical.n, path.grid(np.array([0.5]))
    steps = np.vstack([np.zeros(2 * n), 1e-6 * np.eye(n, 2 * n)])
    drift = canonical.at(s, y + steps, w).velocity[..., :n]
    exponent = np.nan_to_num((drift[:, 1:] - drift[:, :1]) / 1e-6) * path.lengths[:, None, None]
    # Scaling and squaring gives every interval's matrix exponential at once.
    halvings = int(np.clip(np.log2(np.abs(exponent).sum(axis=2).max() + 1), 0, 40)) + 5
    small = exponent / 2**halvings
    growth = np.linalg.matrix_power(np.eye(n) + small + small @ small / 2, 2**halvings)
    cuts, total = [0], np.eye(n)
    for k, factor in enumerate(growth):
        total = total @ factor
        if not np.abs(total).max() < 1e3 and k > cuts[-1]:
            cuts, total = [*cuts, k], factor
    return [*cuts, len(growth)]


def replay(canonical: Canonical, path: Trajectory, tolerance: float) -> Replay:
    """Integrate the schedule for as long as discounting leaves it any weight."""
    path = path.until(35 / canonical.discount) if canonical.discount else path
    control, cuts, n = as_control(canonical, path), _restarts(canonical, path), canonical.n
    runs, value, error = list[Run](), 0.0, 0.0
    for first, last in itertools.pairwise(cuts):
        s = path.edges[first : last + 1]
        z = path.at(s)[0][:, :n]
        try:
            found = run(
                canonical.problem, control, s / canonical.units.rate, start=z[0] if first else None, tolerance=tolerance
            )
        except SolverError:
            return Replay(runs, np.nan, np.inf)
        runs.append(found)
        if found.blow_up:
            return Replay(runs, np.nan, np.inf)
        # A stock that has all but died out is judged by its size, not its logarithm.
        weight = np.exp(-canonical.discount * s[:, None]) * np.minimum(1e6 * np.exp(z), 1)
        value, error = value + found.value[-1], np.maximum(error, np.max(np.abs(found.log_stock - z) * weight))
    return Replay(
        runs, float(value + tail(canonical, path.edges[-1], found.flow[-1]) / canonical.units.rate), float(error)
    )
