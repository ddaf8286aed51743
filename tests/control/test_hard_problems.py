import numpy as np
import pytest
from models import most_rapid_approach, one_stock, vector
from scipy.optimize import brentq

import bioecon
from bioecon.control.arcs.conditions import NoStructure
from bioecon.control.search import finish


def verified(problem, method="exact"):
    best = bioecon.optimize(problem)
    assert (best.verified, best.method) == (True, method), best.warnings
    return best


def test_rivals_are_reported_and_the_winner_depends_on_the_start():
    problem = bioecon.load("rival-optima")
    (rival,) = verified(problem).runners_up
    assert (rival.present_value, rival.verified) == (pytest.approx(429.5406, abs=1e-4), True)
    scarce = verified(problem.vary({f"species.{name}.initial": x for name, x in rival.steady_state.stock.items()}))
    assert scarce.steady_state.stock == pytest.approx(rival.steady_state.stock)


def test_extinction_and_depletion_are_put_in_words():
    assert "drives fish extinct" in verified(bioecon.load("extinction")).warnings[0]
    assert "predator very low" in verified(bioecon.load("culled-predator")).warnings[0]
    assert verified(bioecon.load("three-species")).warnings == ()


def test_a_floor_has_its_closed_form_value_and_shadow_cost():
    def value(floor):
        return most_rapid_approach(0.5, 100, 2, 0.01, 0.4, 0.05, 95, 80, target=floor)[1]

    best = verified(one_stock(initial=95, species={"minimum": 70}))
    arrival = best.arcs["f"][1]
    assert (best.present_value, arrival.floor) == (pytest.approx(value(70), rel=1e-8), "x")
    slope = (value(69.999) - value(70.001)) / 0.002
    assert best.steady_state.floor_cost["x"] * np.exp(-0.05 * arrival.start) / 0.05 == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("changes", [{"cost": "0.4 + effort/200"}, {"horizon": 10}, {"horizon": 0.55}, {"initial": 70}])
def test_floors_bind(changes):
    best = verified(one_stock(**{"initial": 95, **changes}, species={"minimum": 70}))
    assert best.path.stock["x"].min() == pytest.approx(70, rel=1e-7)


def test_a_floor_that_cannot_be_held_names_its_species():
    floors = {"species.prey.minimum": 0.1, "species.competitor.minimum": 9}
    with pytest.raises(bioecon.InputError, match=r"species\.competitor\.minimum: the floor cannot be held"):
        bioecon.optimize(bioecon.load("three-species").vary(floors))
    with pytest.raises(bioecon.InputError, match="x starts at 30, below its floor"):
        bioecon.optimize(one_stock(species={"minimum": 40}))


@pytest.mark.parametrize(
    ("growth", "function", "q"),
    [
        ("0.3*x*log(100/x)", lambda x: 0.3 * x * np.log(100 / x), 0.01),
        ("0.2*x*(x/20 - 1)*(1 - x/100)", lambda x: 0.2 * x * (x / 20 - 1) * (1 - x / 100), 0.01),
        ("0.5*x*(1 - x/100) - 4*x/(20 + x)", lambda x: 0.5 * x * (1 - x / 100) - 4 * x / (20 + x), 0.01),
        ("3 + 0.3*x*(1 - x/100)", lambda x: 3 + 0.3 * x * (1 - x / 100), 0.01),
        ("0.5*x*(1 - x/100)", lambda x: 0.5 * x * (1 - x / 100), "0.02/(1 + x/50)"),
    ],
)
def test_other_growth_and_catch_laws_end_at_the_golden_rule(growth, function, q):
    def margin(x):
        return 2 - 0.4 / (x * (q if isinstance(q, float) else 0.02 / (1 + x / 50)))

    def excess(x):
        return (margin(x + 1e-4) * function(x + 1e-4) - margin(x - 1e-4) * function(x - 1e-4)) / 2e-4 - 0.05 * margin(x)

    assert verified(one_stock(growth, q=q)).path.stock["x"][-1] == pytest.approx(brentq(excess, 35, 95), rel=1e-6)


def test_a_stock_below_its_allee_threshold_is_mined():
    best = verified(one_stock("0.2*x*(x/20 - 1)*(1 - x/100)", initial=15, cost=0.1))
    assert ([arc.kind for arc in best.arcs["f"]], best.steady_state.stock) == (["max", "closed"], {"x": 0})


