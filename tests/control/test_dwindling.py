"""Cakes that are eaten for ever, against their closed forms."""

import pickle

import numpy as np
import pytest

import bioecon
from bioecon.control.canonical import Canonical
from bioecon.control.evidence.holding import holding_checks
from bioecon.control.evidence.residuals import Residuals
from bioecon.ecology.coordinates import ABSENT


def cake(form, eta, discount=0.1, size=50, interest=0, **economics):
    utility = "log({0})" if eta == 1 else f"{{0}}^{1 - eta}/{1 - eta}"
    if form == "state":
        return bioecon.Problem(
            states={"W": {"initial": size, "rate": f"{interest}*W - c"}},
            controls={"c": {"min": 0}},
            constraints={"left": {"always": "W >= 0"}},
            economics={"discount": discount, "benefit": utility.format("c"), **economics},
        )
    return bioecon.Problem(
        species={"W": {"initial": size, "growth": f"{interest}*W", "utility": utility.format("catch")}},
        fleets={"c": {"harvest": {"W": "effort"}} if form == "harvest" else {"catchability": {"W": 1}}},
        economics={"discount": discount, **economics},
    )


def closed_form(eta, discount=0.1, size=50, interest=0):
    """The share that is eaten, and the present value."""
    share = (discount - interest * (1 - eta)) / eta
    if eta == 1:
        return share, np.log(share * size) / discount + (interest - discount) / discount**2
    return share, share**-eta * size ** (1 - eta) / (1 - eta)


@pytest.mark.parametrize(
    ("form", "numbers"),
    [
        ("harvest", (2, 0.1, 50, 0)),
        ("state", (0.5, 0.002, 1e-4, 0.001)),
        ("state", (1, 0.1, 1e4, -0.03)),
        ("share", (0.05, 0.1, 50, 0)),
    ],
)
def test_a_fixed_share_is_eaten_for_ever(form, numbers):
    best, (share, value) = bioecon.optimize(cake(form, *numbers), scope="local"), closed_form(*numbers)
    assert (best.verified, best.present_value) == (True, pytest.approx(value, rel=1e-8))
    later = best.at(2 / share)
    eaten = later.effort["c"] if form == "state" else later.catch["W"]
    assert eaten / later.stock["W"] == pytest.approx(share, rel=1e-5)
    assert best.warnings == ("W is drawn down for ever, and never quite runs out.",)


def test_a_state_stays_a_state_and_its_constraint_costs_the_first_bite():
    best = pickle.loads(pickle.dumps(bioecon.optimize(cake("state", 2), scope="local")))
    assert (best.verified, best.present_value) == (True, pytest.approx(-8, rel=1e-8))
    assert (best.path.catch, best.plan[0].catch) == ({}, {})
    assert (best.constraints[0].name, best.constraints[0].shadow_cost) == ("left", pytest.approx(1 / 2.5**2, rel=1e-6))


def test_a_plan_that_throws_the_last_of_the_cake_away_fails_a_check():
    endless = cake("share", 0.5)
    # The best plan for a horizon meets Pontryagin's conditions, and loses about exp(-2δT)/2 of an endless one.
    short = bioecon.optimize(endless.vary({"horizon": 30, "fleets.c.max_effort": 1000}), scope="local", tolerance=1e-4)
    path, canonical = short._solution.path, Canonical(short.problem).ending_at(np.inf)
    empty = path.held(np.array([0.0, 1.0]))
    empty.y[:, 0] = ABSENT, 0
    (held,) = holding_checks(Residuals(canonical, path.then(empty)), 1e-6)
    assert not held.passed
    assert 0.5 < held.residual / (np.exp(-6) / 2) < 1


def test_a_constant_share_is_not_taken_for_a_catch_of_zero():
    problem = cake("share", 2).vary({"fleets.c.effort": 0.05})
    found = bioecon.compare(problem, policies=["current", "no-harvest"])
    assert [policy.present_value for policy in found.policies] == pytest.approx([-8, -8, -np.inf])


def test_ramseys_capital_is_no_cake():
    # With one power in output and utility, a fixed share of capital is consumed, and its root obeys a linear equation.
    problem = cake("state", 0.5, discount=0.04, size=4).vary({"states.W.rate": "sqrt(W) - 0.05*W - c"})
    best, share = bioecon.optimize(problem, scope="local"), 0.09 / 0.5 - 0.05
    root = 1 / (0.05 + share)
    value = 2 * np.sqrt(share) * (root / 0.04 + (2 - root) / (0.04 + 0.5 / root))
    assert (best.verified, best.present_value) == (True, pytest.approx(value, rel=1e-8))
    assert best.steady_state.stock["W"] == pytest.approx(root**2)


def test_a_utility_so_steep_that_it_overflows_at_no_catch():
    """The stock starts at the golden rule, 5, where it yields 0.375."""
    problem = bioecon.Problem(
        species={"x": {"initial": 5, "growth": "0.1*x*(1 - x/20)", "utility": "-catch^(-4)/4"}},
        fleets={"f": {"harvest": {"x": "effort"}}},
        economics={"discount": 0.05},
    )
    best = bioecon.optimize(problem, scope="local")
    assert best.verified
    assert best.present_value == pytest.approx(-(0.375**-4) / 4 / 0.05, rel=1e-7)
