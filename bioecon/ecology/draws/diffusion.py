"""Draws under noise in continuous time, each followed twice: in fine steps, and in coarse ones of twice the length.

Both see the same Brownian motion W, so their difference measures the bias of the steps (Talay and Tubaro). W is drawn
first at the recorded times, where every control sees the same values, and is filled in between by Brownian bridges.

Between two steps a quantity that moves from a to b with variance v is a Brownian bridge too, whose minimum is exactly

    (a + b - √((b - a)² + 2 v E)) / 2,  with E a standard exponential number.

This counts the crossings of floors and constraints that the steps themselves pass over. The coarse path is given the
fine one's W at each midpoint and the same E, which keeps the two close (Giles, 2008).
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array, Kernel
from bioecon.ecology.draws.record import Record
from bioecon.ecology.draws.scheme import Scheme, by_columns
from bioecon.ecology.laws import Control, Law
from bioecon.ecology.simulator import UNBOUNDED
from bioecon.ecology.simulator.readings import Reading, read
from bioecon.ecology.simulator.system import step_limit
from bioecon.problem import TINY, Numbers, Problem, column

_RELAXATION = 0.5
"""A fine step is at most this share of the time in which a disturbance fades. Heun's method is stable up to 2."""
_MOVE = 0.15
"""And it moves a stock by at most this share, noise aside."""
_FEWEST_STEPS, _MOST_STEPS = 240, 2000
"""Over the whole span, before any refinement. Equations that would need more are treated as stiff."""
_PROBES = 24
"""The draws from which the next steps' length is chosen. Large systems get fewer, as eigenvalues are dear."""
_RARE = 0.01
"""In natural units, a stock below this counts for less in choosing the step."""


class Pair(NamedTuple):
    fine: Record
    coarse: Record
    steps: int
    rough: bool
    """Whether a noisy stock recovers within a step, so that its dips are only roughly known."""


class _Piece(NamedTuple):
    """A stretch with one row of the control's table, in fine steps. Arrays are (steps, draws, entries)."""

    times: Array
    row: int
    increments: Array
    exponentials: Array
    """For each stock and state, and then each constraint."""
    stiff: bool
    noise: Array
    """What is left of σ for the dips within a step."""


def diffuse(
    problem: Problem,
    control: Control,
    drawn: Numbers,
    times: Array,
    seed: np.random.SeedSequence,
    refinement: int,
    tick: Callable[[], None],
) -> Pair:
    """`refinement` multiplies the number of steps."""
    longest = min(step_limit(problem, control, 0, times[-1]) / 2, times[-1] / _FEWEST_STEPS)
    control = control.within(times, drawn.decisions_every)
    scheme = Scheme(problem, control, drawn)
    fine, coarse = (_Walker(problem, scheme, Record(problem, times, drawn.initial), stride) for stride in (1, 2))
    shared, own = (np.random.default_rng([*seed.generate_state(2), stream]) for stream in range(2))
    edges = np.unique([*times, *control.starts, *fine.record.conditions.edges(times[-1])])
    noise, watched = scheme.noise, scheme.count + len(fine.record.conditions.names)
    shortest, length, steps, rough = min(longest, times[-1] / _MOST_STEPS), longest, 0, False
    for row, (first, last) in enumerate(itertools.pairwise(np.searchsorted(edges, times)), 1):
        tick()
        cuts = edges[first : last + 1]
        whole = math.sqrt(cuts[-1] - cuts[0]) * by_columns(*noise.shape, fill=shared.standard_normal)
        for (start, end), part in zip(itertools.pairwise(cuts), _bridge(whole, np.diff(cuts), own)):
            setting = int(control.row_at(start))
            if control.law.holds and start in control.starts:
                fine.decide(start, setting)
                coarse.decide(start, setting)
            fading, moving, recovery = _paces(scheme, start, fine.state, setting, length)
            length = float(np.clip(1 / max(fading / _RELAXATION, moving / _MOVE, TINY), shortest, longest))
            count = 2 * refinement * math.ceil((end - start) / (2 * length) - 1e-9 * (end - start > length))
            step = (end - start) / count
            stiff = step * fading > 1.5 * _RELAXATION
            piece = _Piece(
                times=np.linspace(start, end, count + 1),
                row=setting,
                increments=_bridge(part, np.full(count, step), own),
                exponentials=by_columns(count, len(whole), watched, fill=own.standard_exponential),
                stiff=stiff,
                noise=noise / np.sqrt(1 + stiff * step * recovery),
            )
            fine.advance(piece)
            coarse.advance(piece)
            steps += count
            rough |= bool(stiff and np.any(drawn.noise.any(axis=0) & (step * recovery > 2)))
        fine.keep(row)
        coarse.keep(row)
    return Pair(fine.close(setting), coarse.close(setting), steps, rough)


def _bridge(whole: Array, lengths: Array, random: np.random.Generator) -> Array:
    """Increments of W over these lengths of time, given that they add up to `whole`."""
    if len(lengths) == 1:
        return whole[None]
    free = by_columns(len(lengths), *whole.shape, fill=random.standard_normal) * np.sqrt(lengths)[:, None, None]
    return free + (lengths / lengths.sum())[:, None, None] * (whole - free.sum(axis=0))


