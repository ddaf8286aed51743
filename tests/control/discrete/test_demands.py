"""Constraints and their costs, held controls, checks that fail, and the analyses built on a discrete optimum."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bioecon
from bioecon import Problem
from bioecon.control.discrete import answer, evidence
from bioecon.control.discrete.replay import replay


def fishery(horizon=10, initial=0.2, **constraints):
    return Problem(
        parameters={"level": 0},
        species={"x": {"initial": initial, "next": "2*x/(1 + x)", "price": "2 - catch"}},
        fleets={"f": {"catchability": {"x": 1}, "cost": 0.1}},
        economics={"discount": 0.3, **({"horizon": horizon} if horizon else {})},
        constraints=constraints,
    )


def solved(problem):
    best = bioecon.optimize(problem, scope="local")
    assert best.verified, best.warnings
    return best


@pytest.mark.parametrize(
    ("horizon", "rule", "level", "tighter"),
    [
        (10, {"final": "x >= level"}, 0.8, 1),
        (10, {"total": "catch.x <= level"}, 0.9, -1),
        (10, {"total": "effort.f == level"}, 1.5, 1),
        (10, {"always": "x >= level", "from": 4, "until": 7}, 0.7, 1),
        (None, {"always": "catch.x <= level"}, 0.1, -1),
    ],
)
def test_a_shadow_cost_is_the_slope_of_the_value(horizon, rule, level, tighter):
    below, best, above = (solved(fishery(horizon, rule=rule).vary(level=level + d)) for d in (-1e-4, 0, 1e-4))
    (cost,) = best.constraints
    assert cost.binding
    assert cost.shadow_cost == pytest.approx(tighter * (below.present_value - above.present_value) / 2e-4, rel=1e-4)


def refusal(problem):
    with pytest.raises(bioecon.InputError) as error:
        bioecon.optimize(problem, scope="local")
    return str(error.value)


def test_what_cannot_be_met_is_named_with_what_can():
    # Unfished, the stock after k steps is 1/(1 + 4/2^k): 2/3 after three, and past 0.9 after six.
    text = refusal(fishery(rebuilt={"always": "x >= 0.9", "from": 3}))
    assert re.search(r"constraints\.rebuilt.* date .* is 6\..* level .* is 0\.66666\.", text)
    text = refusal(fishery(3, left={"final": "x >= 0.9"}))
    assert re.search(r"constraints\.left.* horizon .* is 6\..* level .* is 0\.66666\.", text)
    assert re.search(r"constraints\.safe.* date .* is 2\.", refusal(fishery(safe={"always": "x >= 0.45"})))
    assert re.search(
        r"species\.x\.minimum.* is 1\.0001\.|species\.x\.minimum.* is 1\.",
        refusal(fishery(None, 2).vary({"species.x.minimum": 1.5})),
    )
    assert "starts at 0.2" in refusal(fishery().vary({"species.x.minimum": 0.45}))
    text = refusal(fishery(left={"final": "x >= 0.9"}, supply={"total": "catch.x >= 1.3"}))
    assert "together with" in text


def test_each_check_fails_when_the_answer_is_spoiled():
    best = solved(fishery())
    course = best._solution.course(best.problem)
    plan = course.plan

    def failed(spoiled):
        again = replace(course, plan=spoiled)
        checks = evidence.replay_checks(again, replay(again, spoiled.u, 1e-11), 1e-8)
        return {check.name for check in checks + evidence.principle_checks(again, 1e-8) if not check.passed}

    assert failed(plan) == set()
    assert failed(replace(plan, u=0.99 * plan.u)) >= {"present_value", "stock_path", "maximum_condition"}
    dearer = replace(plan.prices, following=1.01 * plan.prices.following)
    assert failed(replace(plan, prices=dearer)) == {"costate_equation", "maximum_condition"}


def test_running_out_of_time_is_never_verified():
    with pytest.raises(bioecon.SolverError, match="time limit"):
        bioecon.optimize(fishery(), time_limit=1e-9, scope="local")


def test_horizons_that_cannot_be_planned_are_refused():
    assert "whole number" in refusal(fishery(2.5))
    assert "20,000" in refusal(fishery(None).vary(discount=1e-5))


def yearly(**economics):
    return Problem(
        species={"cod": {"initial": 300, "growth": "0.4 * cod * (1 - cod/1000)", "price": 2}},
        fleets={"boats": {"catchability": {"cod": 0.005}, "cost": 2, "max_effort": 120}},
        economics={"discount": 0.05, "decisions_every": 1, **economics},
    )


def test_yearly_decisions_cost_a_little():
    best = solved(yearly(horizon=20))
    free = bioecon.optimize(best.problem.vary({"economics.decisions_every": None}), scope="local")
    assert best.present_value == pytest.approx(1363.51068, rel=1e-8)
    assert best.holding_cost.cost == pytest.approx(free.present_value - best.present_value)
    assert "costs" in repr(best)
    within = best.at([3, 3.4, 3.999])
    assert np.ptp(within.effort["boats"]) == 0
    net = 0.4 - 0.005 * within.effort["boats"][0]
    start = within.stock["cod"][0]
    assert within.stock["cod"][1] == pytest.approx(net / (4e-4 + (net / start - 4e-4) * np.exp(-0.4 * net)))


def test_held_effort_comes_to_rest_at_the_continuous_golden_rule():
    best = solved(yearly(discount=0.2, decisions_every=2))
    assert best.steady_state.stock["cod"] == pytest.approx(250 * (0.7 + np.sqrt(0.49 + 0.8)))


def test_a_floor_holds_between_decisions(monkeypatch):
    monkeypatch.setattr(answer, "_CONTINUOUS_SECONDS", 0)
    problem = Problem(
        species={
            "prey": {"initial": 1, "growth": "prey*(1 - prey - shark)", "price": 1, "minimum": 0.45},
            "shark": {"initial": 0.9, "growth": "shark*(prey - 1.2)"},
        },
        fleets={"f": {"catchability": {"prey": 1}, "max_effort": 2}},
        economics={"discount": 0.3, "horizon": 7, "decisions_every": 3},
    )
    best = solved(problem)
    effort = best.at(0).effort["f"]
    again = solve_ivp(
        lambda _, x: [x[0] * (1 - x[0] - x[1] - effort), x[1] * (x[0] - 1.2)],
        (0, 3),
        [1, 0.9],
        t_eval=np.linspace(0, 3, 3001),
        rtol=1e-11,
        atol=1e-12,
    )
    assert again.y[0].min() == pytest.approx(0.45, abs=1e-6)
    assert again.y[0, -1] > 0.451


@pytest.mark.parametrize(
    "problem", [fishery(None), fishery(), yearly(discount=0.3, horizon=5.5)], ids=["endless", "finite", "held"]
)
def test_elasticities_agree_with_solving_again(problem):
    found = bioecon.elasticities(problem)
    for key in (f"fleets.{problem.fleets[0]}.cost", "economics.discount"):
        below, above = (solved(problem.vary({key: problem[key] * factor})) for factor in (0.999, 1.001))
        assert found[key].present_value == pytest.approx(
            (above.present_value - below.present_value) / 0.002 / found.present_value, rel=1e-4
        )
        (low,), (high,) = (best.steady_state.effort.values() for best in (below, above))
        assert list(found[key].effort.values()) == pytest.approx([np.log(high / low) / 0.002], rel=1e-4)


def test_a_sweep_follows_the_golden_rule():
    rates = np.array([0.2, 0.4])
    frame = bioecon.sweep(bioecon.load("escapement"), {"discount": rates}, workers=1).to_frame()
    left = (np.sqrt(1.6 / (1 + rates)) - 1) / 0.0006
    assert frame["stock.salmon"].to_numpy() == pytest.approx(1.6 * left / (1 + 0.0006 * left))
