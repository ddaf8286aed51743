"""Where a problem's equations are defined.

A state may be negative, but not if the next step takes its root or logarithm. That is a constraint which nobody writes
down, and without it the last step that a solver looks at would borrow without limit.
"""

import functools

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array
from bioecon.problem import Model, column, operations

_PARTIAL = (ca.OP_LOG, ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)
"""The operations that may be undefined where their first argument is negative."""


@functools.lru_cache(maxsize=32)
def partial_terms(model: Model) -> list[ca.SX]:
    """Each logarithm, root and power of something that has a state in it, and no control."""
    states = model.x[len(model.species) :, 0]
    return [
        node
        for node in operations(ca.cse(_equations(model)).elements() if states.numel() else [])
        if node.op() in _PARTIAL and ca.depends_on(node.dep(0), states) and not ca.depends_on(node.dep(0), model.u)
    ]


def edges(model: Model, times: Array, stocks: Array, controls: Array, p: Array) -> tuple[int, ...]:
    """The terms whose argument a step from these points can turn negative, which always leaves the next undefined."""
    if not (terms := partial_terms(model)):
        return ()
    kernel = model.kernel([column(term.dep(0) for term in terms), column(terms), _equations(model)])
    arguments, values, results = kernel(times, stocks, controls, p)
    negative, undefined = arguments < 0, np.isnan(values) & np.isnan(results).any(axis=1, keepdims=True)
    fatal = negative.any(axis=0) & (undefined | ~negative).all(axis=0)
    following, species = results[:, :-1], len(model.species)
    following[:, :species] = np.maximum(following[:, :species], 0)
    # An edge that cannot be crossed needs no row, and one would only blur the prices of a state that rests on it.
    crossed = (kernel(times + 1, following, controls, p)[0] < 0)[~(negative & fatal).any(axis=1)].any(axis=0)
    kept = np.flatnonzero(fatal & crossed)
    # Two powers of the same thing make one edge.
    return tuple(sorted({arguments[:, k].tobytes(): int(k) for k in kept}.values()))


def _equations(model: Model) -> ca.SX:
    return ca.vertcat(model.rate, model.flow)