def test_a_seasonal_optimum_tracks_the_moving_golden_rule():
    # With no cost and a constant price, the singular stock solves ∂g/∂x = δ at each instant.
    best = verified(one_stock("(0.5 + 0.05*sin(2*pi*t))*x*(1 - x/100)", cost=0, capacity=200, horizon=8))
    times = np.linspace(3, 5, 9)
    assert best.at(times).stock["x"] == pytest.approx(
        50 * (1 - 0.05 / (0.5 + 0.05 * np.sin(2 * np.pi * times))), rel=1e-6
    )


def test_a_seasonal_price_opens_and_closes_the_fishery():
    best = verified(one_stock(price="2 + sin(2*pi*t)", initial=60, horizon=10))
    assert sum(arc.kind == "max" for arc in best.arcs["f"]) >= 10


def test_zero_discount_passes_through_maximum_economic_yield():
    assert verified(one_stock(discount=0, horizon=40)).at(20).stock["x"] == pytest.approx(60, rel=1e-7)


def test_an_exhaustible_stock_obeys_hotellings_rule():
    best = verified(one_stock("0", price="2 - catch/10", cost=0, capacity=2000, horizon=5))
    path = best.at([0.0, 1.0, 2.0])
    assert (2 - path.catch["x"] / 5) * np.exp(-0.05 * path.time) == pytest.approx(
        [path.shadow_price["x"][0]] * 3, rel=1e-6
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"q": "0.05/sqrt(effort)"},
        {"q": "0.02/(1 + effort/30)"},
        {"price": "5*catch^-0.4"},
        {"cost": "0.4 + effort/99", "capacity": None},
    ],
)
def test_curved_rent_gives_smooth_effort(changes):
    assert verified(one_stock(**changes)).arcs["f"][-1].kind == "interior"


@pytest.mark.parametrize("changes", [{"cost": 9}, {"capacity": 0}, {"initial": 0}, {"price": 0}])
def test_nothing_to_gain_means_no_fishing(changes):
    best = verified(one_stock(**changes))
    assert (best.present_value, [arc.kind for arc in best.arcs["f"]]) == (pytest.approx(0, abs=1e-12), ["closed"])


def test_a_stage_that_starts_empty_fills_up():
    problem = bioecon.Problem(
        species={
            "young": {"initial": 0, "growth": "2*adult/(1 + adult/10) - young"},
            "adult": {"initial": 9, "growth": "0.5*young - 0.2*adult", "price": 1},
        },
        fleets={"f": {"catchability": {"adult": 0.1}, "cost": 0.2, "max_effort": 10}},
        economics={"discount": 0.05},
    )
    young = verified(problem).path.stock["young"]
    assert (young[0], young[-1] > 5) == (pytest.approx(0, abs=1e-12), True)


def test_the_mesh_solution_agrees_with_the_exact_one(monkeypatch):
    def refuse(*arguments, **options):
        raise NoStructure("this test forbids it")

    monkeypatch.setattr(finish, "solve_exact", refuse)
    best = verified(bioecon.load("three-species"), "mesh")
    assert best.present_value == pytest.approx(224.672098, rel=1e-7)
    assert vector(best.steady_state.effort) == pytest.approx([4.84272345, 19.96551981])
    assert "because this test forbids it" in best.warnings[0]


@pytest.mark.parametrize("horizon", [15, None])
def test_economies_of_scale_chatter_and_say_so(horizon):
    best = verified(one_stock(cost="0.6 - effort/400", horizon=horizon), "mesh")
    assert "chatters" in best.warnings[0]
    assert set(best.path.effort["f"].round(6)) == {0, 80}
    # Switching fast between nothing and capacity costs 0.4 a unit, which bounds what any schedule can earn.
    assert 0 < 1 - best.present_value / verified(one_stock(horizon=horizon)).present_value < 1e-4


def test_economies_of_scale_need_no_chatter_at_capacity():
    assert verified(one_stock(cost="0.6 - effort/50", capacity=10)).present_value == pytest.approx(
        verified(one_stock(capacity=10)).present_value
    )


def test_fullers_chattering_gets_a_mesh_solution():
    # Effort reaches y only through x, so the singular arc is of second order, and is entered by endless switching.
    problem = bioecon.Problem(
        species={"x": {"initial": 1, "growth": "x"}, "y": {"initial": 2, "growth": "y*log(x)"}},
        fleets={"f": {"catchability": {"x": 1}, "max_effort": 2}},
        economics={"discount": 0, "horizon": 5, "benefit": "-log(y)^2"},
    )
    # In log stocks this is Fuller's problem, whose least cost from (a, 0) is 0.76402 a^2.5.
    assert verified(problem, "mesh").present_value == pytest.approx(-0.76402 * np.log(2) ** 2.5, rel=2e-5)


