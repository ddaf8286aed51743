"""The best optimum, and not only a local one."""

from dataclasses import replace

import numpy as np
import pytest
from models import one_stock
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar

import bioecon
from bioecon.control.canonical import Canonical
from bioecon.control.evidence.maximum import search_hamiltonian
from bioecon.control.evidence.residuals import Residuals
from bioecon.control.search.starts import Starts


def logistic(initial, price=1, cost=0.1, q=1, capacity=1, **economics):
    return one_stock("0.5*x*(1 - x)", initial, price, q, cost, capacity, **economics)


def approach(initial, flow, target):
    """The value of reaching a target at full or no effort and staying there, by quadrature of the logistic path."""
    effort = float(initial > target)
    net = 0.5 - effort
    arrival = -np.log((1 / target - 0.5 / net) / (1 / initial - 0.5 / net)) / net

    def early(t):
        return np.exp(-0.05 * t) * flow(1 / (0.5 / net + (1 / initial - 0.5 / net) * np.exp(-net * t)), effort)

    late = np.exp(-0.05 * arrival) * flow(target, 0.5 * (1 - target)) / 0.05
    return quad(early, 0, arrival, epsabs=1e-12, epsrel=1e-12, limit=200)[0] + late


def amenity_flow(x, effort):
    return (x - 0.1) * effort + 0.07 * (1 + np.tanh(20 * (x - 0.8)))


AMENITY = logistic(0.005, benefit="0.07*(1 + tanh(20*(x - 0.8)))")
PEST = logistic(1, price=0, cost=0.5, benefit="-min(1, max(0, (x - 0.2)/0.2))")
PREMIUM = logistic(0.5, price="1 + min(1, max(0, (x - 0.65)/0.05))")
STAGES = bioecon.Problem(
    species={
        "J": {"initial": 10, "growth": "6*A/(1 + 0.1*A) - 0.7*J"},
        "M": {"initial": 10, "growth": "0.5*J - 0.7*M"},
        "A": {"initial": 10, "growth": "0.5*M - 0.2*A", "price": 1},
    },
    fleets={"trawl": {"catchability": dict.fromkeys("JMA", 1), "max_effort": 2}},
    economics={"discount": 0.05},
)


@pytest.mark.parametrize(
    ("problem", "flow", "target"),
    [
        (PEST, lambda x, effort: -0.5 * effort - np.clip((x - 0.2) / 0.2, 0, 1), 0.2),
        (PREMIUM, lambda x, effort: (x * (1 + np.clip((x - 0.65) / 0.05, 0, 1)) - 0.1) * effort, 0.7),
    ],
)
@pytest.mark.parametrize("scope", [None, "local"])
def test_an_optimum_that_rests_on_a_corner_is_exact(problem, flow, target, scope):
    best = bioecon.optimize(problem, scope=scope)
    assert (best.verified, best.method, best.scope) == (True, "exact", scope or "global")
    assert best.present_value == pytest.approx(approach(problem["species.x.initial"], flow, target), rel=1e-8)
    assert best.steady_state.stock["x"] == pytest.approx(target, rel=1e-6)
    assert any(check.name == "global_search" for check in best.checks) == (scope is None)


def test_a_depleted_stock_is_rebuilt_past_the_nearer_steady_state():
    far = minimize_scalar(lambda x: -approach(0.005, amenity_flow, x), bounds=(0.8, 0.95), options={"xatol": 1e-8})
    best = bioecon.optimize(AMENITY)
    assert (best.verified, best.scope, best.present_value) == (True, "global", pytest.approx(-far.fun, rel=1e-8))
    assert best.runners_up[0].steady_state.stock["x"] < 0.6


def test_a_warm_start_leaves_its_branch_when_another_wins():
    poor = bioecon.optimize(AMENITY.vary({"economics.benefit": "0.0001*(1 + tanh(20*(x - 0.8)))"}))
    assert poor.steady_state.stock["x"] < 0.6
    assert bioecon.optimize(AMENITY, start=poor).steady_state.stock["x"] > 0.8


def test_an_answer_that_a_rival_beats_is_not_verified(monkeypatch):
    def only_the_poor_start(starts, *rivals):
        starts.judge.candidates[:] = [state for state in starts.judge.candidates if state.stock["x"] < 0.6]
        explore(starts, None, [])

    explore = Starts.explore
    monkeypatch.setattr(Starts, "explore", only_the_poor_start)
    assert bioecon.optimize(AMENITY).steady_state.stock["x"] > 0.8
    monkeypatch.setattr(Starts, "from_rival", lambda *given: None)
    best = bioecon.optimize(AMENITY)
    assert (best.verified, best.scope) == (False, "local")
    assert {check.name for check in best.checks if not check.passed} == {"simple_policies", "global_search"}
    assert "Passing these checks" not in str(best)
    assert any("was seen to earn 1.84" in warning for warning in best.warnings)


