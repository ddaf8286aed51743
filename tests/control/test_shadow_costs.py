"""Shadow costs where the multipliers are not unique, against closed forms."""

import math
import time

import pytest

import bioecon

BOTH_TIMES = pytest.mark.parametrize("discrete", [False, True], ids=["continuous", "discrete"])


def moving(discrete, constraints, benefit, bounds=None, discount=0.0):
    """x gains u for four units of time."""
    return bioecon.Problem(
        states={"x": {"initial": 0, **({"next": "x + u"} if discrete else {"rate": "u"})}},
        controls={"u": bounds or {}},
        constraints=constraints,
        economics={"discount": discount, "horizon": 4, "benefit": benefit},
    )


def solved(problem, **options):
    """The costs, and the warnings about them."""
    best = bioecon.optimize(problem, **options)
    assert best.verified
    return [cost.shadow_cost for cost in best.constraints], [text for text in best.warnings if "shadow cost" in text]


@BOTH_TIMES
def test_a_cap_that_repeats_a_bound_costs_all_that_tightening_loses(discrete):
    problem = moving(discrete, {"cap": {"always": "u <= 1"}}, "3*u - u^2/2", {"min": -1, "max": 1})
    assert solved(problem) == ([pytest.approx(4 * (3 - 1), rel=1e-4)], [])


@BOTH_TIMES
def test_each_of_two_equivalent_constraints_bears_the_whole_cost(discrete):
    problem = moving(discrete, {"end": {"final": "x >= 3"}, "sum": {"total": "u >= 3"}}, "-u^2/2")
    assert solved(problem) == (pytest.approx([3 / 4, 3 / 4], rel=1e-4), [])


@pytest.mark.parametrize(("budget", "last_step"), [(2, 1), (2.0002, 2), (1.9998, 1)])
def test_a_budget_costs_its_last_use_at_and_beside_a_whole_number(budget, last_step):
    problem = moving(True, {"budget": {"total": f"u <= {budget}"}}, "u", {"min": 0, "max": 1}, discount=0.1)
    assert solved(problem) == ([pytest.approx(1.1**-last_step, rel=1e-4)], [])


@BOTH_TIMES
@pytest.mark.parametrize("relation", ["<=", "=="])
def test_a_closed_season_is_priced_by_opening_it(discrete, relation):
    closed = {"closed": {"always": f"u {relation} 0", "from": 1, "until": 3}}
    (cost,), warnings = solved(moving(discrete, closed, "u - u^2/2", {"min": 0, "max": 2}, discount=0.1))
    gain = sum(1.1**-k for k in (1, 2, 3)) if discrete else (math.exp(-0.1) - math.exp(-0.3)) / 0.1
    assert cost == pytest.approx(gain if relation == "<=" else -gain, rel=1e-3)
    assert ["loosened" in text for text in warnings] == [True] * (relation == "<=")


@BOTH_TIMES
def test_a_target_at_the_edge_of_reach_is_priced_by_loosening(discrete):
    problem = moving(discrete, {"far": {"final": "x >= 4"}}, "-u^2", {"min": -1, "max": 1})
    (cost,), (warning,) = solved(problem)
    assert cost == pytest.approx(2, rel=1e-4)
    assert "constraints.far" in warning
    assert "loosened" in warning


def test_an_equality_that_can_move_neither_way_is_not_to_be_relied_on():
    costs, warnings = solved(moving(True, {"end": {"final": "x == 2"}, "sum": {"total": "u == 2"}}, "-u^2/2"))
    assert all(map(math.isfinite, costs))
    assert ["not to be relied on" in text for text in warnings] == [True, True]


def test_running_out_of_time_keeps_the_answer_and_doubts_its_cost(monkeypatch):
    now = time.monotonic

    def progress(stage):
        if "shadow costs" in stage:
            monkeypatch.setattr(time, "monotonic", lambda: now() + 1e3)

    _, (warning,) = solved(moving(True, {"end": {"final": "x >= 3"}}, "-u^2/2"), progress=progress)
    assert "time ran out" in warning


def test_a_unique_multiplier_is_reported_to_full_accuracy():
    problem = moving(False, {"end": {"final": "x >= 3"}}, "-u^4/4 - u^2/2")
    assert solved(problem) == ([pytest.approx(0.75**3 + 0.75, rel=1e-9)], [])
