"""Rules that change with time under noise, against closed forms."""

import math

import numpy as np
import pytest
from chains import Stock
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import bioecon
from bioecon.bellman import levels


def test_a_cycle_with_noise_on_one_axis_matches_riccati():
    problem = bioecon.Problem(
        species={"x": {"initial": 1.2, "growth": "y + u", "noise": 0.1}},
        states={"y": {"initial": 0, "rate": "1 - x"}},
        controls={"u": {"min": -1, "max": 1}},
        economics={"discount": 0, "horizon": 4, "benefit": "-(x - 1)^2 - 4*u^2"},
    )
    # In the coordinates (x, y, 1).
    drift, shock = np.array([[0, 1, 0], [-1, 0, 1], [0, 0, 0.0]]), np.diag([0.1, 0, 0])
    gap, start = np.array([1, 0, -1.0]), np.array([1.2, 0, 1])

    def riccati(_, flat):
        cost = flat.reshape(3, 3)
        rate = drift.T @ cost + cost @ drift + shock @ cost @ shock + np.outer(gap, gap)
        return (rate - np.outer(cost[0], cost[0]) / 4).ravel()

    cost = solve_ivp(riccati, (0, 4), np.zeros(9), rtol=1e-10, atol=1e-12).y[:, -1].reshape(3, 3)
    found = bioecon.feedback(problem)
    assert found.verified, found.warnings
    assert found.present_value == pytest.approx(-start @ cost @ start, rel=5e-4)
    assert found.effort["u"] == pytest.approx(-cost[0] @ start / 4, rel=0.01)


def test_a_strong_fleet_takes_all_in_a_last_rush(monkeypatch):
    problem = bioecon.Problem(
        species={"x": {"initial": 1, "growth": "0.2*x", "price": 1, "noise": 0.1}},
        fleets={"f": {"catchability": {"x": 1}, "max_effort": 20}},
        economics={"discount": 0.1, "horizon": 4},
    )

    def value(rush):
        return math.exp(0.1 * (4 - rush)) * 20 * -math.expm1(-19.9 * rush) / 19.9

    # The last three of these grids converge at second order by chance, to a value that is 5e-5 off.
    monkeypatch.setattr(levels, "_NOISY_STEPS", {1: (32, 64, 128, 256, 512, 1024)})
    found, best = bioecon.feedback(problem), -minimize_scalar(lambda rush: -value(rush), bounds=(0, 4)).fun
    assert abs(found.present_value - best) < found.error < 1e-4 * best


def test_a_floor_is_resolved_on_two_axes():
    """The stocks do not interact, and the second is neither fished nor valued."""
    stock = Stock(noise=0.1, floor=0.7, initial=0.8, capacity=1.5)
    tables = stock.tables()
    tables["species"]["y"] = {"initial": 0.5, "growth": "0.3*y*(1 - y)", "noise": 0.1}
    tables["economics"] |= {"horizon": 1, "terminal": "x"}
    pair = bioecon.feedback(bioecon.Problem(**tables))
    del tables["species"]["y"]
    assert pair.verified, pair.warnings
    assert pair.present_value == pytest.approx(bioecon.feedback(bioecon.Problem(**tables)).present_value, rel=5e-4)


def test_a_limit_that_moves_with_a_state_is_followed(monkeypatch):
    monkeypatch.setattr(levels, "_NOISY_STEPS", {2: (8, 12, 18, 27)})
    problem = bioecon.Problem(
        species={"x": {"initial": 1, "growth": "0*x", "noise": 0.2}},
        states={"y": {"initial": 0.7, "rate": "-0.5*y"}},
        controls={"u": {"min": 0, "max": 3}},
        economics={"discount": 0, "horizon": 1, "benefit": "x*u"},
        constraints={"room": {"always": "u <= y"}},
    )
    assert bioecon.feedback(problem).present_value == pytest.approx(-1.4 * math.expm1(-0.5), rel=1e-4)