def test_an_s_shaped_catch_is_not_stuck_at_zero():
    problem = logistic(1, q="effort/(0.01 + effort^2)", cost=3.5, capacity=10, horizon=10)
    best = bioecon.optimize(problem)
    # No schedule beats a fleet that always works at the most productive effort, 0.1, for as long as it likes.
    bound = bioecon.optimize(logistic(1, q=5, cost=3.5, capacity=10, horizon=10), scope="local").present_value
    steady = bioecon.optimize(logistic(1, q=5, cost=3.5, capacity=0.1, horizon=10), scope="local").present_value
    assert best.verified
    assert steady * (1 - 1e-4) < best.present_value < bound

    idle = bioecon.optimize(problem.vary({"fleets.f.max_effort": 0.01}), scope="local")._solution
    canonical = Canonical(problem)
    with np.errstate(all="ignore"):
        found = Residuals(
            canonical, replace(idle.path, edges=idle.path.edges / idle.path.edges[-1] * canonical.horizon)
        )
        assert found.gap.sum() < 1e-8 < 1 < search_hamiltonian(found).gain.sum()


def test_the_best_count_of_pulses_is_found():
    best = bioecon.optimize(STAGES.vary(horizon=50))
    assert (best.verified, best.scope) == (True, "local")
    assert best.present_value > 115.1893


def test_an_endless_train_of_pulses_ends_in_a_cycle_that_earns_its_value():
    best = bioecon.optimize(STAGES)
    assert (best.verified, best.steady_state) == (True, None)
    assert best.present_value > 125.3098
    pulses = [(arc.start, arc.end) for arc in best.arcs["trawl"] if arc.kind == "max"][:10]
    pulses += [(pulses[-1][0] + k * best.period, pulses[-1][1] + k * best.period) for k in range(1, 55)]

    def field(t, y, effort):
        j, m, a, _ = y
        rates = np.array([6 * a / (1 + 0.1 * a) - 0.7 * j, 0.5 * j - 0.7 * m, 0.5 * m - 0.2 * a]) - effort * y[:3]
        return [*rates, np.exp(-0.05 * t) * effort * a]

    state, times = np.array([10.0, 10, 10, 0]), [0, *np.ravel(pulses)]
    for k in range(len(times) - 1):
        state = solve_ivp(field, times[k : k + 2], state, "DOP853", args=(2 * (k % 2),), rtol=1e-10).y[:, -1]
    assert state[3] == pytest.approx(best.present_value, rel=1e-7)
    assert best.at(1000).stock == pytest.approx(best.at(1000 + best.period).stock)


def test_a_floor_on_a_predator_that_no_fleet_catches():
    problem = bioecon.Problem(
        species={
            "x": {"initial": 0.894, "growth": "0.269*x*(1 - x - 0.243*y)", "price": 152},
            "y": {"initial": 0.79, "growth": "0.903*y*(-0.296 + 0.932*x - 0.51*y)", "minimum": 0.56564},
        },
        fleets={"f": {"catchability": {"x": 0.00789}, "cost": 0.14511288, "max_effort": 80.1204}},
        economics={"discount": 0.0396},
    )
    best = bioecon.optimize(problem, scope="local")
    assert (best.verified, best.method, best.arcs["f"][-1].floor) == (True, "exact", "y")
    assert best.present_value == pytest.approx(156.548, abs=0.016)
    assert best.steady_state.stock["x"] == pytest.approx((0.296 + 0.51 * 0.56564) / 0.932)


def test_collocation_is_shown_beside_the_analytic_effort_and_can_be_asked_for():
    problem = bioecon.load("three-species")
    exact, direct = bioecon.optimize(problem), bioecon.optimize(problem, method="direct")
    assert exact.cross_check.settled
    assert exact.cross_check.collocation == pytest.approx(exact.steady_state.effort, rel=1e-3)
    assert exact.cross_check.collocation != exact.cross_check.analytic
    assert "by collocation" in str(exact)
    assert (direct.verified, direct.method, direct.warnings) == (True, "direct", ())
    assert direct.present_value == pytest.approx(exact.present_value, rel=1e-6)


def test_the_plan_adds_up_and_arcs_are_told_truthfully():
    best = bioecon.optimize(bioecon.load("twenty-years").vary(discount=0, horizon=12.5))
    assert [row.time for row in best.plan] == list(range(13))
    assert sum(row.rent for row in best.plan) == pytest.approx(best.present_value, rel=1e-7)
    assert best.plan[3].stock == pytest.approx(best.at(3).stock)
    assert best.plan[-1].effort["prey_fleet"] == pytest.approx(50)
    assert "from 4.272 up to 16.85, then to 4.843" in str(bioecon.optimize(bioecon.load("three-species")))


def test_noise_and_a_floor_that_is_set_are_spoken_of_truthfully():
    best = bioecon.optimize(one_stock(initial=95, cost=0, discount=0.6, species={"minimum": 2, "noise": 0.1}))
    assert "its floor of 2" in best.warnings[0]
    assert "Raise species.x.minimum" in best.warnings[0]
    assert "bioecon feedback" in best.warnings[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"scope": "globl"}, "Did you mean 'global'"), ({"method": "exact"}, "method"), ({"start": 1}, "start")],
)
def test_bad_options(options, message):
    with pytest.raises(bioecon.InputError, match=message):
        bioecon.optimize(AMENITY, **options)


def test_a_global_search_of_four_stocks_is_refused():
    four = bioecon.Problem.from_dict({**STAGES.to_dict(), "states": {"s": {"initial": 1, "rate": "-s"}}})
    with pytest.raises(bioecon.InputError, match="at most 3"):
        bioecon.optimize(four, scope="global")
