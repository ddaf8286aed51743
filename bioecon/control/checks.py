"""One piece of evidence: a measured residual against a tolerance."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    residual: float
    tolerance: float
    meaning: str


_MEANINGS = {
    "present_value": "the schedule, re-integrated independently, earns the stated value",
    "stock_path": "the re-integrated stocks follow the stated path",
    "costate_equation": "the shadow prices obey Pontryagin's equation and end condition",
    "maximum_condition": "effort maximizes the Hamiltonian at every time",
    "effort_bounds": "effort keeps within its bounds",
    "floors": "stocks keep above their floors",
    "constraints": "the constraints hold",
    "singular_feedback": "singular effort equals the analytic feedback law",
    "legendre_clebsch": "singular arcs pass the Legendre-Clebsch test",
    "direct_collocation": "direct collocation, told nothing of arcs, finds nothing better",
    "direct_effort": "its effort on singular arcs agrees with the feedback law",
    "long_run_stock": "the path ends at the analytic steady stocks",
    "long_run_effort": "the path ends at the analytic steady efforts",
    "cycle": "the last cycle closes, so that it can be repeated for ever",
    "simple_policies": "no constant effort, target stock or train of pulses earns more",
    "global_search": "the best rule on a grid of all stocks, simulated, earns no more",
    "held_effort": "keeping the efforts as they are, from some time on, earns no more",
    "time_limit": "the search finished within its time limit in seconds",
    "tail": "what follows the computed path is too distant to count",
}

REMEDIES = {
    "lasting_limits": "The problem may have no solution. Ease that limit or the bounds on effort, or give a horizon.",
    "finite_value": "The true value is lower, and may be minus infinity, as the log of no catch is. Allow more than "
    "zero, or use a value with a finite slope at zero, such as log(1 + catch).",
    "finite_controls": "More of it always seems to pay, so there may be no optimum. Give it that bound, at a level "
    "that could be reached, or give it a cost.",
}
"""For the checks that fail because of the problem, and not of the solver."""


def check(name: str, residual: float, tolerance: float, meaning: str = "") -> Check:
    return Check(name, bool(residual <= tolerance), float(residual), float(tolerance), meaning or _MEANINGS[name])
