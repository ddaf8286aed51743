"""Rules under a `total` constraint, tracked or priced, against closed forms."""

import functools
import math
import pickle
import re

import numpy as np
import pytest
from scipy.integrate import quad

import bioecon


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


def test_a_total_that_no_price_leads_to_is_tracked():
    found = solved(convex("ab"))
    assert found.present_value == pytest.approx(0.25, rel=2e-3)
    assert pickle.loads(pickle.dumps(found)).at(half=0.2).effort["u"] == pytest.approx(0.3, abs=2e-3)
    with pytest.raises(bioecon.InputError, match=r"constraints.half: .* too many stocks and states to track it"):
        bioecon.feedback(convex("abc"))


def test_naming_a_total_tracks_it():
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
    compared = bioecon.compare(problem, policies=["feedback"], draws=200)
    found, outcome = compared.feedback, next(each for each in compared.policies if each.name == "feedback")
    assert found.verified
    assert found.present_value == pytest.approx(value, rel=5e-4)
    assert found.at(t=2.3, days=np.array([0.1, 0.6, 1])).effort["u"].tolist() == [1, 0, 0]
    assert outcome.present_value == pytest.approx(value, rel=0.01)
    assert not outcome.broken_constraints
    assert outcome.risk.constraint_chance == 0
