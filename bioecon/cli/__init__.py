"""The `bioecon` command. Commands import their analysis when they run, so that `--help` answers at once."""

import io
import os
import sys

import typer

from bioecon.cli import ecology, economics, feedback, files, fitting, sweeps
from bioecon.cli.near_misses import Command
from bioecon.core.errors import InputError, SolverError
from bioecon.core.interrupts import Interruptible

app = typer.Typer(
    help="Open access, optimal harvest and policy comparison for interacting species.\n\n"
    "Start with: bioecon optimize three-species",
    epilog="Exit status: 0 answered, 1 no trustworthy answer, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(files.list_bundled)
for _command in (
    files.new,
    economics.bionomic,
    economics.optimize,
    feedback.feedback,
    economics.compare,
    economics.report,
    sweeps.sweep,
    sweeps.elasticities,
    fitting.fit,
    ecology.equilibria,
    ecology.simulate,
    ecology.linearize,
):
    app.command(cls=Command)(_command)


def _print_version(asked: bool) -> None:
    if asked:
        from bioecon import __version__

        typer.echo(f"bioecon {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", help="Show the version.", callback=_print_version, is_eager=True),
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    os.environ["MPLBACKEND"] = "Agg"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with Interruptible():
            app(arguments, prog_name="bioecon")
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        if os.environ.get("BIOECON_TRACEBACK"):
            raise
        from bioecon.presentation.document import printable

        message = str(error)
        if isinstance(error, MemoryError):
            message = "there is not enough memory for this. Ask for fewer points or draws, or a smaller problem."
        elif not isinstance(error, InputError | SolverError | OSError):
            message = f"internal fault ({type(error).__name__}: {error}). Set BIOECON_TRACEBACK=1 to see where."
        typer.echo(f"Error: {printable(message)}", err=True)
        sys.exit(2 if isinstance(error, InputError | OSError) else 1)
