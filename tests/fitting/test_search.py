"""The observation estimator must reach the best likelihood, and say when that is not to be trusted."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bioecon
from bioecon.fitting.bordered import Bordered
from bioecon.fitting.observation import likelihood


def fished(r, rates, start=1.0, sd=0.2, seed=0):
    """A series for K = 20,000, and the sd of its true errors. Each catch follows the stock, so none exhausts it."""
    stock, catches, middles = 20_000 * start, [], []
    for rate in rates:
        catches.append(rate * stock * np.exp((r * (1 - stock / 20_000) - rate) / 2))
        middle, stock = solve_ivp(
            lambda t, b: r * b * (1 - b / 20_000) - catches[-1], (0, 1), [stock], t_eval=[0.5, 1], rtol=1e-10
        ).y[0]
        middles.append(middle)
    errors = sd * np.random.default_rng(seed).standard_normal(len(rates))
    return {"year": 1950 + np.arange(len(rates)), "catch": catches, "index": middles * np.exp(errors)}, errors.std()


@pytest.mark.parametrize("seed", range(3))
def test_a_long_depleted_series_fits_at_least_as_well_as_the_truth(seed):
    years = np.arange(70)
    data, true_sd = fished(1, 0.75 * np.minimum(1, (years + 3) / 15) * (1 + 0.2 * np.sin(years / 2.5)), seed=seed)
    found = bioecon.fit(data, bootstrap=30)
    assert found.sd["index"] <= true_sd
    assert found.identified
    assert len(set(found.samples["r"])) == 30


def test_a_late_index_on_a_long_decline():
    assert bioecon.fit(Path(__file__).with_name("long-decline.csv"), bootstrap=0).sd["index"] < 0.1692


def test_a_fit_that_exhausts_the_stock_gives_no_verdict_and_a_file_that_loads():
    data, _ = fished(0.4, np.linspace(0.05, 0.5, 25), sd=0.05)
    data["catch"][-1] *= 2.5
    data["index"][-1] = np.nan
    found = bioecon.fit(data, bootstrap=20)
    assert "stock" in found.at_bound
    assert not found.identified
    assert "cannot tell the stock's status" in str(found)
    assert "The stock is" not in str(found)
    assert np.isfinite(list(found.intervals.values())).all()
    assert found.to_problem(price=1, cost=0, discount=0.05).to_dict()["warnings"] == list(found.warnings)


def test_replicates_that_cannot_be_refitted_are_counted_and_left_out(monkeypatch):
    monkeypatch.setattr(likelihood, "_ITERATIONS", 4)
    found = bioecon.fit(fished(0.4, 0.2 + 0.15 * np.sin(np.arange(25) / 3))[0], bootstrap=40)
    failed = 40 - len(found.samples.get("r", []))
    assert failed
    assert f"{failed} of the 40 bootstrap replicates could not be refitted" in " ".join(found.warnings)


def test_a_stock_that_starts_depleted_is_noticed():
    data, _ = fished(0.4, np.interp(np.arange(30), [0, 12, 20, 29], [0.05, 0.1, 0.35, 0.2]), start=0.2, sd=0.1)
    assumed, estimated = (bioecon.fit(data, bootstrap=0, depletion=depletion) for depletion in (1, "estimate"))
    assert f"starts at {estimated.parameters['depletion']:.2g} of K fits far better" in " ".join(assumed.warnings)
    assert (assumed.identified, estimated.identified) == (False, True)


def test_an_index_with_almost_no_residual_is_called_a_misreading():
    data, _ = fished(0.4, 0.2 + 0.15 * np.sin(np.arange(25) / 3))
    found = bioecon.fit(data | {"when": data["year"] + 0.125}, index=["index", "when"], bootstrap=0)
    assert not found.identified
    assert "'when' has almost no residual" in found.warnings[0]


def test_the_bordered_solver_agrees_with_dense_algebra_and_isolates_a_bad_case():
    random = np.random.default_rng(0)
    diagonal, beside, border = (
        random.uniform(3, 4, (4, 6)),
        random.uniform(-1, 1, (4, 5)),
        random.normal(size=(4, 2, 6)),
    )
    corner, f, g = np.tile(20 * np.eye(2), (4, 1, 1)), random.normal(size=(4, 6)), random.normal(size=(4, 2))
    diagonal[1, 3], beside[2, 0] = -1, np.nan
    bands = np.stack([diagonal, np.pad(beside, ((0, 0), (0, 1)))], axis=-1)
    matrix = Bordered(bands.copy(), border, corner)
    assert matrix.sound.tolist() == [True, False, False, True]
    for k in (0, 3):
        chain = np.diag(diagonal[k]) + np.diag(beside[k], 1) + np.diag(beside[k], -1)
        dense = np.block([[chain, border[k].T], [border[k], corner[k]]])
        assert np.column_stack(matrix.solve(f, g))[k] == pytest.approx(np.linalg.solve(dense, [*f[k], *g[k]]))
        assert matrix.log_determinant()[k] == pytest.approx(np.linalg.slogdet(dense)[1])
    many = Bordered(*(np.repeat(part[3:], 40_000, axis=0) for part in (bands, border, corner)))
    assert np.cov(np.column_stack(many.draw(random)).T) == pytest.approx(np.linalg.inv(dense), abs=0.01)
