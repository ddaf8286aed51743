"""A re-solve that skips direct collocation."""

import numpy as np

from bioecon.control.arcs.conditions import NoStructure
from bioecon.control.arcs.exact import solve_exact
from bioecon.control.arcs.newton import Extremal
from bioecon.control.canonical import SHARP
from bioecon.control.search.judge import Judge
from bioecon.control.search.starts import is_simple
from bioecon.control.solution import Solution
from bioecon.problem import model_of

_REPAIRS = 2
"""A start whose arcs need more corrections than this is not nearby."""


def resume(judge: Judge) -> Solution | None:
    """Carry a nearby problem's exact solution over, if there is no sign of a rival before or after the change."""
    new, request, start = judge.canonical, judge.request, judge.request.start
    if not start or start.runners_up or request.direct or not isinstance(earlier := start._solution, Solution):
        return None
    if not (earlier.schedule and earlier.verified) or new.anchors:
        return None
    old, new = earlier.canonical(start.problem), new.rounded_by(SHARP) if new.rounding else new
    alike = model_of(old.problem) is model_of(new.problem) and not old.anchors
    if not (
        alike
        and np.array_equal(old.frame.present, new.frame.present)
        and np.array_equal(old.frame.shift, new.frame.shift)
    ):
        return None
    if not (is_simple(old.problem, start.candidates) and is_simple(new.problem, judge.candidates)):
        return None
    path = new.adopt(earlier.path, old)
    guess = Extremal(earlier.schedule.stretched(path.edges[-1]), path)
    try:
        found = judge.under(new).exact(
            solve_exact(new, guess, request.tolerance, request.clock, repairs=_REPAIRS), None
        )
    except NoStructure:
        return None
    return found if found.verified else None
