"""Draws against Kolmogorov's equation, closed forms and the one-by-one simulator."""

import casadi as ca
import kolmogorov
import numpy as np
import pytest
from models import one_stock
from scipy.integrate import quad
from scipy.stats import norm

import bioecon
from bioecon.core.kernel import Kernel
from bioecon.core.vectorized import vectorized
from bioecon.ecology.draws import Draws
from bioecon.ecology.effort import effort_control
from bioecon.ecology.laws import reacting
from bioecon.ecology.simulator import run
from bioecon.problem import model_of, parse
from bioecon.problem.expression import FUNCTIONS


def drawn(problem, count, seed=0, **effort):
    return Draws(problem, count, seed).run(effort_control(problem, effort))


def covers(measure, truth):
    return abs(measure.mean - truth) < 3 * measure.error


def extended(problem, **tables):
    return bioecon.Problem.from_dict({**problem.to_dict(), **tables})


def first_passage(barrier, drift, noise, time):
    """The chance that a Brownian motion with drift falls to a barrier below zero."""
    below, mirrored = norm.cdf((barrier + np.array([-1, 1]) * drift * time) / (noise * np.sqrt(time)))
    return below + np.exp(2 * drift * barrier / noise**2) * mirrored


@pytest.mark.parametrize(
    ("rule", "noise"),
    [
        *((rule, 0.3) for rule in ("constant", "proportional", "hockey stick", "threshold", "quota")),
        *(("threshold", 0.5), ("switch", 0.8), ("quota", 0.15), ("hockey stick", 0.05)),
    ],
)
def test_values_and_chances_solve_kolmogorovs_equation(rule, noise):
    text, effort = kolmogorov.RULES[rule]
    sample = drawn(bioecon.Problem(**kolmogorov.tables(noise)), 1000, f=text)
    assert sample.settled
    assert covers(sample.value, kolmogorov.value(effort, noise))
    chance = kolmogorov.breach_chance(effort, noise, sample.time[-1])
    assert sample.breach.mean == pytest.approx(chance, abs=3 * sample.breach.error + 3e-3)


def test_the_stated_error_covers_the_bias_of_steps_that_cannot_be_refined(monkeypatch):
    monkeypatch.setattr("bioecon.ecology.draws.draws._MOST_STEPS", 0)
    monkeypatch.setattr("bioecon.ecology.draws.diffusion._MOST_STEPS", 1)
    monkeypatch.setattr("bioecon.ecology.draws.diffusion._RELAXATION", np.inf)
    text, effort = kolmogorov.RULES["switch"]
    sample = drawn(bioecon.Problem(**kolmogorov.tables(0.15)), 2000, f=text)
    miss = abs(sample.value.mean - kolmogorov.value(effort, 0.15))
    assert 4 * sample.value.sampling_error < miss < 3 * sample.value.error
    assert not sample.settled


def test_a_rule_in_python_follows_the_same_paths_as_its_expression():
    problem, (text, effort) = bioecon.Problem(**kolmogorov.tables(0.3)), kolmogorov.RULES["proportional"]
    called = Draws(problem, 50).run(reacting(model_of(problem), lambda t, x: effort(x)))
    assert called.value.values == pytest.approx(drawn(problem, 50, f=text).value.values, rel=1e-9)


def test_crossings_of_a_constraint_between_steps_count_and_only_in_its_time():
    problem = one_stock("0", initial=100, species={"noise": 0.3}, horizon=4, discount=0)
    sample = drawn(extended(problem, constraints={"c": {"always": "catch.x >= 7", "until": 1}}), 3000, f=10)
    assert covers(sample.broken, first_passage(np.log(0.7), -0.145, 0.3, 1))


def test_a_noisy_mine_yields_no_more_than_it_holds():
    problem = bioecon.Problem(
        species={"x": {"initial": 10, "growth": 0, "price": 1, "noise": 0.2}},
        fleets={"f": {"harvest": {"x": "effort"}}},
        economics={"discount": 0, "horizon": 30, "terminal": "x"},
    )
    # What is caught and what is left add up to a martingale.
    sample = drawn(problem, 2000, f=3)
    assert covers(sample.value, 10)
    assert (sample.stock.min(), np.median(sample.catch[-1])) == (0, 0)


