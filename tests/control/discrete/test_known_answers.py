"""Optima in discrete time, against closed forms and plain iteration."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import brentq, minimize_scalar

import bioecon
from bioecon import Problem
from bioecon.control.discrete import evidence


def stock(following, initial=1.0, fleet=None, economics=None, constraints=None, **species):
    return Problem(
        species={"x": {"initial": initial, "next": following, **(species or {"price": 1})}},
        fleets={"f": fleet or {"catchability": {"x": 1}, "max_effort": 1}},
        economics=economics or {"discount": 0.2},
        constraints=constraints,
    )


def solved(problem, **options):
    best = bioecon.optimize(problem, **{"scope": "local", **options})
    assert best.verified, best.warnings
    return best


def test_reeds_escapement():
    best = solved(bioecon.load("escapement"), scope=None)
    left = (np.sqrt(1.6 / 1.05) - 1) / 0.0006
    grown = 1.6 * left / (1 + 0.0006 * left)
    assert best.present_value == pytest.approx(2 * (700 - left) + 2 * (grown - left) / 0.05, rel=1e-10)
    assert (best.discount_factor, best.period, best.scope) == (pytest.approx(1 / 1.05), None, "global")
    assert best.steady_state.stock["salmon"] == pytest.approx(grown)
    assert best.cross_check.collocation["boats"] == pytest.approx(1 - left / grown)
    assert [row.catch["salmon"] for row in best.plan[:2]] == pytest.approx([700 - left, grown - left])
    later = pickle.loads(pickle.dumps(best)).at([0.5, 1, 1e6])
    assert later.stock["salmon"] == pytest.approx([700, grown, grown])
    assert later.shadow_price["salmon"] == pytest.approx([2, 2, 2])
    assert "0.95238" in repr(best)


@pytest.mark.parametrize(("power", "fleet"), [(0.6, {"catchability": {"x": 1}}), (1, {"harvest": {"x": "effort"}})])
def test_log_utility_takes_a_fixed_share(power, fleet):
    """Levhari and Mirman's fishery. With a power of 1 it is a cake, which is never finished."""
    best = solved(stock(f"x^{power}", 0.3, fleet, {"discount_factor": 0.8}, utility="log(catch)"))
    kept = 0.8 * power
    value = (np.log(1 - kept) + kept * np.log(kept) / (1 - kept)) / 0.2 + np.log(0.3) / (1 - kept)
    assert best.present_value == pytest.approx(value, rel=1e-8)
    assert best.path.catch["x"][:8] / best.path.stock["x"][:8] == pytest.approx(1 - kept, rel=1e-4)


def test_a_linear_quadratic_problem_with_negative_states_obeys_riccatis_equation():
    problem = Problem(
        states={"a": {"initial": -3, "next": "1.2*a + 0.5*b"}, "b": {"initial": 1, "next": "0.4*b + u"}},
        controls={"u": {}},
        economics={"discount_factor": 0.8, "benefit": "-a^2 - 2*u^2"},
    )
    root = np.sqrt(0.8)
    form = scipy.linalg.solve_discrete_are(root * np.array([[1.2, 0.5], [0, 0.4]]), [[0], [root]], np.diag([1, 0]), 2)
    best, start = solved(problem), np.array([-3, 1])
    assert best.present_value == pytest.approx(-start @ form @ start, rel=1e-9)
    assert list(best.at(0).shadow_price.values()) == pytest.approx(-2 * form @ start)
    assert list(best.steady_state.stock.values()) == pytest.approx([0, 0], abs=1e-9)


def test_clarks_delay_model_rests_at_its_golden_rule():
    problem = Problem(
        species={"x": {"initial": 2, "next": "0.8*x + old*exp(-old)", "price": 1}},
        states={"new": {"initial": 1, "next": "x"}, "old": {"initial": 1, "next": "new"}},
        fleets={"f": {"catchability": {"x": 1}}},
        economics={"discount": 0.15},
    )
    left = brentq(lambda s: 0.8 + (1 - s) * np.exp(-s) / 1.15**2 - 1.15, 0, 1)
    assert solved(problem).steady_state.stock["old"] == pytest.approx(left)


