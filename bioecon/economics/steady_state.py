"""A root of the stationary conditions: what it means, whether it can be optimal, and how it responds to change."""

from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np
import scipy.linalg

from bioecon.core.kernel import Array, Kernel
from bioecon.core.result import named, unnamed
from bioecon.economics.conditions import Conditions
from bioecon.problem import TINY, Problem, model_of, numbers_of

_ROUNDING = 1e-12
"""In natural units, what Newton's method leaves of an exact zero."""
_CORNER = 1e-6
"""A rounding that is wider than a root's distance from the corner on which it rests."""


@dataclass(frozen=True)
class SteadyState:
    """A root of the stationary conditions. Shadow prices and costs are in current value."""

    stock: dict[str, float]
    effort: dict[str, float]
    shadow_price: dict[str, float]
    catch: dict[str, float]
    rent: float
    regime: dict[str, str]
    """Each control is "closed" ("min" unless it is a fleet at zero), "max", "singular" or, if H is not linear in it,
    "interior"."""
    switching: dict[str, float]
    """∂H/∂E: what one more unit of effort adds, after the shadow price of the fish that it takes."""
    floor_cost: dict[str, float]
    """For each binding floor, the value lost per unit of time for each unit of stock that it is raised."""
    legendre_clebsch: str
    """The generalized test: "passed", "failed", or "not needed" when every fleet is on a bound."""
    first_order: bool
    """Whether it respects the bounds and floors, with switching functions of the right signs."""
    objections: tuple[str, ...]
    """Why no optimal path can end here. A credible candidate has none."""
    constraint_cost: dict[str, float] | None = None
    """For each binding constraint, the value lost per unit of time for each unit that it is tightened."""


def vectors(state: SteadyState) -> tuple[Array, Array]:
    return unnamed(state.stock), unnamed(state.effort)


def bound_name(problem: Problem, control: int, upper: bool) -> str:
    """What a control on one of its bounds is called."""
    closed = control < len(problem.fleets) and numbers_of(problem).lower[control] == 0
    return "max" if upper else "closed" if closed else "min"


def describe(conditions: Conditions, point: Array, fixed: Array, broken: Array) -> SteadyState:
    problem, model, numbers = conditions.problem, model_of(conditions.problem), numbers_of(conditions.problem)
    residual, jacobian = conditions(point)
    point, details = point.copy(), conditions.details(point)
    point[conditions.x] *= ~conditions.structure.exhaustible | (np.abs(point[conditions.x]) > _ROUNDING)
    idle = np.abs(point[conditions.u] - conditions.lower) < _ROUNDING
    on_top = fixed[conditions.u] & ~idle
    values = point * conditions.unit
    stock = values[conditions.x]
    effort = np.where(idle, numbers.lower, np.where(on_top, numbers.upper, values[conditions.u]))

    objections = [*_control_faults(conditions, point, fixed, broken), *_constraint_faults(conditions, fixed, broken)]
    test, saddle = _second_order(conditions, point, fixed, jacobian, not objections)
    if test == "failed":
        objections.append("it fails the Legendre-Clebsch test, so pulses of effort do better")
    elif not objections and not saddle:
        objections.append("it is not a saddle point, so optimal paths lead away from it")

    def regime(j: int) -> str:
        between = "singular" if conditions.structure.linear[j] else "interior"
        return bound_name(problem, j, on_top[j]) if idle[j] or on_top[j] else between

    floors, others = np.split(values[conditions.cost], [len(model.floored)])
    real = (stock > 0) | conditions.structure.exhaustible
    return SteadyState(
        stock=named(model.x_names, stock),
        effort=named(model.u_names, effort),
        shadow_price=named(model.x_names, values[conditions.price]),
        catch=named(
            model.species,
            _without_dust(details.catch, (conditions.structure.stock * conditions.structure.rate)[: len(model.species)])
            * real[: len(model.species)],
        ),
        rent=float(_without_dust(details.rent, conditions.structure.flow)[0]),
        regime={name: regime(j) for j, name in enumerate(model.u_names)},
        switching=named(model.u_names, (residual * conditions.residual_unit * fixed)[conditions.u]),
        floor_cost={
            model.x_names[i]: float(cost) for i, cost in zip(model.floored, floors) if cost and numbers.minimum[i]
        },
        legendre_clebsch=test,
        first_order=not broken.any(),
        objections=tuple(objections),
        constraint_cost={rule.name: float(cost) for rule, cost in zip(model.constraints, others) if cost},
    )


def _without_dust(values: Array, unit: Array | float) -> Array:
    return np.where(np.abs(values) > 1e-15 * unit, values, 0.0)


def _control_faults(conditions: Conditions, point: Array, fixed: Array, broken: Array) -> Iterator[str]:
    problem = conditions.problem
    for j in np.flatnonzero(broken[conditions.u]).tolist():
        name, low = model_of(problem).u_names[j], point[conditions.u][j] <= conditions.lower[j]
        if bound_name(problem, j, upper=False) != "closed":
            yield (
                f"{name} would be better {'raised' if low else 'lowered'}"
                if fixed[conditions.u][j]
                else f"{name} is out of bounds"
            )
        elif fixed[conditions.u][j]:
            yield f"{name} would gain by fishing {'more' if low else 'less'}"
        else:
            yield f"{name} needs {'negative effort' if low else 'more than its capacity'}"


