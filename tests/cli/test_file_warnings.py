"""What a problem's file warns of reaches every command."""

from pathlib import Path

import pytest
import typer.main
from models import one_stock

import bioecon
from bioecon.cli import app

DOUBT = "The data cannot tell r from K."
OPTIONS = {"sweep": "--vary discount=0.04 --workers 1", "compare": "--policy current", "report": "--policy current"}
COMMANDS = [
    name
    for name, command in typer.main.get_command(app).commands.items()
    if any(option.metavar == "PROBLEM" for option in command.params)
]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_passes_them_on_once(cli, command):
    bioecon.Problem.from_dict({**one_stock().to_dict(), "warnings": [DOUBT]}).save("fitted.toml")
    line = [command, "fitted.toml", *OPTIONS.get(command, "").split()]
    assert cli(*line, "--json").json["warnings"].count(DOUBT) == 1
    assert cli(*line).out.count(f"Warning: {DOUBT}") == 1


def test_those_in_the_description_of_a_released_fit_are_carried():
    data = bioecon.load(Path(__file__).parents[1] / "released/0.1.0/fitted.toml").to_dict()
    assert bioecon.simulate(bioecon.Problem.from_dict(data)).warnings == ()
    data["description"] += " The data are a one-\nway trip, and cannot\ntell r from K."
    found = bioecon.simulate(bioecon.Problem.from_dict(data))
    assert found.warnings == ("The data are a one-way trip, and cannot tell r from K.",)
