"""The `psoapps` command."""

import gc
import sys
from typing import Annotated

import typer

import psoapps
from psoapps.cli import streams
from psoapps.cli.compare import compare
from psoapps.cli.discover import discover
from psoapps.cli.evaluate import evaluate
from psoapps.cli.example import example
from psoapps.cli.fit import fit
from psoapps.cli.list import list_built_in
from psoapps.cli.outcome import Exit, print_code_error, printing_unsaved
from psoapps.cli.plan import plan
from psoapps.cli.predict import predict
from psoapps.cli.schema import schema
from psoapps.cli.show import show
from psoapps.cli.simulate import simulate
from psoapps.cli.solve import solve
from psoapps.cli.study import study
from psoapps.cli.suggest import suggest
from psoapps.core.errors import CodeError, InputError, RunError

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (solve, evaluate, suggest, fit, compare, simulate, predict, plan, discover, study):
    app.command()(printing_unsaved(command))
app.command("list")(list_built_in)
app.command()(show)
app.command()(example)
app.command()(schema)


def _print_version(requested: bool) -> None:
    if requested:
        print(f"psoapps {psoapps.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Solve real problems with particle swarms, and get a checked answer and a report.

    Try: psoapps solve ssrp --algo spadepso
    """


def main() -> None:
    # Importing the numerical libraries makes a million objects and almost no garbage. Collecting
    # it at the usual rate, and again on exit, would take a fifth of a short command's time.
    gc.set_threshold(200_000)
    streams.prepare()
    try:
        app(prog_name="psoapps")
    except CodeError as error:
        print_code_error(error)
        sys.exit(Exit.FAILED)
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILED)
    except MemoryError:
        print("error: the memory ran out. Use a smaller input, or more memory.", file=sys.stderr)
        sys.exit(Exit.FAILED)
    finally:
        gc.freeze()
