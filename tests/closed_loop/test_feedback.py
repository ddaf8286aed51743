"""The best rule, against closed forms and a brute-force chain."""

import functools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from chains import Stock
from models import golden_rule, one_stock
from scipy.special import ndtr

import bioecon
from bioecon.bellman import Rule, refinement
from bioecon.bellman import levels as levels_module
from bioecon.bellman.space import survey
from bioecon.closed_loop import certainty
from bioecon.closed_loop.result import control_of
from bioecon.ecology.draws import Draws

REED = bioecon.Problem(
    species={"x": {"initial": 700, "next": "1.6*x/(1 + 0.0006*x)", "price": 2, "noise": 0.3}},
    fleets={"f": {"catchability": {"x": 1}, "max_effort": 1}},
    economics={"discount": 0.05},
)


@functools.cache
def cod():
    return bioecon.feedback(bioecon.load("noisy-cod"))


def solved(problem, **options):
    found = bioecon.feedback(problem, **options)
    assert found.verified, found.warnings
    return found


def levels(found, kind):
    return [each.stock for each in found.thresholds if each.kind == kind]


def failed(found):
    assert not found.verified
    return {check.name for check in found.checks if not check.passed}


def gompertz(**economics):
    """With log utility, log x is linear in the effort, so that the best effort is r + discount at any stock."""
    return bioecon.Problem(
        species={"x": {"initial": 0.2, "growth": "-0.5*x*log(x)", "utility": "log(catch)", "noise": 0.3}},
        fleets={"f": {"catchability": {"x": 1}}},
        economics={"discount": 0.05, **economics},
    )


def test_one_noisy_stock():
    found = cod()
    assert found.verified
    assert found.present_value == pytest.approx(2302.066, rel=1e-5)
    assert levels(found, "open") == pytest.approx([584.934], rel=1e-3)
    assert found.noise_effect == pytest.approx(2302.066 - bioecon.optimize(found.problem).present_value, rel=1e-3)
    assert found.at(cod=[0, 450, 700, 1e5]).effort["boats"].tolist() == [0, 0, 120, 120]
    assert found.at({"cod": 700}).catch == {"cod": pytest.approx(420)}
    assert "fish at capacity (120) when cod is above 584.9, and stay closed below" in str(found)
    assert pickle.loads(pickle.dumps(found)).at(cod=450).value == found.at(cod=450).value


def test_the_long_run_is_the_stationary_density():
    x, opens = np.linspace(100, 2000, 200_000), levels(cod(), "open")[0]
    drift = 0.4 * x * (1 - x / 1000) - 0.6 * x * (x > opens)
    density = np.exp(np.cumsum(2 * drift / (0.2 * x) ** 2) * (x[1] - x[0])) / x**2
    quantiles = np.interp([0.05, 0.5, 0.95], np.cumsum(density) / density.sum(), x)
    assert list(vars(cod().long_run["cod"]).values()) == pytest.approx(
        [np.average(x, weights=density), *quantiles], 3e-3
    )


def test_the_simulator_of_draws_agrees():
    found = solved(REED)
    value = Draws(REED, 2000, seed=1).run(control_of(found)).value
    assert abs(value.mean - found.present_value) < 4 * value.error < 0.03 * found.present_value


def test_pindyck_closed_form():
    r, cost, discount, sigma, x = 0.5, 5, 0.05, 0.3, 0.4
    gap = r + discount - sigma**2
    phi = (2 + 2 * np.sqrt(1 + cost * gap**2)) / gap**2
    problem = bioecon.Problem(
        species={"x": {"initial": x, "growth": "0.5*x*(1 - x)", "price": "-1/catch^2", "noise": sigma}},
        fleets={"f": {"catchability": {"x": 1}, "cost": "5/x"}},
        economics={"discount": discount},
    )
    found = solved(problem)
    assert abs(found.present_value + phi * (1 / x + r / discount)) <= found.error < 1e-5 * abs(found.present_value)
    assert found.at(x=[0.05, 1]).effort["f"] == pytest.approx(1 / np.sqrt(phi + cost), rel=1e-3)


@pytest.mark.parametrize("economics", [{}, {"decisions_every": 1}])
def test_log_utility_closed_form(economics):
    exact = np.log(0.2) / 0.55 + (np.log(0.55) - 1 - 0.3**2 / 2 / 0.55) / 0.05
    found = solved(gompertz(**economics))
    assert found.present_value == pytest.approx(exact, rel=1e-5)
    assert found.effort["f"] == pytest.approx(0.55, rel=5e-3)


