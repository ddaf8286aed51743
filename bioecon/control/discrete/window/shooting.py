"""A quick climb from a schedule, by single shooting and L-BFGS-B, with the constraints as a penalty.

It is rough, and helpless in chaos, but costs a small part of a `Program`. So many starts can be ranked by it, and
only the best be solved exactly.
"""

import functools

import casadi as ca
import numpy as np

from bioecon.control.discrete.window.plan import Plan, Window
from bioecon.core.kernel import Array
from bioecon.economics.discrete.stage import Stage

_PENALTY = 3e3
"""The cost of a squared shortfall in natural units, in typical rewards of one step."""
_INSIDE = 1e-9
"""Controls keep this share of their unit from their bounds, where a derivative may be one-sided or infinite."""
_ITERATIONS = 80
_FAINTEST = 1e-8
"""Steps that are discounted further than this are scaled as if they were not."""


@functools.lru_cache(maxsize=16)
def _path(stage: Stage, count: int) -> ca.Function:
    """(x0, u, what is given for each step, p) -> the penalized value, its gradient in u, and the states."""
    weight, stiffness = ca.SX.sym("weight"), ca.SX.sym("stiffness", stage.slack.numel())
    shortfalls = [
        value if row.equality else ca.fmin(value, 0) for row, value in zip(stage.rows, stage.slack.elements())
    ]
    merit = weight * stage.reward - sum(stiffness[r] * value**2 for r, value in enumerate(shortfalls))
    inputs = [stage.x, stage.u, ca.vertcat(stage.times, stage.last, weight, stiffness), stage.model.p]
    step = ca.Function("step", inputs, [stage.following, merit], {"cse": True})
    start, p = ca.MX.sym("start", stage.x.numel()), ca.MX.sym("p", stage.model.p.numel())
    u, given = (ca.MX.sym("rows", part.numel() * count) for part in inputs[1:3])
    states, merits = step.mapaccum(count)(start, ca.reshape(u, -1, count), ca.reshape(given, -1, count), p)
    total = ca.sum2(merits)
    return ca.Function(
        "path", [start, u, given, p], [total, ca.densify(ca.gradient(total, u)), ca.densify(ca.vec(states))]
    )


class Shooting:
    def __init__(self, window: Window, worth: float) -> None:
        """`worth` is about the size of the value."""
        self.window, steps = window, window.steps
        money = worth / window.weight.sum()
        stiffness = _PENALTY * window.weight[:, None] * window.active / steps.row_unit[: len(steps.stage.rows)] ** 2
        given = np.column_stack([window.times, window.last, window.weight / money, stiffness])
        self._controls = np.zeros(len(window) * steps.m)
        self._total, self._slope, self._states = (
            np.zeros(1),
            np.zeros_like(self._controls),
            np.zeros(len(window) * steps.n),
        )
        self._arguments = [window.start.copy(), self._controls, given.ravel(), steps.numbers.p.copy()]
        self._buffer, self._evaluate = _path(steps.stage, len(window)).buffer()
        for index, argument in enumerate(self._arguments):
            self._buffer.set_arg(index, argument.data)
        for index, result in enumerate((self._total, self._slope, self._states)):
            self._buffer.set_res(index, result.data)
        # With this scale, every step's control has about the same curvature, however far it is discounted.
        self._scale = (steps.units.effort / np.sqrt(np.maximum(window.weight, _FAINTEST))[:, None]).ravel()
        margin = np.minimum(_INSIDE * steps.units.effort, (steps.upper - steps.lower) / 2)
        self._bounds = np.tile([steps.lower + margin, steps.upper - margin], len(window)) / self._scale
        self._money = money

    def _loss(self, scaled: Array) -> tuple[float, Array]:
        self._controls[:] = scaled * self._scale
        self._evaluate()
        total, slope = self._total.item(), self._slope * self._scale
        return (-total, -slope) if np.isfinite(total + slope.sum()) else (1e100, np.zeros(len(scaled)))

    def climb(self, start: Plan) -> tuple[float, Plan]:
        """The penalized value that is reached, and the plan."""
        from scipy.optimize import minimize

        first = np.clip(start.u.ravel() / self._scale, *self._bounds)
        options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-11, "gtol": 1e-7, "maxcor": 6}
        found = minimize(self._loss, first, jac=True, method="L-BFGS-B", bounds=self._bounds.T, options=options)
        loss = self._loss(found.x)[0]
        x = np.vstack([self.window.start, self._states.reshape(len(self.window), -1)])
        u = (found.x * self._scale).reshape(len(self.window), -1)
        return -loss * self._money, Plan.of(self.window, x, u, start.origin)
