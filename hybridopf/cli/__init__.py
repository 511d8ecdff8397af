"""The command line: thin commands over the Python API. Only this package prints or exits."""

import logging
import sys

import typer

import hybridopf
from hybridopf.cli import checking, models, proving, running, showing, studying
from hybridopf.cli.console import StderrHandler, fail
from hybridopf.errors import InfeasibleError, InputError, SolverError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    *(running.run, running.resume, running.anchors, running.epsilon, running.export),
    *(showing.plot, showing.report),
    *(checking.evaluate, checking.validate, checking.modal, proving.bound, proving.check_proof),
    *(studying.compare, studying.reproduce, models.inspect, models.init),
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"hybridopf {hybridopf.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version."),
) -> None:
    """Multi-objective AC optimal power flow with validated Pareto fronts.

    Exit status: 0 done, 1 ran and the answer is no, 2 bad input.
    """


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    log = logging.getLogger("hybridopf")
    log.handlers, log.propagate = [StderrHandler()], False
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console has no ε
    as_json = "--json" in arguments
    try:
        app(arguments, prog_name="hybridopf")
    except InputError as error:
        fail(f"Error: {error}", 2, as_json)
    except OSError as error:
        fail(f"Error: {error.filename or 'a file'}: {error.strerror or error}", 2, as_json)
    except (InfeasibleError, SolverError) as error:
        fail(str(error), 1, as_json)
