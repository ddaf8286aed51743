import numpy as np
import pytest
from models import ecology, one_stock, vector
from scipy.integrate import solve_ivp

import bioecon


def test_the_lotka_volterra_invariant_is_kept():
    x, y = vector(bioecon.simulate(bioecon.load("lotka-fishing"), until=100).stock)
    assert np.ptp(x - np.log(x) + y - np.log(y)) < 1e-7


def test_a_stiff_system_agrees_with_radau():
    path = bioecon.simulate(ecology(x=(1, "1e6*x*(y - x)"), y=(2, "y*(1 - x/5)")), until=10, points=11)
    expected = solve_ivp(
        lambda t, v: [1e6 * v[0] * (v[1] - v[0]), v[1] * (1 - v[0] / 5)],
        (0, 10),
        [1, 2],
        "Radau",
        path.time,
        rtol=1e-9,
        atol=1e-11,
    )
    np.testing.assert_allclose(vector(path.stock), expected.y, rtol=1e-6)


def test_zero_stays_zero_unless_the_model_says_otherwise():
    path = bioecon.simulate(ecology(a=(0, "a*log(9/a)"), b=(0, "2 - b"), c=(0, "50*c")), until=30)
    assert not path.stock["a"].any()
    assert not path.stock["c"].any()
    np.testing.assert_allclose(path.stock["b"], 2 - 2 * np.exp(-path.time), atol=1e-7)


@pytest.mark.parametrize(
    ("growth", "exact"), [("-1", lambda t: np.maximum(1 - t, 0)), ("-2*sqrt(x)", lambda t: np.maximum(1 - t, 0) ** 2)]
)
def test_a_stock_that_runs_out_stops_at_zero(growth, exact):
    path = bioecon.simulate(ecology(x=(1, growth)), until=3)
    assert path.stock["x"].min() >= 0
    np.testing.assert_allclose(path.stock["x"], exact(path.time), atol=1e-6)


def test_blow_up_has_its_time_and_species(capfd):
    path = bioecon.simulate(ecology(calm=(1, "-calm"), wild=(0.5, "wild^2")), until=5)
    assert (path.blow_up.species, path.blow_up.time) == ("wild", pytest.approx(2, rel=1e-6))
    assert path.time[-1] <= 2
    assert capfd.readouterr() == ("", "")


def test_an_undefined_equation_is_an_error_not_a_number():
    with pytest.raises(bioecon.SolverError, match="undefined"):
        bioecon.simulate(ecology(x=(1, "x*sqrt(1 - t)")), until=3)


@pytest.mark.parametrize(("effort", "total"), [(10, 100), ({4: 20, 6: 5}, 60), ("2*t", 100), ("10 - 2*t", 25)])
def test_constant_and_scheduled_effort(effort, total):
    path = bioecon.simulate(one_stock("0.1*x"), until=10, effort={"f": effort})
    assert path.stock["x"][-1] == pytest.approx(30 * np.exp(1 - 0.01 * total), rel=1e-7)


@pytest.mark.parametrize(
    ("effort", "message"),
    [({"g": 1}, "unknown fleet"), (5, "by fleet"), ({"f": -1}, "0 or more"), ({"f": "2*y"}, "unknown symbol")],
)
def test_bad_effort(effort, message):
    with pytest.raises(bioecon.InputError, match=message):
        bioecon.simulate(one_stock(), effort=effort)


def test_discrete_steps_with_catch():
    problem = bioecon.Problem(
        species={"x": {"initial": 8, "next": "x*log(1 + 4/x)"}}, fleets={"f": {"catchability": {"x": 0.1}}}
    )
    path = bioecon.simulate(problem, until=3, effort={"f": {0: 5, 1: 50}})
    assert path.catch["x"][:2] == pytest.approx([4, 4 * np.log(2)])
    assert path.stock["x"].tolist() == [8, pytest.approx(4 * np.log(2)), 0, 0]


def test_discrete_stocks_never_go_negative_and_blow_up_is_reported():
    problem = bioecon.load("commensals")
    crash = bioecon.simulate(problem.vary({"species.host.initial": 20}), until=3)
    assert crash.stock["host"].tolist() == [20, 0, 0, 0]
    assert "negative" in crash.warnings[0]
    assert bioecon.simulate(problem.vary({"species.second.initial": 1e-6})).blow_up.species == "second"
    assert not bioecon.simulate(problem, until=500).stock["second"].any()


@pytest.mark.parametrize(
    ("name", "centre", "until"), [("paparao-linear-2", (5 / 3, 5, 5 / 3), 10), ("commensals", (0, 0, 2.4 / 0.228), 2)]
)
def test_the_linearization_error_is_of_second_order(name, centre, until):
    problem = bioecon.load(name)

    def error(offset):
        near = problem.vary({f"species.{key}.initial": x * (1 + offset) for key, x in zip(problem.species, centre)})
        return max(bioecon.linearize(near, until=until).error.values())

    assert error(0.002) / error(0.001) == pytest.approx(4, rel=0.02)


def test_linearizing_about_a_numbered_or_foreign_point():
    problem = bioecon.load("prasad-predators")
    both = bioecon.linearize(problem, about=1, until=5)
    np.testing.assert_allclose(both.linear["prey"], 10 * np.exp(-0.2 * both.time))
    with pytest.raises(bioecon.InputError, match="not a fixed point"):
        bioecon.linearize(problem.vary(d1=1), about=bioecon.equilibria(problem).equilibria[1])


def test_a_late_event_is_not_stepped_over():
    path = bioecon.simulate(one_stock("0"), until=1000, effort={"f": "100*max(0, 1 - abs(t - 613))"})
    assert (path.stock["x"][-1], path.effort["f"].max()) == (pytest.approx(30 / np.e), pytest.approx(100, rel=0.15))
