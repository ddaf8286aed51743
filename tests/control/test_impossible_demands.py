"""What is said of demands that cannot be met, that limit nothing, or that hide a better schedule."""

import math
import re

import pytest
from scipy.optimize import brentq

import bioecon


def fishery(constraint=None, *, discrete=False, price=2, **economics):
    growth = "0.4*x*(1 - x/1000)"
    motion = {"next": f"x + {growth}"} if discrete else {"growth": growth}
    return bioecon.Problem(
        species={"x": {"initial": 900, "price": price, **motion}},
        fleets={"f": {"catchability": {"x": 0.005}, "cost": 2, "max_effort": 120}},
        economics={"discount": 0.2, **economics},
        constraints={"rule": constraint} if constraint else {},
    )


@pytest.mark.parametrize("discrete", [False, True])
def test_no_catch_above_the_greatest_yield_is_offered_for_ever(discrete):
    with pytest.raises(bioecon.InputError, match=r"nearest level that can( be met)? is (100|99\.9\d*)\."):
        bioecon.optimize(fishery({"always": "catch.x >= 130"}, discrete=discrete), scope="local")


def test_the_shortest_horizon_is_found_though_a_longer_one_fails():
    problem = bioecon.Problem(
        states={"x": {"initial": 0, "rate": "u + cos(t)"}},
        controls={"u": {"min": -0.1, "max": 0.1}},
        economics={"discount": 0, "horizon": 1, "benefit": "-u^2"},
        constraints={"reach": {"final": "x >= 1.1"}},
    )
    with pytest.raises(bioecon.InputError, match="shortest horizon") as error:
        bioecon.optimize(problem, scope="local")
    stated = float(re.findall(r"\d+\.\d+", str(error.value))[-1])
    assert stated == pytest.approx(brentq(lambda t: math.sin(t) + 0.1 * t - 1.1, 1, 1.6), rel=1e-3)


@pytest.mark.parametrize(
    ("constraint", "discrete"),
    [
        ({"always": "x >= 5000", "from": 2.2, "until": 2.8}, True),
        ({"always": "catch.x >= 5000", "from": 8}, True),
        ({"always": "catch.x >= 5000", "from": 8}, False),
        ({"always": "catch.x >= 5000", "from": 3, "until": 3}, False),
    ],
)
def test_a_constraint_whose_dates_hold_nothing_is_refused(constraint, discrete):
    with pytest.raises(bioecon.InputError, match=r"constraints\.rule: from .* there is no"):
        bioecon.optimize(fishery(constraint, discrete=discrete, horizon=8))


def test_a_period_that_fails_only_later_is_refused():
    with pytest.raises(bioecon.InputError, match="do not repeat after 1"):
        fishery(price="2 + sin(2*pi*t) - max(0, min(1, t - 40))", period=1)
    assert fishery(price="2 + sin(t)", period=6.283185).to_dict()["economics"]["period"] == 6.283185


def test_a_least_effort_that_exhausts_the_stock_is_named():
    fleet = {"harvest": {"x": "effort"}, "min_effort": 150, "max_effort": 160}
    problem = bioecon.Problem.from_dict(fishery(horizon=40).to_dict() | {"fleets": {"f": fleet}})
    with pytest.raises(bioecon.SolverError, match=r"fleets\.f\.min_effort"):
        bioecon.optimize(problem, scope="local")


def test_a_saddle_that_meets_an_equality_is_not_verified():
    problem = bioecon.Problem(
        states={"x": {"initial": 0, "next": "x + u"}},
        controls={"u": {}},
        economics={"discount": 0, "horizon": 6, "benefit": "1 + x^2 - u^2"},
        constraints={"back": {"final": "x == 0"}},
    )
    assert not bioecon.optimize(problem, scope="local").verified


@pytest.mark.parametrize(("since", "until", "closed"), [(2, 4, [2, 3]), (2.7, 3.2, [2, 3])])
def test_a_closed_season_binds_the_decisions_that_stand_in_it(since, until, closed):
    problem = bioecon.Problem(
        species={"x": {"initial": 1, "growth": "0*x"}},
        controls={"u": {"min": 0, "max": 1}},
        economics={"discount": 0, "horizon": 6, "benefit": "u*x", "decisions_every": 1},
        constraints={"closed": {"always": "u <= 0", "from": since, "until": until}},
    )
    answers = [bioecon.optimize(problem), bioecon.feedback(problem)]
    for found in [*answers, bioecon.feedback(problem.vary({"species.x.noise": 0.1}))]:
        assert found.verified, found.warnings
        assert found.present_value == pytest.approx(6 - len(closed), rel=1e-5)


def test_a_moratorium_on_catch_is_one_on_effort():
    by_catch, by_effort = (
        bioecon.optimize(fishery({"always": f"{limited} <= 0", "from": 2, "until": 4}, horizon=8), scope="local")
        for limited in ("catch.x", "effort.f")
    )
    assert by_catch.verified, by_catch.warnings
    assert by_catch.present_value == pytest.approx(by_effort.present_value, rel=1e-6)
