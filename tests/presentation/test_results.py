import csv
import dataclasses
import io
import json
import pickle
import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import pytest
from models import one_stock

import bioecon
from bioecon.presentation.export import write_csv

HOSTILE = "=<script>alert(1)</script> $\\nope{$ [bold]"


@pytest.fixture(scope="module")
def problem():
    data = one_stock().to_dict()
    return bioecon.Problem.from_dict(
        {
            **data,
            "name": HOSTILE + "\x1b[31m",
            "description": HOSTILE,
            "fleets": {HOSTILE: data["fleets"]["f"]},
            "policies": {HOSTILE: {"effort": {HOSTILE: 5}}},
        }
    )


@pytest.mark.parametrize(
    "analysis",
    [
        "bionomic",
        "optimize",
        "compare",
        "equilibria",
        "simulate",
        "linearize",
        "elasticities",
        "sweep",
        "fit",
        "report",
    ],
)
def test_every_result_prints_pickles_tabulates_and_plots(analysis, problem, pytestconfig, capfd):
    calls = {
        "sweep": lambda: bioecon.sweep(problem, {f"fleets.{HOSTILE}.cost": [0.3, 0.4]}, workers=1),
        "fit": lambda: bioecon.fit(pytestconfig.rootpath / "examples/simulated-catch.csv", bootstrap=10),
    }
    result = calls.get(analysis, lambda: getattr(bioecon, analysis)(problem))()
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(result, dataclasses.fields(result)[0].name, None)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == pickle.loads(pickle.dumps(result)).to_dict()
    assert "\x1b" not in str(result)
    assert analysis in ("fit", "report") or HOSTILE in str(result).replace("\n", " ")
    assert "<script" not in result._repr_html_()
    assert len(result.to_frame())
    figure = result.plot()
    figure.savefig(io.BytesIO())
    _, axes = plt.subplots(len(figure.axes))
    assert result.plot(axes) is plt.gcf()
    plt.close("all")
    assert capfd.readouterr() == ("", "")


def test_csv_cells_are_not_formulas(problem, tmp_path):
    write_csv(bioecon.compare(problem, policies=[HOSTILE]), tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["optimal", f"'{HOSTILE}"]


def test_the_report_is_self_contained_and_keeps_words_as_text(problem):
    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            links.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            words.append(data)

    tags, links, words, html = set(), [], [], bioecon.report(problem).html
    Page().feed(html)
    assert "script" not in tags
    assert HOSTILE in words
    assert [link[:5] for link in links] == ["data:"] * 4
    assert re.findall("<h2>(.*)</h2>", html) == [
        "Recommendation",
        "The plan under golden-rule",
        "Policies compared",
        "The optimal schedule",
        "Open access",
        "Checks",
        "Inputs",
    ]


def test_phase_portraits_draw_each_start_and_effort():
    found = bioecon.equilibria(bioecon.load("three-species"))
    _, ax = plt.subplots()
    found.plot(
        ax,
        species=["predator", "prey"],
        starts=[{"prey": 1}, {"prey": 2}],
        efforts=[{"prey_fleet": 0}, {"prey_fleet": 9}],
    )
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("predator", "prey")
    assert [line.get_ydata()[0] for line in ax.lines if line.get_label().startswith("effort")] == [1, 2, 1, 2]
    assert found.plot().axes[0].name == "3d"
    with pytest.raises(bioecon.InputError, match="Did you mean 'prey'"):
        found.plot(species=["pray", "predator"])
    plt.close("all")