def test_a_hockey_stick_is_best_left_on_its_corner():
    best = solved(stock("0.5*x + min(2*x, 1)", 3))
    assert best.present_value == pytest.approx(2.5 + 0.75 / 0.2, rel=1e-9)
    assert best.steady_state.stock["x"] == pytest.approx(1.25)


@pytest.mark.parametrize("fleet", [{"catchability": {"x": 1}}, {"harvest": {"x": "effort"}, "max_effort": 0.4}])
def test_a_stock_that_grows_slower_than_money_is_taken_whole(fleet):
    best = solved(stock("1.1*x", fleet=fleet))
    catches = [0.4, 0.4, 0.286] if "harvest" in fleet else [1]
    assert best.present_value == pytest.approx(catches @ 1.2 ** -np.arange(len(catches)), rel=1e-9)
    assert best.at(50).stock["x"] == best.at(50).effort["f"] == 0


def test_a_stock_that_grows_faster_than_money_for_ever_has_no_optimum():
    with pytest.raises(bioecon.SolverError, match="without bound"):
        solved(stock("3*x", economics={"discount": 1}))


def test_a_value_without_bound_is_never_verified():
    states, economics = {"s": {"initial": 1, "next": "0.5*s + u"}}, {"discount": 0.1, "horizon": 5, "benefit": "s"}
    with pytest.raises(bioecon.SolverError, match="without bound"):
        solved(Problem(states=states, controls={"u": {}}, economics=economics))


@pytest.mark.parametrize("fleet", [None, {"harvest": {"x": "effort"}}])
def test_growth_with_an_infinite_slope_can_be_sold_off(fleet):
    best, left = solved(stock("sqrt(x)", 1, fleet, {"discount": 0.25, "horizon": 3})), 0.16
    assert best.present_value == pytest.approx(1 - left + 0.8 * (0.4 - left) + 0.64 * 0.4, rel=1e-9)


def test_a_control_cannot_draw_more_than_there_is():
    """Brock and Mirman's growth model."""
    problem = Problem(
        species={"k": {"initial": 0.1, "next": "k^0.3 - c"}},
        controls={"c": {"min": 0, "value": 0.1}},
        economics={"discount_factor": 0.7, "benefit": "log(c)"},
    )
    value = (np.log(0.79) + 0.21 * np.log(0.21) / 0.79) / 0.3 + 0.3 * np.log(0.1) / 0.79
    assert solved(problem, scope=None).present_value == pytest.approx(value, rel=1e-9)


def capital(following, benefit, initial=0.1, constraints=None, **economics):
    return Problem(
        states={"k": {"initial": initial, "next": following}},
        controls={"c": {"min": 0}},
        economics={"discount_factor": 0.7, "benefit": benefit, **economics},
        constraints=constraints,
    )


@pytest.mark.parametrize(("following", "initial"), [("k^0.3 - c", 0.1), ("(k + 1)^0.3 - 1 - c", -0.9)])
def test_a_state_is_kept_where_its_equation_is_defined(following, initial):
    best = solved(capital(following, "log(c)", initial))
    value = (np.log(0.79) + 0.21 * np.log(0.21) / 0.79) / 0.3 + 0.3 * np.log(0.1) / 0.79
    assert best.present_value == pytest.approx(value, rel=1e-9)
    assert best.at(0).effort["c"] == pytest.approx(0.79 * 0.1**0.3)


def test_a_state_that_cannot_leave_its_domain_keeps_its_price_on_the_edge():
    best = solved(capital("0.5*k + c", "-c - k - k^2.5", 0, horizon=3))
    assert best.at(0).shadow_price["k"] == pytest.approx(-(1 + 0.35 + 0.35**2))


def test_debt_at_the_horizon_is_not_forbidden_unasked():
    with pytest.raises(bioecon.SolverError, match=r"without bound.*k >= 0"):
        solved(capital("k^0.3 - c", "log(c)", horizon=3))


def test_a_cake_that_is_a_state_is_never_finished():
    best = solved(capital("k - c", "log(c)", 1, {"left": {"always": "k >= 0"}}))
    assert best.present_value == pytest.approx((np.log(0.3) + 0.7 * np.log(0.7) / 0.3) / 0.3, rel=1e-9)
    course = best._solution.course(best.problem)
    following = course.plan.prices.following.copy()
    following[10:] *= 1.1
    spoiled = replace(course, plan=replace(course.plan, prices=replace(course.plan.prices, following=following)))
    assert not evidence.principle_checks(spoiled, 1e-8)[0].passed


