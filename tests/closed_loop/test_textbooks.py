"""Problems with closed forms, in which a stock can be overdrawn, dwindles for ever or runs away."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import bioecon
from bioecon.bellman import System, rule_path
from bioecon.bellman.solver import Level, Solver
from bioecon.core.clock import Clock


def brock_mirman(noise, periods=None, share=0.3, factor=0.9, capital=0.5):
    """The problem and its value, which is constant + slope × log k with any number of periods left."""
    constant = slope = 0.0
    for _ in range(periods or 1000):
        saved = factor * slope
        invested = saved * (math.log(saved / (1 + saved)) - noise**2 / 2) if saved else 0
        constant, slope = factor * constant - math.log(1 + saved) + invested, share * (1 + saved)
    problem = bioecon.Problem(
        species={"k": {"initial": capital, "next": f"k^{share} - c", "noise": noise}},
        controls={"c": {"min": 0}},
        economics={"discount_factor": factor, "benefit": "log(c)", **({"horizon": periods} if periods else {})},
    )
    return problem, constant + slope * math.log(capital)


def assert_earns(problem, value):
    found = bioecon.feedback(problem)
    assert found.verified, found.warnings
    assert found.present_value == pytest.approx(value, rel=1e-5)
    return found


@pytest.mark.parametrize(("noise", "periods"), [(0, None), (0.2, None), (0.2, 6)])
def test_a_control_takes_no_more_than_the_stock(noise, periods):
    found = assert_earns(*brock_mirman(noise, periods))
    assert found.deterministic_value == pytest.approx(brock_mirman(0, periods)[1], rel=1e-5)
    if not periods:
        assert found.effort["c"] == pytest.approx((1 - 0.3 * 0.9) * 0.5**0.3, rel=1e-3)


def test_the_search_takes_no_more_than_the_stock():
    problem, value = brock_mirman(0)
    path = rule_path(problem, Clock())
    assert value * 1.001 < path.present_value <= value + path.error
    assert (path.effort < path.stock[:-1] ** 0.3).all()


@pytest.mark.parametrize(("power", "interest"), [(0.5, 0.03), (-1, 0.03), (0.5, 0.1)])
def test_merton_consumes_a_share_of_wealth(power, interest):
    share = (0.08 - power * interest - power * (power - 1) * 0.15**2 / 2) / (1 - power)
    problem = bioecon.Problem(
        species={"w": {"initial": 10, "growth": f"{interest}*w - c", "noise": 0.15}},
        controls={"c": {"min": 0}},
        economics={"discount": 0.08, "benefit": f"c^({power})/({power})"},
    )
    found = assert_earns(problem, share ** (power - 1) * 10**power / power)
    assert found.effort["c"] == pytest.approx(10 * share, rel=1e-3)


def test_an_empty_mine_yields_nothing():
    problem = bioecon.Problem(
        species={"ore": {"initial": 100, "growth": "0", "utility": "2*sqrt(catch)"}},
        fleets={"mine": {"harvest": {"ore": "effort"}}},
        economics={"discount": 0.05},
    )
    value = 2 * math.sqrt(100 / 0.1)
    assert 0.999 * value < rule_path(problem, Clock()).present_value <= value


def test_an_unstable_regulator_follows_riccati():
    problem = bioecon.Problem(
        species={"z": {"initial": 2, "growth": "0.2*z - u", "noise": 0.3}},
        controls={"u": {}},
        economics={"discount": 0.1, "benefit": "-z^2 - u^2"},
    )
    found = assert_earns(problem, -4 * brentq(lambda p: 1 + (0.4 + 0.3**2 - 0.1) * p - p**2, 0, 10))
    assert found.error < 1e-4


def test_a_value_that_hangs_on_rare_collapses_is_right_or_flagged():
    """Pindyck's first example, with so much noise that stocks below a millionth of today's matter."""
    gap = 0.5 + 0.05 - 0.55**2
    phi = (2 + 2 * math.sqrt(1 + 5 * gap**2)) / gap**2
    problem = bioecon.Problem(
        species={"x": {"initial": 0.4, "growth": "0.5*x*(1 - x)", "utility": "-1/catch", "noise": 0.55}},
        fleets={"f": {"catchability": {"x": 1}, "cost": "5/x"}},
        economics={"discount": 0.05},
    )
    found = bioecon.feedback(problem)
    assert abs(found.present_value + phi / 0.4 + phi * 0.5 / 0.05) < found.error < 0.1


def test_effort_slides_along_the_capital_that_limits_it():
    assert rule_path(bioecon.load("capital"), Clock()).present_value == pytest.approx(988920581, rel=2e-4)


def test_the_table_of_a_rule_rebuilds_in_time():
    problem = bioecon.Problem(
        species={"cod": {"initial": 150, "growth": "0.4*cod*(1 - cod/1000)", "price": 2}},
        fleets={"boats": {"catchability": {"cod": 0.005}, "cost": 2, "max_effort": 120}},
        economics={"discount": 0.05},
        constraints={"rebuilt": {"always": "cod >= 750", "from": 12}},
    )
    rule, cod, step = bioecon.feedback(problem)._solution, 150.0, 0.004
    for k in range(3000):
        effort = rule.lookup(k * step, np.array([[cod]])).item()
        cod += step * cod * (0.4 * (1 - cod / 1000) - 0.005 * effort)
    assert cod == pytest.approx(750, abs=0.1)


def test_a_fishery_written_as_a_state_that_may_not_be_negative():
    """Below zero it would fall without bound. Conrad's golden rule leaves 0.45, where the yield is 0.12375."""
    problem = bioecon.Problem(
        states={"X": {"initial": 0.45, "next": "X + 0.5*X*(1 - X) - Y"}},
        controls={"Y": {"min": 0}},
        economics={"discount": 0.05, "benefit": "10*Y - Y^2/2"},
        constraints={"alive": {"always": "X >= 0"}},
    )
    assert_earns(problem, (10 * 0.12375 - 0.12375**2 / 2) * 21)


def test_extinction_is_found_where_the_second_order_correction_diverges():
    problem = bioecon.Problem(
        species={"x": {"initial": 100, "growth": "0.05*x*(1 - x/200)", "price": 1}},
        fleets={"f": {"harvest": {"x": "effort"}, "max_effort": 10}},
        economics={"discount": 0.1},
    )
    lasts = quad(lambda x: 1 / (10 - 0.05 * x * (1 - x / 200)), 0, 100)[0]
    assert_earns(problem, 100 * -math.expm1(-0.1 * lasts))


def test_a_strong_fleet_under_weak_noise_earns_about_the_optimum():
    problem = bioecon.Problem(
        species={"x": {"initial": 150, "growth": "0.4*x*(1 - x/1000)", "price": "2 + sin(t)", "noise": 0.02}},
        fleets={"f": {"catchability": {"x": 0.005}, "cost": 2, "max_effort": 1200}},
        economics={"discount": 0.05, "horizon": 12},
    )
    system = System(problem, feedback=True)

    with np.errstate(all="ignore"):
        solution = Solver(system, Clock()).solve(Level(cells=512, step=0.06, menu=3, rounds=0, tolerance=1e-6))
    value = solution.grid.interpolate(solution.values[0], system.initial[None])[0]
    assert value == pytest.approx(bioecon.optimize(problem).present_value, rel=0.01)
