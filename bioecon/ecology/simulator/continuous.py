"""A path in continuous time, by LSODA, which handles stiffness. It is restarted wherever the control may jump."""

import itertools
import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import LSODA, odeint

from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.ecology.laws import Control
from bioecon.ecology.simulator.readings import Reading, discount_factor
from bioecon.ecology.simulator.result import UNBOUNDED, BlowUp, Run
from bioecon.ecology.simulator.system import System, derivative, step_limit
from bioecon.ecology.simulator.work import allowance, too_fast
from bioecon.problem import Problem, numbers_of, structure

_MAX_STEPS = 20_000
_MAX_STEPS_IF_EXHAUSTIBLE, _RESTART = 1000, 200
"""LSODA may keep to tiny steps after a jump in the rates, as when a stock runs out. The careful pass, which is then
soon turned to, starts it afresh after so many steps."""
_SMALL_VALUE = 1e-4
"""The present value may be this far below its unit, and must still be relatively accurate."""
_RUNAWAY = 1e8
"""A size that doubles about this many times faster than time has passed is blowing up."""
_FADED, _WEIGHTLESS = -100.0, 1e-9
"""A log stock that is near to being taken for zero, and a discounted flow, in natural units, that adds nothing."""

Field = Callable[[float, Array], Array]


def integrate(problem: Problem, control: Control, times: Array, p: Array, start: Array | None, tolerance: float) -> Run:
    longest = step_limit(problem, control, times[0], times[-1])
    control = control.within(times, numbers_of(problem).decisions_every)
    system, edges = System(problem, control, p), np.append(control.starts, times[-1])
    # A row inside the first piece shows whether its flow is infinite for more than an instant.
    grid = np.union1d(times, [*edges, edges[:2].mean()])
    states = np.full((len(grid), len(system.start)), np.nan)
    states[0] = system.start
    if start is not None:
        states[0, : len(start)] = start

    (clock, state, settings, constants), (change,), evaluate = derivative(control.law).bind()
    constants[:] = system.constants
    callback = None if control.law.holds else control.callback
    spent = allowed = 0

    def field(t: float, y: Array) -> Array:
        nonlocal spent, allowed
        if (spent := spent + 1) > allowed and spent > (allowed := allowance(edges, t)):
            raise too_fast(problem, control.law, system.parts(change).z, t, times[-1])
        clock[0], state[:] = t, y
        if callback:
            settings[:] = control.settings(0, t, *system.observed(y))
        evaluate()
        return change

    patience = _MAX_STEPS_IF_EXHAUSTIBLE if system.frame.shift.any() else _MAX_STEPS
    blow_up, floor = None, np.full(len(state), tolerance)
    system.parts(floor).value[:] *= _SMALL_VALUE
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for row, (first, last) in enumerate(itertools.pairwise(np.searchsorted(grid, edges))):
            span, piece = grid[first : last + 1], states[first : last + 1]
            settings[:] = control.table[row]
            if control.law.holds:
                system.decide(span[0], piece[0], control.settings(row, span[0], *system.observed(piece[0])))
            if first == last:
                break
            steps = {
                "mxstep": patience + int(100 * np.diff(span).max() / longest),
                "hmax": min(longest, span[-1] - span[0]),
            }
            options = {"tfirst": True, "tcrit": span[-1:], "rtol": tolerance, "atol": floor}
            if not _fill_at_once(system, field, span, piece, **options, **steps):
                blow_up = _step_carefully(system, field, span, piece, tolerance, longest)
            if blow_up:
                break

    del span, piece
    reached = np.count_nonzero(np.isfinite(states[:, 0]))
    # The rows that were asked for come first, so that they can be had without another copy.
    asked = np.searchsorted(grid, times[times <= grid[reached - 1]])
    order = np.append(asked, np.flatnonzero(np.bincount(asked, minlength=reached) == 0))
    grid, states = grid[order], states[order]
    return _result(system, control, grid, states, slice(len(asked)), blow_up)


