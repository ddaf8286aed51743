"""Open access with states, controls, harvest functions, utility and least efforts, and in discrete time."""

import numpy as np
import pytest
from models import one_stock, vector

import bioecon
from bioecon import Problem


def lasting(problem):
    return [point for point in bioecon.bionomic(problem).equilibria if not point.invaders]


def extended(problem, **tables):
    return Problem.from_dict({**problem.to_dict(), **tables})


def test_min_effort_binds_when_open_access_would_fish_less():
    assert lasting(one_stock().vary({"fleets.f.min_effort": 10}))[0].effort == {"f": pytest.approx(40)}
    (point,) = lasting(one_stock().vary({"fleets.f.min_effort": 45}))
    assert (point.stock["x"], point.effort["f"]) == (pytest.approx(10), 45)
    assert "min_effort" in point.reasons["f"]


def test_the_slope_of_utility_is_the_price():
    # 16/catch × 0.01 x = 0.4 gives an effort of 40.
    (point,) = lasting(one_stock(price=0, species={"utility": "16*log(catch)"}))
    assert (point.stock["x"], point.effort["f"]) == pytest.approx((20, 40))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
def test_a_control_keeps_its_value_and_a_state_may_be_negative(unit):
    problem = Problem(
        species={"x": {"initial": 30, "growth": f"0.5*x*(1 - x/100) - 0.01*x*z/{unit}", "price": 2}},
        fleets={"f": {"catchability": {"x": 0.01}, "cost": "0.4 + tax"}},
        states={"z": {"initial": 0, "rate": f"{unit}*(0.1*effort.f - 8) - z"}},
        controls={"tax": {"value": 0.2}},
    )
    (point,) = lasting(problem)
    effort = (0.35 + 0.08) / 0.011
    assert vector(point.stock) == pytest.approx([30, (0.1 * effort - 8) * unit])
    assert point.effort == {"f": pytest.approx(effort), "tax": 0.2}
    assert "controls.tax" in repr(bioecon.bionomic(problem))


def catching(price, cost, growth="0.5*x*(1 - x/100)"):
    return Problem(
        species={"x": {"initial": 60, "growth": growth, "price": price}},
        fleets={"f": {"harvest": {"x": "effort"}, "cost": cost}},
    )


def test_a_catch_that_pays_to_the_last_fish_empties_the_stock():
    (point,) = lasting(catching(2, 1))
    assert (point.stock, point.catch) == ({"x": 0}, {"x": 0})
    assert sorted(point.stock["x"] for point in lasting(catching("9 - catch", 1))) == pytest.approx([0, 20, 80])
    assert [point.stock["x"] for point in lasting(catching(2, 3))] == pytest.approx([100])


def test_fleets_share_the_inflow_of_an_empty_stock():
    (point,) = lasting(catching("5 - catch", 1, "3 - 0.1*x"))
    assert (point.stock["x"], point.catch["x"], point.effort["f"]) == pytest.approx((0, 3, 6))


def test_what_has_no_bearing_is_named():
    constraints = {"safe": {"always": "x >= 50"}, "left": {"final": "x >= 50"}}
    problem = extended(one_stock(horizon=10, terminal="x", decisions_every=1), constraints=constraints)
    found = bioecon.bionomic(problem)
    assert found.equilibria[0].breaks == ("safe",)
    for key in ("constraints.safe", "constraints.left", "economics.terminal", "economics.decisions_every"):
        assert any(key in warning for warning in found.warnings)
    with pytest.raises(bioecon.InputError, match=r"needs a fleet, and controls\.u"):
        bioecon.bionomic(Problem(states={"z": {"initial": 1, "rate": "u - z"}}, controls={"u": {}}))


@pytest.mark.parametrize("unit", [1e-5, 1, 1e7])
def test_discrete_open_access_earns_nothing_on_the_stock_before_the_catch(unit):
    problem = Problem(
        species={"x": {"initial": 700 * unit, "next": f"1.6*x/(1 + 0.0006*x/{unit})", "price": 2 / unit}},
        fleets={"f": {"catchability": {"x": 0.01}, "cost": 8}},
    )
    point, empty = bioecon.bionomic(problem).equilibria
    escapement = 400 / (1.6 - 0.0006 * 400)
    assert (point.stock["x"] / unit, point.effort["f"]) == pytest.approx((400, 100 * (1 - escapement / 400)))
    assert empty.invaders == ("x",)


@pytest.mark.parametrize("ages", [3, 20])
def test_age_classes_come_to_rest_at_zero_rent(ages):
    names = [f"a{i}" for i in range(ages)]
    spawners = " + ".join(names[1:])
    following = [f"4*({spawners})/(1 + 0.02*({spawners}))", *(f"0.85*{name}" for name in names[:-1])]
    problem = Problem(
        species={
            name: {"initial": 50, "next": text, "price": i} for i, (name, text) in enumerate(zip(names, following))
        },
        fleets={"f": {"catchability": dict.fromkeys(names, 0.01), "cost": 2}},
    )
    (point,) = lasting(problem)
    stock = vector(point.stock)
    left = stock * (1 - 0.01 * point.effort["f"])
    assert stock == pytest.approx([4 * left[1:].sum() / (1 + 0.02 * left[1:].sum()), *(0.85 * left[:-1])])
    assert 0.01 * np.arange(ages) @ stock == pytest.approx(2)
