"""Any analysis over ranges of values or a table of scenarios."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import joblib

from bioecon.core import limits
from bioecon.core.clock import Progress
from bioecon.core.errors import InputError, suggestion
from bioecon.core.files import PathLike
from bioecon.core.result import Result
from bioecon.problem import Problem, require_known, require_problem, warnings_of
from bioecon.sweeps.grid import Point, combinations
from bioecon.sweeps.journal import Journal, fingerprint
from bioecon.sweeps.points import ANALYSES, Row, solve_point
from bioecon.sweeps.scenarios import read_scenarios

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
    if analysis not in ANALYSES:
        raise InputError(f"analysis: '{analysis}' is not known. {suggestion(str(analysis), ANALYSES)}")
    options = dict(options or {})
    accepted = [
        name for name in inspect.signature(ANALYSES[analysis][0]).parameters if name not in ("problem", "start")
    ]
    require_known(analysis, options, accepted, "option")
    if not vary and scenarios is None:
        raise InputError("sweep: there is nothing to vary. Give --vary KEY=LOW:HIGH:COUNT, or --scenarios FILE.")
    if workers is not None:
        limits.require_count(workers, limits.WORKERS, "workers")
    rows, notes = ([{}], []) if scenarios is None else read_scenarios(problem, scenarios, decimal, sheet)
    points = combinations(problem, vary or {}, rows)

    identity = fingerprint(problem.to_toml(), analysis, options, points)
    temporary = Path(checkpoint, f"sweep-{identity}.jsonl") if checkpoint and os.path.isdir(checkpoint) else None
    journal = Journal(temporary or checkpoint, identity)
    if journal.done:
        notes.append(f"Resumed: {len(journal.done):,} points were already finished.")
    pending = [k for k in range(len(points)) if k not in journal.done]
    tasks = (joblib.delayed(solve_point)(k, problem, analysis, options, points[k], _anchor(points, k)) for k in pending)
    with _backend(scheduler), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="joblib")  # it remarks on the tasks that an interruption cancels
        count = -1 if scheduler else min(workers or joblib.cpu_count(), max(len(pending), 1))
        with contextlib.closing(
            joblib.Parallel(count, return_as="generator_unordered", batch_size=1)(tasks)
        ) as results:
            for index, found in results:
                journal.record(index, found)
                if progress:
                    progress(f"{len(journal.done):,} of {len(points):,} points")
    if temporary:
        temporary.unlink(missing_ok=True)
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


@contextlib.contextmanager
def _backend(scheduler: str | None) -> Iterator[None]:
    if not scheduler:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('scheduler: Dask is not installed. From the clone, run: pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {scheduler} ({error}). Check the address.") from None
    with client, joblib.parallel_config(backend="dask"):
        yield
