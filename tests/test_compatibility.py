"""What has been released must keep working. The files in released/ may gain lines, but never lose one."""

import dataclasses
import inspect
import re
import shutil
from pathlib import Path

import pytest
import typer.main

import bioecon
from bioecon.cli import app

RELEASED = Path(__file__).with_name("released")
RUNS = [
    "list",
    "bionomic format-1.toml",
    "optimize format-1.toml",
    "optimize rival-optima",
    "optimize format-1.toml --set economics.decisions_every=5 --set horizon=10 --scope local",
    "feedback noisy-cod --set species.cod.minimum=400",
    "compare format-1.toml --policy mey --draws 2",
    "report whale --policy mey",
    "elasticities format-1.toml",
    "sweep format-1.toml --vary r=0.4 --workers 1",
    "sweep format-1.toml --vary horizon=inf --workers 1",
    "equilibria format-1.toml",
    "equilibria paparao-harvest",
    "simulate commensals --set species.second.initial=1",
    "linearize format-1.toml",
    "fit simulated-catch.csv --bootstrap 2",
    "fit simulated-catch.csv --estimator state-space --retrospective 1",
]


def python_interface():
    members = {name: getattr(bioecon, name) for name in bioecon.__all__}
    members |= {f"Problem.{name}": member for name, member in inspect.getmembers(bioecon.Problem) if name[0] != "_"}
    for name, member in list(members.items()):
        result = inspect.signature(member).return_annotation if inspect.isfunction(member) else None
        if dataclasses.is_dataclass(result):
            members |= {f"{name}().{key}": value for key, value in inspect.getmembers(result) if key[0] != "_"}
            yield from (f"{name}().{field.name}" for field in dataclasses.fields(result) if field.name[0] != "_")
    for name, member in members.items():
        yield name
        if inspect.isroutine(member) or member is bioecon.Problem:
            for place, argument in enumerate(inspect.signature(member).parameters.values()):
                position = "" if argument.kind >= argument.KEYWORD_ONLY else f"{place}: "
                default = "" if argument.default is argument.empty else f"={argument.default!r}"
                yield f"{name}({position}{argument.name}{default})"


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"bioecon {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-")


def keys(data, path):
    yield path
    for key, value in data.items() if isinstance(data, dict) else ():
        yield from keys(value, f"{path}.{key}")
    for item in data if isinstance(data, list) else ():
        yield from keys(item, path)


def test_names_arguments_flags_and_json_keys(cli, pytestconfig):
    shutil.copy(RELEASED / "format-1.toml", ".")
    shutil.copy(pytestconfig.rootpath / "examples/simulated-catch.csv", ".")
    offered = {*python_interface(), *flags()}
    for line in RUNS:
        offered |= set(keys(cli(*line.split(), "--json").json, f"json {line.split()[0]}"))
    released = set((RELEASED / "interface.txt").read_text(encoding="utf-8").splitlines())
    Path("interface.txt").write_text("\n".join(sorted(offered | released)) + "\n", encoding="utf-8")
    # An argument that was required may gain a default.
    assert released - offered - {re.sub(r"=.*\)$", ")", line) for line in offered} == set()
    assert offered - released == set(), f"to release these additions, copy {Path('interface.txt').resolve()}"


def test_a_format_1_file_keeps_its_meaning():
    found = bioecon.compare(
        bioecon.load(RELEASED / "format-1.toml"), policies=["current", "quota", "rebuild", "stick"], draws=2
    )
    assert [policy.present_value for policy in found.policies] == pytest.approx(
        [1699.08064, 1371.59995, 1599.23777, 1672.58721, 1649.92128], rel=1e-6
    )
