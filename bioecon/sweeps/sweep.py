"""Any analysis over ranges of values or a table of scenarios."""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import joblib

from bioecon.core import limits
from bioecon.core.clock import Progress
from bioecon.core.errors import InputError, SolverError
from bioecon.core.files import PathLike
from bioecon.core.interrupts import Interruptible
from bioecon.core.result import Result
from bioecon.problem import (
    Problem,
    is_relation,
    locate_key,
    require_known,
    require_problem,
    split_relation,
    warnings_of,
)
from bioecon.sweeps.grid import Point, combinations
from bioecon.sweeps.journal import Journal, fingerprint
from bioecon.sweeps.points import Row, options_of, solve_point
from bioecon.sweeps.scenarios import read_scenarios
from bioecon.sweeps.workers import WorkerLost, on_cluster, on_processes

REMARKS = ("status", "reason", "warnings")
_BLOCK = 20
"""Consecutive points that share the middle one as their warm start."""


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Result):
    _view = "sweep"

    analysis: str
    keys: tuple[str, ...]
    points: int
    failed: int
    """Points whose `status` is "failed" or "unverified", with a `reason`."""
    notes: tuple[str, ...]
    rows: tuple[Row, ...]
    problem: Problem = field(repr=False)
    warnings: tuple[str, ...] = ()

    def _table(self) -> dict[str, list[Any]]:
        names = dict.fromkeys([*self.keys, *(name for row in self.rows for name in row)])
        order = [*(name for name in names if name not in REMARKS), *REMARKS]
        return {name: [row.get(name) for row in self.rows] for name in order}


def sweep(
    problem: Problem,
    vary: Mapping[str, Any] | None = None,
    *,
    scenarios: Any = None,
    analysis: str = "optimize",
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Run an analysis at every combination of the values in `vary` and the rows of `scenarios`.

    Args:
        vary: By key of `Problem.vary`, a list of values or text such as "0.01:0.2:20" (low, high, count).
        scenarios: A table, as for `fit`, with a column for each key and optionally one called "scenario".
        analysis: The name of an analysis function, to which `options` are passed.
        workers: How many processes. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on instead.
        checkpoint: A file that keeps finished points, from which the same call resumes. Given a folder, the file is
            named after the sweep, and is removed once the sweep is complete.
    """
    require_problem(problem)
    analysis = getattr(analysis, "__name__", analysis)
    options = dict(options or {})
    require_known(analysis, options, options_of(analysis), "option")
    if not vary and scenarios is None:
        raise InputError("sweep: there is nothing to vary. Give --vary KEY=LOW:HIGH:COUNT, or --scenarios FILE.")
    if workers is not None:
        limits.require_count(workers, limits.WORKERS, "workers")
    rows, notes = ([{}], []) if scenarios is None else read_scenarios(problem, scenarios, decimal, sheet)
    points = _points(problem, vary or {}, rows)

    journal = Journal(checkpoint, fingerprint(problem.to_toml(), analysis, options, points))
    pending = [k for k in range(len(points)) if k not in journal.done]
    finished = len(points) - len(pending)
    if finished:
        notes.append(f"Resumed: {finished:,} points were already finished.")
    tasks = (
        functools.partial(solve_point, k, problem, analysis, options, points[k], _anchor(points, k)) for k in pending
    )
    count = min(workers or joblib.cpu_count(), max(len(pending), 1))
    results = on_cluster(tasks, scheduler) if scheduler else on_processes(tasks, count)
    try:
        with Interruptible(), contextlib.closing(results):
            for index, found in results:
                journal.record(index, found)
                finished += 1
                if progress:
                    progress(f"{finished:,} of {len(points):,} points")
    except WorkerLost as lost:
        kept = f"{finished:,} of {len(points):,} points are saved, and the same command resumes."
        unsaved = journal.fault or "With a checkpoint, a sweep resumes where it stopped."
        raise SolverError(f"{lost} {kept if journal.path and not journal.fault else unsaved}") from None
    journal.finish()
    notes += filter(None, [journal.fault])
    done = [journal.done[k] for k in range(len(points))]
    keys = tuple(dict.fromkeys(key for point in points for key in point))
    failed = sum(found[0]["status"] != "ok" for found in done)
    return Sweep(
        analysis,
        keys,
        len(points),
        failed,
        tuple(notes),
        tuple(row for found in done for row in found),
        problem,
        warnings_of(problem),
    )


def _anchor(points: list[Point], index: int) -> Point:
    first = index - index % _BLOCK
    return points[(first + min(first + _BLOCK, len(points))) // 2]


def _points(problem: Problem, vary: Mapping[str, Any], scenarios: list[Point]) -> list[Point]:
    """Whole comparisons, such as "cod >= 700", are not values to lay out on a grid, so each makes a scenario."""
    relations = [key for key in vary if is_relation(locate_key(problem, key))]
    for key in relations:
        texts = _relations(key, vary[key])
        limits.require_at_most(len(scenarios) * len(texts), limits.SWEEP_POINTS, "points")
        if any(key in row for row in scenarios):
            raise InputError(f"vary {key}: it is in the scenarios too. Keep one.")
        scenarios = [{**row, key: text} for row in scenarios for text in texts]
    return combinations(problem, {key: given for key, given in vary.items() if key not in relations}, scenarios)


def _relations(key: str, given: Any) -> list[str]:
    texts = [str(text).strip() for text in (given if isinstance(given, list | tuple) else str(given).split(","))]
    try:
        for text in texts or [""]:
            split_relation(text)
    except InputError as error:
        raise InputError(f"vary {key}: {error} For numbers, vary {key.rpartition('.')[0]}.level.") from None
    return texts
