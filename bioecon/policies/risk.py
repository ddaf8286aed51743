"""Policies under uncertain parameters and environmental noise, all on the same random draws."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bioecon.core.clock import OutOfTime
from bioecon.core.errors import SolverError
from bioecon.core.kernel import Array
from bioecon.core.result import named
from bioecon.ecology.draws import Draws, Measure, Sample
from bioecon.ecology.laws import Control
from bioecon.policies.trial import Trial
from bioecon.problem import is_uncertain

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
CLEAR = 2
"""A difference is clear when it is more than so many standard errors."""
_INTEGRATION = 2e-5
"""And more than this share of the value, which is what draws without noise are integrated to."""


@dataclass(frozen=True)
class Risk:
    """The present value over the draws, and the chances of harm.

    Each `_error` is a standard error, which covers both the sampling and the bias of the steps in time.
    """

    mean: float
    mean_error: float
    quantiles: dict[str, float]
    breach_chance: float
    breach_error: float
    collapse_chance: float
    collapse_error: float
    failed_draws: int
    """Draws that blew up or could not be integrated, and are left out."""
    constraint_chance: float = 0.0
    """Of breaking any of the [constraints]."""
    constraint_error: float = 0.0
    harm_chance: float | None = None
    """Of a breach, a collapse or a broken constraint, which is what `max_risk` limits. Release 0.1.0 saved none."""
    harm_error: float | None = None
    step_error: float = 0.0
    """The part of `mean_error` that is due to the steps."""
    gap: float | None = None
    """The mean, over the paired draws, of this value less that of the recommended policy or, with none, the safest."""
    gap_error: float | None = None

    @property
    def harm(self) -> float:
        return max(self.breach_chance, self.collapse_chance) if self.harm_chance is None else self.harm_chance


@dataclass(frozen=True, eq=False)
class Fan:
    """A row for each of `QUANTILES` over the first batch of draws."""

    time: Array
    stock: dict[str, Array]
    catch: Array
    """Of all species, as the mean rate from each time to the next."""


class Assessment:
    """Each of the controls on the same draws."""

    def __init__(self, trial: Trial, controls: Mapping[str, Control], draws: int, seed: int) -> None:
        self.risks, self.fans, self.warnings = dict[str, Risk](), dict[str, Fan](), list[str]()
        self._values, self._trial = dict[str, Measure](), trial

        def tick(done: int) -> None:
            # Each batch has the time limit, so that any number of draws can be made of a problem that is not slow.
            if (stage := f"Policy {name}: {done:,} of {draws:,} draws") != trial.clock.stage:
                trial.begin(stage, timed=True)
            try:
                trial.clock.tick()
            except OutOfTime:
                raise SolverError(
                    f"draws: a batch of them for {name} did not end within the time limit of {trial.time_limit:g} s. "
                    "Use fewer draws, or raise it with --time-limit."
                ) from None

        source = Draws(trial.problem, draws, seed, tick=tick)
        if not is_uncertain(trial.problem):
            self.warnings.append("All draws are the same, as the problem has no [uncertainty] table and no noise.")
        for name, control in controls.items():
            sample = source.run(control)
            self.risks[name], self._values[name] = self._risk(sample), sample.value
            self.warnings += _caveats(name, sample)
            if sample.stock.size:
                self.fans[name] = self._fan(sample)
        trial.begin(trial.clock.stage)
        counts = {name: int(np.isinf(value.values).sum()) for name, value in self._values.items()}
        if infinite := ", ".join(f"{name} ({count:,})" for name, count in counts.items() if count):
            self.warnings.append(f"These have an infinite loss or gain in some draws, so no finite mean: {infinite}.")

    def _risk(self, sample: Sample) -> Risk:
        value, numbers, conditions = sample.value, self._trial.numbers, self._trial.conditions
        kept = value.kept if value.kept.size else np.full(1, np.nan)
        quantiles = np.quantile(kept, QUANTILES, method="inverted_cdf" if np.isinf(kept).any() else "linear")
        return Risk(
            mean=value.mean,
            mean_error=value.error,
            quantiles=named((f"{100 * share:g}%" for share in QUANTILES), quantiles),
            breach_chance=sample.breach.mean,
            breach_error=self._chance_error(sample.breach) if (numbers.minimum > 0).any() else 0.0,
            collapse_chance=sample.collapse.mean,
            collapse_error=self._chance_error(sample.collapse),
            failed_draws=sample.failed,
            constraint_chance=sample.broken.mean,
            constraint_error=self._chance_error(sample.broken) if conditions.names else 0.0,
            harm_chance=sample.harm.mean,
            harm_error=self._chance_error(sample.harm),
            step_error=value.step_error,
        )

    def _chance_error(self, chance: Measure) -> float:
        """What is seen in none of N draws, or in all, may still have a chance of about 1/N of being otherwise."""
        return float(np.maximum(chance.error, is_uncertain(self._trial.problem) / max(chance.kept.size, 1)))

    def _fan(self, sample: Sample) -> Fan:
        stocks = np.moveaxis(np.quantile(sample.stock, QUANTILES, axis=1), -1, 0)
        catch = np.quantile(sample.catch.sum(axis=-1), QUANTILES, axis=1)
        return Fan(sample.time, dict(zip(self._trial.model.x_names, stocks)), catch)

    def against(self, name: str, other: str) -> Risk:
        """A policy's risk, with its gap to another."""
        gap = self._values[name] - self._values[other]
        return replace(self.risks[name], gap=gap.mean, gap_error=gap.error)

    def ties(self) -> tuple[tuple[str, str], ...]:
        """The pairs whose means the paired draws cannot tell apart."""

        def tied(one: str, other: str) -> bool:
            gap, mean = self._values[one] - self._values[other], self.risks[one].mean
            finite = np.isfinite([gap.mean, mean]).all()
            return bool(finite and not abs(gap.mean) > CLEAR * gap.error + _INTEGRATION * abs(mean))

        return tuple(pair for pair in itertools.combinations(self.risks, 2) if tied(*pair))


def _caveats(name: str, sample: Sample) -> Iterator[str]:
    if sample.failed:
        yield f"{name} could not be simulated in {sample.failed} draws, which its figures leave out."
    if not sample.settled:
        yield (
            f"{name} reacts, or its stocks recover, too fast for the shortest steps that draws take. Its errors "
            "include an estimate of the bias, but its chances are rough."
        )
