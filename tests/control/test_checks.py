"""The checks must be able to fail."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import bioecon
from bioecon.control.arcs.newton import Extremal
from bioecon.control.canonical import Canonical
from bioecon.control.evidence.long_run import long_run_checks
from bioecon.control.ipopt import Ipopt
from bioecon.control.request import Request
from bioecon.control.search.judge import Judge
from bioecon.control.trajectory import FREE
from bioecon.core.clock import Clock


@pytest.fixture(scope="module")
def best():
    return bioecon.optimize(bioecon.load("three-species"))


def failures(best, problem=None, direct=None, **changes):
    judge = Judge(Canonical(problem or best.problem), list(best.candidates), Request(1e-8, Clock()))
    with np.errstate(all="ignore"):
        found = judge.exact(Extremal(best._solution.schedule, replace(best._solution.path, **changes)), direct)
    return {check.name for check in found.checks if not check.passed}


def test_the_untouched_solution_passes(best):
    assert failures(best) == set()


def test_a_corrupted_schedule_fails(best):
    path = best._solution.path
    effort = path.w.copy()
    effort[:, 0] += 1e-3 * (path.kinds == FREE)
    assert {"present_value", "stock_path", "singular_feedback", "long_run_effort"} <= failures(best, w=effort)
    assert "effort_bounds" in failures(best, w=path.w * 1.01)


def test_a_corrupted_costate_fails(best):
    path = best._solution.path
    assert {"costate_equation", "maximum_condition"} <= failures(best, y=path.y * [1, 1, 1, 1.01, 1, 1])
    assert "costate_equation" in failures(best, y=path.y * [1, 1, 1, 1, 1, 1.01])
    assert "legendre_clebsch" in failures(best, y=path.y * [1, 1, 1, -9, -9, 1])


def test_a_wrong_final_costate_fails():
    longer = bioecon.optimize(bioecon.load("twenty-years"))
    path = longer._solution.path.until(longer._solution.path.edges[-1] / 2)
    shorter = longer.problem.vary(horizon=path.edges[-1] / Canonical(longer.problem).units.rate)
    assert failures(longer, shorter, **vars(path)) == {"costate_equation"}


@pytest.mark.parametrize("key", ["stock", "effort"])
def test_a_corrupted_steady_state_fails(best, key):
    wrong = replace(
        best.steady_state, **{key: {name: x * 1.0001 for name, x in getattr(best.steady_state, key).items()}}
    )
    found = long_run_checks(Canonical(best.problem), best._solution.path, wrong, 1e-6)
    assert [check.name for check in found if not check.passed] == [f"long_run_{key}"]


def test_a_breached_floor_fails():
    best = bioecon.optimize(bioecon.load("stock-floor"))
    assert "floors" in failures(best, best.problem.vary({"species.predator.minimum": 1.501}))


def test_an_answer_that_direct_collocation_beats_fails(best):
    poorer = bioecon.optimize(best.problem.vary({"fleets.predator_fleet.cost": 0.4}))._solution.path
    assert {"direct_collocation", "direct_effort"} <= failures(best, direct=best._solution.path, **vars(poorer))


def test_running_out_of_time_is_never_verified(monkeypatch):
    with pytest.raises(bioecon.SolverError, match="time limit"):
        bioecon.optimize(bioecon.load("whale"), time_limit=1e-9)
    monkeypatch.setattr(Clock, "elapsed", property(lambda clock: 999.0 * clock.stage.startswith("Placing")))
    late = bioecon.optimize(bioecon.load("whale"))
    assert not late.verified
    assert "time_limit" in [check.name for check in late.checks if not check.passed]


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_inside_ipopt_stops_everything(monkeypatch, capfd):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    previous, solves, original = signal.signal(signal.SIGINT, signal.default_int_handler), [], Ipopt.solve
    monkeypatch.setattr(Ipopt, "solve", lambda *given, **named: solves.append(1) or original(*given, **named))
    try:
        with pytest.raises(KeyboardInterrupt):
            bioecon.optimize(bioecon.load("rival-optima"), progress=lambda stage: os.kill(os.getpid(), signal.SIGINT))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (len(solves), capfd.readouterr()) == (1, ("", ""))


def test_threads_get_the_same_answers(best):
    problems = [best.problem.vary(discount=rate) for rate in (0.02, 0.05, 0.1, 0.2)]
    with ThreadPoolExecutor(4) as pool:
        values = [found.present_value for found in pool.map(bioecon.optimize, problems)]
    assert values == [bioecon.optimize(problem).present_value for problem in problems]