def test_a_finite_horizon_whose_terminal_value_is_that_of_going_on():
    rest = (np.log(0.55) - 1 - 0.3**2 / 2 / 0.55) / 0.05
    found = solved(gompertz(horizon=4, terminal=f"log(x)/0.55 + {rest}"), at={"t": 3, "x": 1})
    assert found.present_value == pytest.approx(np.log(0.2) / 0.55 + rest, rel=1e-5)
    assert (found.value, found.effort["f"]) == pytest.approx((rest, 0.55), rel=1e-3)
    assert "time" in found.to_frame()


@pytest.mark.parametrize("seed", [2, 8, 43, 53])
def test_random_stocks_in_random_units(seed):
    stock, units = Stock.drawn(seed), (10 ** np.random.default_rng(seed).uniform(-2, 5, 4)).tolist()
    found = solved(bioecon.Problem(**stock.tables(*units)))
    assert found.present_value / units[2] == pytest.approx(stock.value(), rel=1e-5)


def test_a_floor_closes_the_fleet_and_is_still_breached():
    stock = Stock(initial=0.8, floor=0.7)
    found = solved(bioecon.Problem(**stock.tables()))
    assert found.present_value == pytest.approx(stock.value(), rel=1e-5)
    assert found.at(x=[0.69, 0.71]).effort["f"].tolist() == [0, 1]
    (breach,) = found.breaches
    assert breach.closed == ("f",)
    assert breach.chance > 0.99
    assert "species.x.minimum: this cannot be guaranteed" in found.warnings[0]


def test_the_chance_of_a_breach_is_that_of_a_brownian_motion():
    problem = one_stock("0*x", 100, price=0, species={"noise": 0.2, "minimum": 70}, horizon=4, benefit="x/100")
    depth, drift, spread = np.log(0.7), -0.02 * 4, 0.2 * 2
    exact = ndtr((depth - drift) / spread) + ndtr((depth + drift) / spread) / 0.7
    assert bioecon.feedback(problem).breaches[0].chance == pytest.approx(exact, abs=0.05)


def test_a_budget_is_kept_under_noise_and_an_absent_stock_has_a_rule():
    tables = Stock().tables() | {"constraints": {"days": {"total": "effort.f <= 2"}}}
    capped = bioecon.feedback(bioecon.Problem(**tables))
    assert capped.at(x=0.9, days=[0, 2]).effort["f"].tolist() == [1, 0]
    assert capped.present_value < Stock().value()
    absent = solved(cod().problem.vary({"species.cod.initial": 0}))
    assert absent.present_value == pytest.approx(0, abs=1e-9)
    assert levels(absent, "open") == pytest.approx([584.934], rel=2e-3)


def test_two_stocks_apart_earn_the_sum_of_each():
    first, second = Stock(), Stock(r=0.8, initial=0.9, noise=0.05, capacity=0.7)
    tables = first.tables()
    tables["species"]["y"] = {"initial": 0.9, "growth": "0.8*y*(1 - y)", "price": 1, "noise": 0.05}
    tables["fleets"]["g"] = {"catchability": {"y": 1}, "cost": 0.2, "max_effort": 0.7}
    found = solved(bioecon.Problem(**tables))
    assert found.present_value == pytest.approx(first.value() + second.value(), rel=5e-4)
    assert [(each.of, each.control) for each in found.thresholds] == [("x", "f"), ("y", "g")]
    assert len(found.plot().axes) == 3


def test_without_noise_it_is_the_golden_rule():
    found = solved(one_stock())
    assert "optimize" in {check.name for check in found.checks}
    assert levels(found, "open") == pytest.approx([golden_rule(0.5, 100, 2, 0.01, 0.4, 0.05)], rel=1e-3)
    assert not levels(found, "skiba")
    assert found.noise_effect is None


def test_the_shallow_lake_has_a_skiba_point():
    lake = bioecon.Problem(
        states={"P": {"initial": 0.7, "rate": "loading - 0.65*P + P^2/(1 + P^2)"}},
        controls={"loading": {"min": 0}},
        economics={"discount": 0.03, "benefit": "log(loading) - 0.5*P^2"},
    )
    found = solved(lake)
    assert levels(found, "skiba") == pytest.approx([0.8184], rel=3e-3)
    assert found.long_run["P"].mean == pytest.approx(0.4530103, rel=1e-3)
    assert len(found.plot().axes) == 2


