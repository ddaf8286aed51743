"""The evidence for a rule and its value. Every check is a measured residual against a tolerance."""

import math

import numpy as np

from bioecon.bellman import Refined, Sample
from bioecon.control.checks import Check
from bioecon.core.clock import Clock
from bioecon.core.kernel import Array

_DRAWS = ((48, 0.1), (128, 0.03), (256, 0.01))
"""Paths, and their step as a share of the time in which things happen. The finer are run if the coarser disagree."""
_HOLDING = 5e-3
"""The share of the value that a simulation may lose or gain by holding the controls over each of its steps."""
_READING = 1e-3
"""The same in discrete time, where it only reads the controls between nodes."""
_STANDARD_ERRORS = 4
_AT_CEILING = 1e-3
_STRICT = 1e-7
"""A breach of no more than this share is rounding."""

_CHECKS = {
    "time_limit": (
        "the work finished within its time limit in seconds",
        "Time ran out before the grid was fine enough, or the checks were done. Raise the time limit.",
    ),
    "constraints": (
        "the rule keeps to the floors and constraints",
        "{place}: no rule was found that keeps to this, and the best breaks it by {residual:.2g} of its size. "
        "Relax it; `bioecon optimize` says how far it can be met.",
    ),
    "solution_exists": (
        "`optimize` finds no sign that the problem has no solution",
        "The problem may have no solution, since `optimize` could not show that {doubt}. `bioecon optimize` says more.",
    ),
    "on_average": (
        "the rule, simulated independently, meets each dated constraint on average",
        "{place}: when simulated, the rule was off this by {residual:.2g} of its size on average. Do not rely on it.",
    ),
    "nothing_to_spare": (
        "the rule earns the stated value without credit for exceeding a constraint",
        "The rule meets its constraints so inexactly that it earns {residual:.1e} more or less than the stated value. "
        "The best rule may jump from falling short to overshooting, as with linear growth or a risk of collapse.",
    ),
    "control_range": (
        "controls with no bound stay moderate",
        "A control with no bound went as high as it was allowed to, so the best harvest may be an instant pulse. "
        "Give it a max_effort or a max.",
    ),
    "wider_box": (
        "a wider range of stocks changes nothing",
        "The value still changed by {residual:.1e} of itself when the range of stocks was widened. "
        "A stock or the value may grow without bound: check the equations, and that discounting outruns growth.",
    ),
    "grid_error": (
        "a finer grid changes nothing",
        "The finest grid still leaves an error of about {residual:.1e} of the value, above the {tolerance:.0e} aimed "
        "for. Rely on the value and the rule no further than that.",
    ),
    "simulation": (
        "the rule, simulated independently, earns the stated value",
        "When simulated, the rule earned {residual:.1e} more or less than the stated value, so do not rely on either.",
    ),
    "optimize": (
        "the best schedule from `optimize` earns the same",
        "The rule and the schedule from `optimize` differ in value by {residual:.1e}, though without noise they should "
        "agree. The one that earns less is not the best.",
    ),
}
"""What each check shows, and what to say when it fails. The likeliest causes of the others' failing come first."""


class Evidence:
    def __init__(self, found: Refined) -> None:
        self.found, self._checks, self._place = found, dict[str, Check](), ""
        self._doubt = ""
        self.add("grid_error", found.error / found.size, found.accuracy)
        self.add("wider_box", found.box_effect / found.size, found.accuracy)
        if found.rule.system.noisy and found.rule.system.targets:
            self.add("nothing_to_spare", found.unearned / found.size, _HOLDING)
        if found.path and (limits := found.rule.violations(found.path)):
            self._place = max(limits, key=limits.__getitem__)
            misses = [limits[total.key] for total in found.rule.system.totals]
            self.add("constraints", max([found.path.breach, *misses]), found.accuracy)

    def add(self, name: str, residual: float, tolerance: float) -> None:
        self._checks[name] = Check(name, bool(residual <= tolerance), float(residual), tolerance, _CHECKS[name][0])

    @property
    def checks(self) -> list[Check]:
        return [self._checks[name] for name in _CHECKS if name in self._checks]

    @property
    def failures(self) -> list[str]:
        return [
            _CHECKS[each.name][1].format(place=self._place, doubt=self._doubt, **vars(each))
            for each in self.checks
            if not each.passed
        ]

    def simulate(self, clock: Clock) -> None:
        found, system = self.found, self.found.rule.system
        for paths, share in _DRAWS:
            drawn = found.rule.sample(paths if system.noisy else 1, share, clock)
            tested = found.size * drawn.covered
            scatter = _STANDARD_ERRORS * drawn.values.std() / math.sqrt(paths) / tested
            residual = abs(drawn.values.mean() - found.value) / tested
            allowed = found.accuracy + (_READING if system.discrete else _HOLDING)
            # Draws too scattered to show a fault are no evidence that there is none.
            self.add("simulation", residual, float(allowed + min(scatter, 2 * _HOLDING)))
            if self._checks["simulation"].passed:
                break
        if not np.isfinite([system.lower, system.upper]).all():
            self.add("control_range", self._time_at_ceiling(drawn), _AT_CEILING)

    def doubt_existence(self, failed: Check) -> None:
        """A grid sees nothing of what happens once discounting has made it worthless."""
        self._doubt = failed.meaning
        self.add("solution_exists", failed.residual, self.found.accuracy)

    def judge_strictly(self) -> None:
        """Allow no breach for the grid's coarseness, where there may be no way to meet the constraints at all."""
        if kept := self._checks.get("constraints"):
            self.add("constraints", kept.residual, _STRICT)

    def judge_targets(self, slacks: Array) -> list[str]:
        """The keys of those that drawn slacks (targets, paths) miss. One with a price may have nothing to spare."""
        rule, worst, missed = self.found.rule, 0.0, []
        for target, price, slack in zip(rule.system.targets, rule.solution.prices, slacks):
            miss = abs(slack.mean()) if price or target.condition.equality else max(-slack.mean(), 0)
            allowed = float(_HOLDING + _STANDARD_ERRORS * slack.std() / math.sqrt(len(slack)))
            missed += [target.key] * bool(miss > allowed)
            if miss / allowed >= worst:
                self._place, worst = target.key, miss / allowed
                self.add("on_average", miss, allowed)
        return missed

    def _time_at_ceiling(self, drawn: Sample) -> float:
        system, headroom = self.found.rule.system, self.found.rule.box.headroom
        unbounded = np.where(drawn.controls > system.idle, np.isinf(system.upper), np.isinf(system.lower))
        high = unbounded & (np.abs(drawn.controls - system.idle) > headroom * system.ceiling / 2)
        # Counted by steps and not by time, since a pulse takes hardly any.
        return float(np.average(high.any(axis=-1).mean(axis=-1), weights=np.exp(-system.discount * drawn.times[:-1])))
