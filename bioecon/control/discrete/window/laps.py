"""A start that keeps to the best cycle which a plan passes by.

Chaos is threaded with unstable cycles, and the best harvest commonly steers onto a short one and stays (Hunt and Ott).
No simulated schedule stays on it, but multiple shooting can start from a path that does not quite join up.
"""

import numpy as np

from bioecon.control.discrete.window.plan import Plan, Window

_LONGEST = 12
"""Each further step makes a cycle harder to hold."""
_NEARLY_CLOSED = 1e-2
"""A lap must end within this share of each state's range of where it began."""
_PROMISE = 1e-5
"""The share of the value that a lap must seem to gain, to be worth a solve."""


def lapped(window: Window, plan: Plan) -> Plan | None:
    """The plan as far as its most promising lap, and then that lap to the end. None if no lap seems to earn more."""
    count, weight, reward = len(window), window.weight, window.outcome(plan.x[:-1], plan.u).reward
    reach, every = _NEARLY_CLOSED * np.ptp(plan.x, axis=0), np.arange(count + 1)
    most, chosen = plan.value + _PROMISE * plan.worth, None
    for length in range(1, min(_LONGEST, count // 2) + 1):
        gaps = np.abs(plan.x[length:-1] - plan.x[: -length - 1])
        closed = np.flatnonzero((gaps <= reach).all(axis=1))
        # Of a run of such laps, only the best closed is true to its cycle.
        for run in np.split(closed, np.flatnonzero(np.diff(closed) > 1) + 1) if closed.size else ():
            first = run[(gaps[run] / window.steps.unit).sum(axis=1).argmin()]
            order = np.where(every < first, every, first + (every - first) % length)
            # The last step may hold a terminal value, so it earns what it did.
            if (value := weight[:-1] @ reward[order[:-2]] + weight[-1] * reward[-1]) > most:
                most, chosen = value, order
    return None if chosen is None else Plan.of(window, plan.x[chosen], plan.u[chosen[:-1]], "lap")
