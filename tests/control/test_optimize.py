import pickle

import numpy as np
import pytest
from models import most_rapid_approach, one_stock, vector
from scipy.integrate import solve_ivp

import bioecon

# From closed forms, or multi-start collocation on 1,700 intervals or more, re-integrated by DOP853.
REFERENCE = {
    "three-species": (224.672098, (4.84272345, 19.96551981)),
    "twenty-years": (200.747701, (4.84272345, 19.96551981)),
    "closed-fleet": (236.3906577, (0, 20.60853759)),
    "capped-fleets": (380.5846596, (60, 60)),
    "rival-optima": (430.115312, (0, 103.6782989)),
    "culled-predator": (930.8217172, (74.62342035, 97.55258293)),
    "stock-floor": (640.8027796, (38.32046715, 78.67492647)),
    "whale": (875168641.9, (3640.555243,)),
    "extinction": (53.03725756, (20,)),
    "demand-curve": (11864.52691, (94.57051445,)),
    "lotka-fishing": (-1.344081201, None),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name, capfd):
    best, (value, effort) = bioecon.optimize(bioecon.load(name)), REFERENCE[name]
    assert (best.verified, best.method) == (True, "exact")
    assert best.present_value == pytest.approx(value, rel=2e-8)
    assert effort is None or vector(best.steady_state.effort) == pytest.approx(effort, rel=1e-8)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("initial", "capacity", "discount"),
    [(5, 80, 0.05), (95, 80, 0.05), (1e-3, 80, 0.02), (400, 1e7, 0.05), (30, 80, 1e-4), (10, 80, 3), (90, 60, 20)],
)
def test_most_rapid_approach(initial, capacity, discount):
    best = bioecon.optimize(one_stock(initial=initial, capacity=capacity, discount=discount))
    arrival, value = most_rapid_approach(0.5, 100, 2, 0.01, 0.4, discount, initial, capacity)
    assert best.verified
    assert best.present_value == pytest.approx(value, rel=1e-8)
    assert [(arc.kind, arc.start) for arc in best.arcs["f"]][1:] == [("singular", pytest.approx(arrival, rel=1e-6))]


def test_a_start_at_the_steady_state_stays_there():
    stock = bioecon.optimize(one_stock()).steady_state.stock["x"]
    best = bioecon.optimize(one_stock(initial=stock))
    assert (best.verified, [arc.kind for arc in best.arcs["f"]]) == (True, ["singular"])


def test_the_schedule_is_sharp_and_earns_its_value_under_scipy():
    best = bioecon.optimize(bioecon.load("twenty-years"))
    assert [arc.kind for arc in best.arcs["prey_fleet"]] == ["max", "closed", "singular", "max"]
    assert [arc.start for arc in best.arcs["predator_fleet"]] == pytest.approx([0, 3.103, 18.195], abs=0.005)
    assert best.at([1, 2, 19]).effort["prey_fleet"].tolist() == [50, 0, 50]
    assert np.abs(np.diff(vector(best.path.effort))).sum() / 50 < 4.3
    matrix = np.array([[-0.2, -0.1, -0.1], [0.1, -0.2, -0.1], [-0.1, -0.2, -0.2]])

    def field(t, y):
        effort = vector(best.at(t).effort)
        rent = (0.01 * y[:2] * [20, 10] - 0.1) @ effort
        return [*y[:3] * ([1, 1, 1.5] + matrix @ y[:3] - [*0.01 * effort, 0]), np.exp(-0.05 * t) * rent]

    state, switches = [20, 20, 10, 0], sorted({arc.start for arcs in best.arcs.values() for arc in arcs})
    for start, end in zip(switches, [*switches[1:], 20]):
        state = solve_ivp(field, (start + 1e-12, end - 1e-12), state, "DOP853", rtol=1e-9, atol=1e-11).y[:, -1]
    assert state[3] == pytest.approx(best.present_value, rel=2e-8)


def test_the_first_shadow_price_is_the_slope_of_the_value():
    problem = bioecon.load("three-species")
    low, high = (bioecon.optimize(problem.vary({"species.competitor.initial": x})).present_value for x in (9.99, 10.01))
    assert bioecon.optimize(problem).at(0).shadow_price["competitor"] == pytest.approx((high - low) / 0.02, rel=1e-5)


