"""What is recommended, and what is said of it."""

import numpy as np
import pytest
from models import one_stock
from scipy.stats import norm

import bioecon

NAMES = ["light", "twin", "heavy"]


@pytest.fixture(scope="module")
def harvests():
    """The next stock is lognormal about 200 less twice the catch, so each rule's chance of a breach is known."""
    return bioecon.Problem(
        species={"x": {"initial": 100, "next": "2*x", "price": 1, "noise": 0.3, "minimum": 60}},
        fleets={"f": {"catchability": {"x": 1}, "max_effort": 1}},
        economics={"discount": 0, "horizon": 1, "terminal": "x/4"},
        policies={name: {"effort": {"f": effort}} for name, effort in zip(NAMES, (0.4, 0.4, 0.55))},
        units={"time": "year", "stock": "t", "money": "$", "start": 2027},
    )


def words(result):
    return " ".join(str(result).split())


def test_the_limit_on_risk_is_respected_and_its_cost_is_told(harvests):
    found = bioecon.compare(harvests, policies=NAMES, draws=4000)
    heavy = found["heavy"].risk
    assert heavy.harm_chance == pytest.approx(norm.cdf((np.log(60 / 90) + 0.045) / 0.3), abs=3 * heavy.harm_error)
    assert (found.recommended, found.ties) == ("light", (("light", "twin"),))
    assert heavy.gap == pytest.approx(7.5, abs=3 * heavy.gap_error)
    assert heavy.gap_error < heavy.mean_error / 2
    for part in ("rules out heavy, which is worth $7.5", "2027: catch 40 t of x", "told apart from that of twin"):
        assert part in words(found)
    assert bioecon.compare(harvests, policies=NAMES, draws=500, max_risk=0.3).recommended == "heavy"


def test_it_says_when_nothing_meets_the_limit(harvests, cli):
    harvests.save("p.toml")
    line = ["compare", "p.toml", "--policy", "light", "--policy", "heavy", "--draws", 2000, "--max-risk", "0.1%"]
    assert cli(*line, "--json").json["recommended"] is None
    assert "meets the limit on risk of 0.1% (--max-risk). The safest is light" in " ".join(cli(*line).out.split())
    assert "not applied" in cli("compare", "p.toml", "--policy", "light", "--max-risk", 0.2).out
    assert [cli(*line[:-1], bad).status for bad in ("5", "-1", "nan", "low")] == [2] * 4


def test_no_chance_is_printed_for_a_floor_that_does_not_exist():
    said = words(bioecon.compare(one_stock(species={"noise": 0.1}), policies=["mey"], draws=20))
    assert ("collapse" in said, "breach" in said, "floor" in said) == (True, False, False)


def test_feedback_is_a_policy_under_noise_and_earns_its_value():
    problem = one_stock(species={"noise": 0.4}, discount=0.2)
    page = bioecon.report(problem, policies=["feedback", "mey"], draws=400, max_risk=1)
    found, rule = page.comparison, page.comparison.feedback
    risk = found["feedback"].risk
    assert (found.recommended, risk.mean) == ("feedback", pytest.approx(rule.present_value, abs=3 * risk.mean_error))
    assert page.html.index("Recommended: feedback") < page.html.index("<img") < page.html.index("<table")
    assert "For f, fish at capacity (80) when x is above" in page.recommendation[0]
    assert "The best rule under noise" in page.html
    assert "value against its risk" in page.html


def test_feedback_is_run_unasked_unless_a_user_has_taken_its_name(harvests):
    assert bioecon.compare(harvests).feedback.present_value > 0
    found = bioecon.compare(harvests, rules={"feedback": {"effort": {"f": 0.1}}})
    assert (found.feedback, found["feedback"].present_value) == (None, pytest.approx(55))


def test_without_noise_feedback_slides_along_a_floor():
    problem = one_stock(initial=70, species={"noise": 0.05, "minimum": 65}, discount=0.2)
    found = bioecon.compare(problem, policies=["feedback"])["feedback"]
    assert (found.long_run_stock["x"], found.floor_breaches) == (pytest.approx(65, rel=2e-2), ())


def test_no_constant_effort_rests_between_two_basins():
    problem = bioecon.Problem(
        species={
            "x": {"initial": 0.5, "growth": "0.6*x*(1 - x - 1.5*y)", "price": 1},
            "y": {"initial": 0.3, "growth": "0.5*y*(1 - y - 1.4*x)"},
        },
        fleets={"f": {"catchability": {"x": 1}, "cost": 0.1, "max_effort": 1}},
        economics={"discount": 0.05, "horizon": 10},
    )
    effort = bioecon.compare(problem, policies=["mey"])["mey"].effort["f"]
    ends = [bioecon.simulate(problem, effort={"f": effort * more}, until=2000).stock["x"][-1] for more in (1.009, 1.02)]
    assert ends == pytest.approx([1 - 1.009 * effort / 0.6, 0], abs=1e-6)
