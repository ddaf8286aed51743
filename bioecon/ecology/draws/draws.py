"""The same random draws for any number of controls, with steps that are refined until their bias is small."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from bioecon.core import limits
from bioecon.core.kernel import Array
from bioecon.ecology.baseline import collapsed, idle_controls
from bioecon.ecology.draws.chain import iterate_draws
from bioecon.ecology.draws.diffusion import Pair, diffuse
from bioecon.ecology.draws.ensemble import integrate_draws
from bioecon.ecology.draws.record import Record
from bioecon.ecology.draws.sample import Measure, Sample, standard_error
from bioecon.ecology.laws import Control, constant
from bioecon.problem import Numbers, Problem, draw_numbers, model_of, numbers_of, structure

_WEIGHT_LEFT = 1e-3
"""With no horizon, draws run until discounting leaves this."""
_REPEATED = 0.25
"""This last share of the span is then taken to repeat for ever."""
_BATCH, _BATCH_STOCKS = 1000, 20_000
"""The most draws, and the most stocks in all, that are followed at once."""
_TIMES = 120
"""About how many times are recorded."""
_FIRST, _GROWTH = 0.1, 1.4
"""The first of them, in natural units, and the ratio of each early one to the last."""
_BIAS = 0.5
"""Steps are refined until doubling them shifts each mean by less than this share of its sampling error."""
_NEGLIGIBLE_VALUE, _NEGLIGIBLE_CHANCE = 5e-4, 1e-3
"""Or by less than this share of the value, or this much of a chance."""
_MOST_STEPS = 20_000
_ALLOWANCE = 1e-4
"""A floor or constraint that is missed by less than this share is kept, as far as the integration can tell."""


class Draws:
    """`count` draws from `seed`, up to the horizon or, with none, the time `end`.

    With `nominal`, only the noise is drawn, and [uncertainty] is left out. `tick` is called often, with the number of
    draws done, and may raise to stop the work.
    """

    def __init__(
        self,
        problem: Problem,
        count: int,
        seed: int = 0,
        *,
        nominal: bool = False,
        tick: Callable[[int], None] = lambda done: None,
    ) -> None:
        self.problem, self.count, self.seed, self._nominal, self._tick = problem, count, seed, nominal, tick
        self._model, self._numbers = model_of(problem), numbers_of(problem)
        self.end, self.times = span_of(problem), _times(problem)
        self._repeats_from = self.times[self.times <= (1 - _REPEATED) * self.end][-1]
        self._few_times = np.unique([0, self._repeats_from, self.end])
        """All that the measures need."""
        self._unfished: dict[int, Array] = {}

    def run(self, control: Control) -> Sample:
        parts, refinement = [], 1
        with np.errstate(all="ignore"):
            for done, drawn in self._batches():
                pair = self._follow(control, drawn, done, refinement)
                measures = self._measures(pair, drawn, done)
                if not done:
                    while (factor := self._shortfall(pair, measures)) > 1 and 2 * pair.steps <= _MOST_STEPS:
                        refinement *= min(factor, _MOST_STEPS // pair.steps)
                        pair = self._follow(control, drawn, done, refinement)
                        measures = self._measures(pair, drawn, done)
                    first, settled = pair, factor == 1 and not pair.rough
                parts.append(measures)
        joined = {name: Measure(*np.hstack([part[name] for part in parts])) for name in parts[0]}
        sound = ~first.fine.failed
        catch = np.diff(first.fine.landed[:, sound], axis=0) / np.diff(self.times)[:, None, None]
        stock = first.fine.stock[:, sound]
        return Sample(**joined, time=self.times, stock=stock, catch=catch, steps=first.steps, settled=settled)

    def _batches(self) -> Iterator[tuple[int, Numbers]]:
        random, size = np.random.default_rng(self.seed), min(_BATCH, _BATCH_STOCKS // len(self._model.x_names))
        for done in range(0, self.count, size):
            count = min(size, self.count - done)
            p = np.tile(self._numbers.p, (count, 1)) if self._nominal else draw_numbers(self.problem, count, random)
            yield done, Numbers.of(self._model, p)

    def _follow(self, control: Control, drawn: Numbers, done: int, refinement: int) -> Pair:
        self._tick(done)
        seed = np.random.SeedSequence(self.seed, spawn_key=(done,))
        if drawn.noise.any() and not self._model.discrete:
            return diffuse(self.problem, control, drawn, self.times, seed, refinement, lambda: self._tick(done))
        record = self._exactly(
            control, drawn, done, self._few_times if done else self.times, np.random.default_rng(seed)
        )
        return Pair(record, record, steps=0, rough=False)

    def _exactly(
        self, control: Control, drawn: Numbers, done: int, times: Array, random: np.random.Generator | None
    ) -> Record:
        if self._model.discrete:
            return iterate_draws(self.problem, control, drawn, times, random)
        return integrate_draws(self.problem, control, drawn, times, lambda: self._tick(done))

    def _lowest_unfished(self, drawn: Numbers, done: int) -> Array:
        """In each draw, with no noise."""
        if done not in self._unfished:
            distinct = drawn if np.ptp(drawn.p, axis=0).any() else Numbers.of(self._model, drawn.p[:1])
            record = self._exactly(
                constant(self._model, idle_controls(self.problem)), distinct, done, self._few_times, None
            )
            self._unfished[done] = np.where(record.failed[:, None], distinct.initial, record.lowest)
        return self._unfished[done]

    def _measures(self, pair: Pair, drawn: Numbers, done: int) -> dict[str, Array]:
        """By name, a row for the fine steps and one for the coarse."""
        records, species = (pair.fine, pair.coarse), slice(len(self.problem.species))
        lowest, margin = np.array([one.lowest for one in records]), np.array([one.margin for one in records])
        # A budget that is spent exactly is missed by the error of its integral.
        allowance = _ALLOWANCE + np.where(pair.fine.conditions.total, np.ptp(margin, axis=0), 0)
        harms = {
            "breach": (lowest < drawn.minimum * (1 - _ALLOWANCE))[..., species].any(axis=-1),
            "collapse": collapsed(lowest, self._lowest_unfished(drawn, done), drawn.initial)[..., species].any(axis=-1),
            "broken": (margin < -allowance).any(axis=-1),
        }
        value = np.array([self._whole_value(one) for one in records])
        failed = np.array([one.failed for one in records]) | np.isnan(value)
        found = {"value": value, **harms, "harm": np.any(list(harms.values()), axis=0)}
        return {name: np.where(failed, np.nan, rows) for name, rows in found.items()}

    def _whole_value(self, record: Record) -> Array:
        value = record.value[-1] + record.beyond
        if math.isfinite(self._numbers.horizon):
            return value
        repeat = record.value[-1] - record.value[np.searchsorted(record.times, self._repeats_from)]
        return value + repeat / np.expm1(self._numbers.discount * (self.end - self._repeats_from))

    def _shortfall(self, pair: Pair, measures: dict[str, Array]) -> int:
        """How many times more steps the first batch shows to be needed, for the accuracy of all the draws."""
        worst = 2.0 * bool(pair.steps and (pair.fine.failed != pair.coarse.failed).any())
        for name, rows in measures.items():
            found = Measure(*rows)
            sampling = found.sampling_error * math.sqrt(len(found.values) / self.count)
            negligible = _NEGLIGIBLE_VALUE * abs(found.mean) if name == "value" else _NEGLIGIBLE_CHANCE
            # The mean shift is itself a sample, and only what stands clear of its error calls for more steps.
            shift = found.step_error - 2 * np.nan_to_num(standard_error(found.shifts))
            if shift > (allowed := np.fmax(_BIAS * sampling, negligible)) > 0:
                worst = max(worst, found.step_error / allowed)
        return 1 if worst <= 1 else int(np.clip(math.ceil(worst ** (2 / 3)), 2, 8))


def span_of(problem: Problem) -> float:
    """The time up to which draws run."""
    numbers = numbers_of(problem)
    if math.isfinite(numbers.horizon):
        return numbers.horizon
    end = -math.log(_WEIGHT_LEFT) / numbers.discount
    if model_of(problem).discrete:
        limits.require_at_most(math.ceil(end), limits.TIME_POINTS, "steps")
    return float(math.ceil(end)) if model_of(problem).discrete else end


def _times(problem: Problem) -> Array:
    """Even, but growing by steps from the start if the stocks may move fast there."""
    even = np.linspace(0, span_of(problem), _TIMES + 1)
    if model_of(problem).discrete:
        return np.union1d(np.round(even), np.arange(min(even[-1], _TIMES)))
    early = even[3] / _GROWTH ** np.arange(1, 60)
    early = early[early > _FIRST / structure(problem).rate]
    return np.unique([0.0, *early, *even[3:]]) if early.min(initial=np.inf) < even[1] else even
