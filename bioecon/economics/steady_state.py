"""A root of the stationary conditions: what it means, whether it can be optimal, and how it responds to change."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
import scipy.linalg

from bioecon.core.kernel import Array, Kernel
from bioecon.core.result import named, unnamed
from bioecon.economics.conditions import Conditions
from bioecon.problem import TINY, Problem, model_of, numbers_of


@dataclass(frozen=True)
class SteadyState:
    """A root of the stationary conditions. Shadow prices and costs are in current value."""

    stock: dict[str, float]
    effort: dict[str, float]
    shadow_price: dict[str, float]
    catch: dict[str, float]
    rent: float
    regime: dict[str, str]
    """Each fleet is "closed", "max", "singular" or, if rent is not linear in its effort, "interior"."""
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


def vectors(state: SteadyState) -> tuple[Array, Array]:
    return unnamed(state.stock), unnamed(state.effort)


def describe(conditions: Conditions, point: Array, fixed: Array, broken: Array) -> SteadyState:
    problem, values = conditions.problem, point * conditions.unit
    residual, jacobian = conditions(point)
    _, catch, rent, *_ = conditions.details(0, conditions.natural(point), numbers_of(problem).p)
    regime, objections = {}, []
    for j, fleet in enumerate(problem.fleets):
        effort, bound = point[conditions.u][j], fixed[conditions.u][j]
        between = "singular" if conditions.structure.linear[j] else "interior"
        regime[fleet] = ("max" if effort > 0 else "closed") if bound else between
        if regime[fleet] == "max":
            values[conditions.u][j] = numbers_of(problem).upper[j]
        if broken[conditions.u][j] and bound:
            objections.append(f"{fleet} would gain by fishing {'less' if effort > 0 else 'more'}")
        elif broken[conditions.u][j]:
            objections.append(f"{fleet} needs {'negative effort' if effort < 0 else 'more than its capacity'}")
    floors = [problem.species[i] for i in model_of(problem).floored]
    for name, bad, slack in zip(floors, broken[conditions.cost], fixed[conditions.cost]):
        if bad:
            objections.append(f"{name} is below its floor" if slack else f"{name} is better kept above its floor")
    test, saddle = _second_order(conditions, point, fixed, jacobian, not objections)
    if test == "failed":
        objections.append("it fails the Legendre-Clebsch test, so pulses of effort do better")
    elif not objections and not saddle:
        objections.append("it is not a saddle point, so optimal paths lead away from it")
    return SteadyState(
        stock=named(problem.species, values[conditions.x]),
        effort=named(problem.fleets, values[conditions.u]),
        shadow_price=named(problem.species, values[conditions.price]),
        catch=named(problem.species, catch * (point[conditions.x] > 0)),
        rent=rent.item() * bool(point[conditions.x].any() or abs(rent.item()) > 1e-50 * conditions.structure.flow),
        regime=regime,
        switching=named(problem.fleets, (residual * conditions.residual_unit * fixed)[conditions.u]),
        floor_cost={name: float(cost) for name, cost in zip(floors, values[conditions.cost]) if cost},
        legendre_clebsch=test,
        first_order=not broken.any(),
        objections=tuple(objections),
    )


def _second_order(
    conditions: Conditions, point: Array, fixed: Array, jacobian: Array, eligible: bool
) -> tuple[str, bool]:
    """The Legendre-Clebsch test, and whether a path that obeys Pontryagin's equations can converge here."""
    # Linearized, y' = Ay + Bw and 0 = Cy + Dw, where y is stocks and prices and w is free efforts and floor costs.
    sign = np.concatenate(
        [point[conditions.x], -np.ones(len(conditions.present)), np.ones(len(point) - conditions.u.start)]
    )
    moving = np.flatnonzero(
        ~fixed & np.concatenate([~fixed[conditions.x], ~fixed[conditions.x], ~fixed[conditions.u.start :]])
    )
    pencil = (jacobian * sign[:, None])[np.ix_(moving, moving)]
    if not np.isfinite(pencil).all():
        return "failed", False
    y, effort = moving < conditions.u.start, (moving >= conditions.u.start) & (moving < conditions.u.stop)
    singular = np.isin(moving, conditions.u.start + np.flatnonzero(conditions.structure.linear))
    holds = moving >= conditions.u.stop
    a, b, c = pencil[np.ix_(y, y)], pencil[np.ix_(y, singular)], pencil[np.ix_(singular, y)]
    # Effort that holds a stock on its floor is not free to vary.
    spare = scipy.linalg.null_space(pencil[np.ix_(holds, y)] @ b) if holds.any() else np.eye(singular.sum())
    b, c = b @ spare, spare.T @ c
    smooth = effort & ~singular
    # An eigenvalue of zero beside a positive one is two fleets that can stand in for each other.
    convexity = np.linalg.eigvalsh(c @ a @ b)
    passed = (
        np.all(np.abs(c @ b) <= 1e-8 * np.outer(np.abs(c).sum(axis=1), np.abs(b).sum(axis=0)))
        and np.all(convexity > -1e-9 * convexity.max(initial=0))
        and np.all(np.linalg.eigvalsh(pencil[np.ix_(smooth, smooth)]) <= 1e-9 * np.abs(pencil[smooth][:, smooth]).sum())
    )
    test = ("passed" if passed else "failed") if effort.any() else "not needed"
    if not (y.any() and eligible):
        return test, eligible
    rates = scipy.linalg.eigvals(pencil, np.diag(y.astype(float)))
    rates = rates[np.abs(rates) < 1e3 * max(1, np.abs(a).max())]
    # They pair up around δ/2, and the lower of each pair must decay.
    discount = numbers_of(conditions.problem).discount / conditions.structure.rate
    return test, not np.any((rates.real > -1e-9) & (rates.real < discount + 1e-9))


def effort_response(problem: Problem, state: SteadyState) -> Array:
    """The derivative of each steady effort in each of the problem's numbers, with every fleet kept in its regime."""
    conditions, model = Conditions(problem), model_of(problem)
    costs = [state.floor_cost.get(problem.species[i], 0.0) for i in model.floored]
    point = np.array([*state.stock.values(), *state.shadow_price.values(), *state.effort.values(), *costs])
    free = point != 0
    free[conditions.price] = True
    free[conditions.u] = [kind not in ("closed", "max") for kind in state.regime.values()]
    unknowns = ca.SX.sym("unknowns", len(point))
    residual = conditions.equations.function(0, unknowns, model.p)[0]
    (shift,) = Kernel([unknowns, model.p], [], [ca.jacobian(residual, model.p)])(point + TINY, numbers_of(problem).p)
    jacobian, response = conditions(point / conditions.unit)[1], np.zeros(shift.shape)
    right = np.nan_to_num(shift / conditions.residual_unit[:, None])[free]
    response[free] = -np.linalg.lstsq(jacobian[np.ix_(free, free)], right, rcond=None)[0]
    return (response * conditions.unit[:, None])[conditions.u]