def _fill_at_once(system: System, field: Field, span: Array, states: Array, **options: object) -> bool:
    """Fill `states` from its first row, and say whether that succeeded."""
    found, report = odeint(field, states[0], span, full_output=True, **options)
    sound = report["message"] == "Integration successful." and np.isfinite(found).all()
    if sound := bool(sound and system.extent(found).max() < UNBOUNDED):
        states[:] = found
    return sound


def _result(system: System, control: Control, grid: Array, states: Array, kept: slice, blow_up: BlowUp | None) -> Run:
    settings = control.table[control.row_at(grid)] if len(control.table) > 1 else control.table[0]
    if control.callback and not control.law.holds:
        settings = np.array([control.settings(0, *seen) for seen in zip(grid, *system.observed(states))])
    reading = system.read(grid, states, settings)
    inside = (grid > grid[0]) & (grid < grid.max())
    pole = float(reading.pole[inside & ~_faded(system, grid, states, reading)].sum()) if reading.pole.any() else 0.0
    states = states[kept]
    return Run(
        time=grid[kept],
        log_stock=system.parts(states).z,
        stock=system.stock(states),
        effort=reading.effort[kept],
        flow=reading.flow[kept],
        rent=reading.rent[kept],
        catch=reading.catch[kept],
        value=system.value(states),
        landed=system.landed(states),
        totals=system.parts(states).totals * system.sizes,
        slack=reading.slack[kept],
        overdrawn=reading.overdrawn[kept],
        terminal=float(reading.terminal[kept][-1]),
        pole=pole,
        blow_up=blow_up,
    )


def _faded(system: System, grid: Array, states: Array, reading: Reading) -> Array:
    """The rows at which a stock that only dwindles is too small to tell from none, if they come too late to count."""
    frame = system.frame
    rows = ((system.parts(states).z < _FADED) & frame.logarithmic & frame.present & (frame.shift == 0)).any(axis=1)
    left = np.abs(reading.flow[rows]) * discount_factor(system.problem, grid[rows])
    return rows & np.all(left < _WEIGHTLESS * structure(system.problem).flow)


def _step_carefully(
    system: System, field: Field, span: Array, states: Array, tolerance: float, longest: float
) -> BlowUp | None:
    """Fill `states` one step at a time, to tell a stock that blows up from an integration that fails."""
    names = system.law.model.x_names
    options = {"rtol": tolerance, "atol": tolerance, "max_step": longest}
    t, y = span[0], states[0].copy()
    most = 5 * _MAX_STEPS + int(10 * np.ptp(span) / longest)
    for count in range(most):
        if count % _RESTART == 0:
            solver = LSODA(lambda t, y: field(t, y).copy(), t, y.copy(), span[-1], **options)
        if solver.step() or not np.isfinite(solver.y).all() or solver.t == t:
            break
        passed = slice(*np.searchsorted(span, [t, solver.t], side="right"))
        states[passed] = solver.dense_output()(span[passed]).T
        t, y = solver.t, solver.y.copy()
        if (size := system.extent(y)).max() >= UNBOUNDED:
            return BlowUp(names[size.argmax()], t)
        if solver.status == "finished":
            return None
    z = system.parts(y).z
    speed = np.nan_to_num(system.parts(field(t, y)).z) * np.where(system.frame.logarithmic, 1, z / (1 + z**2))
    if speed.max() * t > _RUNAWAY and (system.extent(y) > system.extent(states[0]))[speed.argmax()]:
        return BlowUp(names[speed.argmax()], t)
    if count == most - 1:
        raise too_fast(system.problem, system.law, speed, t, span[-1])
    raise SolverError(
        f"The integration stalled at time {t:.6g}. An expression may be undefined there (a log or root of a negative "
        "number), or effort may be switching on and off without end. Check the equations, and make any rule continuous."
    )
