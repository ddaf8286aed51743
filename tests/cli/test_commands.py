import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bioecon
from bioecon.control.evidence import long_run


def test_a_new_file_answers_the_three_questions_and_is_never_overwritten(cli):
    assert cli("new").status == 0
    assert cli("bionomic", "problem.toml", "--json").json["equilibria"][0]["stock"] == {"fish": pytest.approx(200)}
    assert "Verified" in cli("optimize", "problem.toml", "--csv", "a.csv", "--plot", "a.png").out
    assert "golden-rule" in cli("compare", "problem.toml").out
    assert Path("a.csv").read_text().startswith("time,stock.fish,effort.boats,catch.fish,shadow_price.fish")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert (cli("new").status, sorted(path.name for path in Path().iterdir())) == (
        2,
        ["a.csv", "a.png", "problem.toml"],
    )


def test_two_commands_lead_from_catches_to_a_report(cli, pytestconfig):
    shutil.copy(pytestconfig.rootpath / "examples/simulated-catch.csv", "c.csv")
    fitted = cli(
        "fit",
        "c.csv",
        "--bootstrap",
        30,
        "--out",
        "s.toml",
        "--price",
        900,
        "--cost",
        800,
        "--discount",
        0.05,
        "--json",
    )
    assert fitted.json["msy"] == pytest.approx(0.45 * 12_000 / 4, rel=0.05)
    assert "assumed" in Path("s.toml").read_text()
    assert cli("report", "s.toml", "--draws", 50).status == 0
    assert "over 50 draws" in Path("report.html").read_text(encoding="utf-8")
    assert cli("fit", "c.csv", "--csv", "c.csv").status == cli("fit", "c.csv", "--out", "x.toml").status == 2


def test_a_failed_check_exits_1_with_its_reason_and_still_gives_json(cli, monkeypatch):
    monkeypatch.setattr(long_run, "distance", lambda *given: (0.01, 0.01))
    run = cli("optimize", "whale", "--json")
    assert (run.status, run.json["verified"]) == (1, False)
    assert "long_run_stock" in run.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("optimize nowhere.toml", "no such file"),
        ("optimize whale --set discount", "KEY=VALUE"),
        ("optimize whale --set discont=1", "Did you mean 'discount'"),
        ("optimize whale --set discount=0,05", "comma"),
        ("optimize whale --set discount=1 --set discount=2", "twice"),
        ("optimize whale --plot a.txt", ".png"),
        ("optimize whale --csv no/a.csv", "does not exist"),
        ("optimize whale --tolerance nan", "tolerance"),
        ("optimize commensals", "needs a fleet"),
        ("optimize .", "cannot read"),
        ("simulate whale --effort fleet=1:2:3", "TIME:EFFORT"),
        ("simulate whale --until -1", "until"),
        ("compare whale --seed -1", "seed"),
        ("compare whale --discount 0.1", "--set discount=VALUE"),
        ("simulate whale --salvage=2", "--set economics.terminal=VALUE"),
        ("optimize whale --final 3", "[constraints.NAME]"),
        ("optimize whale --r 3", "--set NAME=VALUE"),
        ("compare whale --drawz 3", "Did you mean --draws"),
        ("sweep whale --vary discount=1,2 --option tolerance=x", "not a number"),
        ("linearize whale --about 9", "about"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_no_output(cli, line, message):
    run = cli(*line.split(), "--json")
    assert (run.status, run.out, list(Path().iterdir())) == (2, "", [])
    assert message in run.err


def test_an_internal_fault_shows_no_traceback(cli, monkeypatch):
    monkeypatch.setattr(bioecon, "bionomic", lambda problem: 1 / 0, raising=False)
    run = cli("bionomic", "whale")
    assert (run.status, "Traceback" in run.err, "internal fault" in run.err) == (1, False, True)


def test_help_imports_nothing_heavy():
    code = "import sys, bioecon.cli; print(sorted({'numpy', 'casadi', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
