"""A schedule re-integrated by the simulator, which shares no discretization with collocation, and rounds no corner."""

import itertools
from dataclasses import dataclass

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.evidence.residuals import tail
from bioecon.control.trajectory import Trajectory
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.ecology.laws import Control, polynomial
from bioecon.ecology.simulator import run
from bioecon.problem import Model, model_of

FARTHEST = 35.0
"""In units of 1/δ. Beyond this, discounting leaves nothing in double precision."""
_GROWTH = 1e3
"""The integration restarts from the solver's states whenever an error could have grown by this factor."""
_LAST_MOMENT = 1e-5
_VISIBLE = 1e-6
"""A stock below this share of its unit has all but died out, and is judged by its size, not its logarithm."""


@dataclass(frozen=True, eq=False)
class Replay:
    present_value: float
    stock_error: float
    """The largest discounted difference in a state from the collocation."""
    restarted: bool
    """Whether the schedule is unstable without feedback."""


def as_control(canonical: Canonical, path: Trajectory, model: Model | None = None) -> Control:
    effort = path.w[..., : canonical.m] * canonical.units.effort
    return polynomial(model or model_of(canonical.problem), path.edges / canonical.units.rate, effort)


def _restarts(canonical: Canonical, path: Trajectory) -> list[int]:
    """Edges at which to take the states afresh.

    An optimum may hold stocks at a point that is unstable under fixed effort. Any integrator then drifts off it.
    """
    n, (s, y, w), nudge = canonical.n, path.grid(np.array([0.5])), 1e-6
    drift = canonical.at(s, y + np.vstack([np.zeros(2 * n), nudge * np.eye(n, 2 * n)]), w).velocity[..., :n]
    exponent = np.nan_to_num((drift[:, 1:] - drift[:, :1]) / nudge) * path.lengths[:, None, None]
    # Scaling and squaring gives every interval's matrix exponential at once.
    halvings = int(np.clip(np.log2(np.abs(exponent).sum(axis=2).max() + 1), 0, 40)) + 5
    small = exponent / 2**halvings
    growth = np.linalg.matrix_power(np.eye(n) + small + small @ small / 2, 2**halvings)
    cuts, total = [0], np.eye(n)
    for k, factor in enumerate(growth):
        total = total @ factor
        if not np.abs(total).max() < _GROWTH and k > cuts[-1]:
            cuts, total = [*cuts, k], factor
    return [*cuts, len(growth)]


def replay(canonical: Canonical, path: Trajectory, tolerance: float) -> Replay:
    """Integrate the schedule for as long as discounting leaves it any weight."""
    canonical = canonical.rounded_by(0) if canonical.rounding else canonical
    path = path.until(FARTHEST / min(canonical.discount, canonical.fade)) if canonical.discount else path
    control, cuts, rate = as_control(canonical, path), _restarts(canonical, path), canonical.units.rate
    earned, error, end = np.zeros(len(path.edges)), 0.0, path.edges[-1]
    # A stock that runs out just at the horizon must not do so a moment early, where no catch is worth minus infinity.
    spared = min(_LAST_MOMENT, path.lengths[-1] / 2) * (canonical.essential.any() and canonical.units.exhaustible.any())
    for first, last in itertools.pairwise(cuts):
        s = np.minimum(path.edges[first : last + 1], end - spared)
        z = path.at(s)[0][:, : canonical.n]
        try:
            found = run(canonical.problem, control, s / rate, start=z[0] if first else None, tolerance=tolerance)
        except SolverError:
            return Replay(np.nan, np.inf, len(cuts) > 2)
        if found.blow_up:
            return Replay(np.nan, np.inf, len(cuts) > 2)
        earned[first : last + 1] = earned[first] + found.value
        error = np.maximum(error, np.max(np.abs(found.log_stock - z) * _weights(canonical, s, z)))
    final = found.log_stock[-1] + path.end()[1][: canonical.n] - z[-1]
    left = np.exp(-canonical.discount * end) * (
        canonical.terminal(end, final) * canonical.money + spared * found.flow[-1] / rate
    )
    value = earned[-1] + left + tail(canonical, path, earned[1:], found.flow[-1] / rate)
    return Replay(float(value), float(error), len(cuts) > 2)


def _weights(canonical: Canonical, s: Array, z: Array) -> Array:
    return np.exp(-canonical.discount * s[:, None]) * np.minimum(canonical.frame.slope(z) / _VISIBLE, 1)
