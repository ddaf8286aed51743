"""One point of a sweep, as rows of a table. This is what a worker runs."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bioecon.closed_loop.feedback import feedback
from bioecon.closed_loop.result import Feedback
from bioecon.control.optimize import optimize
from bioecon.control.optimum import Optimum
from bioecon.core.errors import InputError, SolverError, suggestion
from bioecon.core.result import columns, plain, unnamed
from bioecon.ecology.equilibria import equilibria
from bioecon.ecology.linearize import linearize
from bioecon.ecology.simulate import simulate
from bioecon.economics.bionomic import bionomic
from bioecon.policies.compare import compare
from bioecon.problem import Problem, model_of, numbers_of, warnings_of
from bioecon.sweeps.elasticities import elasticities
from bioecon.sweeps.grid import LABEL, Point

Row = dict[str, Any]
_ORBIT_STEPS, _ORBIT_KEPT = 600, 64


def _optimum(best: Optimum) -> list[Row]:
    """The steady state or, since a finite horizon may end far from it, the stocks that are left."""
    state, parts = best.steady_state, {}
    if np.isfinite(numbers_of(best.problem).horizon):
        parts = {"final_stock": {name: stock[-1] for name, stock in best.path.stock.items()}}
    elif state:
        parts = {key: getattr(state, key) for key in ("stock", "effort", "shadow_price", "regime")}
    costs = columns(shadow_cost={rule.name: rule.shadow_cost for rule in best.constraints})
    cycle = {"period": best.period} if best.period else {}
    return [{"present_value": best.present_value, **columns(**parts), **costs, **cycle, "scope": best.scope}]


def _rule(found: Feedback) -> list[Row]:
    """What the rule does now, the lowest threshold of each kind, and the mean stocks that it leads to."""
    thresholds: dict[str, float] = {}
    for level in sorted(found.thresholds, key=lambda level: level.stock):
        thresholds.setdefault(".".join(filter(None, [level.kind, level.control, level.of])), level.stock)
    means = {name: spread.mean for name, spread in found.long_run.items()}
    groups = columns(effort=found.effort, catch=found.catch, threshold=thresholds, mean_stock=means)
    noise = {} if found.noise_effect is None else {"noise_effect": found.noise_effect}
    return [{"present_value": found.present_value, "error": found.error, **groups, **noise}]


def _open_access(result: Any) -> list[Row]:
    lasting = [point for point in result.equilibria if not point.invaders]
    rows = [{"case": point.case, **columns(stock=point.stock, effort=point.effort)} for point in lasting]
    return rows or [{"case": "none"}]


def _where_it_ends(result: Any) -> list[Row]:
    """The last stocks or, in discrete time, each point of the attractor."""
    if result.blow_up:
        raise SolverError(" ".join(result.warnings))
    stocks = unnamed(result.stock)
    last = stocks[-min(_ORBIT_KEPT, len(stocks) // 2 + 1) :] if model_of(result.problem).discrete else stocks[-1:]
    kept = np.unique(np.round(last / (np.abs(stocks).max(axis=0) + 1e-300), 6), axis=0, return_index=True)[1]
    return [columns(stock=dict(zip(result.stock, row))) for row in last[kept]]


ANALYSES: dict[str, tuple[Callable[..., Any], Callable[[Any], list[Row]]]] = {
    "optimize": (optimize, _optimum),
    "feedback": (feedback, _rule),
    "bionomic": (bionomic, _open_access),
    "equilibria": (equilibria, lambda result: result._table() or [{}]),
    "simulate": (simulate, _where_it_ends),
    "linearize": (linearize, lambda result: [columns(error=result.error, relative_error=result.relative_error)]),
    "compare": (compare, lambda result: [{"policy": row.pop("name"), **row} for row in result._table()]),
    "elasticities": (elasticities, lambda result: result._table() or [{}]),
}


def options_of(analysis: str) -> dict[str, str]:
    """The options that an analysis takes in a sweep, each with the text of its type."""
    if analysis not in ANALYSES:
        raise InputError(f"analysis: '{analysis}' is not known. {suggestion(str(analysis), ANALYSES)}")
    parameters = inspect.signature(ANALYSES[analysis][0]).parameters
    return {name: str(given.annotation) for name, given in parameters.items() if name not in ("problem", "start")}


def _varied(problem: Problem, point: Point) -> Problem:
    return problem.vary({key: value for key, value in point.items() if key != LABEL})


@functools.lru_cache(maxsize=4)
def _anchor(problem: Problem, options: tuple[tuple[str, Any], ...]) -> Optimum:
    return optimize(problem, **dict(options))


_thread_pools = functools.cache(ThreadpoolController)


def solve_point(
    index: int, problem: Problem, analysis: str, options: Mapping[str, Any], point: Point, anchor: Point
) -> tuple[int, list[Row]]:
    """An optimum starts from that of its `anchor`, a fixed neighbour, so it is the same whichever worker runs it."""
    function, rows_of = ANALYSES[analysis]
    more: dict[str, Any] = {"until": _ORBIT_STEPS} if function is simulate and model_of(problem).discrete else {}
    try:
        # One BLAS thread each: workers already fill the cores, and rounding then cannot depend on their number.
        with _thread_pools().limit(limits=1):
            varied = _varied(problem, point)
            if function is optimize:
                try:
                    more["start"] = _anchor(_varied(problem, anchor), tuple(options.items()))
                except (InputError, SolverError):
                    more["start"] = None
            result = more["start"] if more.get("start") and point == anchor else function(varied, **{**more, **options})
            rows = rows_of(result)
    except Exception as error:  # whatever goes wrong at one point, the others must be kept
        known = isinstance(error, InputError | SolverError)
        return index, [{**point, "status": "failed", "reason": str(error) if known else f"internal fault: {error!r}"}]
    trusted = getattr(result, "verified", True)
    outcome = {"status": "ok" if trusted else "unverified", "reason": "" if trusted else result.warnings[0]}
    outcome["warnings"] = " ".join(text for text in result.warnings if text not in warnings_of(problem))
    return index, plain(
        [{**point, **{f"{k}_" if k in point else k: v for k, v in row.items()}, **outcome} for row in rows]
    )
