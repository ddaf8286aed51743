"""Where a floor or constraint fails between the nodes of a held control."""

from dataclasses import replace

import numpy as np

from bioecon.control.discrete.window.plan import Plan, Window
from bioecon.core.kernel import Array

_LOOKS = 8
"""For each piece of a step."""
_NEGLIGIBLE = 1e-8
"""In a constraint's natural unit."""


def dips(window: Window, plan: Plan) -> Array:
    """The time in each step at which each constraint fails worst, for those that fail."""
    steps = window.steps
    rows = [r for r, row in enumerate(steps.stage.rows) if row.kind in ("floor", "always") and row.node == steps.pieces]
    if steps.model.discrete or not rows:
        return np.zeros(0)
    count = _LOOKS * steps.pieces
    looks = np.linspace(window.times[:, 0], window.times[:, -1], count + 1, axis=1)
    so_far = np.minimum(window.times[:, None], looks[..., None])
    slack = steps.outcome(so_far, 0, plan.x[:-1, None], plan.u[:, None]).slack[..., rows] / steps.row_unit[rows]
    applies = replace(window, times=so_far.reshape(-1, steps.pieces + 1)).active[:, rows].reshape(slack.shape)
    # A parabola through each look and its two neighbours finds a low point that lies between them.
    before, here, after = slack[:, :-2], slack[:, 1:-1], slack[:, 2:]
    bend = before - 2 * here + after
    offset = np.where(bend > 0, np.clip((before - after) / (2 * bend), -1, 1), 0)
    lowest = here + offset * (after - before) / 2 + offset**2 * bend / 2
    lowest = np.where(applies[:, :-2] & applies[:, 2:], lowest, np.inf)
    step, row = np.nonzero(lowest.min(axis=1) < -_NEGLIGIBLE)
    look = lowest.argmin(axis=1)[step, row]
    return looks[step, look + 1] + offset[step, look, row] * (looks[step, 1] - looks[step, 0])
