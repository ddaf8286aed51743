import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.special import logsumexp

import bioecon
from bioecon.fitting.estimate import Model
from bioecon.fitting.production import GROWTH, per_capita
from bioecon.fitting.series import Series
from bioecon.fitting.state_space.laplace import EXACT, Laplace
from bioecon.fitting.state_space.timeline import Timeline
from bioecon.problem import parse

LAWS = {
    "schaefer": (lambda b: 0.5 * (1 - b / 1000), 125),
    "fox": (lambda b: 0.3 * np.log(1000 / b), 300 / np.e),
    "pella-tomlinson": (lambda b: 0.6 / 2 * (1 - (b / 1000) ** 2), 200 / np.sqrt(3)),
}
STEPS = 20


def simulate(seed=0, noise=0.1, error=0.1, years=30, growth="schaefer", when=0.5, start=1000):
    """A table, and the stock at each step. Each year's catch is set from the stock at its start."""
    random, path, catches = np.random.default_rng(seed), [start], []
    for rate in np.interp(np.arange(years) % 30, [0, 9, 13, 17, 23, 29], [0.05, 0.4, 0.4, 0.06, 0.08, 0.3]):
        catches.append(rate * path[-1])
        for shock in noise * random.standard_normal(STEPS) / np.sqrt(STEPS):
            grown = path[-1] * np.exp((LAWS[growth][0](path[-1]) - noise**2 / 2) / STEPS + shock)
            path.append(grown - catches[-1] / STEPS)
    index = 0.01 * np.array(path[round(when * STEPS) : -1 : STEPS]) * random.lognormal(0, error, years)
    return pd.DataFrame({"year": 1990 + np.arange(years), "catch": catches, "index": index}), np.array(path)


def fit(data, **options):
    return bioecon.fit(data, **{"estimator": "state-space", "retrospective": 0, **options})


DATA, PATH = simulate()


@pytest.fixture(scope="module")
def found():
    return fit(DATA, retrospective=5, catch_option=[50, 1e6], bootstrap=2000)


@pytest.mark.parametrize("growth", GROWTH)
def test_both_forms_of_each_growth_law_agree(growth):
    values, stock = {"r": 0.4, "K": 900.0, "depletion": 1.0, "shape": 1.0 if growth == "schaefer" else 2.5}, 300.0
    rate, slope = per_capita(growth, np.log([list(values.values())]), np.log([[stock, stock * 1.000001]]))
    assert rate[0, 0] * stock == pytest.approx(float(parse(GROWTH[growth].growth).build(values | {"stock": stock})))
    assert slope[0, 0] == pytest.approx(np.diff(rate).item() / 1e-6, rel=1e-4)


