"""Policies under uncertain parameters and environmental noise, all on the same random draws."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.result import named
from bioecon.ecology.baseline import collapsed
from bioecon.ecology.ensemble import run_many
from bioecon.ecology.laws import Control, constant
from bioecon.policies.trial import Trial
from bioecon.problem import Numbers, draw_numbers

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_BATCH = 1000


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


def risk_horizon(trial: Trial) -> float:
    """With no horizon, draws run until discounting leaves a thousandth."""
    return float(np.log(1e3) / trial.numbers.discount) if trial.endless else trial.end


def assess(trial: Trial, controls: Mapping[str, Control], draws: int, seed: int) -> dict[str, Risk]:
    problem, end, count = trial.problem, risk_horizon(trial), len(trial.problem.species)
    random = np.random.default_rng(seed)
    rows: dict[str, list[Array]] = {name: [] for name in controls}
    for done in range(0, draws, _BATCH):
        p = draw_numbers(problem, min(_BATCH, draws - done), random)
        drawn = Numbers.of(trial.model, p)
        initial, floor, noise = drawn.initial, drawn.minimum, drawn.noise
        steps = int(np.clip(end * trial.pace, 100, 3000)) if noise.any() else 4
        # Itô's dx = ... + noise·x·dW, with each step's increment of W spread evenly over the step.
        noise, times = noise[:, None], np.linspace(0, end, steps + 1)
        shocks = noise * random.standard_normal((len(p), steps, count)) / np.sqrt(end / steps) - noise**2 / 2
        calm = run_many(problem, constant(trial.model, 0 * trial.numbers.effort), p, times[[0, -1]], 0 * shocks[:, :1])
        for name, control in controls.items():
            trial.clock.stage = f"Draws {done + 1} to {done + len(p)} of {draws}"
            trial.clock.tick()
            found = run_many(problem, control, p, times, shocks)
            breach = (found.lowest < floor * (1 - 1e-4)).any(axis=1)
            collapse = collapsed(found.lowest, calm.lowest, initial).any(axis=1)
            rows[name].append(np.column_stack([_whole_value(trial, times, found.value), breach, collapse]))
    return {name: _summarize(np.vstack(parts)) for name, parts in rows.items()}


def _whole_value(trial: Trial, times: Array, value: Array) -> Array:
    """With no horizon, the last quarter of the run is taken to repeat."""
    if not trial.endless:
        return value[:, -1]
    k = 3 * (len(times) - 1) // 4
    return value[:, -1] + (value[:, -1] - value[:, k]) / np.expm1(trial.numbers.discount * (times[-1] - times[k]))


def _summarize(rows: Array) -> Risk:
    kept = rows[np.isfinite(rows[:, 0])]
    failed, count = len(rows) - len(kept), len(kept)
    kept = kept if count else np.full((1, 3), np.nan)
    mean = kept.mean(axis=0)
    error = np.sqrt(((kept - mean) ** 2).mean(axis=0) / (count - 1)) if count > 1 else np.full(3, np.nan)
    quantiles = named((f"{100 * share:g}%" for share in QUANTILES), np.quantile(kept[:, 0], QUANTILES))
    value, breach, collapse = np.column_stack([mean, error]).tolist()
    return Risk(value[0], value[1], quantiles, breach[0], breach[1], collapse[0], collapse[1], failed)