def test_pulse_fishing_beats_the_steady_state():
    # The fleet cannot avoid the worthless young, so it pays to let a cohort grow and then take it.
    problem = bioecon.Problem(
        species={
            "young": {"initial": 1, "growth": "1 - young"},
            "middle": {"initial": 1, "growth": "young - middle"},
            "old": {"initial": 1, "growth": "middle - 0.1*old", "price": 1},
        },
        fleets={"f": {"catchability": dict.fromkeys(("young", "middle", "old"), 1), "max_effort": 3}},
        economics={"discount": 0.2},
    )
    best = bioecon.optimize(problem)
    assert (best.verified, best.steady_state) == (True, None)
    assert sum(arc.kind == "max" for arc in best.arcs["f"]) > 5
    assert any("Legendre-Clebsch" in warning for warning in best.warnings)
    effort = next(state for state in best.candidates if state.first_order).effort["f"]
    steady = bioecon.simulate(problem, until=100, effort={"f": effort}, points=10_001)
    assert best.present_value > 1.05 * np.sum(np.exp(-0.2 * steady.time) * steady.catch["old"]) * 0.01


def test_an_unbounded_value_is_never_verified():
    try:
        assert not bioecon.optimize(one_stock("0.2*x"), time_limit=5).verified
    except bioecon.SolverError as error:
        assert "without bound" in str(error) or "time limit" in str(error)


def test_a_rival_without_one_species_is_found():
    # Fishing y below its Allee threshold frees x for good, which is worth far more than keeping both.
    problem = bioecon.Problem(
        species={
            "x": {"initial": 3.4, "growth": "x*(0.78*(1 - x/27) - 0.13*z - 0.036*y)", "price": 5400},
            "y": {"initial": 8.8, "growth": "y*(0.76*(y/10.5 - 0.25)*(1 - y/10.5) - 0.008*x + 0.073*z)", "price": 1100},
            "z": {"initial": 0.18, "growth": "z*(0.89*(1 - z/2.1) + 0.005*x - 0.024*y)", "price": 4000},
        },
        fleets={
            "f": {"catchability": {"x": 9e-4}, "cost": 4, "max_effort": 2200},
            "g": {"catchability": {"y": 6e-4}, "cost": 0.8, "max_effort": 800},
            "h": {"catchability": {"z": 2e-3}, "cost": 0.4, "max_effort": 730},
        },
        economics={"discount": 0.022},
    )
    found = bioecon.compare(problem, policies=["best-constant"])
    assert (found.verified, found.optimum.steady_state.stock["y"]) == (True, 0)
    assert found["best-constant"].loss > 0


def test_a_costless_fleet_on_a_fast_low_stock():
    # A dynamic programme on a grid gives 24.04.
    growth = "0.57*x*(1 - x/100) - 10.944*x^2/(25 + x^2)"
    problem = one_stock(growth, 23, 1, "0.3/(x + 5)", 0, 150, benefit="5*x^4/(70^4 + x^4)")
    assert verified(problem).present_value == pytest.approx(24.04, abs=0.01)


def test_a_mine_with_a_floor_has_hotellings_value():
    best = verified(one_stock("0", 100, "10 - catch/2", "1/x", 2, 100, species={"minimum": 0.01}))
    end = brentq(lambda t: 8 * (t - (1 - np.exp(-0.05 * t)) / 0.05) - 99.99, 1, 99)
    assert best.arcs["f"][-1].start == pytest.approx(end, rel=1e-6)


def test_a_brief_shock_is_seen_coming():
    best = verified(one_stock("x*(0.5*(1 - x/100) - 5*exp(-((t - 41.3)/0.1)^2))", horizon=90))
    assert [arc.kind for arc in best.arcs["f"]] == ["closed", "singular", "max", "closed", "singular", "max"]


def test_identical_fleets_act_as_one():
    data = one_stock(capacity=40).to_dict()
    twins = verified(bioecon.Problem.from_dict({**data, "fleets": dict.fromkeys("ab", data["fleets"]["f"])}), "mesh")
    single = verified(one_stock())
    assert twins.present_value == pytest.approx(single.present_value, rel=1e-6)
    assert sum(twins.steady_state.effort.values()) == pytest.approx(single.steady_state.effort["f"])
