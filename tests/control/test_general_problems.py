"""States, controls, constraints, terminal values and seasons, against closed forms."""

import re

import numpy as np
import pytest
from models import most_rapid_approach, one_stock
from scipy.integrate import quad

import bioecon
from bioecon.control.plan import plan_of


def solved(problem, method="exact", **options):
    best = bioecon.optimize(problem, scope="local", **options)
    assert (best.verified, best.method) == (True, method), best.warnings
    return best


def adding(problem, **tables):
    return bioecon.Problem.from_dict({**problem.to_dict(), **tables})


def regulator(constraints=None, **economics):
    """x' = u with a cost of u², whose optima are known in closed form."""
    return bioecon.Problem(
        states={"x": {"initial": -1, "rate": "u"}},
        controls={"u": {}},
        constraints=constraints,
        economics={"discount": 0, "horizon": 2, "benefit": "-u^2", **economics},
    )


def test_a_signed_state_and_an_unbounded_control_obey_riccatis_equation():
    assert solved(regulator(benefit="-u^2 - x^2")).present_value == pytest.approx(-np.tanh(2), rel=1e-8)
    endless = solved(regulator(benefit="-u^2 - x^2", discount=0.2, horizon=None))
    assert endless.present_value == pytest.approx(0.1 - np.sqrt(1.01), rel=1e-8)
    assert endless.steady_state.stock["x"] == pytest.approx(0, abs=1e-9)


def test_a_terminal_value():
    best = solved(regulator(terminal="-3*x^2"))
    assert best.present_value == pytest.approx(-3 / 7, rel=1e-8)
    assert best.at(2).shadow_price["x"] == pytest.approx(-6 * best.at(2).stock["x"])


@pytest.mark.parametrize(
    "rule", [{"final": "x >= 2"}, {"final": "x == 2"}, {"total": "u >= 3"}, {"total": "u == 3"}, {"final": "-x <= -2"}]
)
def test_a_final_or_total_constraint_and_its_shadow_cost(rule):
    best = solved(regulator({"goal": rule}))
    assert best.present_value == pytest.approx(-4.5, rel=1e-8)
    assert [(cost.name, cost.binding, cost.shadow_cost) for cost in best.constraints] == [
        ("goal", True, pytest.approx(3))
    ]
    assert list(best.path.stock) == ["x"]


def test_a_slack_constraint_costs_nothing():
    best = solved(regulator({"goal": {"final": "x <= 2"}}, terminal="x"))
    assert (best.present_value, best.constraints[0].binding, best.constraints[0].shadow_cost) == (
        pytest.approx(-0.5),
        False,
        0,
    )


def test_bryson_and_denhams_problem():
    problem = bioecon.Problem(
        states={"x": {"initial": 0, "rate": "v"}, "v": {"initial": 1, "rate": "u"}},
        controls={"u": {}},
        constraints={"wall": {"always": "x <= 1/9"}, "back": {"final": "x == 0"}, "turned": {"final": "v == -1"}},
        economics={"discount": 0, "horizon": 1, "benefit": "-u^2/2"},
    )
    best = bioecon.optimize(problem, scope="local")
    # The least cost is 4/(9 l), with the wall at l.
    assert (best.verified, best.present_value) == (True, pytest.approx(-4, rel=1e-6))
    assert best.constraints[0].shadow_cost == pytest.approx(36, rel=1e-2)


@pytest.mark.parametrize(
    "rule",
    [
        {"always": "catch.x <= level/4"},
        {"always": "effort.f <= level/2", "until": 1},
        {"always": "x >= level", "from": 6},
        {"always": "x >= level", "from": 4, "until": 9},
        {"always": "x >= level + t/5", "until": 15},
    ],
)
def test_a_shadow_cost_is_the_slope_of_the_value(rule):
    problem = adding(one_stock(initial=95), parameters={"level": 70}, constraints={"rule": rule})
    best, tighter, looser = (solved(problem.vary(level=level)) for level in (70, 70.01, 69.99))
    per_level = {"c": 1 / 4, "e": 1 / 2, "x": 1}[rule["always"][0]]
    slope = abs(tighter.present_value - looser.present_value) / 0.02 / per_level
    assert best.constraints[0].shadow_cost == pytest.approx(slope, rel=1e-4)
    assert "rule" in [arc.constraint for arc in best.arcs["f"]]


def test_a_constraint_that_is_a_floor_or_a_capacity_has_the_same_value():
    floor = most_rapid_approach(0.5, 100, 2, 0.01, 0.4, 0.05, 95, 80, target=70)[1]
    rules = {"floor": {"always": "x >= 70"}, "capacity": {"always": "effort.f <= 80"}}
    assert solved(adding(one_stock(initial=95, capacity=None), constraints=rules)).present_value == pytest.approx(
        floor, rel=1e-8
    )


