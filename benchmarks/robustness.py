"""Solve seeded random problems, and try to beat each verified answer by a method that shares no code with bioecon."""

import argparse
import collections
import time

import joblib
import numpy as np
from challenger import challenge
from families import SUITES, tables

import bioecon

MARGIN = 1e-6
"""Or the tolerance that the answer states, if that is more."""


def attempt(suite: str, seed: int, challenged: bool, time_limit: float) -> tuple[str, str, float, float, str]:
    """The family, the outcome, the seconds, the challenger's shortfall as a share, and any detail."""
    np.seterr(all="ignore")
    (family, data), begun = tables(suite, seed), time.process_time()
    try:
        best = bioecon.optimize(bioecon.Problem.from_dict(data), time_limit=time_limit)
    except (bioecon.SolverError, bioecon.InputError) as error:
        outcome = "refused" if isinstance(error, bioecon.InputError) else "no answer"
        return family, outcome, time.process_time() - begun, np.nan, str(error)
    seconds = time.process_time() - begun
    if not best.verified:
        failed = ", ".join(f"{check.name} {check.residual:.0e}" for check in best.checks if not check.passed)
        return family, "flagged", seconds, np.nan, failed
    size = abs(best.present_value) + 1e-9
    behind = (best.present_value - challenge(data, best.present_value, seed)) / size if challenged else np.nan
    if -behind > max(MARGIN, next(check.tolerance for check in best.checks if check.name == "present_value")):
        return family, "beaten", seconds, behind, f"by {-behind:.1e}, with scope {best.scope}"
    return family, f"verified, {best.method}, {best.scope}", seconds, behind, "slow" * (seconds > 8)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("first_seed", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--time-limit", type=float, default=100)
    parser.add_argument("--unchallenged", action="store_true")
    options = parser.parse_args()
    seeds, rows = range(options.first_seed, options.first_seed + options.count), []
    tasks = (
        joblib.delayed(attempt)(options.suite, seed, not options.unchallenged, options.time_limit) for seed in seeds
    )
    for seed, row in zip(seeds, joblib.Parallel(options.workers, return_as="generator")(tasks)):
        rows.append(row)
        if row[-1]:
            print(f"seed {seed} ({row[0]}): {row[1]} ({row[2]:.1f} s): {row[-1]}", flush=True)
    _, outcomes, times, behind, _ = zip(*rows)
    print(dict(sorted(collections.Counter(outcomes).items())))
    print("CPU seconds: median {:.2f}, 90% {:.2f}, longest {:.1f}".format(*np.quantile(times, [0.5, 0.9, 1])))
    if not options.unchallenged:
        print(f"The challenger came within 1% in {np.sum(np.array(behind) < 0.01)} of {np.isfinite(behind).sum()}.")
