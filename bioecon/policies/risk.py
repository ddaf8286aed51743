"""Policies under uncertain parameters and environmental noise, all on the same random draws."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bioecon.core.result import named
from bioecon.ecology.draws import Draws, Sample
from bioecon.ecology.laws import Control
from bioecon.policies.trial import Trial

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Risk:
    """The present value over the draws, and the chances of harm. Each `_error` is a Monte Carlo standard error."""

    mean: float
    mean_error: float
    quantiles: dict[str, float]
    breach_chance: float
    breach_error: float
    collapse_chance: float
    collapse_error: float
    failed_draws: int
    """Draws that blew up or could not be integrated, and are left out."""


def assess(trial: Trial, controls: Mapping[str, Control], draws: int, seed: int) -> dict[str, Risk]:
    source = Draws(trial.problem, draws, seed, tick=lambda done: trial.clock.tick())
    return {name: _summarize(source.run(control)) for name, control in controls.items()}


def _summarize(sample: Sample) -> Risk:
    value, breach, collapse = sample.value, sample.breach, sample.collapse
    kept = value.kept if value.kept.size else [np.nan]
    quantiles = named((f"{100 * share:g}%" for share in QUANTILES), np.quantile(kept, QUANTILES))
    chances = breach.mean, breach.error, collapse.mean, collapse.error
    return Risk(value.mean, value.error, quantiles, *chances, sample.failed)