def test_a_constraint_that_ends_long_after_discounting_matters_is_worth_a_lasting_one():
    lasting = most_rapid_approach(0.5, 100, 2, 0.01, 0.4, 0.05, 95, 80, target=70)[1]
    problem = adding(one_stock(initial=95), constraints={"floor": {"always": "x >= 70", "until": 1e7}})
    best = bioecon.optimize(problem, scope="local")
    assert (best.verified, best.present_value) == (True, pytest.approx(lasting, rel=1e-8))
    assert [(arc.kind, arc.start) for arc in best.arcs["f"]][2] == ("max", pytest.approx(1e7, abs=1e-3))


def test_a_least_effort_slows_the_rebuilding():
    best = solved(one_stock().vary({"fleets.f.min_effort": 10}))
    assert [arc.kind for arc in best.arcs["f"]] == ["min", "singular"]
    # Until it arrives, the stock is logistic with r = 0.4 and K = 80.
    target = best.steady_state.stock["x"]
    assert best.arcs["f"][0].end == pytest.approx(np.log((80 / 30 - 1) / (80 / target - 1)) / 0.4, rel=1e-7)


def numbers_in(error):
    return [float(word) for word in re.findall(r"\d+\.\d+", str(error.value))]


def test_what_cannot_be_met_is_named_with_the_nearest_level_and_the_earliest_date():
    earliest, nearest = np.log((100 / 30 - 1) / (100 / 90 - 1)) / 0.5, 100 / (1 + 7 / 3 * np.exp(-1.5))
    easy = {"easy": {"always": "effort.f <= 70"}}
    with pytest.raises(bioecon.InputError, match=r"constraints\.rebuilt: .*nearest level.*earliest date") as error:
        bioecon.optimize(
            adding(one_stock(), constraints={**easy, "rebuilt": {"always": "x >= 90", "from": 3}}), scope="local"
        )
    assert numbers_in(error) == pytest.approx([nearest, earliest], rel=5e-4)
    with pytest.raises(bioecon.InputError, match=r"constraints\.left: .*shortest horizon") as error:
        bioecon.optimize(adding(one_stock(horizon=3), constraints={"left": {"final": "x >= 90"}}), scope="local")
    assert numbers_in(error) == pytest.approx([nearest, earliest], rel=5e-4)
    with pytest.raises(bioecon.InputError, match="rebuild by a date") as error:
        bioecon.optimize(one_stock(species={"minimum": 90}))
    assert numbers_in(error) == pytest.approx([earliest], rel=5e-4)


def test_constraints_that_conflict_are_named_together():
    rules = {"work": {"total": "effort.f >= 300"}, "cap": {"always": "effort.f <= 20"}}
    with pytest.raises(bioecon.InputError, match=r"constraints\.cap: .* together with constraints\.work.* is 30"):
        bioecon.optimize(adding(one_stock(horizon=10), constraints=rules), scope="local")


@pytest.mark.parametrize("value", [{"utility": "log(catch)"}, {"price": "log(catch)/catch"}])
@pytest.mark.parametrize(
    "fleet", [{"harvest": {"x": "effort"}}, {"catchability": {"x": "1/x"}}, {"catchability": {"x": 1}}]
)
def test_eating_a_cake_however_it_is_written(value, fleet):
    problem = bioecon.Problem(
        species={"x": {"initial": 50, "growth": "0", **value}}, fleets={"f": fleet}, economics={"discount": 0.1}
    )
    best = bioecon.optimize(problem, scope="local")
    assert (best.verified, best.present_value) == (True, pytest.approx((np.log(5) - 1) / 0.1, rel=1e-6))
    assert best.at(10).catch["x"] == pytest.approx(5 / np.e, rel=1e-3)


