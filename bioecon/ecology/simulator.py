"""The one integration of stocks, catch and present value under a control, by LSODA, which handles stiffness."""

import functools
import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA, odeint

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.coordinates import Frame
from bioecon.ecology.forcing import longest_step
from bioecon.ecology.laws import Control
from bioecon.problem import Model, Problem, column, model_of, numbers_of, structure

UNBOUNDED = np.log(1e30)
_MAX_STEPS = 20_000


@dataclass(frozen=True)
class BlowUp:
    """A stock that grew without bound, and when."""

    species: str
    time: float


@dataclass(frozen=True, eq=False)
class Run:
    """A row for each time reached. States stand with the stocks, and controls with the efforts.

    `value`, `landed` and `totals` add up from the first time. `value` is discounted to 0, without any terminal value.
    """

    time: Array
    log_stock: Array
    """The coordinates z of `Frame`."""
    stock: Array
    effort: Array
    flow: Array
    catch: Array
    value: Array
    landed: Array
    totals: Array
    """The integral of the left side of each `total` constraint, in their order."""
    blow_up: BlowUp | None


class Setup:
    """The numbers that a law's kernels take, for one vector `p` of the problem's numbers or for a row of each draw."""

    def __init__(self, problem: Problem, control: Control, p: Array | None = None) -> None:
        p = numbers_of(problem).p if p is None else p
        initial = model_of(problem).constants(p)[0]
        found = structure(problem)
        self.frame = Frame.of(problem, initial)
        self.money, self.sizes = found.flow / found.rate, _sizes_of_totals(problem)

        def rows(*values: Array) -> Array:
            return np.concatenate([np.broadcast_to(value, (*p.shape[:-1], value.shape[-1])) for value in values], -1)

        self.constants = rows(p, self.frame.numbers, np.array([1e9 * found.rate, self.money]), self.sizes)
        self.state = rows(self.frame.z(initial), control.memory, np.zeros(1 + len(self.sizes) + len(problem.species)))


@functools.lru_cache(maxsize=32)
def _totals(model: Model) -> Kernel:
    totals = [constraint for constraint in model.constraints if constraint.kind == "total"]
    return model.kernel([column(total.left for total in totals), column(total.right for total in totals)])


def _sizes_of_totals(problem: Problem) -> Array:
    """The unit of each `total` constraint's integral: its limit or, if that is zero, a typical amount."""
    if not model_of(problem).constraints:
        return np.zeros(0)
    found = structure(problem)
    left, right = np.abs(_totals(model_of(problem))(0, found.stock, found.typical, numbers_of(problem).p))
    return np.where(right > 0, right, np.where(np.isfinite(left) & (left > 0), left / found.rate, 1.0))


def extent(frame: Frame, z: Array) -> Array:
    """The log of each stock's or state's size, in its natural unit."""
    return np.where(frame.logarithmic, z, np.log1p(np.abs(z)))


def step_limit(problem: Problem, control: Control, start: float, end: float) -> float:
    """The longest safe step, from how the nominal equations vary in time at a high and a low level of the stocks."""
    if not (control.law.forced or control.callback) or end <= start:
        return np.inf
    setup, count = Setup(problem, control), len(control.law.model.x_names)
    states = np.tile(setup.state, (2, 1))
    states[:, :count] = setup.frame.z(setup.frame.unit * np.array([[1.5], [0.4]]))
    settings = np.append(control.table[-1], np.zeros(count))

    def signal(times: Array) -> Array:
        parts = []
        if control.law.forced:
            (change,) = control.law.derivative(times[:, None, None], states, settings, setup.constants)
            parts.append(np.delete(change, count + len(control.memory), axis=-1))  # discounting is no surprise
            parts += control.law.observe(times[:, None, None], states, settings, setup.constants)[:2]
        if control.callback:
            stock = setup.frame.stock(states[0, :count])
            parts.append(np.array([control.callback(t, stock) for t in times]))
        return np.hstack([part.reshape(len(times), -1) for part in parts])

    return longest_step(signal, start, end, 500 if control.callback else 4000)


def with_seasons(problem: Problem, control: Control, times: Array) -> Array:
    """The times, with enough more to show every season or event."""
    step = step_limit(problem, control, times[0], times[-1])
    return np.union1d(times, np.arange(times[0], times[-1], step / 2)) if step < np.diff(times).max() * 2 else times