def _paces(scheme: Scheme, time: float, state: Array, row: int, length: float) -> tuple[float, float, Array]:
    """How fast disturbances fade, how fast the state moves, and how fast each stock recovers by itself."""
    state = state[: max(2, min(_PROBES, 8 * _PROBES // state.shape[1]))]
    speed, jacobian = scheme.slopes(time, state, row, length)
    fading = np.abs(np.linalg.eigvals(jacobian)).max(axis=1)
    size = np.abs(state) + np.where(np.arange(state.shape[1]) < scheme.species, _RARE, 1)
    moving = (np.abs(speed) / size).max(axis=1)
    recovery = np.maximum(-np.diagonal(jacobian, axis1=1, axis2=2), 0).mean(axis=0)[: scheme.count]
    typical = np.sqrt(np.mean(np.square([fading, moving]), axis=1))
    return max(typical[0], float(scheme.noise.max()) ** 2), typical[1], recovery


@functools.lru_cache(maxsize=32)
def _exposure(law: Law) -> Kernel:
    """(t, x, memory, settings, p) -> each constraint's change of slack with each log stock, at fixed controls."""
    model = law.model
    slack = column(constraint.slack for constraint in model.constraints)
    return law.kernel([ca.vec((ca.jacobian(slack, model.x) @ ca.diag(model.x)).T)])


class _Walker:
    """One of the two paths of each draw. It takes `stride` fine steps at a time."""

    def __init__(self, problem: Problem, scheme: Scheme, record: Record, stride: int) -> None:
        self.problem, self.scheme, self.record, self.stride = problem, scheme, record, stride
        self.law, self.state = scheme.control.law, scheme.start.copy(order="F")
        self._totals = int(record.conditions.total.sum())
        self._sums = by_columns(len(self.state), 1 + self._totals + len(problem.species))
        self._lowest = np.full(record.lowest.shape, np.inf, order="F")
        """Logs of the species, in natural units."""

    def decide(self, time: float, row: int) -> None:
        stock, memory = self.scheme.stock(self.state), self.state[:, self.scheme.count :]
        settings = self.scheme.control.settings(row, time, stock, memory)
        memory[:] = self.law.decide(time, stock + TINY, memory, settings, self.scheme.p)[0]

    def advance(self, piece: _Piece) -> None:
        scheme, record, count = self.scheme, self.record, self.scheme.count
        times, increments = piece.times[:: self.stride], piece.increments
        increments = increments if self.stride == 1 else increments[::2] + increments[1::2]
        path, sums = scheme.march(self.state, times, piece.row, increments, piece.stiff)
        self._sums += sums

        levels = np.log(np.maximum(path[..., :count], TINY))
        step = piece.times[1] - piece.times[0]
        dips = self._dips(
            levels, piece.noise * piece.increments, piece.noise**2 * step, piece.exponentials[..., :count]
        )
        self._lowest = np.minimum(self._lowest, dips)
        if record.watchful:
            self._watch(piece, times, path)

        self.state = path[-1]
        sound = np.abs(self.state) < np.exp(UNBOUNDED)
        if not sound.all():
            record.failed |= ~sound.all(axis=1)
            self.state[record.failed] = scheme.start[record.failed]

    def _dips(self, levels: Array, kicks: Array, variance: Array, exponentials: Array) -> Array:
        """The least that the levels reach, between their steps too. The other arguments are for the fine steps."""
        if self.stride == 2:
            middles = (levels[:-1] + levels[1:] + kicks[::2] - kicks[1::2]) / 2
            ends, levels = levels, by_columns(len(kicks) + 1, *levels.shape[1:])
            levels[::2], levels[1::2] = ends, middles
        spread = np.sqrt(np.diff(levels, axis=0) ** 2 + 2 * variance * exponentials)
        return (levels[:-1] + levels[1:] - spread).min(axis=0) / 2

    def _read(self, times: Array, path: Array, row: int) -> tuple[Reading, tuple[Array, ...]]:
        scheme = self.scheme
        settings = np.array([scheme.settings(row, time, state) for time, state in zip(times, path)])
        settings = settings if settings.ndim == 3 else settings[:, None]
        point = scheme.stock(path), path[..., scheme.count :], settings, scheme.p
        return read(self.problem, self.law, times[:, None], *point), point

    def _watch(self, piece: _Piece, times: Array, path: Array) -> None:
        record, conditions, control = self.record, self.record.conditions, self.scheme.control
        reading, point = self._read(times, path, piece.row)
        margins = conditions.margin(reading.slack)
        (exposure,) = _exposure(self.law).many(times[:-1, None, None], *(part[:-1] for part in point[:-1]), point[-1])
        exposure = np.nan_to_num(exposure).reshape(*margins[1:].shape, self.scheme.count) * piece.noise[:, None]
        # A rule may offset the noise, as a quota does, so what it steers is judged only at the steps.
        offset = conditions.steered & (not self.law.holds and (self.law.reacts or control.callback is not None))
        exposure = np.repeat(exposure * (~offset / conditions.size)[:, None], self.stride, axis=0)
        kicks = np.einsum("sdci,sdi->sdc", exposure, piece.increments)
        variance = (exposure**2).sum(axis=-1) * (piece.times[1] - piece.times[0])
        least = self._dips(margins, kicks, variance, piece.exponentials[..., self.scheme.count :])
        record.watch(times[0], margins[0])
        record.watch(times.mean(), least, reading.pole[1:].sum(axis=0))

    def keep(self, row: int) -> None:
        record = self.record
        record.stock[row] = self.scheme.stock(self.state)
        record.value[row], record.landed[row] = self._sums[:, 0], self._sums[:, 1 + self._totals :]

    def close(self, row: int) -> Record:
        record, count = self.record, len(self.problem.species)
        last = Reading(*(part[0] for part in self._read(record.times[-1:], self.state[None], row)[0]))
        totals = self._sums[:, 1 : 1 + self._totals]
        record.close(last._replace(slack=record.conditions.after_spending(last.slack, totals)))
        record.lowest = record.stock.min(axis=0)
        dipped = (self.scheme.unit * np.exp(self._lowest))[:, :count]
        record.lowest[:, :count] = np.minimum(record.lowest[:, :count], dipped)
        return record