def test_a_terminal_value_is_discounted_like_the_next_step():
    best = solved(stock("2*x", economics={"discount": 0.25, "horizon": 1, "terminal": "sqrt(x)"}))
    assert best.present_value == pytest.approx(1.32)
    assert best.path.stock["x"] == pytest.approx([1, 0.64])
    assert best.path.shadow_price["x"] == pytest.approx([1, 0.625])


def test_seasons_end_in_a_cycle_of_their_period():
    growth = "(2 + cos(pi*t)/10)*x/(1 + x)"
    best = solved(stock(growth, economics={"discount": 0.2, "period": 2}))
    left = np.sqrt(np.array([2.1, 1.9]) / 1.2) - 1
    assert (best.period, best.steady_state) == (2, None)
    path = best.at([100, 101])
    assert path.stock["x"] - path.catch["x"] == pytest.approx(left)


def earned_by_ages(efforts):
    x, total = np.array([80.0, 60, 45, 150]), 0.0
    for k, effort in enumerate(efforts):
        catch = np.array([0.9, 1, 1, 1]) * effort * x
        total, (one, two, three, four) = total + catch @ [0.1, 0.6, 1.5, 2.2] / 1.03**k, x - catch
        x = np.array([12 / (0.1 + 1 / (three + 2 * four + 1e-300)), 0.8 * one, 0.8 * two, 0.8 * (three + four)])
    return total


def test_age_classes_are_fished_every_fifth_year():
    best = solved(bioecon.load("age-classes"))
    assert best.present_value == pytest.approx(earned_by_ages(best.path.effort["trawl"][:-1]), rel=1e-10)
    assert (best.period, best.present_value > 1907.94) == (5, True)
    assert best.plot().axes[1].lines[0].get_drawstyle() == "steps-post"


def test_an_endless_cycle_is_found_and_valued():
    """With a price that rises with the catch, the whole of what immigration has brought is taken every few years."""
    best = solved(stock("1 + 0.8*x", 1, price="1 + catch"))
    grown = 5 * (1 - 0.8 ** np.arange(1, 20))
    values = grown * (1 + grown) * 1.2 / (1.2 ** np.arange(1, 20) - 1)
    assert (best.present_value, best.period) == (pytest.approx(values.max(), rel=1e-9), 1 + values.argmax())


def test_chaos_that_effort_can_tame():
    best = solved(stock("x*exp(3*(1 - x))", 0.7))
    found = minimize_scalar(lambda s: s - s * np.exp(3 * (1 - s)) / 1.2, bounds=(0, 1), options={"xatol": 1e-10})
    assert best.present_value == pytest.approx(0.7 - found.fun * 1.2 / 0.2, rel=1e-9)


def test_chaos_that_effort_cannot_tame_is_replayed_in_pieces():
    fleet = {"catchability": {"x": 1}, "min_effort": 0.01, "max_effort": 0.01}
    best = solved(stock("x*exp(3*(1 - x))", 0.7, fleet, {"discount": 0.02, "horizon": 150}))
    x = best.path.stock["x"]
    assert x[1:] == pytest.approx(0.99 * x[:-1] * np.exp(3 * (1 - 0.99 * x[:-1])), abs=1e-9)
    assert any("unstable" in warning for warning in best.warnings)


@pytest.mark.parametrize(("size", "money", "effort"), [(1e-6, 1e5, 1e4), (1e9, 1e-4, 1e-3)])
def test_units_do_not_matter(size, money, effort):
    def problem(size, money, effort):
        fleet = {"catchability": {"x": 1 / effort}, "cost": 0.2 * money / effort}
        constraints = {"cap": {"always": f"catch.x <= {0.3 * size}"}, "left": {"final": f"x >= {0.8 * size}"}}
        economics = {"discount": 0.1, "horizon": 12}
        return stock(
            f"2*x/(1 + x/{size})", size, fleet, economics, constraints, price=money / size, minimum=0.75 * size
        )

    plain, scaled = solved(problem(1, 1, 1)), solved(problem(size, money, effort))
    assert scaled.present_value / money == pytest.approx(plain.present_value, rel=1e-9)
    assert scaled.path.effort["f"] / effort == pytest.approx(plain.path.effort["f"], abs=1e-6)