def run(
    problem: Problem,
    control: Control,
    times: Array,
    *,
    p: Array | None = None,
    start: Array | None = None,
    shocks: Array | None = None,
    tolerance: float = 1e-10,
) -> Run:
    """Integrate over increasing `times`, from the initial stocks or from `start` (coordinates z, then any memory).

    `shocks` has a row for each of the control's starts, added to the per-capita growth rates.
    """
    setup, count = Setup(problem, control, p), len(control.law.model.x_names)
    table = np.hstack([control.table, np.zeros((len(control.starts), count)) if shocks is None else shocks])
    (clock, state, settings, constants), (change,), evaluate = control.law.derivative.bind()
    constants[:] = setup.constants

    def derivative(t: float, y: Array) -> Array:
        clock[0], state[:] = t, y
        if control.callback:
            settings[:-count] = control.callback(t, setup.frame.stock(y[:count]))
        evaluate()
        return change

    inner = control.starts[(control.starts > times[0]) & (control.starts < times[-1])]
    grid = np.union1d(times, inner)
    states = np.full((len(grid), len(state)), np.nan)
    states[0] = setup.state
    if start is not None:
        states[0, : len(start)] = start
    rows = control.row_at(grid)
    cuts = np.searchsorted(grid, [times[0], *inner, times[-1]])
    blow_up, longest = None, step_limit(problem, control, times[0], times[-1])
    # The present value may be far below its unit, and must still be relatively accurate.
    floor = tolerance * np.where(np.arange(len(state)) == count + len(control.memory), 1e-4, 1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for first, last in itertools.pairwise(cuts):
            settings[:] = table[rows[first]]
            span, piece = grid[first : last + 1], states[first : last + 1]
            steps = {
                "mxstep": _MAX_STEPS + int(100 * np.diff(span).max() / longest),
                "hmax": min(longest, np.ptp(span)),
            }
            options = {"tfirst": True, "tcrit": span[-1:], "full_output": True, "rtol": tolerance, "atol": floor}
            found, report = odeint(derivative, piece[0], span, **options, **steps)
            sound = np.isfinite(found).all() and extent(setup.frame, found[:, :count]).max() < UNBOUNDED
            if report["message"] == "Integration successful." and sound:
                piece[:] = found
            elif blow_up := _step_carefully(problem, derivative, span, piece, tolerance, longest):
                break

    kept = np.isin(grid, times) & np.isfinite(states[:, 0])
    grid, states, used = grid[kept], states[kept], table[rows[kept]]
    stock = setup.frame.stock(states[:, :count])
    if control.callback:
        used[:, :-count] = [control.callback(t, x) for t, x in zip(grid, stock)]
    effort, flow, catch = control.law.observe(grid[:, None], states, used, setup.constants)
    widths = [count, len(control.memory), 1, len(setup.sizes)]
    logs, _, value, totals, landed = np.split(states, np.cumsum(widths), axis=1)
    present, unit = (part[setup.frame.logarithmic] for part in (setup.frame.present, setup.frame.unit))
    return Run(
        time=grid,
        log_stock=logs,
        stock=stock,
        effort=effort,
        flow=flow[:, 0],
        catch=catch * present,
        value=value[:, 0] * setup.money,
        landed=landed * unit * present,
        totals=totals * setup.sizes,
        blow_up=blow_up,
    )


def _step_carefully(
    problem: Problem,
    derivative: Callable[[float, Array], Array],
    span: Array,
    states: Array,
    tolerance: float,
    longest: float,
) -> BlowUp | None:
    """Fill `states` one step at a time, to tell a stock that blows up from an integration that fails."""
    names, frame = model_of(problem).x_names, Frame.of(problem)
    count = len(names)
    solver = LSODA(
        lambda t, y: derivative(t, y).copy(),
        span[0],
        states[0],
        span[-1],
        rtol=tolerance,
        atol=tolerance,
        max_step=longest,
    )
    t, y = solver.t, solver.y.copy()
    for _ in range(5 * _MAX_STEPS + int(10 * np.ptp(span) / longest)):
        if solver.step() or not np.isfinite(solver.y).all() or solver.t == t:
            break
        passed = (span > t) & (span <= solver.t)
        states[passed] = solver.dense_output()(span[passed]).T
        t, y = solver.t, solver.y.copy()
        if (size := extent(frame, y[:count])).max() >= UNBOUNDED:
            return BlowUp(names[size.argmax()], t)
        if solver.status == "finished":
            return None
    z = y[:count]
    speed = np.nan_to_num(derivative(t, y)[:count]) * np.where(frame.logarithmic, 1, z / (1 + z**2))
    risen = extent(frame, z) > extent(frame, states[0, :count])
    if speed.max() * t > 1e8 and risen[speed.argmax()]:
        return BlowUp(names[speed.argmax()], t)
    raise SolverError(
        f"The integration stalled at time {t:.6g}. An expression may be undefined there (a log or root of a negative "
        "number), or effort may be switching on and off without end. Check the equations, and make any rule continuous."
    )
