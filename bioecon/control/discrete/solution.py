"""What an optimum keeps of its course: arrays alone, from which its path at any time is worked out."""

import functools
import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from bioecon.control.discrete.horizon import Course
from bioecon.control.discrete.replay import replay
from bioecon.control.discrete.window.plan import INSTANT, Plan, Window
from bioecon.control.optimum import Path
from bioecon.core.kernel import Array, Kernel
from bioecon.core.result import named
from bioecon.ecology.dynamics import without_dust
from bioecon.ecology.laws import Control, fixed_law
from bioecon.economics.discrete.steps import Steps
from bioecon.problem import TINY, Model, Problem, model_of, numbers_of

_FAINTEST = 1e-14
"""A cycle is written out until it is discounted this far."""
_DRAWN = 300
_SENSELESS = 1e6
"""A stock that no decision moves, priced at so many times all that is at stake, owes that price to chaos. It then
depends on digits of the path that rounding has lost."""
_GAUSS = np.polynomial.legendre.leggauss(5)


@functools.lru_cache(maxsize=32)
def _accounts(model: Model) -> Kernel:
    return model.kernel([model.catch, model.rent, model.benefit])


@dataclass(frozen=True, eq=False)
class Decisions:
    times: Array
    plan: Plan
    controls: Array
    """The plan's, without any part that changes nothing."""
    cycle: int
    beyond: float

    def course(self, problem: Problem) -> Course:
        steps = Steps(problem, self.times.shape[1] - 1)
        return Course(Window(steps, steps.initial, self.times), self.plan, self.cycle, self.beyond)

    def _locate(self, problem: Problem, times: Array) -> tuple[Array, Array]:
        """The step that each time falls in or repeats, and the matching time in that step."""
        length, count = numbers_of(problem).decisions_every or 1.0, len(self.times)
        number = np.floor(np.minimum(times / length, 1e15) + INSTANT).astype(int)
        repeated = count - self.cycle + (number - count) % self.cycle if self.cycle else count - 1
        step = np.where(number < count, number, repeated)
        matching = times - (number - step) * length if self.cycle else times
        return step, np.clip(np.nan_to_num(matching), self.times[step, 0], self.times[step, -1])

    def output_times(self, problem: Problem) -> Array:
        """Every step and, under a held control, enough times within each to draw it, with one just before its end."""
        starts, ends = self.times[:, 0], self.times[:, -1]
        if model_of(problem).discrete:
            return np.append(starts, ends[-1]) if ends[-1] >= numbers_of(problem).horizon else starts
        shares = np.append(np.linspace(0, 1, max(2, _DRAWN // len(starts)), endpoint=False), 1 - 100 * INSTANT)
        times = (starts[:, None] + (ends - starts)[:, None] * shares).ravel()
        return np.append(times, ends[-1]) if ends[-1] >= numbers_of(problem).horizon else times

    def sample(self, problem: Problem, times: Array) -> Path:
        course, model, numbers = self.course(problem), model_of(problem), numbers_of(problem)
        steps, plan, prices = course.window.steps, self.plan, self.plan.prices
        assert prices
        k, now = self._locate(problem, np.atleast_1d(times))
        over = np.atleast_1d(times)[:, None] >= numbers.horizon - INSTANT * steps.length
        nodes, own = self.times[k], prices.map(lambda part: part[k])
        whole = Window(steps, steps.initial, nodes)
        switching = whole.slopes(own)[1] / np.ptp(nodes, axis=1, keepdims=True)
        if model.discrete:
            now, x, rest = nodes[:, 0], plan.x[k], whole
        else:
            x = steps.outcome(np.minimum(nodes, now[:, None]), 0, plan.x[k], plan.u[k]).following
            rest = Window(steps, steps.initial, np.maximum(nodes, now[:, None]))
            own.rows[:, : len(steps.stage.rows)] *= nodes[:, [row.node for row in steps.stage.rows]] >= now[:, None]
            own.rows[:] *= np.exp(numbers.discount * (now - nodes[:, 0]))[:, None]
            own = replace(own, x=x)
        price, effort = rest.slopes(own)[0], self.controls[k]
        stakes = np.maximum(course.worth, len(self.times) * whole.outcome(plan.x[k], plan.u[k]).turnover)
        lost = steps.undecided & (np.abs(price * x) > _SENSELESS * stakes[:, None])
        price = np.where(lost, np.nan, price)
        switching = np.where(lost.any(axis=1, keepdims=True) & (steps.lower == steps.upper), np.nan, switching)
        catch, rent, benefit = _accounts(model)(now[:, None], x[:, : steps.count] + TINY, effort, numbers.p)
        if model.discrete:
            # The horizon has the stocks that are left, and no decision.
            x, effort = np.where(over, plan.x[-1], x), np.where(over, steps.idle, effort)
            price = np.where(over, self._worth_at_horizon(course), price)
            catch, rent, benefit, switching = (np.where(over, 0.0, part) for part in (catch, rent, benefit, switching))
        floors = {
            row.index: [other.kind == "floor" and other.index == row.index for other in steps.stage.rows]
            for row in steps.stage.rows
            if row.kind == "floor"
        }
        costs = (
            prices.rows[k, : len(steps.stage.rows)] / np.ptp(nodes, axis=1, keepdims=True) * ~(over & model.discrete)
        )

        def shaped(names: tuple[str, ...], values: Array) -> dict[str, Array]:
            return named(names, values.reshape(*times.shape, values.shape[-1])[..., : len(names)])

        return Path(
            time=times[()],
            stock=shaped(model.x_names, x),
            effort=shaped(model.u_names, effort),
            catch=shaped(model.species, without_dust(catch)),
            rent=without_dust(rent).reshape(times.shape)[()],
            benefit=without_dust(benefit).reshape(times.shape)[()],
            # An empty stock's multiplier is not unique, so it has no price to show.
            shadow_price=shaped(model.x_names, np.where(steps.is_species & (x == 0), np.nan, price)),
            switching=shaped(model.u_names, switching),
            floor_cost=shaped(
                tuple(model.x_names[i] for i in floors),
                costs @ np.reshape(list(floors.values()), (len(floors), costs.shape[1])).T,
            ),
        )

    def _worth_at_horizon(self, course: Course) -> Array:
        """The slope of the terminal value and of the final constraints, at their costs."""
        steps, prices, model = course.window.steps, self.plan.prices, course.window.steps.model
        assert prices
        final = [(r, row) for r, row in enumerate(steps.stage.rows) if row.kind == "final"]
        worth = model.terminal + sum(
            prices.rows[-1, r] / steps.factor * model.constraints[row.index].slack for r, row in final
        )
        (slope,) = model.kernel([ca.gradient(worth, model.x)])(
            self.times[-1, -1], self.plan.x[-1, : steps.count] + TINY, 0, steps.numbers.p
        )
        return np.append(slope, np.zeros(steps.n - steps.count))

    def _starts(self, problem: Problem) -> Array:
        """When each decision begins, with a cycle written out for as long as it counts."""
        numbers = numbers_of(problem)
        length = numbers.decisions_every or 1.0
        repeats = math.ceil(-math.log(_FAINTEST) / numbers.discount / length) if self.cycle else 0
        return length * np.arange(max(len(self.times), repeats))

    def control(self, problem: Problem) -> Control:
        starts = self.times[:, 0] if self.cycle == 1 else self._starts(problem)
        return Control(fixed_law(model_of(problem)), self.controls[self._locate(problem, starts)[0]], starts)

    def replayed_value(self, problem: Problem, tolerance: float) -> float:
        return replay(self.course(problem), self.controls, tolerance).present_value

    def quadrature(self, problem: Problem) -> tuple[Array, Array]:
        starts = self._starts(problem)
        if model_of(problem).discrete:
            return starts, np.ones(len(starts))
        nodes = self.times[self._locate(problem, starts)[0]]
        nodes = nodes + (starts - nodes[:, 0])[:, None]
        halves = np.diff(nodes, axis=1)[..., None] / 2
        return (nodes[:, :-1, None] + halves * (1 + _GAUSS[0])).ravel(), (halves * _GAUSS[1]).ravel()
