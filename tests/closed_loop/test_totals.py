"""Rules under a `total` constraint, tracked or priced, against closed forms."""

import functools
import math
import pickle
import re

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import bioecon
from bioecon.bellman import levels
from bioecon.bellman.pricing import Pricing


def solved(problem, **options):
    found = bioecon.feedback(problem, **options)
    assert found.verified, found.warnings
    return found


def pushing(total, discount=0.0):
    """A push u at time t moves the position y at time 2 by u (2 - t)."""
    return bioecon.Problem(
        states={"x": {"initial": 0, "rate": "u"}, "y": {"initial": 0, "rate": "x"}},
        controls={"u": {"min": -2, "max": 3}},
        economics={"discount": discount, "horizon": 2, "benefit": "-u^2/2", "terminal": "y"},
        constraints={"fuel": {"total": total}},
    )


@functools.cache
def priced_push():
    return solved(pushing("u == 1", discount=0.2))


def test_a_total_beside_two_states_is_met_at_its_price():
    def reward(t):
        return math.exp(-0.2 * 2) * (2 - t)

    price = (quad(lambda t: math.exp(0.2 * t) * reward(t), 0, 2)[0] - 1) / quad(lambda t: math.exp(0.2 * t), 0, 2)[0]

    def push(t):
        return math.exp(0.2 * t) * (reward(t) - price)

    value = quad(lambda t: reward(t) * push(t) - math.exp(-0.2 * t) * push(t) ** 2 / 2, 0, 2)[0]
    found = priced_push()
    assert found.present_value == pytest.approx(value, rel=2e-4)
    assert found.at(t=1).effort["u"] == pytest.approx(push(1), abs=0.03)
    assert found.long_run["x"].mean == pytest.approx(1, rel=2e-3)
    stated = re.match(r"constraints.fuel: the rule does not watch .* present value of (\S+) on", found.warnings[0])
    assert float(stated[1]) == pytest.approx(price, rel=0.01)


def test_a_priced_rule_does_not_pretend_to_know_what_is_used():
    with pytest.raises(bioecon.InputError, match="at fuel: this rule charges a fixed price"):
        pickle.loads(pickle.dumps(priced_push())).at(fuel=0.5)


def test_a_total_beyond_any_rule_is_named():
    with pytest.raises(bioecon.InputError, match=r"constraints.fuel: no rule .* The nearest misses by 1\."):
        bioecon.feedback(pushing("u >= 7"))


def convex(states):
    """Every price makes u 0 or 1, so none leads to a total of 0.5."""
    return bioecon.Problem(
        states={name: {"initial": 1, "next": name} for name in states},
        controls={"u": {"min": 0, "max": 1}},
        economics={"discount": 0, "horizon": 1, "benefit": "u^2"},
        constraints={"half": {"total": "u == 0.5"}},
    )


@pytest.fixture
def coarse(monkeypatch):
    """For problems whose stocks do nothing."""
    monkeypatch.setattr(levels, "_CERTAIN_LAYERS", dict.fromkeys((2, 3), (6, 8, 12, 16)))


def test_a_total_that_no_price_leads_to_is_tracked(coarse):
    found = solved(convex("ab"))
    assert found.present_value == pytest.approx(0.25, rel=2e-3)
    assert pickle.loads(pickle.dumps(found)).at(half=0.2).effort["u"] == pytest.approx(0.3, abs=2e-3)
    with pytest.raises(bioecon.InputError, match=r"constraints.half: .* too many stocks and states to track it"):
        bioecon.feedback(convex("abc"))


def test_naming_a_total_tracks_it(coarse):
    problem = convex("ab").vary({"economics.benefit": "-u^2"})
    assert solved(problem, at={"half": 0.4}).effort["u"] == pytest.approx(0.1, abs=2e-3)


@pytest.mark.parametrize("floor", [0, 0.01])
def test_under_noise_an_equality_is_met_on_average(floor):
    problem = bioecon.Problem(
        species={"x": {"initial": 1, "growth": "u", "noise": 0.2, "minimum": floor}},
        controls={"u": {"min": 0, "max": 1}},
        economics={"discount": 0.1, "horizon": 4, "benefit": "-u^2/2"},
        constraints={"stocked": {"total": "u == 2"}},
    )
    # The cheapest plan rises at the rate of discount.
    first = 2 * 0.1 / math.expm1(0.1 * 4)
    found = solved(problem)
    assert found.present_value == pytest.approx(-first, rel=1e-4)
    assert found.effort["u"] == pytest.approx(first, rel=0.01)
    assert found.on_average[0].shadow_cost == pytest.approx(first, rel=5e-3)


