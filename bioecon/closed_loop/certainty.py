"""The optimum without noise: what a rule must earn if there is none, and otherwise the measure of what noise costs."""

from bioecon.bellman import Refined, rule_path
from bioecon.closed_loop.evidence import Evidence
from bioecon.control.checks import REMEDIES, Check
from bioecon.control.optimize import optimize
from bioecon.core.clock import Clock, Progress
from bioecon.core.errors import InputError, SolverError
from bioecon.problem import Problem

_TOLERANCE = 1e-7
_SHARE = 0.8
"""Of the time left, so that an `optimize` that runs out of it does not use up all."""


class Certainty:
    def __init__(self, problem: Problem, clock: Clock, progress: Progress | None) -> None:
        self.problem, self.clock, self.progress = problem, clock, progress
        self.notes: list[str] = []
        self._refusal, self._doubts = "", list[Check]()
        self._optima: dict[str | None, float | None] = {}

    def optimum(self, scope: str | None = "local") -> float | None:
        """The value that `optimize` finds, or None unless it is verified."""
        if scope not in self._optima:
            self.clock.tick()
            self._optima[scope], seconds = None, max(_SHARE * (self.clock.limit - self.clock.elapsed), 1e-3)
            try:
                best = optimize(
                    self.problem, tolerance=_TOLERANCE, time_limit=seconds, progress=self.progress, scope=scope
                )
                self._optima[scope] = best.present_value if best.verified else None
                self._doubts = [check for check in best.checks if check.name in REMEDIES and not check.passed]
            except InputError as error:
                self._refusal = str(error)
            except SolverError:
                pass
        return self._optima[scope]

    def beside(self, found: Refined) -> float | None:
        """For a rule under noise."""
        system = found.rule.system
        # In discrete steps, one stock's rule is followed exactly, and earns the optimum in a tenth of the time.
        simple = system.discrete and system.n == 1 and not found.rule.motion.constrained
        if simple and (path := rule_path(self.problem, self.clock)):
            return path.present_value
        if (best := self.optimum(scope=None)) is not None:
            return best
        path = rule_path(self.problem, self.clock)
        if path is None or path.breach > found.accuracy:
            self.notes.append("No optimum was found without noise, so what the noise costs is not known.")
            return None
        self.notes.append("The optimum without noise comes from the grid alone, as `optimize` has no verified answer.")
        return path.present_value

    def checking(self, found: Refined, evidence: Evidence) -> float | None:
        """For a rule without noise, whose evidence gains the comparison."""
        # The rule has searched the whole space already, so `optimize` need do so only if they disagree.
        best = self.optimum()
        if best is None or abs(best - found.value) > found.accuracy * found.size:
            best = self.optimum(scope=None)
        if best is not None:
            evidence.add("optimize", abs(best - found.value) / found.size, found.accuracy)
        elif doubt := next((check for check in self._doubts if check.residual > found.accuracy), None):
            evidence.doubt_existence(doubt)
        elif self._refusal:
            evidence.judge_strictly()
            self.notes.append(
                f"`optimize` refuses this problem, so the rule was not checked against it. {self._refusal}"
            )
        else:
            self.notes.append(
                "`optimize` has no verified answer to this problem, so the rule was not checked against it."
            )
        return best
