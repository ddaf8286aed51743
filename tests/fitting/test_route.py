"""From a table to dated advice, through the file as `fit --out` writes it."""

import re
import shutil

import numpy as np
import pytest

import bioecon
from bioecon.presentation.document import as_text
from bioecon.presentation.fit import status

ECONOMICS = {"price": 900, "cost": 800, "discount": 0.05}


@pytest.fixture
def series(pytestconfig):
    return pytestconfig.rootpath / "examples/simulated-catch.csv"


def figures(blocks):
    return {row[0]: [float(cell.replace(",", "")) for cell in row[1:]] for row in blocks[1].rows}


@pytest.mark.parametrize(("estimator", "growth"), [("state-space", "pella-tomlinson"), ("observation", "fox")])
def test_the_file_holds_the_fits_status_and_noise(series, estimator, growth):
    found = bioecon.fit(series, estimator=estimator, growth=growth, retrospective=0, bootstrap=200)
    problem = found.to_problem(**ECONOMICS)
    with np.errstate(all="ignore"):
        shown = figures(status.blocks(problem, seed=0))
    for row, key in (("B/Bmsy", "b_bmsy"), ("F/Fmsy, at today's effort", "f_fmsy")):
        assert shown[row][0] == pytest.approx(getattr(found, key), rel=5e-3)
        assert shown[row][1:] == pytest.approx(np.quantile(found.samples[key], [0.025, 0.975]), rel=0.03)
    if estimator == "state-space":
        assert problem[problem["species.stock.noise"]] == pytest.approx(found.noise)
        assert problem.to_dict()["uncertainty"]["samples"]["sigma"] == pytest.approx(found.samples["noise"], rel=1e-5)


def test_from_a_table_to_a_dated_report(cli, series):
    shutil.copy(series, "data.csv")
    line = "fit data.csv --estimator state-space --prior r=0.2:0.6 --catch-option 1500 --retrospective 1 --plot fit.png"
    saving = ["--out", "stock.toml", *(f"--{name}={value}" for name, value in ECONOMICS.items())]
    fitted = cli(*line.split(), *saving, "--json").json
    assert [(row["year"], row["catch"]) for row in fitted["advice"]][-1] == (2026, 1500)
    assert cli("report", "stock.toml", "--policy", "current", "--out", "page.html").status == 0
    with open("page.html", encoding="utf-8") as page:
        text = re.sub("<[^>]*>", " ", page.read())
    assert re.search(rf"start of 2026.*B/Bmsy\s+{fitted['b_bmsy']:.3g}\s+1\.\d+\s+1\.\d+", text)


def one_stock(growth, **more):
    fleet = {"catchability": {"x": 0.01}, "effort": 30, "max_effort": 100}
    return bioecon.Problem.from_dict(
        {"species": {"x": {"initial": 300, "growth": growth}}, "fleets": {"f": fleet}, "units": {"start": 2030}, **more}
    )


def test_the_status_of_any_one_dated_stock():
    with np.errstate(all="ignore"):
        blocks = status.blocks(one_stock("0.4 * x * (1 - x/1000)"), seed=0)
        assert [figures(blocks)[row] for row in ("B/Bmsy", "F/Fmsy, at today's effort")] == [[0.6], [1.5]]
        assert "below the level that gives MSY, and is being fished harder" in blocks[0]
        for growth in ("0.4 * x", "-0.1 * x", "x * (1 + sin(t) - x/1000)"):
            assert status.blocks(one_stock(growth), seed=0) == []
        doubted = one_stock("0.4 * x * (1 - x/1000)", warnings=["The estimate of r is at a bound of the search."])
        assert "cannot tell" in as_text(status.blocks(doubted, seed=0))
