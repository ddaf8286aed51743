import numpy as np
import pytest
from models import one_stock

import bioecon


@pytest.mark.parametrize("name", ["three-species", "twenty-years", "closed-fleet", "stock-floor", "demand-curve"])
def test_elasticities_agree_with_finite_differences(name):
    problem, step = bioecon.load(name), 1e-4
    found = bioecon.elasticities(problem)
    base = found.optimum
    assert len(found.elasticities) == 1 + 2 * len(problem.fleets)
    for row in found.elasticities:
        low, high = (
            bioecon.optimize(problem.vary({row.key: f"({problem[row.key]}) * {1 + h}"}), start=base)
            for h in (-step, step)
        )
        assert row.present_value == pytest.approx(
            (high.present_value - low.present_value) / (2 * step * base.present_value), abs=1e-5
        )
        for fleet, effort in base.steady_state.effort.items():
            change = high.steady_state.effort[fleet] - low.steady_state.effort[fleet]
            assert row.effort[fleet] == pytest.approx(change / (2 * step * (effort or 1)), abs=1e-5)


def general(problem, **tables):
    return bioecon.Problem.from_dict(problem.to_dict() | tables)


GENERAL = {
    "lake": bioecon.Problem(
        states={"P": {"initial": 0.3, "rate": "loading - 0.65*P"}},
        controls={"loading": {"min": 0}},
        economics={"discount": 0.03, "benefit": "log(loading) - 0.5*P^2"},
    ),
    "rebuilding": general(one_stock(), constraints={"rebuilt": {"always": "x >= 75", "from": 8}}),
    "budget": general(one_stock(horizon=10, terminal="0.5*x"), constraints={"days": {"total": "effort.f <= 100"}}),
    "corner": one_stock(benefit="0.4*min(x, 70)"),
    "seasons": one_stock("0.5*x*(1 - x/(100 + 3*sin(pi*t)))", period=2, discount=0.2),
    "steps": bioecon.Problem(
        species={"x": {"initial": 6, "next": "4*x - 0.5*x^2", "utility": "log(catch)"}},
        fleets={"f": {"catchability": {"x": 1}, "max_effort": 1}},
        economics={"discount_factor": 0.9, "horizon": 6, "terminal": "sqrt(x)", "benefit": "0.1*x"},
    ),
}


@pytest.mark.parametrize("name", GENERAL)
def test_so_do_those_of_the_general_form(name):
    problem, step = GENERAL[name], 1e-3
    found = bioecon.elasticities(problem, scope="local")
    base, stated = found.optimum, problem.to_dict()["economics"]
    assert found.verified
    for key in {"benefit", "terminal", "discount", "discount_factor"} & stated.keys():
        row = found[f"economics.{key}"]
        low, high = (
            bioecon.optimize(problem.vary({row.key: f"({stated[key]}) * {1 + h}"}), start=base, scope="local")
            for h in (-step, step)
        )
        change = (high.present_value - low.present_value) / (2 * step * abs(base.present_value))
        assert row.present_value == pytest.approx(change, abs=1e-5)
        for control, response in row.effort.items():
            change = high.steady_state.effort[control] - low.steady_state.effort[control]
            assert response == pytest.approx(change / (2 * step * base.steady_state.effort[control]), abs=1e-4)
    money = [row.present_value for row in found.elasticities if "discount" not in row.key]
    assert sum(money) == pytest.approx(np.sign(found.present_value), abs=1e-6)  # scaling all money scales the value
