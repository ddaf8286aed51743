import sys
from dataclasses import replace

import numpy as np
import pytest
from models import most_rapid_approach, one_stock, vector
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar

import bioecon


def constant_value(effort, discount=0.05, end=np.inf):
    """The present value of a constant effort on `one_stock`, from the logistic solution."""
    net = 0.5 - 0.01 * effort

    def rent(t):
        return (0.02 / (0.005 / net + (1 / 30 - 0.005 / net) * np.exp(-net * t)) - 0.4) * effort

    return quad(lambda t: np.exp(-discount * t) * rent(t), 0, end, epsrel=1e-11)[0]


@pytest.fixture(scope="module")
def standard():
    return bioecon.compare(one_stock().vary({"fleets.f.effort": 45}))


def test_the_standard_policies_match_closed_forms(standard):
    best = minimize_scalar(lambda effort: -constant_value(effort), bounds=(5, 40), options={"xatol": 1e-8})
    expected = {
        "optimal": most_rapid_approach(0.5, 100, 2, 0.01, 0.4, 0.05, 30, 80)[1],
        "current": constant_value(45),
        "no-harvest": 0,
        "msy": constant_value(25),
        "mey": constant_value(20),
        "best-constant": -best.fun,
    }
    assert [policy.name for policy in standard.policies] == [*expected, "golden-rule", "open-access"]
    assert {name: standard[name].present_value for name in expected} == pytest.approx(expected, rel=1e-7)
    assert (standard["msy"].catch["x"], standard["msy"].long_run_stock["x"]) == pytest.approx((12.5, 50))
    assert standard["current"].loss == pytest.approx(expected["optimal"] - expected["current"])
    assert standard.verified


def test_feedback_and_open_access_end_where_theory_says(standard):
    assert standard["golden-rule"].long_run_stock == pytest.approx(standard.optimum.steady_state.stock)
    assert 0 < standard["golden-rule"].loss_share < 0.01
    assert standard["open-access"].long_run_stock["x"] == pytest.approx(20, rel=1e-4)


def test_entry_speed_matters():
    slow, fast = (bioecon.compare(one_stock(), policies=["open-access"], entry_speed=speed) for speed in (0.01, 1))
    assert (slow.entry_speed, slow["open-access"].present_value > 2 * fast["open-access"].present_value) == (0.01, True)


def test_a_finite_horizon_has_no_tail():
    found = bioecon.compare(one_stock(horizon=7, discount=0), policies=["mey"])
    assert found["mey"].present_value == pytest.approx(constant_value(20, 0, 7), rel=1e-7)


def test_msy_warns_when_it_loses_a_species():
    found = bioecon.compare(bioecon.load("stock-floor"), policies=["msy"])
    # Without the predator, the competitor leaves the prey a logistic stock with these numbers.
    rate, crowding = 1.5 - 0.01 * 3.45 / 0.2, 0.1 - 0.01 * 0.01 / 0.2
    assert found["msy"].effort["prey_fleet"] == pytest.approx(rate / 0.02)
    assert found["msy"].catch["prey"] == pytest.approx(rate**2 / 4 / crowding, rel=1e-2)
    assert any("msy" in warning and "losing predator" in warning for warning in found.warnings)
    assert (found["msy"].floor_breaches, found["msy"].collapses) == (("predator",), ("predator",))
    assert found["msy"].loss < 0
    assert found.verified


def test_rules_in_the_file():
    found = bioecon.compare(
        bioecon.load("managed-stock"), policies=["quota", "rebuild", "hockey-stick", "proportional"]
    )
    assert found["quota"].long_run_stock["cod"] == pytest.approx(500 + np.sqrt(500**2 - 80 * 2500))
    assert found["proportional"].long_run_stock["cod"] == pytest.approx(400 / 0.7)
    stock = found["hockey-stick"].long_run_stock["cod"]
    assert 0.4 * (1 - stock / 1000) == pytest.approx(0.005 * 40 * (stock - 250) / 350)
    # A tuned moratorium and effort rediscover the most rapid approach.
    arrival, value = most_rapid_approach(0.4, 1000, 2, 0.005, 2, 0.05, 300, 120)
    assert (found["rebuild"].tuned["closure"], found["rebuild"].present_value) == (
        pytest.approx(arrival, rel=2e-3),
        pytest.approx(value),
    )


def test_a_quota_is_met_when_catch_saturates():
    found = bioecon.compare(
        one_stock(q="0.02/(1 + effort/30)"), policies=["quota"], rules={"quota": {"quota": {"f": 6}}}
    )
    assert found["quota"].catch["x"] == pytest.approx(6)