def filtered_likelihood(data, r, capacity, noise, error):
    """By a filter on a grid of log stocks and log catchabilities, which makes no normal approximation."""
    x, log_q, steps = np.log(capacity) + np.linspace(-3, 1, 400), np.log(10 / capacity) + np.linspace(-1, 1, 41), 4
    mass = np.tile(np.exp(-(((x - np.log(capacity)) / noise) ** 2) / 2)[:, None], len(log_q))
    mass, total = mass / mass.sum(axis=0), np.zeros(len(log_q))
    for catch, index in zip(data["catch"], data["index"]):

        def drift(x, catch=catch):
            return r * (1 - np.exp(x) / capacity) - catch * np.exp(-x) - noise**2 / 2

        # The flow for half a step, the noise, and the flow again, linearized for the last.
        halfway = x + drift(x + drift(x) / (4 * steps)) / (2 * steps)
        end = halfway + drift(halfway + drift(halfway) / (4 * steps)) / (2 * steps)
        sd = noise / np.sqrt(steps) * np.exp((catch * np.exp(-halfway) - r * np.exp(halfway) / capacity) / (2 * steps))
        move = np.nan_to_num(np.exp(-(((x[:, None] - end) / sd) ** 2) / 2) / sd * (x[1] - x[0]) / np.sqrt(2 * np.pi))
        half_year = np.linalg.matrix_power(move, steps // 2)
        mass = half_year @ mass * np.exp(-(((np.log(index) - x[:, None] - log_q) / error) ** 2) / 2) / error
        mass = half_year @ mass
        total, mass = total + np.log(mass.sum(axis=0)), mass / mass.sum(axis=0)
    return logsumexp(total)


def test_the_laplace_likelihood_matches_an_exact_filter():
    data = DATA[:20]
    points = np.array([[0.5, 1000, 0.1, 0.1], [0.3, 1500, 0.2, 0.1], [0.8, 700, 0.05, 0.2], [0.1, 4000, 0.15, 0.08]])
    series = Series(
        "", data["year"].to_numpy(), data["catch"].to_numpy(), {"index": data["index"].to_numpy()}, None, ()
    )
    laplace = Laplace(Model("schaefer", 1, 1), Timeline(series), "K", responsive=False)
    theta = np.log(points / [1, laplace.line.unit, 1, 1])
    with np.errstate(all="ignore"):
        ours = laplace.solve(theta, laplace.guess(theta), EXACT)[0]
        exact = np.array([filtered_likelihood(data, *point) for point in points])
    assert np.ptp(exact) > 2
    assert ours - ours[0] == pytest.approx(exact - exact[0], abs=0.15)


@pytest.mark.parametrize("growth", LAWS)
def test_a_long_series_gives_back_both_errors_and_the_yield(growth):
    found = fit(simulate(years=150, growth=growth, noise=0.08, error=0.15)[0], growth=growth)
    assert found.msy == pytest.approx(LAWS[growth][1], rel=0.08)
    assert (found.noise, found.sd["index"]) == pytest.approx((0.08, 0.15), rel=0.25)


def test_intervals_cover_the_truth():
    held = []
    for seed in range(20):
        data, path = simulate(seed, noise=0.12, error=0.15)
        found = fit(data, seed=seed)
        low, high = np.transpose([found.intervals["msy"], found.intervals["b_bmsy"]])
        truth, middles = [125, path[-1] / 500], path[STEPS // 2 :: STEPS]
        yearly = (found.history.low["stock"] < middles) & (middles < found.history.high["stock"])
        held.append([*((low < truth) & (truth < high)), yearly.mean()])
    # 17 of 20 is the 2% tail of 95%.
    assert (np.mean(held, axis=0) >= 0.85).all()


def test_units_do_not_matter(found):
    scaled = fit(DATA.assign(catch=DATA["catch"] * 1e7, index=DATA["index"] * 1e-5), bootstrap=2000)
    assert [scaled.msy, *scaled.intervals["K"]] == pytest.approx(
        1e7 * np.array([found.msy, *found.intervals["K"]]), 1e-3
    )
    assert (scaled.noise, scaled.b_bmsy) == pytest.approx((found.noise, found.b_bmsy), rel=1e-3)


def test_it_gives_the_released_keys(found):
    released = bioecon.fit(DATA, bootstrap=5).to_dict()
    assert all(released[part].keys() <= found.to_dict()[part].keys() for part in ("parameters", "intervals", "history"))
    assert {"low.stock", "high.b_bmsy", "one_step.index"} <= {*found.to_frame()}


def test_a_surveys_time_of_year_is_used():
    data, path = simulate(noise=0, error=0.01, when=0.1)
    by_column, by_flag, ignored = fit(data.assign(month=2.2)), fit(data, timing={"index": 0.1}), fit(data)
    assert by_column.msy == by_flag.msy == pytest.approx(125, rel=0.02)
    misses = [np.log(found.history.stock / path[STEPS // 2 :: STEPS]).std() for found in (by_flag, ignored)]
    assert misses[0] < misses[1] / 2


def test_a_value_with_a_large_cv_counts_for_little(found):
    spoilt = DATA.assign(index=DATA["index"] * ([1] * 29 + [3]))
    weighted, unweighted = fit(spoilt.assign(cv=[0.05] * 29 + [2])), fit(spoilt)
    assert abs(weighted.b_bmsy / found.b_bmsy - 1) < 0.15 < unweighted.b_bmsy / found.b_bmsy - 1
    assert "2019 is far from its forecast" in " ".join(unweighted.warnings)


def test_a_prior_is_stated_and_says_what_it_settles(found):
    assert [(prior.name, prior.default) for prior in found.priors] == [
        (name, True) for name in ("r", "msy", "process", "observation", "response", "catch_change")
    ]
    assert not any("settles" in text for text in found.warnings)
    tight = fit(DATA, prior={"r": "0.29:0.31"})
    assert tight.intervals["r"] == pytest.approx((0.29, 0.31), rel=0.01)
    assert {"r", "K"} <= {*tight.priors[0].settles}
    assert "The prior on r, more than the data, settles r" in " ".join(tight.warnings)
    flat = fit(DATA.assign(index=np.random.default_rng(0).lognormal(0, 0.3, 30)))
    assert not flat.identified
    assert "default prior" in flat.warnings[0]
    assert "outside its prior" in " ".join(fit(simulate(noise=0, error=0.03)[0], prior={"K": (100, 200)}).warnings)
    assert not fit(DATA, prior={"K": (1, 2)}).identified


def test_a_prior_on_the_depletion_frees_it():
    data, _ = simulate(start=250, noise=0.03)
    assert "fits far better" in " ".join(fit(data).warnings)
    assert fit(data, prior={"depletion": (0.1, 0.9)}).parameters["depletion"] == pytest.approx(0.25, rel=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "statespace"}, "Did you mean"),
        ({"estimator": "observation", "prior": {"r": "0.2:0.6"}}, "--estimator state-space"),
        ({"prior": {"r": "0.6:0.2"}}, "high end"),
        ({"prior": {"r": 0.3}}, "LOW:HIGH"),
        ({"prior": {"proces": (0.1, 0.2)}}, "Did you mean 'process'"),
        ({"prior": {"process": (5, 20)}}, "Write 30% as 0.3"),
        ({"prior": {"shape": (1, 2)}}, "pella-tomlinson"),
        ({"prior": {"depletion": (0.2, 0.5)}, "depletion": 0.5}, "one or the other"),
        ({"catch_option": [-1]}, "catch option"),
        ({"timing": {"index": 3}}, "from 0 to 1"),
        ({"cv": {"catch": "index"}}, "not taken as one"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bioecon.InputError, match=message):
        fit(DATA, **options)


def test_the_advice_follows_from_the_estimate(found):
    r, capacity = found.parameters["r"], found.parameters["K"]
    rows = found.advice
    assert [row.option for row in rows] == ["fmsy", "current_rate", "current_catch", "no_catch", "given", "given"]
    assert {row.year for row in rows} == {2020}

    def year(removal):
        def rates(t, y):
            return [r * y[0] * (1 - y[0] / capacity) - removal(y[0]), removal(y[0])]

        return solve_ivp(rates, (0, 1), [found.stock, 0], rtol=1e-9).y[:, -1]

    catches = [year(lambda b, f=f: f * b)[1] for f in (found.fmsy, found.fmsy * found.f_fmsy)]
    assert [row.catch for row in rows[:5]] == pytest.approx([*catches, DATA["catch"].iloc[-1], 0, 50], rel=1e-4)
    assert [row.stock for row in rows[:5]] == pytest.approx([year(lambda b, c=x.catch: c)[0] for x in rows[:5]], 1e-4)
    assert (rows[5].stock, rows[5].below_half_bmsy) == (0, 1)


def test_the_advices_chances_match_a_plain_simulation(found):
    draws, random = {key: np.tile(values, 10) for key, values in found.samples.items()}, np.random.default_rng(1)
    row, stock = found.advice[2], draws["stock"]
    for _ in range(200):
        change = (draws["r"] * stock * (1 - stock / draws["K"]) - row.catch) / 200
        stock = np.maximum(stock + change + draws["noise"] * stock * random.normal(0, 200**-0.5, len(stock)), 0)
    assert 0.05 < row.below_bmsy < 0.95
    chances = [np.mean(stock < share * draws["bmsy"]) for share in (1, 0.5)]
    assert [row.below_bmsy, row.below_half_bmsy] == pytest.approx(chances, abs=0.025)


def test_mohns_rho_is_that_of_separate_fits(found):
    lasts = [fit(DATA[:-dropped]).history.b_bmsy[-1] / found.history.b_bmsy[-1 - dropped] for dropped in range(1, 6)]
    assert found.retrospective.mohn_rho["b_bmsy"] == pytest.approx(np.mean(lasts) - 1, abs=0.005)
    assert found.retrospective.passed


def test_an_index_that_drifts_fails_the_retrospective_check():
    data, _ = simulate(noise=0.02, error=0.08)
    drifting = data.assign(index=data["index"] * np.exp(-0.25 * np.maximum(np.arange(30) - 24, 0)))
    found = fit(drifting, retrospective=5, prior={"process": (0.02, 0.025)})
    assert "overstated B/Bmsy" in found.retrospective.verdict
    assert found.retrospective.verdict in found.warnings


def test_one_step_residuals_are_white_with_unit_variance():
    data, _ = simulate(years=200, noise=0.12, error=0.08)
    found = fit(data)
    assert np.isnan(found.history.one_step["index"][0])
    values = found.history.one_step["index"][1:]
    assert (values.mean(), values.std(), np.corrcoef(values[1:], values[:-1])[0, 1]) == pytest.approx(
        (0, 1, 0), abs=0.15
    )
    assert found.residual_checks[0].passed


def test_the_default_estimator_names_this_one_if_there_is_process_error():
    def told(noise):
        fits = (bioecon.fit(simulate(seed, noise, error=0.08)[0], bootstrap=0) for seed in range(5))
        return sum("too narrow. Use --estimator state-space" in " ".join(found.warnings) for found in fits)

    assert told(0) <= 1
    assert told(0.15) >= 4