def test_a_stiff_state_beside_a_noisy_stock():
    problem = one_stock("0", initial=100, species={"noise": 0.2}, price=0, cost=0)
    echo = {"echo": {"initial": 0, "rate": "1e5*(x - echo)"}}
    economics = {"discount": 0, "horizon": 5, "benefit": "echo"}
    sample = drawn(extended(problem, states=echo, economics=economics), 300, f=10)
    assert covers(sample.value, 1000 * (1 - np.exp(-0.5)))
    assert sample.stock[-1, :, 1] == pytest.approx(sample.stock[-1, :, 0], rel=3e-2)


@pytest.mark.parametrize("growth", ["0.5*x*(1 - x/100)", "5000*x*(1 - x/100)"])
@pytest.mark.parametrize("timing", [{}, {"decisions_every": 1.5}])
def test_draws_of_a_number_agree_with_the_simulator_even_when_stiff(growth, timing):
    problem = one_stock(growth, horizon=20, terminal="x", **timing)
    control = effort_control(problem, {"f": "x/2"})
    found = run(problem.vary({"species.x.price": 3}), control, np.array([0.0, 20]))
    sample = Draws(extended(problem, uncertainty={"samples": {"species.x.price": [3]}}), 2).run(control)
    assert sample.value.mean == pytest.approx(found.value[-1] + found.terminal, rel=1e-4)


def test_under_noise_a_rule_decides_only_when_it_may():
    problem = one_stock("0", initial=100, species={"noise": 0.5}, cost=0, horizon=2, discount=0, decisions_every=1)

    def second_year(z):
        stock = 100 * np.exp(-1 - 0.125 + 0.5 * z)
        return norm.pdf(z) * stock * (1 - np.exp(-0.01 * stock))

    assert covers(drawn(problem, 3000, f="x").value, 2 * (100 * (1 - np.exp(-1)) + quad(second_year, -8, 8)[0]))


def test_discrete_noise_multiplies_the_next_stock():
    problem = bioecon.Problem(
        species={"x": {"initial": 100, "next": 100, "price": 1, "noise": 0.3, "minimum": 60}},
        fleets={"f": {"catchability": {"x": 1}}},
        economics={"discount": 0.25, "horizon": 3},
    )
    sample = drawn(problem, 5000, f=0.5)
    assert covers(sample.value, 50 * (1 + 0.8 + 0.64))
    assert covers(sample.breach, 1 - norm.sf((np.log(0.6) + 0.045) / 0.3) ** 3)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_draws_that_blow_up_are_counted_and_left_out(noise):
    problem = one_stock("0", species={"noise": noise}, horizon=20, cost=0, discount=0)
    problem = extended(problem, parameters={"a": 0}, uncertainty={"samples": {"a": [0, 1]}})
    sample = drawn(problem.vary({"species.x.growth": "a*x^2"}), 12, f=100)
    assert 0 < sample.failed < 12
    assert sample.value.mean == pytest.approx(60, rel=0.2 if noise else 1e-4)


def test_units_change_no_draw():
    def sample(stock, time):
        species = {"noise": 0.3 / time**0.5, "minimum": 20 * stock}
        numbers = {"initial": 30 * stock, "price": 2 / stock, "q": 0.01 / time, "cost": 0.4 / time}
        problem = one_stock(f"{0.5 / time}*x*(1 - x/{100 * stock})", species=species, discount=0.2 / time, **numbers)
        return drawn(problem, 50, f=f"x/{2 * stock}")

    plain, scaled = sample(1, 1), sample(1e6, 12)
    assert scaled.value.values == pytest.approx(plain.value.values, rel=1e-8)
    assert scaled.breach.mean == plain.breach.mean > 0


def test_numpy_runs_every_function_as_casadi_does():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    texts = [f"{name}(a{', b' * (name in ('min', 'max'))})" for name in FUNCTIONS] + ["a^b - 2*a/b^2 + 1/a", "-p^1.5*a"]
    outputs = [parse(text).build({"a": x[0], "b": x[1], "p": p}) for text in texts]
    kernel = Kernel([x, p], [ca.vertcat(*outputs, ca.if_else(x[0] > 0, ca.log(x[0]), ca.sign(x[1])), p)])
    points, results = np.zeros((40, 2)), np.zeros((40, len(texts) + 2))
    evaluate = vectorized(kernel.function, [points, np.array([2.0])], [results], fixed=[1])
    points[:] = np.random.default_rng(0).normal(size=points.shape)
    with np.errstate(all="ignore"):
        evaluate()
    np.testing.assert_allclose(results, kernel(points, 2.0)[0], rtol=1e-13)
    np.testing.assert_allclose(kernel.many(np.tile(points, (20, 1, 1)), 2.0)[0][-1], results, rtol=1e-13)
