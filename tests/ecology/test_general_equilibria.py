"""Equilibria with states, controls, harvest functions and constraints."""

import numpy as np
import pytest
from models import vector

import bioecon
from bioecon import Problem


def lake(unit=1.0, **more):
    rate = f"loading - 0.52*P + {unit}*(P/{unit})^2/(1 + (P/{unit})^2)"
    return Problem(
        states={"P": {"initial": 0.7 * unit, "rate": rate}}, controls={"loading": {"value": 0.06 * unit}}, **more
    )


def quota(catch, growth="0.5*x*(1 - x/100)", **more):
    return Problem(
        species={"x": {"initial": 60, "growth": growth}},
        fleets={"f": {"harvest": {"x": "effort"}, "effort": catch}},
        **more,
    )


def levels(result):
    return sorted((*vector(point.stock), point.stability) for point in result.equilibria)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e9])
def test_the_shallow_lake_has_the_roots_of_its_cubic_in_any_units(unit):
    found = bioecon.equilibria(lake(unit))
    roots = np.sort(np.roots([-0.52, 1.06, -0.52, 0.06]))
    assert [x / unit for x, _ in levels(found)] == pytest.approx(roots)
    assert [kind for _, kind in levels(found)] == ["stable", "unstable", "stable"]
    assert found.effort == {"loading": pytest.approx(0.06 * unit)}


def test_a_state_may_rest_at_zero_or_below_it():
    found = bioecon.equilibria(Problem(states={"z": {"initial": 0.3, "rate": "z - z^3/4"}}))
    assert levels(found) == [(pytest.approx(-2), "stable"), (0, "unstable"), (pytest.approx(2), "stable")]
    assert all(point.feasible and not point.invasion for point in found.equilibria)
    folded = bioecon.equilibria(Problem(states={"z": {"initial": 3, "rate": "1 - abs(z)"}}))
    assert [x for x, _ in levels(folded)] == pytest.approx([-1, 1])


def test_a_linear_state_is_solved_exactly_beside_a_species():
    problem = Problem(
        species={"x": {"initial": 5, "growth": "x*(1 - x/10 - 0.1*z)"}},
        states={"z": {"initial": 0, "rate": "-2 - z"}},
    )
    found = bioecon.equilibria(problem)
    assert (found.method, found.global_stability.proven) == ("exact", False)
    assert levels(found) == [(0, pytest.approx(-2), "unstable"), (pytest.approx(12), pytest.approx(-2), "stable")]
    assert found.equilibria[0].invasion == {"x": pytest.approx(1.2)}


def test_a_constant_catch_has_two_equilibria_and_an_empty_stock_stays_empty():
    found = bioecon.equilibria(quota(8))
    assert levels(found) == [(0, "stable"), (pytest.approx(20), "unstable"), (pytest.approx(80), "stable")]
    assert found.equilibria[0].invasion == {"x": -np.inf}
    assert levels(bioecon.equilibria(quota(13))) == [(0, "stable")]
    assert levels(bioecon.equilibria(quota(0))) == [(0, "unstable"), (pytest.approx(100), "stable")]


def test_an_empty_stock_yields_only_its_inflow():
    landed = {"z": {"initial": 1, "rate": "catch.x - z"}}
    for growth, inflow in (("0.5*x*(1 - x/100)", 0), ("3 - 0.1*x", 3)):
        (point,) = bioecon.equilibria(quota(20, growth, states=landed)).equilibria
        assert (point.stock, point.stability) == ({"x": 0, "z": pytest.approx(inflow)}, "stable")


def test_a_state_that_only_adds_up_rests_on_a_continuum():
    problem = quota(20, states={"total": {"initial": 0, "rate": "catch.x"}})
    (point,) = bioecon.equilibria(problem).equilibria
    assert (point.stock["x"], point.isolated) == (0, False)


def test_cycles_of_a_state_pass_through_negative_values():
    found = bioecon.equilibria(Problem(states={"z": {"initial": 0.3, "next": "z^2 - 1.1"}}), period=2)
    for period, polynomial in ((1, [1, -1, -1.1]), (2, [1, 1, -0.1])):
        points = sorted(point.stock["z"] for point in found.equilibria if point.period == period)
        assert points == pytest.approx(np.sort(np.roots(polynomial)))


def test_constraints_are_tested_or_named():
    constraints = {"clear": {"always": "P <= 1"}, "budget": {"total": "loading <= 3"}}
    found = bioecon.equilibria(lake(constraints=constraints))
    assert [point.breaks for point in found.equilibria] == [(), (), ("clear",)]
    assert "breaks clear" in repr(found)
    assert "constraints.budget" in found.warnings[0]


def test_todays_effort_is_at_least_min_effort():
    problem = quota(0).vary({"fleets.f.min_effort": 8})
    assert levels(bioecon.equilibria(problem)) == levels(bioecon.equilibria(quota(8)))
    assert "outside its bounds" in bioecon.equilibria(problem.vary({"fleets.f.effort": 2})).warnings[0]


def test_seasons_are_refused_by_name():
    seasonal = quota(1, "x*(1 + sin(2*pi*t) - x)", economics={"period": 1})
    with pytest.raises(bioecon.InputError, match=r"economics\.period"):
        bioecon.equilibria(seasonal)


def test_a_linear_system_of_states_is_its_own_linearization():
    states = {"a": {"initial": 1, "rate": "b + push"}, "b": {"initial": 0, "rate": "-a - b"}}
    found = bioecon.linearize(Problem(states=states, controls={"push": {"value": 2}}), until=10)
    assert found.about.stock == pytest.approx({"a": 2, "b": -2})
    assert max(found.error.values()) < 1e-7
    portrait = bioecon.equilibria(found.problem).plot(efforts=[{"push": 1}, {"push": -1}], until=10).axes[0]
    marked = [line.get_xydata()[0] for line in portrait.lines if line.get_marker() == "o"]
    np.testing.assert_allclose(marked, [[1, -1], [-1, 1]])


def test_exhaustion_has_no_linear_likeness():
    with pytest.raises(bioecon.InputError, match="x is exhausted"):
        bioecon.linearize(quota(13))
