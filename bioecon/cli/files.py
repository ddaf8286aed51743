"""Commands that find and start problem files."""

from pathlib import Path
from typing import Annotated

import typer

from bioecon.cli.shared import Json
from bioecon.core.errors import InputError
from bioecon.core.files import decode, read_bytes, write_text


def list_bundled(json: Json = False) -> None:
    """List the bundled problems."""
    from bioecon.presentation.document import Table, as_text
    from bioecon.presentation.export import as_json
    from bioecon.problem import bundled, load

    rows = []
    for name, path in bundled().items():
        problem = load(path)
        rows.append(
            {"name": name, "species": len(problem.species), "fleets": len(problem.fleets), "title": problem.name}
        )
    table = Table(list(rows[0]), [list(row.values()) for row in rows])
    hint = "Use a name as PROBLEM, or copy one to edit with: bioecon new mine.toml --from NAME"
    typer.echo(as_json({"problems": rows}) if json else as_text([table, hint]))


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path("problem.toml"),
    source: Annotated[str | None, typer.Option("--from", metavar="NAME", help="Copy a bundled problem.")] = None,
) -> None:
    """Write a commented starter file."""
    from bioecon.problem import STARTER, locate

    if file.exists():
        raise InputError(f"{file}: it exists already. Choose another name, or remove it first.")
    original = locate(source) if source else STARTER
    write_text(file, decode(read_bytes(original), original))
    typer.echo(f"Wrote {file}. Edit it, then run: bioecon optimize {file}")
