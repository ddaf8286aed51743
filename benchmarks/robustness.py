"""Solve seeded random problems, and try to beat each verified answer.

Usage: python benchmarks/robustness.py [FIRST_SEED [COUNT]]
"""

import collections
import contextlib
import sys
import time

import joblib
import numpy as np
from communities import random_problem

import bioecon
from bioecon.control import mesh
from bioecon.control.canonical import Canonical
from bioecon.control.direct import Stalled
from bioecon.control.guess import guess_constant
from bioecon.control.refine import solve_resolved
from bioecon.control.replay import replay
from bioecon.control.residuals import Residuals
from bioecon.control.solve import Solver
from bioecon.core.clock import Clock, OutOfTime
from bioecon.policies.catalogue import Catalogue
from bioecon.policies.trial import Trial

STARTS = 5
MARGIN = 1e-6


def best_constant(best) -> float:
    trial = Trial(best, Clock())
    return trial.value(trial.run(Catalogue(trial, best, {}, 1.0).design("best-constant").control))


def multi_start(best, seed: int) -> float:
    """The best value, confirmed by re-integration, from solves that start at random constant efforts."""
    canonical, random = Canonical(best.problem), np.random.default_rng(seed)
    edges, values, seen = mesh.window_mesh(canonical), [-np.inf], set()
    for _ in range(STARTS):
        solver = Solver(canonical, list(best.candidates), 1e-8, Clock(20))
        guess = guess_constant(canonical, edges, random.random(canonical.m) ** 2)
        with contextlib.suppress(Stalled, OutOfTime):
            direct = solve_resolved(canonical, edges, guess, solver.clock)
            if (key := f"{Residuals(canonical, direct).value:.6g}") in seen:
                continue
            seen.add(key)
            values += [run.value[-1] for run in replay(canonical, direct, 1e-10).runs[:1]]
            values += [found.present_value for found in [solver.finish(direct, thorough=False)] if found.verified]
    return max(values)


def attempt(seed: int) -> tuple[str, float, str]:
    np.seterr(all="ignore")
    problem, begun = random_problem(seed), time.perf_counter()
    try:
        best = bioecon.optimize(problem)
    except bioecon.SolverError as error:
        return "no answer", time.perf_counter() - begun, str(error)
    seconds = time.perf_counter() - begun
    if not best.verified:
        return "flagged", seconds, best.warnings[0]
    canonical = Canonical(problem)
    worth = Residuals(canonical, best._solution.path).worth * canonical.money
    for name, value in (("a constant effort", best_constant(best)), ("multi-start", multi_start(best, seed))):
        if value - best.present_value > MARGIN * worth:
            return "beaten", seconds, f"by {name}, by {(value - best.present_value) / worth:.1e}"
    return f"verified, {best.method}", seconds, ""


if __name__ == "__main__":
    first, count = [*map(int, sys.argv[1:]), *(0, 200)[len(sys.argv) - 1 :]]
    seeds, tally, times = range(first, first + count), collections.Counter(), []
    results = joblib.Parallel(-1, return_as="generator")(map(joblib.delayed(attempt), seeds))
    for seed, (outcome, seconds, detail) in zip(seeds, results):
        tally[outcome] += 1
        times.append(seconds)
        if detail:
            print(f"seed {seed}: {outcome} ({seconds:.1f} s): {detail}", flush=True)
    print(dict(tally))
    print("seconds: median {:.2f}, 90% {:.2f}, longest {:.1f}".format(*np.quantile(times, [0.5, 0.9, 1])))
