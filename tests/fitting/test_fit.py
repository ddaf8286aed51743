import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import bioecon

CATCHES = np.interp(np.arange(30), [0, 8, 12, 16, 23, 29], [25, 150, 150, 50, 70, 110])
LAWS = {
    "schaefer": (lambda b: 0.45 * b * (1 - b / 1000), 0.45, 112.5),
    "fox": (lambda b: 0.3 * b * np.log(1000 / b), 0.3, 300 / np.e),
    "pella-tomlinson": (lambda b: 0.6 / 2 * b * (1 - (b / 1000) ** 2), 0.6, 200 / np.sqrt(3)),
}


def project(growth, catches=CATCHES, stock=1000):
    """Mid-year stocks, by SciPy."""
    middles = []
    for catch in catches:
        middle, stock = solve_ivp(
            lambda t, b, c: growth(b) - c, (0, 1), [stock], t_eval=[0.5, 1], args=(catch,), rtol=1e-10
        ).y[0]
        middles.append(middle)
    return np.array(middles)


STOCK = project(LAWS["schaefer"][0])


def table(stock=STOCK, catches=CATCHES, sd=0.0, seed=0):
    noise = np.random.default_rng(seed).lognormal(0, sd, len(stock))
    return pd.DataFrame({"year": 1990 + np.arange(len(stock)), "catch": catches, "cpue": 0.002 * stock * noise})


@pytest.mark.parametrize("growth", LAWS)
@pytest.mark.parametrize("depletion", [1, 0.8, "estimate"])
def test_exact_data_give_back_the_parameters(growth, depletion):
    law, r, msy = LAWS[growth]
    start = 0.9 if depletion == "estimate" else depletion
    found = bioecon.fit(table(project(law, stock=1000 * start)), growth=growth, depletion=depletion, bootstrap=0)
    assert [*(found.parameters[key] for key in ("r", "K", "q", "depletion")), found.msy] == pytest.approx(
        [r, 1000, 0.002, start, msy], rel=1e-4
    )
    assert found.identified


def test_several_gappy_indices_maximize_the_joint_likelihood():
    data = table(sd=0.05).assign(survey=table(sd=0.3, seed=1)["cpue"] * 40)
    data.loc[::3, "survey"] = data.loc[:4, "cpue"] = np.nan
    found = bioecon.fit(data, bootstrap=0)

    def deviance(logs):
        r, k = np.exp(logs)
        stock = project(lambda b: r * b * (1 - b / k), stock=k)
        return sum(data[name].count() * np.log(np.log(data[name] / stock).var(ddof=0)) for name in ("cpue", "survey"))

    estimate = np.log([found.parameters["r"], found.parameters["K"]])
    simplex = estimate + np.array([[0, 0], [0.01, 0], [0, 0.01]])
    better = minimize(deviance, estimate, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 25})
    assert better.fun > deviance(estimate) - 1e-6
    assert found.sd["survey"] > 3 * found.sd["cpue"]


def test_effort_zero_catches_and_units():
    catches = np.where(np.arange(30) == 17, 0, CATCHES)
    data = table(project(LAWS["schaefer"][0], catches), catches, sd=0.1)
    plain = bioecon.fit(data.assign(cpue=data["cpue"].where(catches > 0)), bootstrap=0)
    scaled = bioecon.fit(
        {"year": data["year"], "catch": 1e9 * catches, "effort": 1e-6 * catches / data["cpue"]}, bootstrap=0
    )
    expected = [plain.parameters["r"], 1e9 * plain.parameters["K"], 1e6 * plain.parameters["q"]]
    assert [scaled.parameters[key] for key in ("r", "K", "q")] == pytest.approx(expected, rel=1e-5)
    assert "2007" in scaled.notes[0]


def test_intervals_cover_the_truth():
    fits = [bioecon.fit(table(sd=0.15, seed=seed), bootstrap=60, seed=seed) for seed in range(30)]
    for key, truth in (("r", 0.45), ("K", 1000), ("msy", 112.5)):
        low, high = np.array([found.intervals[key] for found in fits]).T
        # With 60 replicates the nominal coverage is 92%; 24 of 30 is the 1% tail of that.
        assert np.sum((low < truth) & (truth < high)) >= 24
        # Nor may they be much wider than the estimates really vary.
        estimates = np.log([{**found.parameters, "msy": found.msy}[key] for found in fits])
        assert np.median(np.log(high / low)) < 1.5 * 3.92 * estimates.std()
    assert np.median([found.msy for found in fits]) == pytest.approx(112.5, rel=0.02)


def test_data_that_cannot_identify_the_model_say_so():
    rising = np.linspace(20, 150, 20)
    decline = bioecon.fit(table(project(LAWS["schaefer"][0], rising), rising, sd=0.1), bootstrap=0)
    flat = bioecon.fit(table(np.full(30, 1000.0), sd=0.1, seed=3), bootstrap=0)
    assert "one-way decline" in " ".join(decline.warnings)
    assert "at a bound" in flat.warnings[0] or "flat" in flat.warnings[0]
    for found in (decline, flat):
        assert not found.identified
        assert "DO NOT PIN" in str(found).split("\n")[1]


@pytest.mark.parametrize("growth", LAWS)
def test_the_fitted_problem_has_the_fits_dynamics_and_uncertainty(growth):
    found = bioecon.fit(table(project(LAWS[growth][0]), sd=0.05), growth=growth, bootstrap=20)
    problem = found.to_problem(price=3, cost=1, discount=0.05)
    compared = bioecon.compare(problem, policies=["msy"], draws=50)
    assert (compared["msy"].catch["stock"], compared["msy"].long_run_stock["stock"]) == pytest.approx(
        (found.msy, found.bmsy)
    )
    assert compared.optimum.path.stock["stock"][0] == pytest.approx(found.stock)
    assert compared["msy"].risk.mean_error > 0
    assert problem.to_dict()["uncertainty"]["samples"]["K"] == pytest.approx(found.samples["K"], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"growth": "shaefer"}, "Did you mean"), ({"depletion": 0}, "depletion"), ({"shape": 2}, "shape")],
)
def test_bad_options(options, message):
    with pytest.raises(bioecon.InputError, match=message):
        bioecon.fit(table(), **options)


def test_a_sparse_survey_neither_displaces_effort_nor_blurs_its_catchability():
    data = table(sd=0.05)
    data = data.assign(effort=data["catch"] / data.pop("cpue"), survey=table(sd=0.6, seed=2)["cpue"])
    data.loc[:22, "survey"] = data.loc[24:, "effort"] = np.nan
    both, alone = (bioecon.fit(data, bootstrap=40, **columns) for columns in ({}, {"effort": "effort"}))
    assert list(both.sd) == ["catch/effort", "survey"]
    assert np.ptp(both.intervals["q"]) < 1.5 * np.ptp(alone.intervals["q"])
