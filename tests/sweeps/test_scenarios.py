import pytest

import bioecon
from bioecon.sweeps.scenarios import read_scenarios

PROBLEM = bioecon.Problem(
    parameters={"r": 0.4, "K": 1000}, species={"cod": {"initial": 500, "growth": "r * cod * (1 - cod/K)"}}
)
HEADER, BODY = "scenario,r,K\n", "low,0.2,900\nhigh,0.6,1300\n"


@pytest.fixture
def read(tmp_path):
    def run(text):
        (tmp_path / "scenarios.csv").write_text(text, encoding="utf-8")
        return read_scenarios(PROBLEM, tmp_path / "scenarios.csv", None, None)

    return run


@pytest.mark.parametrize(
    "text",
    [
        HEADER + BODY + "Total,0.8,2200\n",
        HEADER + BODY + ",0.8,2200\n",
        HEADER + BODY + "Mean,0.4,1100\n",
        HEADER + ",1/yr,t\n" + BODY,
        HEADER + "(units),per year,1000 t\n" + BODY,
        HEADER + BODY + "Source: logbooks, 2020\n",
        HEADER + BODY + "\nAll values are provisional\n",
        HEADER + "# old,0.1,800\n" + BODY,
        "scenario,r,K,notes\nlow,0.2,900,as in 2019\nhigh,0.6,1300,\n",
        "r,K\n1/yr,tonnes\n0.2,900\n0.6,1300\n",
        "r,K\n0.2,900\n0.6,1300\nfrom the survey,\n",
    ],
)
def test_totals_units_and_remarks_are_passed_over_and_listed(read, text):
    points, notes = read(text)
    assert [(point["r"], point["K"]) for point in points] == [(0.2, 900), (0.6, 1300)]
    assert len(notes) == 1


@pytest.mark.parametrize(
    "row",
    ["Total closure,0.8,2200", "average,0.5,1000", "both,0.8,2200", "base,,", "Source reduction,0.1,", "x,K/2000,"],
)
def test_scenarios_that_only_look_like_those_are_run(read, row):
    for body in (f"{BODY}{row}\n", f"{row}\n{BODY}"):
        points, notes = read(HEADER + body)
        assert (row.split(",")[0] in [point["scenario"] for point in points], len(points), notes) == (True, 3, [])


def test_labels_stay_as_typed(read):
    labels = ["20240101", "20240102", "007", "1.10", "NA", "-"]
    assert [point["scenario"] for point in read(HEADER + "".join(f"{x},0.3,\n" for x in labels))[0]] == labels
    points, _ = read_scenarios(PROBLEM, {"scenario": [20240101, 20240102], "r": [0.1, 0.2]}, None, None)
    assert [point["scenario"] for point in points] == labels[:2]
