"""`compare` and `report` with states, controls, constraints and steps, against closed forms."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from models import one_stock

import bioecon


def extended(problem, **tables):
    return bioecon.Problem.from_dict({**problem.to_dict(), **tables})


@pytest.fixture(scope="module")
def reed():
    return bioecon.Problem(
        species={"x": {"initial": 700, "next": "1.6*x/(1 + 0.0006*x)", "price": 2}},
        fleets={"boats": {"catchability": {"x": 1}, "max_effort": 1}},
        economics={"discount": 0.05},
    )


def test_the_log_of_no_catch_is_minus_infinity():
    problem = bioecon.Problem(
        species={"x": {"initial": 0.2, "growth": "-0.5*x*log(x)", "utility": "log(catch)"}},
        fleets={"f": {"catchability": {"x": 1}}},
        economics={"discount": 0.05},
        policies={"steady": {"effort": {"f": 0.5}}, "pause": {"effort": {"f": 0.5}, "moratorium": 1e-4}},
    )
    found = bioecon.compare(problem, policies=["no-harvest", "pause", "steady"], draws=2)
    values = [-np.inf, -np.inf, (np.log(0.5) - 1) / 0.05 + (np.log(0.2) + 1) / 0.55]
    assert [policy.present_value for policy in found.policies[1:]] == pytest.approx(values)
    assert [policy.risk.mean for policy in found.policies[1:]] == pytest.approx(values, rel=1e-4)
    assert (found.recommended, found.to_dict()["policies"][1]["present_value"]) == ("steady", None)
    # The taxed fleet keeps to the optimal catch, which is more than today's stock can grow.
    assert not found.landing_tax.settles
    plt.close(found.plot())


def test_a_problem_with_no_fleet_or_species():
    problem = bioecon.Problem(
        states={"s": {"initial": -1, "rate": "u - s"}},
        controls={"u": {"min": -5, "max": 5, "value": 1}},
        economics={"discount": 1, "benefit": "-2*s - u^2"},
        policies={"rule": {"effort": {"u": -2}}},
    )
    page = bioecon.report(problem, draws=2)
    found = page.comparison
    # A constant u is worth 1 - u - u².
    assert [found[name].present_value for name in ("current", "rule", "best-constant")] == pytest.approx([-1, -1, 1.25])
    assert found["rule"].risk.mean == pytest.approx(-1, rel=1e-4)
    assert found["golden-rule"].long_run_stock["s"] == pytest.approx(-0.5)
    assert not any("left out" in warning for warning in page.warnings)
    asked = bioecon.compare(problem, policies=["msy", "mey"])
    assert asked.warnings == ("msy is left out: it has no meaning without a fleet. The same goes for mey.",)
    assert "Open access and a landing tax have no meaning here" in page.html
    assert "states.s.rate" in page.html


@pytest.mark.parametrize(
    ("constraint", "most"),
    [
        ({"final": "x >= 50"}, 100 * np.log(2) / 10),
        ({"total": "effort.f <= 40"}, 4),
        ({"total": "effort.f == 40"}, 4),
        ({"always": "x >= 80", "from": 1, "until": 4}, 100 * np.log(1.25) / 4),
        ({"always": "catch.x <= 3"}, 3),
    ],
)
def test_a_policy_that_breaks_a_constraint_is_named_and_not_recommended(constraint, most):
    problem = one_stock("0", initial=100, cost=0, capacity=20, horizon=10, terminal="x/2")
    problem = extended(problem, constraints={"c": constraint}).vary({"fleets.f.effort": 1.01 * most})
    found = bioecon.compare(problem, policies=["current", "best-constant"], draws=2)
    assert (found["current"].broken_constraints, found["current"].risk.constraint_chance) == (("c",), 1)
    assert (found.recommended, found["best-constant"].effort["f"]) == ("best-constant", pytest.approx(most, rel=1e-5))
    rate = most / 100
    caught = 200 * rate * (1 - np.exp(-10 * (rate + 0.05))) / (rate + 0.05)
    assert found["best-constant"].present_value == pytest.approx(caught + 50 * np.exp(-10 * (rate + 0.05)), rel=1e-5)
    assert "current is worth more, but breaks c" in " ".join(str(found).split())
    assert "breaks the constraint c" in bioecon.simulate(problem).warnings[0]


def test_every_rule_keeps_the_least_effort():
    problem = one_stock().vary({"fleets.f.min_effort": 22})
    rules = {"shut": {"effort": {"f": 0}}}
    found = bioecon.compare(problem, policies=["no-harvest", "mey", "shut"], rules=rules)
    assert (found["mey"].effort["f"], found["shut"].long_run_stock["x"]) == pytest.approx((22, 56))
    assert not found["no-harvest"].within_capacity


def test_steps_match_their_closed_forms(reed):
    rules = {"leave": {"escapement": {"boats": "S"}, "tune": {"S": [100, 700]}}, "high": {"escapement": {"boats": 500}}}
    found = bioecon.compare(extended(reed, parameters={"S": 200}), rules=rules)
    assert found["high"].present_value == pytest.approx(2 * (200 + (800 / 1.3 - 500) / 0.05), rel=1e-9)
    assert found["leave"].tuned["S"] == pytest.approx((np.sqrt(1.6 / 1.05) - 1) / 0.0006, rel=1e-4)
    assert found["msy"].catch["x"] == pytest.approx((np.sqrt(1.6) - 1) ** 2 / 0.0006)
    assert found["optimal"].catch == pytest.approx(found["leave"].catch, rel=1e-4)
    assert found["golden-rule"].long_run_stock == pytest.approx(found.optimum.steady_state.stock)
    assert found.verified
    figure = found.plot()
    assert {line.get_drawstyle() for line in figure.axes[1].lines} == {"steps-post"}
    plt.close(figure)


def test_two_fleets_share_one_escapement(reed):
    fleets = {name: {"catchability": {"x": 1}, "max_effort": 0.3} for name in "ab"}
    rules = {"both": {"escapement": {"a": 400, "b": 400}}}
    found = bioecon.compare(extended(reed, fleets=fleets), policies=["both"], rules=rules)["both"]
    assert found.present_value == pytest.approx(2 * (300 + (640 / 1.24 - 400) / 0.05), rel=1e-9)


def test_an_escapement_that_cannot_be_meant_is_refused(reed):
    with pytest.raises(bioecon.InputError, match="name the fleet"):
        extended(reed, policies={"a": {"escapement": {"x": 400}}})
    with pytest.raises(bioecon.InputError, match="for discrete time"):
        extended(one_stock(), policies={"a": {"escapement": {"f": 40}}})


def test_every_policy_waits_for_a_decision():
    problem = one_stock("0", initial=100, cost=0, capacity=150, horizon=3, discount=0, decisions_every=1)
    rules = {
        "text": {"effort": {"f": "x"}},
        "code": lambda t, stock: {"f": stock["x"]},
        "late": {"effort": {"f": 50}, "moratorium": 0.2},
    }
    found, stock = bioecon.compare(problem, policies=list(rules), rules=rules, draws=2), 100
    for _ in range(3):
        stock *= np.exp(-0.01 * stock)
    expected = [2 * (100 - stock), 2 * (100 - stock), 200 * (1 - np.exp(-1))]
    assert [found[name].present_value for name in rules] == pytest.approx(expected)
    assert [found[name].risk.mean for name in rules] == pytest.approx(expected, rel=1e-4)


def test_simulate_sets_controls_and_shows_states(cli):
    problem = bioecon.Problem(
        species={"x": {"initial": 4, "growth": "-take"}},
        states={"debt": {"initial": 0, "rate": "-take"}},
        controls={"take": {"max": 1}},
        definitions={"half": "x/2"},
        units={"time": "year", "start": 2027},
    )
    problem.save("p.toml")
    found = cli("simulate", "p.toml", "--effort", "take=2", "--until", 3, "--json", "--plot", "p.png").json
    assert (found["stock"]["debt"][-1], found["effort"]["take"][-1]) == (pytest.approx(-4), 0)
    assert ["has run out" in found["warnings"][0], "above its max" in found["warnings"][1]] == [True, True]
    assert "From 2027 to 2030" in str(bioecon.simulate(problem, effort={"take": "half"}, until=3))


def test_an_effort_that_is_fixed_is_the_best_constant():
    problem = bioecon.Problem(
        species={"x": {"initial": 0.8, "growth": "x*(1 - x)", "price": 1}},
        fleets={"f": {"catchability": {"x": 1}, "min_effort": 0.2, "max_effort": 0.2}},
        economics={"discount": 0.1},
    )
    found = bioecon.compare(problem, policies=["best-constant"])
    assert found["best-constant"].present_value == pytest.approx(0.2 * 0.8 / 0.1, rel=1e-6)