def test_a_control_may_not_draw_a_stock_below_zero():
    problem = bioecon.Problem(
        species={"x": {"initial": 30, "growth": "-h"}},
        controls={"h": {"min": 0, "max": 10}},
        economics={"discount": 0.1, "benefit": "h"},
    )
    best = solved(problem)
    assert best.present_value == pytest.approx(100 * -np.expm1(-0.3), rel=1e-8)
    assert [(arc.kind, arc.start) for arc in best.arcs["h"]] == [("max", 0), ("min", pytest.approx(3))]
    assert "exhausts x by time 3" in best.warnings[0]


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_endless_seasons_track_the_moving_golden_rule(method):
    # With no cost, the best stock is 0.45 K(t), and the value is a quadrature.
    problem = one_stock("0.5*x*(1 - x/(100 + 2*sin(t)))", initial=45, cost=0, period="2*pi")
    best = bioecon.optimize(problem, scope="local", method=method)
    assert (best.verified, best.method) == (True, {"auto": "exact"}.get(method, method))

    def flow(t):
        return 2 * np.exp(-0.05 * t) * (0.5 * 0.45 * 0.55 * (100 + 2 * np.sin(t)) - 0.9 * np.cos(t))

    assert best.present_value == pytest.approx(quad(flow, 0, 2 * np.pi)[0] / -np.expm1(-0.1 * np.pi), rel=1e-7)
    assert (best.period, best.at(1000).stock["x"]) == pytest.approx((2 * np.pi, 45 + 0.9 * np.sin(1000)), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_units_change_nothing(seed):
    def solve(x, k, e, m, t):
        best = bioecon.optimize(
            bioecon.Problem(
                definitions={"share": f"fish/{x}"},
                species={
                    "fish": {
                        "initial": 0.9 * x,
                        "growth": f"fish*(1 - share)/{t}",
                        "utility": f"{m / t}*sqrt(catch*{t / x})",
                    }
                },
                states={"debt": {"initial": -0.2 * k * (seed % 2), "rate": f"borrow - debt/{4 * t}"}},
                fleets={
                    "f": {"harvest": {"fish": f"effort*share*{x / e / t}"}, "min_effort": 0.05 * e, "max_effort": 2 * e}
                },
                controls={"borrow": {"min": -k / t, "max": k / t}},
                constraints={
                    "cap": {"always": f"catch.fish <= {0.3 * x / t}", "until": 2 * t},
                    "left": {"final": f"fish >= {0.6 * x}"},
                    **({"budget": {"total": f"effort.f <= {2 * e * t}"}} if seed > 1 else {}),
                },
                economics={
                    "discount": 0.05 / t,
                    "horizon": 8 * t,
                    "benefit": f"{m / t}*(borrow*{t / k}*share - (borrow*{t / k})^2 - (debt/{k})^2)",
                    "terminal": f"-{m / k}*debt",
                },
            ),
            scope="local",
        )
        assert best.verified
        return best.present_value / m, best.constraints[1].shadow_cost * x / m, best.at(3 * t).stock["debt"] / k

    scales = (10 ** np.random.default_rng(seed).choice([-7.0, -3.5, 2.3, 8.0], 5)).tolist()
    assert solve(*scales) == pytest.approx(solve(1, 1, 1, 1, 1), rel=1e-6)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (regulator(discount=0.1, horizon=None, terminal="x"), "economics.terminal: .* needs a horizon"),
        (regulator({"c": {"total": "u <= 1"}}, discount=0.1, horizon=None), "constraints.c.total: .* needs a horizon"),
        (regulator({"c": {"always": "u <= 1", "from": 5}}), "constraints.c.from"),
        (regulator({"c": {"always": "x <= t"}}, discount=0.1, horizon=None), "economics.period"),
        (regulator(benefit="u - x^2"), "controls.u.max"),
        (regulator({"c": {"always": "x >= 0"}}), "broken at the start"),
    ],
)
def test_refusals(problem, message):
    with pytest.raises(bioecon.InputError, match=message):
        bioecon.optimize(problem, scope="local")


def test_a_wrong_period_is_refused():
    with pytest.raises(bioecon.InputError, match="do not repeat after 6"):
        one_stock(price="2 + sin(t)", period=6)


def published(states, controls, constraints, horizon, **economics):
    return bioecon.Problem(
        states={name: {"initial": initial, "rate": rate} for name, (initial, rate) in states.items()},
        controls={"u": controls},
        constraints={f"c{k}": dict([rule]) for k, rule in enumerate(constraints)},
        economics={"discount": 0, "horizon": horizon, **economics},
    )


