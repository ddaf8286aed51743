"""The search without noise: what its schedule earns is true, and near the optimum."""

import numpy as np
import pytest
from chains import GROWTH, Stock
from models import most_rapid_approach, one_stock
from scipy.integrate import solve_ivp

import bioecon
from bioecon.bellman import rule_path
from bioecon.bellman.space.grid import Grid
from bioecon.core.clock import Clock, OutOfTime


def search(**tables):
    return rule_path(bioecon.Problem(**tables), Clock())


def logistic(initial, price=1, cost=0.1, **economics):
    return {
        "species": {"x": {"initial": initial, "growth": "0.5*x*(1 - x)", "price": price}},
        "fleets": {"f": {"catchability": {"x": 1}, "cost": cost, "max_effort": 1}},
        "economics": {"discount": 0.05, **economics},
    }


def mine(**species):
    return {
        "species": {"x": {"initial": 100, "growth": "0", **species}},
        "fleets": {"f": {"harvest": {"x": "effort"}, "cost": 1}},
        "economics": {"discount": 0.05},
    }


LAKE = {
    "states": {"P": {"initial": 1.5, "rate": "loading - 0.65*P + P^2/(1 + P^2)"}},
    "controls": {"loading": {"min": 0}},
    "economics": {"discount": 0.03, "benefit": "log(loading) - 0.5*P^2"},
}
REED = {
    "species": {"x": {"initial": 700, "next": "1.6*x/(1 + 0.0006*x)", "price": 2}},
    "fleets": {"f": {"catchability": {"x": 1}, "max_effort": 1}},
    "economics": {"discount": 0.05},
}


@pytest.mark.parametrize(
    ("tables", "optimum", "share"),
    [
        (logistic(1, 0, 0.5, benefit="-min(1, max(0, (x - 0.2)/0.2))"), -6.143817, 1e-4),
        (logistic(0.5, "1 + min(1, max(0, (x - 0.65)/0.05))"), 3.583166, 1e-4),
        (logistic(0.005, benefit="0.07*(1 + tanh(20*(x - 0.8)))"), 1.84545298, 1e-4),
        (mine(price="10 - 0.5*catch"), 421.07666, 3e-4),
        (LAKE, -79.5189036, 1e-4),
        (REED, 5246.91471, 1e-6),
    ],
    ids=["pest", "premium", "depleted", "mine", "lake", "escapement"],
)
def test_it_finds_the_best_branch_and_claims_no_more(tables, optimum, share):
    path = search(**tables)
    assert -path.error - 1e-6 * abs(optimum) <= optimum - path.present_value <= share * abs(optimum)
    assert path.breach < 1e-6


@pytest.mark.parametrize("initial", [0.01, 30, 400])
def test_the_most_rapid_approach(initial):
    _, value = most_rapid_approach(0.5, 100, 2, 0.01, 0.4, 0.05, initial, 80)
    path = rule_path(one_stock(initial=initial), Clock())
    assert path.present_value == pytest.approx(value, rel=3e-5)
    assert np.exp(-0.05 * path.time[-1]) < 2e-6
    assert not path.effort.flags.writeable


@pytest.mark.parametrize("seed", [8, 13, 63, 105])
def test_the_schedule_earns_its_value_in_another_integrator(seed):
    stock = Stock.drawn(seed, noisy=False)
    tables = stock.tables()
    tables["economics"] |= {"horizon": 8 / stock.r, "terminal": "0.3*sqrt(x)"}
    path = search(**tables)
    growth, benefit = (compile(text, "", "eval") for text in (GROWTH[stock.growth], tables["economics"]["benefit"]))

    def motion(t, state, effort):
        names = {"x": state[0], "r": stock.r, "log": np.log, "tanh": np.tanh}
        catch = effort * state[0]
        rent = catch * (1 - stock.demand * catch) - effort * (stock.cost + stock.crowding * effort)
        return eval(growth, names) - catch, np.exp(-stock.discount * t) * (rent + eval(benefit, names))

    state = [stock.initial, 0]
    for *span, (effort,) in zip(path.time, path.time[1:], path.effort):
        state = solve_ivp(motion, span, state, "DOP853", args=(effort,), rtol=1e-11, atol=1e-13).y[:, -1]
    earned = state[1] + np.exp(-stock.discount * path.time[-1]) * 0.3 * np.sqrt(state[0])
    assert path.time[-1] == 8 / stock.r
    assert abs(earned - path.present_value) <= path.error < 1e-4 * abs(earned)


