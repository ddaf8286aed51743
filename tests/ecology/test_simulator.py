"""The simulator on the general form, against closed forms."""

import numpy as np
import pytest

import bioecon
from bioecon.ecology.baseline import lowest_unfished
from bioecon.ecology.laws import constant, polynomial
from bioecon.ecology.simulator import run
from bioecon.problem import model_of

TIMES = np.array([0.0, 1, 3, 8, 20])


def under(problem, *controls, times=TIMES):
    return run(problem, constant(model_of(problem), np.array(controls)), times)


def test_a_state_may_turn_negative_and_a_control_keeps_its_bounds():
    problem = bioecon.Problem(
        states={"debt": {"initial": 2, "rate": "push - debt"}},
        controls={"push": {"min": -3, "max": 1}},
        economics={"discount": 0, "horizon": 20, "benefit": "debt"},
        constraints={"cap": {"always": "debt <= 9"}, "spent": {"total": "push^2 <= 0"}},
    )
    found = run(problem, polynomial(model_of(problem), np.array([0.0, 20]), np.full((1, 1, 1), -7.0)), TIMES)
    assert found.stock[:, 0] == pytest.approx(-3 + 5 * np.exp(-TIMES), rel=1e-8)
    assert found.value == pytest.approx(-3 * TIMES + 5 * (1 - np.exp(-TIMES)), rel=1e-7)
    assert found.totals[:, 0] == pytest.approx(9 * TIMES)
    assert lowest_unfished(problem, 1) == pytest.approx([2 / np.e], rel=1e-4)


def test_a_state_that_falls_without_bound_is_named():
    problem = bioecon.Problem(states={"debt": {"initial": -1, "rate": "-debt^2"}})
    blow_up = under(problem).blow_up
    assert (blow_up.species, blow_up.time) == ("debt", pytest.approx(1, rel=1e-4))


@pytest.mark.parametrize("inflow", [0, 1])
@pytest.mark.parametrize(
    ("take", "asked"),
    [({"harvest": {"x": "effort"}}, 4), ({"catchability": {"x": "1/x"}}, 4), ("u", 4), ("u^2", 2)],
)
def test_an_exhausted_stock_yields_only_its_inflow(inflow, take, asked):
    if isinstance(take, dict):
        tables = {"species": {"x": {"initial": 10, "growth": inflow, "price": 1}}, "fleets": {"f": take}}
    else:
        tables = {"species": {"x": {"initial": 10, "growth": f"{inflow} - {take}"}}, "controls": {"u": {}}}
        tables["economics"] = {"benefit": take}
    found = under(bioecon.Problem(**tables), asked)
    assert found.value == pytest.approx(np.minimum(4 * TIMES, 10 + inflow * TIMES), rel=1e-7)
    assert (found.stock[-1, 0], found.flow[-1]) == (0, pytest.approx(inflow, abs=1e-9))


def test_an_exhausted_stock_recovers_when_its_inflow_outgrows_the_catch():
    problem = bioecon.Problem(
        species={"x": {"initial": 1, "growth": "t/2"}}, fleets={"f": {"harvest": {"x": "effort"}}}
    )
    found = under(problem, 4)
    assert found.stock[-1, 0] == pytest.approx((20 - 8) ** 2 / 4, rel=1e-7)
    assert found.landed[:, 0] + found.stock[:, 0] == pytest.approx(1 + TIMES**2 / 4, rel=1e-7)


def test_running_out_never_stalls_the_integration():
    species = {"x": {"initial": 100, "growth": "3 + 2.9*sin(t)"}}
    problem = bioecon.Problem(species=species, fleets={"f": {"harvest": {"x": "effort"}}})
    for effort in np.linspace(4, 10, 13):
        found = under(problem, effort, times=np.array([0, 200.0]))
        assert found.landed[-1] + found.stock[-1] == pytest.approx(700 + 2.9 * (1 - np.cos(200)), rel=1e-7)