def test_an_endless_path_has_no_sell_off_and_can_be_read_at_any_time():
    best = bioecon.optimize(bioecon.load("three-species"))
    late = best.at(1e6)
    for key in ("stock", "effort", "shadow_price"):
        assert getattr(late, key) == pytest.approx(getattr(best.steady_state, key), rel=1e-6)
    assert pickle.loads(pickle.dumps(best)).at(3).effort == best.at(3).effort
    with pytest.raises(bioecon.InputError, match="time"):
        best.at(-1)


def test_a_very_long_horizon_is_the_endless_one_plus_a_sell_off():
    best = bioecon.optimize(bioecon.load("twenty-years").vary(horizon=3000))
    assert (best.verified, best.present_value) == (True, pytest.approx(224.672098, rel=1e-8))
    assert [arc.start for arc in best.arcs["predator_fleet"]] == pytest.approx([0, 3.104, 2998.2], abs=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_units_change_nothing(seed):
    prey, predator, effort, money, time = 10 ** np.random.default_rng(seed).choice([-9.0, -4.5, 3.3, 9.0], 5)

    def solve(x, y, e, m, t):
        per_capita = {"x": f"1 - 0.2*x/{x} - 0.1*y/{y}/(1 + 0.1*x/{x})", "y": f"0.5*log(3*{y}/y) + 0.1*x/{x}"}
        best = bioecon.optimize(
            bioecon.Problem(
                species={
                    "x": {
                        "initial": 6 * x,
                        "growth": f"x*({per_capita['x']})/{t}",
                        "price": 20 * m / x,
                        "minimum": 2.5 * x * (seed % 2),
                    },
                    "y": {
                        "initial": y,
                        "growth": f"y*({per_capita['y']})/{t}",
                        "price": f"{10 * m / y}*(1 - catch*{t / y / 9})",
                    },
                },
                fleets={
                    n: {"catchability": {n: 0.01 / e / t}, "cost": 0.1 * m / e / t, "max_effort": 90 * e} for n in "xy"
                },
                economics={"discount": 0.05 / t, **({"horizon": 15 * t} if seed > 5 else {})},
            )
        )
        assert best.verified
        switches = [arc.start / t for arcs in best.arcs.values() for arc in arcs]
        return best.present_value / m, [
            *switches,
            *vector(best.steady_state.effort) / e,
            best.steady_state.shadow_price["y"] * y / m,
        ]

    (value, rest), (scaled_value, scaled_rest) = solve(1, 1, 1, 1, 1), solve(prey, predator, effort, money, time)
    assert scaled_value == pytest.approx(value, rel=1e-8)
    assert scaled_rest == pytest.approx(rest, rel=1e-6)


@pytest.mark.parametrize("name", ["three-species", "twenty-years", "stock-floor", "rival-optima"])
def test_a_warm_start_gives_the_cold_answer(name):
    problem = bioecon.load(name)
    changed = problem.vary({"species.prey.price": problem["species.prey.price"] * 1.05, "species.prey.initial": 12})
    warm = bioecon.optimize(changed, start=bioecon.optimize(problem))
    assert (warm.verified, warm.present_value) == (
        True,
        pytest.approx(bioecon.optimize(changed).present_value, rel=1e-9),
    )
    assert any(check.name == "direct_collocation" for check in warm.checks) == (name == "rival-optima")


@pytest.mark.parametrize("tolerance", [1e-3, 1e-10])
def test_the_tolerance_is_met(tolerance):
    best = bioecon.optimize(one_stock(initial=95), tolerance=tolerance)
    assert best.verified
    assert best.present_value == pytest.approx(
        most_rapid_approach(0.5, 100, 2, 0.01, 0.4, 0.05, 95, 80)[1], rel=tolerance
    )


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (one_stock(discount=0), {}, "infinite horizon with zero discount"),
        (one_stock(price="2 + sin(t)"), {}, "infinite horizon.*use t"),
        (one_stock(discount=None), {}, "needs a discount"),
        (one_stock(capacity=None), {}, r"fleets\.f\.max_effort"),
        (one_stock(), {"tolerance": 0}, "tolerance"),
        (one_stock(), {"time_limit": -1}, "time limit"),
    ],
)
def test_refusals(problem, options, message):
    with pytest.raises(bioecon.InputError, match=message):
        bioecon.optimize(problem, **options)