def test_two_stocks_apart_earn_the_sum_of_each():
    one = one_stock().to_dict()
    one["species"]["y"] = {"initial": 90, "growth": "0.3*y*(1 - y/100)", "price": 2}
    one["fleets"]["g"] = {"catchability": {"y": 0.01}, "cost": 0.4, "max_effort": 80}
    both = sum(most_rapid_approach(r, 100, 2, 0.01, 0.4, 0.05, x, 80)[1] for r, x in [(0.5, 30), (0.3, 90)])
    path = rule_path(bioecon.Problem.from_dict(one), Clock())
    assert -path.error <= both - path.present_value < 1e-3 * both


def test_the_box_reaches_a_prize_beyond_a_slow_start():
    tables = logistic(0.3, benefit="0.2*(1 + tanh(40*(x - 0.92)))")
    tables["species"]["x"]["growth"] = "1.2*x*(1 - x)*(x - 0.2)"
    assert search(**tables).stock[-1, 0] > 0.95


def test_an_absent_species_stays_absent():
    path = search(**logistic(0))
    assert (path.stock.max(), path.present_value) == (0, 0)


def test_a_date_a_final_stock_and_a_budget_are_kept():
    rebuilt = search(**logistic(0.15), constraints={"law": {"always": "x >= 0.8", "from": 10}})
    assert rebuilt.stock[rebuilt.time >= 10].min() > 0.8 - 1e-6
    assert rebuilt.effort[rebuilt.time[:-1] < 8].max() > 0.1
    left = search(**logistic(0.5, horizon=20), constraints={"end": {"final": "x >= 0.7"}})
    assert left.stock[-1, 0] == pytest.approx(0.7, abs=1e-3)
    capped = search(**logistic(0.5, horizon=10), constraints={"days": {"total": "effort.f <= 1"}})
    assert capped.stock.shape[1] == 1
    assert np.diff(capped.time) @ capped.effort[:, 0] == pytest.approx(1, abs=1e-2)
    assert max(rebuilt.breach, left.breach, capped.breach) < 1e-4


def test_a_limit_that_cannot_be_met_shows_as_a_breach():
    path = search(**logistic(0.1, horizon=1), constraints={"end": {"final": "x >= 0.7"}})
    assert path.breach == pytest.approx(1 - 1 / (1 + 9 * np.exp(-0.5)) / 0.7, rel=1e-6)


def test_there_is_one_step_for_each_decision():
    assert search(**logistic(0.3, horizon=5, decisions_every=2)).time.tolist() == [0, 2, 4, 5]
    assert set(np.diff(search(**REED).time)) == {1}


def test_what_the_grid_cannot_hold_and_the_clock():
    four = logistic(0.5) | {"states": {name: {"initial": 1, "rate": f"-{name}"} for name in "abc"}}
    assert search(**four) is None
    assert search(**logistic(0.5, "1 + sin(t)/2")) is None
    with pytest.raises(OutOfTime):
        rule_path(one_stock(), Clock(1e-9))


def test_interpolation_is_exact_for_low_degrees_and_makes_no_new_peak():
    grid = Grid((np.geomspace(1, 3, 20), np.linspace(-1, 1, 9)))
    points = np.random.default_rng(0).uniform([1.2, -0.7], [2.7, 0.7], (50, 2))
    (x, y), (a, b) = grid.points.T, points.T
    bowl, step = x**2 - 3 * y**2 + x * y, 1.0 * (x + y > 2)
    assert grid.interpolate(bowl, points, grid.bends(bowl)) == pytest.approx(a**2 - 3 * b**2 + a * b)
    assert grid.cubic(x**3 * y, points, [True, False]) == pytest.approx(a**3 * b)
    assert np.abs(grid.interpolate(step, points, grid.bends(step)) - 0.5).max() <= 0.5 + 1e-12