def test_a_noisy_budget_is_spent_at_the_last_moment_and_compare_follows_it():
    problem = bioecon.Problem(
        species={"x": {"initial": 1, "growth": "0.3*x", "noise": 0.1}},
        controls={"u": {"min": 0, "max": 1}},
        economics={"discount": 0.1, "horizon": 3, "benefit": "u*x"},
        constraints={"days": {"total": "u <= 1"}},
    )
    value = (math.exp(0.2 * 3) - math.exp(0.2 * 2)) / 0.2
    compared = bioecon.compare(problem, policies=["feedback"], draws=40)
    found, outcome = compared.feedback, next(each for each in compared.policies if each.name == "feedback")
    assert found.verified
    assert found.present_value == pytest.approx(value, rel=5e-4)
    assert found.at(t=2.3, days=np.array([0.1, 0.6, 1])).effort["u"].tolist() == [1, 0, 0]
    assert outcome.present_value == pytest.approx(value, rel=0.01)
    assert not outcome.broken_constraints
    assert outcome.risk.constraint_chance == 0


def spending(total, **economics):
    """The stock is a martingale that only scales the benefit, so without `x` in the total the noise changes nothing."""
    motion = {"next": "x"} if "discount_factor" in economics else {"growth": "0*x"}
    return bioecon.Problem(
        species={"x": {"initial": 1, "noise": 0.3, **motion}},
        controls={"u": {"min": 0, "max": 3}},
        economics={"benefit": "x*(u - u^2/2)", **economics},
        constraints={"limit": {"total": total}},
    )


def best_spending(weights, uses, limit):
    """The most that Σ weights (u - u²/2) can be while Σ uses u is the limit."""

    def spent(price):
        return np.clip(1 - price * uses / weights, 0, 3)

    u = spent(brentq(lambda price: uses @ spent(price) - limit, 0, 10))
    return weights @ (u - u**2 / 2)


def test_a_total_that_may_fall_later_is_no_budget():
    problem = spending("u*(1 - t/5) <= 0.5", discount_factor=0.9, horizon=10).vary({"economics.benefit": "u - u^2/2"})
    steps = np.arange(10)
    assert solved(problem).present_value == pytest.approx(best_spending(0.9**steps, 1 - steps / 5, 0.5), rel=1e-4)


def test_a_price_is_found_however_remote_the_horizon():
    problem = spending("u == 2", discount_factor=0.1, horizon=7).vary({"economics.benefit": "u - u^2/2"})
    assert solved(problem).present_value == pytest.approx(best_spending(0.1 ** np.arange(7), np.ones(7), 2), rel=1e-4)


@pytest.mark.parametrize("total", ["u <= 4", "u*x == 4"])
def test_decisions_that_stand_meet_a_total_under_noise(total):
    found = solved(spending(total, discount=0.1, horizon=10, decisions_every=5))
    weights = -np.diff(np.exp(-0.1 * np.array([0, 5, 10]))) / 0.1
    assert found.present_value == pytest.approx(best_spending(weights, np.full(2, 5), 4), rel=1e-4)
    assert not found.breaches


def test_a_rule_that_overshoots_by_a_little_is_not_passed_off_as_the_best(monkeypatch):
    """The best rule fishes in part at one step, which no price gives. The nearest overshoots by 1%, and loses 9%."""
    problem = bioecon.Problem(
        species={"x": {"initial": 100, "next": "1.05*x", "noise": 0.3, "price": 1}},
        fleets={"f": {"catchability": {"x": 1}, "max_effort": 0.1}},
        economics={"discount": 0.1, "horizon": 10},
        constraints={"kept": {"total": "x >= 1200"}},
    )
    monkeypatch.setattr(levels, "_NOISY_STEPS", {1: (16, 24, 36, 54)})
    with pytest.raises(bioecon.InputError, match="jump from falling short to overshooting"):
        bioecon.feedback(problem)
    monkeypatch.setattr(Pricing, "require_met", lambda *_: None)
    assert "nothing_to_spare" in {check.name for check in bioecon.feedback(problem).checks if not check.passed}
