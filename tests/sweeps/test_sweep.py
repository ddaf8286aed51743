import numpy as np
import pytest
from models import golden_rule, one_stock

import bioecon

RATES = {"discount": "0.01:0.25:25"}
LOCAL = {"scope": "local"}


def to_rounding(result):
    """Some BLAS builds round differently from one process to the next."""
    return [
        {key: x if isinstance(x, str) else pytest.approx(x, rel=1e-11) for key, x in row.items()} for row in result.rows
    ]


@pytest.fixture(scope="module")
def serial():
    return bioecon.sweep(one_stock(), RATES, options=LOCAL, workers=1)


def test_the_optimum_against_discount_is_the_golden_rule(serial):
    frame = serial.to_frame()
    np.testing.assert_allclose(frame["stock.x"], golden_rule(0.5, 100, 2, 0.01, 0.4, frame["discount"]), rtol=1e-9)
    assert (serial.failed, len(frame)) == (0, 25)


def test_workers_change_nothing(serial):
    assert list(bioecon.sweep(one_stock(), RATES, options=LOCAL, workers=2).rows) == to_rounding(serial)


def test_a_dask_cluster_changes_nothing(serial):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert list(
            bioecon.sweep(one_stock(), RATES, options=LOCAL, scheduler=cluster.scheduler_address).rows
        ) == to_rounding(serial)
        assert cluster.scheduler.n_tasks >= 25


def test_an_interrupted_sweep_resumes_without_repeating_a_point(serial, tmp_path):
    def interrupt(message):
        if message.startswith("7 of"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bioecon.sweep(one_stock(), RATES, options=LOCAL, workers=1, checkpoint=tmp_path, progress=interrupt)
    (journal,) = tmp_path.iterdir()
    with pytest.raises(bioecon.InputError, match="not a checkpoint of this sweep"):
        bioecon.sweep(one_stock(price=3), RATES, options=LOCAL, checkpoint=journal)
    journal.write_text(journal.read_text() + '\n[7, [{"disc')
    messages = []
    resumed = bioecon.sweep(one_stock(), RATES, options=LOCAL, workers=1, checkpoint=tmp_path, progress=messages.append)
    assert (list(resumed.rows), len(messages), list(tmp_path.iterdir())) == (to_rounding(serial), 18, [])


def test_warm_starts_do_not_stay_on_the_worse_branch():
    problem, prices = bioecon.load("rival-optima"), [9.5, 10, 10.5]
    frame = bioecon.sweep(problem, {"species.prey.price": prices}, workers=1).to_frame()
    cold = [bioecon.optimize(problem.vary({"species.prey.price": price})).present_value for price in prices]
    assert frame["present_value"].tolist() == pytest.approx(cold, rel=1e-8)
    assert set(frame["regime.prey_fleet"]) == {"closed", "singular"}


def test_a_failed_point_keeps_its_row():
    found = bioecon.sweep(one_stock(), {"discount": [0.05, 0, 0.1]}, workers=1)
    assert [row["status"] for row in found.rows] == ["ok", "failed", "ok"]
    assert "zero discount" in found.rows[1]["reason"]


def test_the_map_of_cases():
    costs = {"fleets.prey_fleet.cost": [0.1, 0.9], "fleets.predator_fleet.cost": [0.1, 0.9]}
    found = bioecon.sweep(bioecon.load("three-species"), costs, analysis="bionomic", workers=1)
    assert [row["case"] for row in found.rows] == ["iv", "i", "ii", "iii"]


def test_period_doubling():
    found = bioecon.sweep(
        bioecon.load("commensals").vary({"species.host.initial": 5}),
        {"alpha3": [2.8, 3.2, 3.5]},
        analysis="simulate",
        workers=1,
    )
    assert found.to_frame().groupby("alpha3").size().tolist() == [1, 2, 4]


@pytest.mark.parametrize(
    "analysis", ["optimize", "bionomic", "equilibria", "simulate", "linearize", "compare", "elasticities"]
)
def test_scenarios_run_and_plot_for_every_analysis(analysis, tmp_path):
    path = tmp_path / "scenarios.csv"
    path.write_text("Scenario;Discount;species.x.price\nbase;;\n\ndear;5%;2,5\n", encoding="utf-16")
    options = {"policies": ["mey"]} if analysis == "compare" else {}
    found = bioecon.sweep(one_stock(), scenarios=path, analysis=analysis, options=options, workers=1)
    assert (found.failed, found.rows[0]["scenario"]) == (0, "base")
    assert [found.rows[-1][key] for key in found.keys] == ["dear", 0.05, 2.5]
    assert found.plot().axes[0].lines


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing to vary"),
        ({"vary": {"discont": [1]}}, "Did you mean 'discount'"),
        ({"vary": {"discount": "0:1"}}, "LOW:HIGH:COUNT"),
        ({"vary": {"discount": "0:1:1000", "horizon": "1:2:1000"}}, "limit"),
        ({"vary": {"discount": [1], "economics.discount": [2]}}, "twice"),
        ({"vary": RATES, "analysis": "optimise"}, "Did you mean 'optimize'"),
        ({"vary": RATES, "options": {"period": 2}}, "unknown option"),
        ({"scenarios": {"discount": [0.1], "horizn": [5]}}, "Did you mean 'horizon'"),
        ({"scenarios": {"discount": [0.1, "2x"]}}, "row 2"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(bioecon.InputError, match=message):
        bioecon.sweep(one_stock(), **options)


def test_rows_keep_warnings_and_finite_horizons_claim_no_steady_state():
    scenarios = {"horizon": ["none", 5], "fleets.f.max_effort": [10, 80]}
    endless, brief = bioecon.sweep(one_stock(horizon=9), scenarios=scenarios, workers=1).rows
    assert ("stock.x" in endless, "stock.x" in brief, "final_stock.x" in brief) == (True, False, True)
    capped, _ = bioecon.sweep(one_stock(), scenarios=scenarios, analysis="bionomic", workers=1).rows
    assert "above its max_effort" in capped["warnings"]