def test_reed_constant_escapement():
    found = solved(REED)
    assert found.present_value == pytest.approx(5203.25, rel=1e-5)
    assert levels(found, "escapement") == pytest.approx([403.743], rel=1e-3)
    assert "constant escapement of 403.7" in str(found)
    # With a falling price, more is left when there is more.
    assert not levels(solved(REED.vary({"species.x.price": "2 - catch/1000"})), "escapement")


def test_each_check_can_fail(monkeypatch):
    problem = bioecon.load("noisy-cod")
    with monkeypatch.context() as patch:
        patch.setattr(levels_module, "_NOISY", {1: (16, 24, 32, 48)})
        assert "grid_error" in failed(bioecon.feedback(problem))
    with monkeypatch.context() as patch:
        patch.setattr(refinement, "_WIDENINGS", 0)
        patch.setattr(survey, "_NOISE_MARGIN", 0)
        assert "wider_box" in failed(bioecon.feedback(problem.vary({"species.cod.noise": 0.6})))
    with monkeypatch.context() as patch:
        drawn = Rule.sample
        patch.setattr(Rule, "sample", lambda rule, *rest: drawn(replace(rule, problem=poorer), *rest))
        poorer = REED.vary({"species.x.price": 1.98})
        assert failed(bioecon.feedback(REED)) == {"simulation"}
    with monkeypatch.context() as patch:
        patch.setattr(certainty, "optimize", lambda problem, **_: bioecon.optimize(problem.vary(discount=0.05001)))
        assert failed(bioecon.feedback(one_stock())) == {"optimize"}


def test_a_floor_that_cannot_be_held_is_named():
    found = bioecon.feedback(one_stock(initial=95, species={"minimum": 90}).vary({"fleets.f.min_effort": 20}))
    assert "constraints" in failed(found)
    assert found.warnings[0].startswith("species.x.minimum: ")


def test_the_time_limit_progress_and_interruption():
    with pytest.raises(bioecon.SolverError, match="time limit"):
        bioecon.feedback(REED, time_limit=1e-9)

    def interrupt(stage):
        if stage.startswith("Solving on"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bioecon.feedback(REED, progress=interrupt)


@pytest.mark.parametrize(
    ("changes", "at", "message"),
    [
        ({"states": {name: {"initial": 1, "rate": "0"} for name in "abc"}}, {}, "has 4.*compare"),
        ({"constraints": {"end": {"always": "x == 0.5"}}}, {}, "constraints.end: under noise"),
        ({"fleets": {"f": {"catchability": {"x": 1}}}}, {}, "fleets.f.max_effort"),
        ({"constraints": {"late": {"always": "x >= 0.5", "from": 11}}}, {}, "constraints.late.from: 11 is after"),
        ({"economics": {"discount": 0.05, "terminal": "x"}}, {}, "economics.terminal: .* needs a horizon"),
        ({}, {"y": 1}, "at y: there is no such"),
        ({}, {"x": -1}, "at x: -1 is no level"),
        ({}, {"x": [1, 2]}, "one number for each"),
        ({}, {"t": 10}, "before the horizon"),
    ],
)
def test_refusals(changes, at, message):
    tables = Stock().tables() | {"economics": {"discount": 0.05, "horizon": 10}} | changes
    with pytest.raises(bioecon.InputError, match=message):
        bioecon.feedback(bioecon.Problem(**tables), at=at)


def test_the_command(cli, tmp_path):
    run = cli("feedback", "noisy-cod", "--at", "cod=700", "--json", "--csv", "rule.csv", "--plot", "rule.png")
    assert (run.status, run.json["effort"], run.json["present_value"]) == (0, {"boats": 120}, cod().present_value)
    table = np.genfromtxt(tmp_path / "rule.csv", delimiter=",", skip_header=1)
    assert (table[:, 1] == 120 * (table[:, 0] > 584.934)).all()
    assert (tmp_path / "rule.png").stat().st_size > 10_000
    assert cli("feedback", "noisy-cod", "--at", "cod=lots").status == 2