def _constraint_faults(conditions: Conditions, fixed: Array, broken: Array) -> Iterator[str]:
    model = model_of(conditions.problem)
    faults = [
        (f"{model.x_names[i]} is below its floor", f"{model.x_names[i]} is better kept above its floor")
        for i in model.floored
    ]
    faults += [(f"it breaks {rule.name}", f"{rule.name} need not bind") for rule in model.constraints]
    for (if_slack, if_binding), bad, slack in zip(faults, broken[conditions.cost], fixed[conditions.cost]):
        if bad:
            yield if_slack if slack else if_binding


def _second_order(
    conditions: Conditions, point: Array, fixed: Array, jacobian: Array, eligible: bool
) -> tuple[str, bool]:
    """The Legendre-Clebsch test, and whether a path that obeys Pontryagin's equations can converge here."""
    # Linearized, y' = Ay + Bw and 0 = Cy + Dw, where y is states and prices and w is free controls and multipliers.
    size = np.where(conditions.logarithmic, point[conditions.x] + conditions.structure.exhaustible, 1)
    sign = np.concatenate([size, -np.ones(len(size)), np.ones(len(point) - conditions.u.start)])
    moving = np.flatnonzero(~np.concatenate([fixed[conditions.x], fixed[conditions.x], fixed[conditions.u.start :]]))
    pencil = (jacobian * sign[:, None])[np.ix_(moving, moving)]
    if not np.isfinite(pencil).all():
        return "failed", False
    y, holds = moving < conditions.u.start, moving >= conditions.u.stop
    singular = np.isin(moving, conditions.u.start + np.flatnonzero(conditions.structure.linear))
    smooth = ~(y | holds | singular)
    reduced, kept = _without_limits(pencil, holds, singular | smooth)
    moves, free, held = y[kept], singular[kept], holds[kept]
    a, b, c = reduced[np.ix_(moves, moves)], reduced[np.ix_(moves, free)], reduced[np.ix_(free, moves)]
    # A control that holds a state on its floor is not free to vary.
    gripping = reduced[np.ix_(held, moves)] @ b
    spare = scipy.linalg.null_space(gripping) if gripping.size else np.eye(free.sum())
    b, c = b @ spare, spare.T @ c
    # An eigenvalue of zero beside a positive one is two fleets that can stand in for each other.
    convexity = np.linalg.eigvalsh(c @ a @ b)
    if np.all(np.abs(c @ a @ b) <= _ROUNDING * np.abs(c).sum() * np.abs(a).max(initial=0) * np.abs(b).sum()):
        # A control that acts through another state, as investment does, is singular to second order.
        convexity = np.linalg.eigvalsh(-c @ a @ a @ a @ b)
    passed = (
        np.all(np.abs(c @ b) <= 1e-8 * np.outer(np.abs(c).sum(axis=1), np.abs(b).sum(axis=0)))
        and np.all(convexity > -1e-9 * convexity.max(initial=0))
        and np.all(np.linalg.eigvalsh(pencil[np.ix_(smooth, smooth)]) <= 1e-9 * np.abs(pencil[smooth][:, smooth]).sum())
    )
    test = ("passed" if passed else "failed") if (singular | smooth).any() else "not needed"
    if not (y.any() and eligible):
        return test, eligible
    rates = scipy.linalg.eigvals(pencil, np.diag(y.astype(float)))
    rates = rates[np.abs(rates) < 1e3 * max(1, np.abs(a).max())]
    # They pair up around δ/2, and the lower of each pair must decay.
    discount = numbers_of(conditions.problem).discount / conditions.structure.rate
    return test, not np.any((rates.real > -1e-9) & (rates.real < discount + 1e-9))


def _without_limits(pencil: Array, holds: Array, controls: Array) -> tuple[Array, Array]:
    """The linearization after each binding limit on the controls has fixed one of them, and what is left in it."""
    gone = np.zeros(len(pencil), dtype=bool)
    for k in np.flatnonzero(holds):
        grip = np.abs(pencil[k]) * (controls & ~gone)
        gone[[k, grip.argmax()]] |= grip.max() > 0
    kept = ~gone
    solved = np.linalg.pinv(pencil[np.ix_(gone, gone)]) @ pencil[np.ix_(gone, kept)]
    return pencil[np.ix_(kept, kept)] - pencil[np.ix_(kept, gone)] @ solved, kept


def effort_response(problem: Problem, state: SteadyState) -> Array:
    """The derivative of each steady control in each of the problem's numbers, with every control kept in its regime."""
    conditions, model = Conditions(problem, _CORNER), model_of(problem)
    costs = [state.floor_cost.get(model.x_names[i], 0.0) for i in model.floored]
    costs += [(state.constraint_cost or {}).get(rule.name, 0.0) for rule in model.constraints]
    point = np.array([*state.stock.values(), *state.shadow_price.values(), *state.effort.values(), *costs])
    free = point != 0
    free[conditions.x] |= ~conditions.logarithmic
    free[conditions.price] = True
    free[conditions.u] = [kind in ("singular", "interior") for kind in state.regime.values()]
    unknowns, smooth = ca.SX.sym("unknowns", len(point)), model_of(conditions.smooth)
    residual = conditions.equations.function(0, unknowns, conditions.shift, smooth.p)[0]
    slopes = Kernel([unknowns, smooth.p], [], [ca.jacobian(residual, smooth.p)[:, : model.p.numel()]])
    (shift,) = slopes(point + TINY, numbers_of(conditions.smooth).p)
    jacobian, response = conditions(point / conditions.unit)[1], np.zeros(shift.shape)
    right = np.nan_to_num(shift / conditions.residual_unit[:, None])[free]
    response[free] = -np.linalg.lstsq(jacobian[np.ix_(free, free)], right, rcond=None)[0]
    return (response * conditions.unit[:, None])[conditions.u]
