"""The checks that every path gets: Pontryagin's conditions, the constraints, and the replay."""

import numpy as np

from bioecon.control.checks import Check, check
from bioecon.control.evidence.maximum import search_hamiltonian
from bioecon.control.evidence.replay import Replay
from bioecon.control.evidence.residuals import Residuals

MESH_ALLOWANCE = 100
"""A mesh solution cannot place switches exactly, and is held to this many times the tolerance."""
BREACH = 1e-6
"""The relative shortfall that a floor or constraint is allowed."""


def path_checks(found: Residuals, again: Replay, tolerance: float) -> list[Check]:
    """Errors in states and costates enter the value squared, so they are held to the root of the tolerance."""
    canonical, floors = found.canonical, len(found.canonical.floor)
    controls = found.path.grid(np.linspace(0, 1, 9))[2][..., : canonical.m]
    overshoot = np.maximum(canonical.lower - controls, controls - canonical.upper).max()
    mismatch = abs(again.present_value - found.present_value) / (found.worth * canonical.money)
    checks = [
        check("present_value", mismatch, tolerance),
        check("stock_path", again.stock_error, np.sqrt(tolerance)),
        check("costate_equation", np.abs(np.cumsum(found.costate[::-1], axis=0)).max(), np.sqrt(tolerance)),
        check("maximum_condition", np.maximum(found.gap, search_hamiltonian(found).gain).sum(), tolerance),
        check("effort_bounds", np.maximum(overshoot, 0), np.sqrt(tolerance)),
    ]
    if np.isfinite(canonical.since[:floors]).any():
        checks.append(check("floors", found.breach[:, :floors].max(), BREACH))
    if canonical.rules > floors:
        checks.append(check("constraints", found.breach[:, floors:].max(), BREACH))
    return checks