def test_python_functions_agree_with_expressions_and_can_be_tuned(standard):
    rules = {
        "text": {"effort": {"f": "x/3 + exp(-t)"}},
        "code": lambda t, stock: {"f": stock["x"] / 3 + np.exp(-t)},
        "tuned": {"function": lambda t, stock, level: {"f": level}, "tune": {"level": (0, 50)}},
    }
    found = bioecon.compare(one_stock(), policies=list(rules), rules=rules)
    assert found["code"].present_value == pytest.approx(found["text"].present_value, rel=1e-8)
    assert found["tuned"].tuned["level"] == pytest.approx(standard["best-constant"].effort["f"], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policies": ["msi"]}, "Did you mean 'msy'"),
        ({"rules": {"msy": print}}, "taken"),
        ({"rules": {"a": lambda t, x: 3}, "policies": ["a"]}, "efforts by fleet"),
        ({"rules": {"a": {"efort": {}}}}, "Did you mean 'effort'"),
        ({"draws": 10**6}, "limit"),
        ({"entry_speed": 0}, "positive"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bioecon.InputError, match=message):
        bioecon.compare(one_stock(), **options)


def test_a_beaten_optimum_is_a_solver_fault(monkeypatch):
    def poor(problem, **options):
        best = bioecon.optimize(problem)
        return replace(best, present_value=0.9 * best.present_value)

    monkeypatch.setattr(sys.modules["bioecon.policies.compare"], "optimize", poor)
    found = bioecon.compare(one_stock(), policies=["mey"])
    assert not found.verified
    assert "Solver fault: mey" in found.warnings[0]


@pytest.mark.parametrize("name", ["three-species", "closed-fleet", "demand-curve"])
def test_the_landing_tax_makes_open_access_settle_at_the_optimum(name):
    problem = bioecon.load(name)
    found = bioecon.compare(problem, policies=["optimal"])
    taxed = problem.vary(
        {f"species.{s}.price": f"{problem[f'species.{s}.price']} - {tax}" for s, tax in found.landing_tax.tax.items()}
    )
    rest = bioecon.bionomic(taxed).equilibria[0]
    assert vector(rest.effort) == pytest.approx(vector(found.optimum.steady_state.effort))
    assert found.landing_tax.supports_optimum
    assert found.landing_tax.settles


def test_brief_seasons_are_never_stepped_over():
    def pulse(t):
        return 600 * max(0, np.sin(2 * np.pi * t) - 0.99) / 0.01

    def field(t, y):
        catch = 0.01 * pulse(t) * y[0]
        return [0.5 * y[0] * (1 - y[0] / 100) - catch, np.exp(-0.2 * t) * (2 * catch - 0.1 * pulse(t)), catch]

    years = solve_ivp(field, (0, 70), [90, 0, 0], t_eval=[69, 70], max_step=0.01, rtol=1e-7).y
    rules = {"text": {"effort": {"f": "6e4*max(0, sin(2*pi*t) - 0.99)"}}, "code": lambda t, stock: {"f": pulse(t)}}
    problem = one_stock(initial=90, cost=0.1, capacity=600, discount=0.2)
    drawn = bioecon.compare(problem, policies=["text"], rules=rules, draws=2)["text"]
    called = bioecon.compare(problem, policies=["code"], rules=rules)["code"]
    assert [drawn.present_value, called.present_value, drawn.risk.mean] == pytest.approx([years[1, -1]] * 3, rel=2e-4)
    assert drawn.catch["x"] == pytest.approx(years[2, 1] - years[2, 0], rel=1e-3)


def test_a_yield_on_the_edge_of_collapse_is_held_back_from_it():
    found = bioecon.compare(one_stock("0.5*x*(x/20 - 1)*(1 - x/100)", initial=40, capacity=150), policies=["msy"])
    # An effort of 30 balances the growth of today's stock, and any more would lose it.
    assert found["msy"].effort["f"] == pytest.approx(30 / 1.01, rel=1e-4)
    assert "msy is held 1% back from the edge" in found.warnings[0]


def test_a_fixed_catch_is_never_taken_from_an_empty_stock():
    problem = one_stock("0.71*x*(1 - x/80.5)", initial=70, price=1, q="20/x", cost=0, capacity=1)
    found = bioecon.compare(problem.vary({"fleets.f.effort": 1}), policies=["msy", "current"])
    assert found["msy"].catch["x"] == pytest.approx(0.71 * 80.5 / 4 / 1.01, rel=1e-3)
    lasts = quad(lambda x: 1 / (20 - 0.71 * x * (1 - x / 80.5)), 0, 70)[0]
    assert (found["current"].catch["x"], found["current"].collapses) == (0, ("x",))
    assert found["current"].present_value == pytest.approx(20 * (1 - np.exp(-0.05 * lasts)) / 0.05, rel=1e-7)
