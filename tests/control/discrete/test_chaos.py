"""Chaotic growth, against arithmetic with many more digits."""

import decimal
import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

import bioecon
from bioecon import Problem
from bioecon.control.discrete import evidence, solve

RICKER, LOGISTIC = "x*exp(3*(1 - x))", "3.9*x*(1 - x)"


def fishery(following, initial, least=0.01, **economics):
    return Problem(
        species={"x": {"initial": initial, "next": following, "price": 1}},
        fleets={"f": {"catchability": {"x": 1}, "min_effort": least, "max_effort": 0.01}},
        economics={"discount": 0.02, **economics},
    )


def exact_value(initial, horizon):
    with decimal.localcontext(prec=80):
        x, total = Decimal(str(initial)), Decimal(0)
        for k in range(horizon):
            total += x / 100 / Decimal("1.02") ** k
            left = x * Decimal("0.99")
            x = left * (3 * (1 - left)).exp()
    return float(total)


def stated_doubt(best):
    found = re.search(r"moves the present value by up to about (\S+),", " ".join(best.warnings))
    return float(found[1]) if found else 0.0


@pytest.mark.parametrize("initial", [0.71, 0.72])
def test_what_rounding_does_to_the_value_is_stated(initial):
    best = bioecon.optimize(fishery(RICKER, initial, horizon=150))
    assert best.verified, best.warnings
    assert 1e-7 < abs(best.present_value - exact_value(initial, 150)) < stated_doubt(best) < 2e-3
    assert np.isnan(best.at(0).shadow_price["x"])
    assert best.at(149).shadow_price["x"] == pytest.approx(0.01)


def test_a_short_horizon_leaves_no_doubt():
    best = bioecon.optimize(fishery(RICKER, 0.71, horizon=25), scope="local")
    assert (best.verified, stated_doubt(best)) == (True, 0)
    assert best.present_value == pytest.approx(exact_value(0.71, 25), rel=1e-10)


def test_vast_prices_are_held_to_their_last_digits():
    best = bioecon.optimize(fishery(RICKER, 0.71, horizon=150), scope="local")
    course = best._solution.course(best.problem)
    following = course.plan.prices.following.copy()
    assert abs(following[3, 0]) > 1e15
    following[3] *= 1 + 1e-13
    spoiled = replace(course, plan=replace(course.plan, prices=replace(course.plan.prices, following=following)))
    assert [evidence.principle_checks(each, 1e-8)[0].passed for each in (course, spoiled)] == [True, False]


def test_a_rival_that_leads_by_more_than_rounding_still_wins(monkeypatch):
    def richer(problem, clock, found=solve.rule_path):
        rule = found(problem, clock)
        return replace(rule, present_value=rule.present_value + 3e-3)

    monkeypatch.setattr(solve, "rule_path", richer)
    best = bioecon.optimize(fishery(RICKER, 0.71, horizon=150))
    assert [check.name for check in best.checks if not check.passed] == ["global_search"]


def test_a_chaotic_stock_that_is_not_fished_can_drive_one_that_is():
    problem = Problem(
        species={
            "x": {"initial": 0.5, "next": "(1.5 + 0.3*y)*x/(1 + x)", "price": 1},
            "y": {"initial": 0.7, "next": "y*exp(3*(1 - y))"},
        },
        fleets={"f": {"catchability": {"x": 1}}},
        economics={"discount": 0.15},
    )
    best = bioecon.optimize(problem, scope="local")
    assert best.verified, best.warnings
    path = best.at(np.arange(100))
    left = np.sqrt((1.5 + 0.3 * path.stock["y"]) / 1.15) - 1
    fished = path.catch["x"] > 1e-6
    # Where both this step and the next are fished, the escapement is Reed's.
    twice = np.append(fished[:-1] & fished[1:], False)
    assert twice.sum() > 10
    assert (path.stock["x"] - path.catch["x"])[twice] == pytest.approx(left[twice], abs=1e-6)
    assert stated_doubt(best) > 0


def test_a_little_effort_holds_chaos_on_its_best_fixed_point():
    best = bioecon.optimize(fishery(LOGISTIC, 0.7, least=0, horizon=150), scope="local")
    assert (best.verified, stated_doubt(best)) == (True, 0)
    x, effort = best.path.stock["x"], best.path.effort["f"][:-1]
    left = x[:-1] * (1 - effort)
    assert x[1:] == pytest.approx(3.9 * left * (1 - left), abs=1e-9)
    assert best.present_value == pytest.approx((effort * x[:-1]) @ 1.02 ** -np.arange(150.0), rel=1e-10)
    assert x[20:120] == pytest.approx((1 - 1 / (3.9 * 0.99)) / 0.99, abs=1e-3)
    assert re.search(r"countless local optima.*moves what it earns", " ".join(best.warnings))


def test_chaos_with_no_horizon_has_one_set_of_prices():
    best = bioecon.optimize(fishery(RICKER, 0.7, least=0, discount=0.08), scope="local")
    assert best.verified, best.warnings
    path = best.at(np.arange(100))
    left, price = path.stock["x"] - path.catch["x"], path.shadow_price["x"]
    effort, slope = path.effort["f"], (1 - 3 * left) * np.exp(3 * (1 - left))
    assert price[:-1] == pytest.approx(effort[:-1] + ((1 - effort) * slope)[:-1] * price[1:] / 1.08, abs=1e-4)