RAYLEIGH = {"a": (-5, "b"), "b": (-5, "-a + b*(1.4 - 0.14*b^2) + 4*u")}
PUBLISHED = {
    "Rayleigh, with bounds": (
        published(
            RAYLEIGH, {"min": -1, "max": 1}, [("final", "a == 0"), ("final", "b == 0")], 4.5, benefit="-u^2 - a^2"
        ),
        -44.72094,
    ),
    "Rayleigh, with a mixed constraint": (
        published(RAYLEIGH, {}, [("always", "u + a/6 <= 0")], 4.5, benefit="-u^2 - a^2"),
        -44.80444,
    ),
    "the hanging chain": (
        published(
            {"y": (1, "u")}, {}, [("final", "y == 3"), ("total", "sqrt(1 + u^2) == 4")], 1, benefit="-y*sqrt(1 + u^2)"
        ),
        -5.06848,
    ),
    "Jacobson and Lele": (
        published(
            {"a": (0, "b"), "b": (-1, "u - b")},
            {},
            [("always", "b <= 8*(t - 0.5)^2 - 0.5")],
            1,
            benefit="-a^2 - b^2 - u^2/200",
        ),
        -0.16982,
    ),
    "hypersensitive": (
        published({"x": (1, "u - x^3")}, {}, [("final", "x == 1.5")], 10_000, benefit="-(x^2 + u^2)/2"),
        -3.36206,
    ),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_textbook_problems_of_optimal_control(name):
    problem, value = PUBLISHED[name]
    assert solved(problem).present_value == pytest.approx(value, abs=1e-5)


def test_ramseys_model_ends_at_the_modified_golden_rule():
    problem = published({"k": (1, "k^0.3 - 0.05*k - u")}, {"min": 0}, [], None, discount=0.05, benefit="log(u)")
    assert solved(problem).steady_state.stock["k"] == pytest.approx(3 ** (1 / 0.7))


def test_a_corner_in_the_catch_is_a_cap_on_it():
    rule = adding(one_stock(initial=95), constraints={"cap": {"always": "catch.x <= 20"}})
    plain = one_stock(initial=95).vary(
        {"fleets.f.catchability.x": None, "fleets.f.harvest.x": "min(0.01*effort*x, 20)"}
    )
    assert solved(plain).present_value == pytest.approx(solved(rule).present_value, rel=1e-8)


def test_a_stock_that_is_eaten_up_just_at_the_horizon():
    problem = bioecon.Problem(
        species={"x": {"initial": 10, "growth": "0", "utility": "-1/catch"}},
        fleets={"f": {"harvest": {"x": "effort"}}},
        economics={"discount": 0.2, "horizon": 7},
    )
    assert solved(problem).present_value == pytest.approx(-((np.expm1(-0.7) / 0.1) ** 2) / 10, rel=1e-8)


def test_a_corner_in_the_negative_part_of_a_range_is_seen():
    problem = bioecon.Problem(
        states={"x": {"initial": 0, "rate": "u"}},
        controls={"u": {"min": -1, "max": 1}},
        economics={"discount": 0, "horizon": 6, "benefit": "u + 8*cos(t)*max(-u - 0.5, 0)"},
    )
    best = bioecon.optimize(problem, scope="local")
    pointwise = quad(lambda t: max(1, 4 * np.cos(t) - 1), 0, 6, points=[np.pi / 3, 5 * np.pi / 3])[0]
    assert not best.verified or best.present_value == pytest.approx(pointwise, rel=1e-6)


def test_a_mine_that_opens_late_yields_no_more_than_it_holds():
    problem = bioecon.Problem(
        species={"ore": {"initial": 1, "growth": 0, "price": 1}},
        fleets={"mine": {"max_effort": 1, "harvest": {"ore": "effort * min(max(t - 25, 0), 1)"}}},
        economics={"discount": 0.05, "horizon": 40},
    )
    assert sum(row.catch["ore"] for row in bioecon.optimize(problem, scope="local").plan) == pytest.approx(1, abs=1e-4)


def test_the_nearest_level_keeps_the_other_constraints():
    problem = regulator({"far": {"final": "x >= 5"}, "slow": {"always": "u <= 0.5"}}).vary({"controls.u.max": 1})
    with pytest.raises(bioecon.InputError, match=r"constraints\.far.*can be met is") as caught:
        bioecon.optimize(problem, scope="local")
    assert float(re.search(r"can be met is (\S+)\. ", str(caught.value))[1]) == pytest.approx(0, abs=1e-4)
    assert float(re.search(r"as it stands is (\S+)\.$", str(caught.value))[1]) == pytest.approx(12, rel=2e-3)


def test_the_plan_of_a_cycle_repeats_past_the_end_of_the_path():
    best = bioecon.optimize(bioecon.load("seasons"), scope="local")
    longer = plan_of(best.problem, best._solution, best.at(best.path.time[best.path.time < 6.01]), best.period)
    assert [row.rent for row in longer[-2:]] == pytest.approx([best.plan[-1].rent] * 2, rel=1e-2)


def test_no_catch_sells_for_nothing():
    problem = bioecon.Problem(
        species={"cod": {"initial": 1, "growth": "cod*(1 - cod)", "price": "2/catch"}},
        fleets={"boats": {"catchability": {"cod": 1}, "cost": 0.1, "max_effort": 1}},
        economics={"discount": 0.05, "horizon": 10},
    )
    assert bioecon.compare(problem, policies=["no-harvest"]).to_dict()["policies"][-1]["present_value"] == 0


@pytest.mark.parametrize("power", [0.2, 0.8])
def test_hotellings_mine_with_isoelastic_demand(power):
    problem = bioecon.Problem(
        species={"ore": {"initial": 50, "growth": 0, "utility": f"catch^{power}"}},
        fleets={"mine": {"harvest": {"ore": "effort"}}},
        economics={"discount": 0.1},
    )
    best, share = bioecon.optimize(problem), 0.1 / (1 - power)
    assert (best.verified, best.present_value) == (True, pytest.approx((50 * share) ** power / share, rel=1e-7))
