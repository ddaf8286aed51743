"""Problems with no optimum are not verified, and their neighbours that have one are."""

import numpy as np
import pytest

import bioecon
from bioecon.control.evidence.lasting import lasting_checks
from bioecon.core.kernel import exclusive

BOTH = pytest.mark.parametrize("discrete", [False, True], ids=["continuous", "discrete"])


def tank(discrete, benefit, control, change="-u", limit=None, **economics):
    motion = {"next": f"x + {change}"} if discrete else {"rate": change}
    return bioecon.Problem(
        states={"x": {"initial": 600, **motion}},
        controls={"u": control},
        constraints={"rule": limit} if limit else {},
        economics={"discount": 0.25, "benefit": benefit, **economics},
    )


def fishery(growth="0.04*X*(1 - X/500)", fleet=None, limit=None, species=None, **economics):
    return bioecon.Problem(
        species={"X": {"initial": 450, "growth": growth, **(species or {"price": 3})}},
        fleets={"F": {"catchability": {"X": 0.01}, "cost": 1, "max_effort": 30, **(fleet or {})}},
        constraints={"rule": limit} if limit else {},
        economics={"discount": 0.25, **economics},
    )


def objection(problem, name):
    """The warning of the only check that fails."""
    best = bioecon.optimize(problem, scope="local")
    assert not best.verified
    assert [check.name for check in best.checks if not check.passed] == [name]
    return best.warnings[0]


def lasts(problem, stock, effort):
    (found,) = exclusive(lasting_checks)(problem, 100.0, np.array(stock), np.array(effort))
    return found.passed


@BOTH
def test_a_drain_that_cannot_stop_breaks_its_limit_after_the_path_ends(discrete):
    problem = tank(discrete, "2 - (u - 1)^2", {"min": 0.5, "max": 3}, limit={"always": "x >= 0"})
    assert "constraints.rule" in objection(problem, "lasting_limits")


@BOTH
def test_a_drain_that_can_stop_is_verified(discrete):
    problem = tank(discrete, "2 - (u - 1)^2", {"min": 0, "max": 3}, limit={"always": "x >= 0"})
    assert bioecon.optimize(problem, scope="local").verified


def test_a_least_effort_that_outruns_growth_breaks_a_floor():
    problem = fishery(fleet={"min_effort": 4.1, "max_effort": 4.2}, species={"price": 3, "minimum": 0.01})
    assert "species.X.minimum" in objection(problem, "lasting_limits")


@pytest.mark.parametrize("relation", [">=", "=="])
@pytest.mark.parametrize(("catch", "kept"), [(4.99, True), (5.01, False)])
def test_a_catch_lasts_only_below_the_maximum_sustainable_yield(relation, catch, kept):
    assert lasts(fishery(limit={"always": f"catch.X {relation} {catch}"}), [400.0], [1.0]) == kept


@pytest.mark.parametrize("timing", [{"period": 2}, {"period": 2, "decisions_every": 1}])
@pytest.mark.parametrize(("least", "kept"), [(2, True), (4.5, False)])
def test_a_floor_through_the_seasons(timing, least, kept):
    growth, floor = "0.04*(1 + 0.5*sin(pi*t))*X*(1 - X/500)", {"price": 3, "minimum": 1}
    assert lasts(fishery(growth, {"min_effort": least}, species=floor, **timing), [300.0], [5.0]) == kept


@BOTH
@pytest.mark.parametrize(
    ("change", "least", "kept"), [("0.1*x - u", 1, True), ("u", 1, True), ("-u", 0, True), ("-u", 1e-4, False)]
)
def test_growth_and_a_cake_last_but_a_slow_leak_does_not(discrete, change, least, kept):
    problem = tank(discrete, "log(u)", {"min": least, "max": 2}, change, {"always": "x >= 0"})
    assert lasts(problem, [500.0], [1.0]) == kept


def test_a_limit_cycle_keeps_a_floor():
    problem = bioecon.Problem(
        species={
            "X": {"initial": 1, "growth": "X*(1 - X/4) - X*Y/(1 + X)", "price": 1, "minimum": 1e-4},
            "Y": {"initial": 1, "growth": "X*Y/(1 + X) - 0.5*Y"},
        },
        fleets={"F": {"catchability": {"X": 1}, "max_effort": 0.01}},
        economics={"discount": 0.1},
    )
    assert lasts(problem, [1.0, 1.0], [0.01])


@pytest.mark.parametrize(
    "limit", [{"always": "effort.F <= 0", "from": 1, "until": 2}, {"total": "catch.X <= 0"}], ids=["closure", "total"]
)
def test_the_log_of_a_forbidden_catch_has_no_finite_value(limit):
    problem = fishery(limit=limit, species={"utility": "log(catch)"}, horizon=3)
    best = bioecon.optimize(problem, scope="local", method="direct")
    assert not best.verified
    assert any("constraints.rule" in text and "minus infinity" in text for text in best.warnings)


def test_the_log_of_a_control_that_is_fixed_at_zero_has_no_finite_value():
    assert "u stays at zero" in objection(tank(False, "log(u)", {"min": 0, "max": 0}, horizon=3), "finite_value")


def test_the_log_of_a_tightly_limited_catch_is_verified():
    limit = {"always": "effort.F <= 0.01", "from": 1, "until": 2}
    assert bioecon.optimize(fishery(limit=limit, species={"utility": "log(catch)"}, horizon=3), scope="local").verified


@pytest.mark.parametrize(("discrete", "benefit"), [(False, "log(2 + u)"), (False, "-exp(-2*u)"), (True, "-exp(-2*u)")])
def test_a_control_that_runs_off_is_named(discrete, benefit):
    problem = tank(discrete, f"5 + {benefit}", {"min": 0}, horizon=3)
    best = bioecon.optimize(problem, scope="local", method="direct")
    assert not best.verified
    assert any("controls.u.max" in text for text in best.warnings)


@BOTH
@pytest.mark.parametrize("benefit", ["log(1 + u) - 0.01*u", "3 - max(0, 2 - u/100)^2"])
def test_a_control_with_a_cost_or_a_cap_needs_no_bound(discrete, benefit):
    best = bioecon.optimize(tank(discrete, benefit, {"min": 0}, horizon=3), scope="local")
    assert next(check for check in best.checks if check.name == "finite_controls").passed
