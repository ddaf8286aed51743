"""Constraints that fall due at a later date, against closed forms."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr

import bioecon
from bioecon.bellman import System, refine
from bioecon.bellman.pricing import Pricing
from bioecon.core.clock import Clock


def solved(problem, **options):
    found = bioecon.feedback(problem, **options)
    assert found.verified, found.warnings
    return found


@functools.cache
def end_stock():
    return bioecon.Problem(
        species={"x": {"initial": 250, "growth": "0.02*x*(1 - x/1000)", "price": 1}},
        fleets={"f": {"harvest": {"x": "effort"}, "max_effort": 10}},
        economics={"discount": 0, "horizon": 200},
        constraints={"leave": {"final": "x >= 750"}},
    )


def test_a_final_stock_is_rebuilt_at_the_last_moment():
    # Growing from 250 to 500, or from 500 to 750, takes the same time. In between, the catch is 5.
    closed = math.log(3) / 0.02
    found = solved(end_stock())
    assert found.present_value == pytest.approx(5 * (200 - 2 * closed), rel=1e-5)
    assert found.at(x=500, t=200 - closed - 5).effort["f"] == pytest.approx(5, abs=0.3)
    assert found.at(x=500, t=200 - closed + 1).effort["f"] == 0
    assert found.at(x=900, t=195).effort["f"] == 10


def test_says_where_a_target_is_out_of_reach():
    assert any("no longer be met" in each for each in solved(end_stock(), at={"x": 500, "t": 160}).warnings)


def test_an_equality_is_met_from_both_sides():
    problem = bioecon.Problem(
        states={"z": {"initial": 0, "rate": "u"}},
        controls={"u": {"min": -1, "max": 2}},
        economics={"discount": 0, "horizon": 2, "benefit": "-u^2/2"},
        constraints={"arrive": {"final": "z == 1"}},
    )
    found = solved(problem)
    assert found.present_value == pytest.approx(-1 / 4, rel=1e-4)
    assert found.at(z=[0, 1.5], t=1).effort["u"] == pytest.approx([1, -0.5], abs=0.01)


def stocking(demand, noise=0.2):
    """The mean stock rises by what is added, so the cheapest plan adds evenly."""
    return bioecon.Problem(
        species={"x": {"initial": 1, "growth": "u", "noise": noise}},
        controls={"u": {"min": 0, "max": 1}},
        economics={"discount": 0, "horizon": 4, "benefit": "-u^2/2"},
        constraints={"goal": demand},
    )


@pytest.mark.parametrize(("demand", "added"), [("x >= 3", 2), ("x == 2", 1)])
def test_under_noise_a_final_stock_is_met_on_average(demand, added):
    found = solved(stocking({"final": demand}))
    assert found.present_value == pytest.approx(-(added**2) / 8, rel=1e-5)
    (goal,) = found.on_average
    assert goal.shadow_cost == pytest.approx(added / 4, rel=5e-3)
    assert found.at(x=2, t=3).value == pytest.approx(-(added**2) / 32, rel=0.02)
    assert found.long_run["x"].mean == pytest.approx(1 + added, rel=0.03)
    assert (goal.chance is None) == ("==" in demand)
    assert any("only on average" in each for each in found.warnings)


def test_a_target_that_is_met_anyway_costs_nothing():
    (goal,) = solved(stocking({"final": "x >= 0.8"})).on_average
    spread = 0.2 * math.sqrt(4)
    assert goal.shadow_cost == 0
    assert goal.chance == pytest.approx(ndtr((math.log(0.8) + spread**2 / 2) / spread), abs=0.05)


@pytest.mark.parametrize(("level", "miss"), [(6, r"(1|0\.99)"), (5.02, r"0\.0(2|19)")])
def test_a_target_beyond_any_rule_is_named(level, miss):
    with pytest.raises(bioecon.InputError, match=f"constraints.goal: .* even on average. The nearest misses by {miss}"):
        bioecon.feedback(stocking({"final": f"x >= {level}"}))


def test_a_target_that_no_price_leads_to_is_refused():
    problem = bioecon.Problem(
        species={"x": {"initial": 100, "next": "1.02*x", "price": 1, "noise": 0.1}},
        fleets={"f": {"catchability": {"x": 1}, "max_effort": 1}},
        economics={"discount": 0.05, "horizon": 1},
        constraints={"goal": {"final": "x >= 50"}},
    )
    with pytest.raises(bioecon.InputError, match="jump from falling short to overshooting"):
        bioecon.feedback(problem)


def test_a_wrong_price_fails_the_check(monkeypatch):
    def too_cheap(pricing, solve, _):
        pricing.prices = np.array([0.4 * 3])
        return replace(solve(pricing.prices), mean_slack=np.zeros(1))

    monkeypatch.setattr(Pricing, "settle", too_cheap)
    found = bioecon.feedback(stocking({"final": "x >= 3"}))
    assert [check.name for check in found.checks if not check.passed] == ["on_average"]


def test_two_noisy_seasons_by_quadrature():
    """Each season leaves an escapement. The second's meets the target on average, and the first's is then the best."""
    sigma, factor = 0.3, 1 / 1.05
    normal = np.linspace(-8, 8, 4001)
    shocks, chances = np.exp(sigma * normal - sigma**2 / 2), np.exp(-(normal**2) / 2)

    def grown(left):
        return 2 * left / (1 + left)

    def value(first):
        stocks = grown(first) * shocks
        second = brentq(lambda s: np.average(grown(np.minimum(stocks, s)), weights=chances) - 0.7, 0, 20)
        return 1 - first + factor * np.average(np.maximum(stocks - second, 0), weights=chances)

    problem = bioecon.Problem(
        species={"x": {"initial": 1, "next": "2*x/(1 + x)", "price": 1, "noise": sigma}},
        fleets={"f": {"catchability": {"x": 1}, "max_effort": 1}},
        economics={"discount": 0.05, "horizon": 2},
        constraints={"goal": {"final": "x >= 0.7"}},
    )
    best = minimize_scalar(lambda first: -value(first), bounds=(0.42, 1))
    assert solved(problem).present_value == pytest.approx(-best.fun, rel=1e-5)


def one_decision(level):
    return bioecon.Problem(
        species={"x": {"initial": 1, "growth": "0.5*x", "price": 1}},
        fleets={"f": {"harvest": {"x": "effort"}, "max_effort": 1}},
        economics={"discount": 1, "horizon": 1, "decisions_every": 1},
        constraints={"goal": {"always": f"x >= {level}", "from": 0.45}},
    )


def test_a_date_between_two_decisions_is_kept():
    growth = math.exp(0.5 * 0.45)
    assert solved(one_decision(1.1)).effort["f"] == pytest.approx(0.5 * (growth - 1.1) / (growth - 1), rel=2e-3)


def test_a_narrow_miss_between_two_decisions_is_seen():
    found = bioecon.feedback(one_decision(1.001 * math.exp(0.5 * 0.45)))
    assert not found.verified
    assert found.checks[0].residual == pytest.approx(1e-3, rel=0.01)


def test_a_state_that_must_be_overdrawn_is_not_verified():
    problem = bioecon.Problem(
        states={"R": {"initial": 10, "rate": "-q"}},
        controls={"q": {"min": 1.05, "max": 500}},
        economics={"discount": 0.05, "horizon": 10, "benefit": "2*sqrt(q)"},
        constraints={"left": {"always": "R >= 0"}},
    )
    found = bioecon.feedback(problem)
    assert not found.verified
    assert "constraints.left" in found.warnings[0]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_grids_that_agree_are_refined_while_a_better_schedule_is_known():
    system = System(end_stock(), feedback=True)
    usual = refine(system, Clock(), system.initial[None])
    asked = iter([2 * usual.value, None])
    further = refine(system, Clock(), system.initial[None], known=lambda: next(asked))
    assert further.rule.solution.grid.size == 2 * usual.rule.solution.grid.size - 1


def test_a_limit_that_must_break_after_discounting_has_hidden_it_is_not_verified():
    problem = bioecon.Problem(
        states={"R": {"initial": 1000, "next": "R - q"}},
        controls={"q": {"min": 1, "max": 2}},
        economics={"discount": 0.1, "benefit": "2 - q"},
        constraints={"left": {"always": "R >= 0"}},
    )
    found = bioecon.feedback(problem)
    assert [check.name for check in found.checks if not check.passed] == ["solution_exists"]
    assert "constraints.left can be kept for ever" in found.warnings[0]
