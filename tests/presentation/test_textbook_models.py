"""Published models that are not bundled: their known answers, and what is said of them."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bioecon


def said(result):
    return " ".join(str(result).split())


def test_a_slow_aquifer_is_not_said_to_be_at_rest_on_its_way():
    """Gisser and Sanchez's Pecos basin, whose water table takes thousands of years to fall to 1,538 feet."""
    aquifer = bioecon.Problem(
        states={"H": {"initial": 3400, "rate": "(173000 - 0.73*W)/135000"}},
        controls={"W": {"min": 0}},
        economics={"discount": 0.1, "benefit": "(470365*W - W^2/2)/3259 - (125 - 0.035*H)*W"},
    )
    best = bioecon.optimize(aquifer, scope="local")
    assert best.steady_state.stock["H"] == pytest.approx(1538.228)
    assert "not yet at rest" in said(best)
    assert "catch" not in said(best)
    rule = bioecon.feedback(aquifer)
    assert not rule.long_run
    assert "still moving" in said(rule)


def test_growth_before_the_catch():
    """Conrad's fishery rests where F'(X) is the discount rate."""
    fishery = bioecon.Problem(
        species={"X": {"initial": 0.2, "next": "X + 0.5*X*(1 - X) - Y"}},
        controls={"Y": {"min": 0}},
        constraints={"stock": {"always": "Y <= X"}},
        economics={"discount": 0.05, "benefit": "10*Y - Y^2/2"},
    )
    best = bioecon.optimize(fishery, scope="local")
    assert best.steady_state.stock["X"] == pytest.approx(0.45)
    assert "-0e+00" not in said(best)
    figure = best.plot()
    plt.close(figure)
    controls = figure.axes[1]
    assert (controls.get_ylabel(), controls.lines[0].get_xdata()[-1]) == ("control", controls.get_xlim()[1])


def test_a_smooth_rule_is_told_by_its_readings():
    """Pindyck's (1984) first example, whose catch is a fixed share of the stock."""
    fishery = bioecon.Problem(
        species={"x": {"initial": 0.5, "growth": "0.5*x*(1 - x)", "utility": "-1/catch", "noise": 0.3}},
        fleets={"firms": {"harvest": {"x": "effort"}, "cost": "5/x^2"}},
        economics={"discount": 0.05},
    )
    rate = 0.5 + 0.05 - 0.3**2
    phi = 2 * (1 + np.sqrt(1 + 5 * rate**2)) / rate**2
    rule = bioecon.feedback(fishery)
    assert rule.present_value == pytest.approx(-phi * (1 / 0.5 + 0.5 / 0.05), rel=1e-5)
    assert f"{0.5 / np.sqrt(phi + 5):.3g} at 0.5" in said(rule)
