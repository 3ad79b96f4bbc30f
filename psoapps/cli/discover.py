"""The `psoapps discover` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import conclude
from psoapps.cli.progress import terminal

_STATE_TERM = "'STATE: TERM'"


def discover(
    data: Annotated[list[Path], Argument(metavar="DATA...", help="A table for each trajectory.")],
    degree: Annotated[
        str | None, Option(metavar="N", help="The highest degree of a monomial. Default: up to 3.")
    ] = None,
    max_terms: Annotated[
        str | None, Option(metavar="N", help="The most terms, in all equations together.")
    ] = None,
    term: Annotated[
        list[str] | None,
        Option(
            metavar="FORMULA", help="Another candidate, such as 'x/(K+x)'; K is fitted. Repeatable."
        ),
    ] = None,
    require: Annotated[
        list[str] | None,
        Option(metavar=_STATE_TERM, help="A term known to be present. Repeatable."),
    ] = None,
    forbid: Annotated[
        list[str] | None,
        Option(metavar=_STATE_TERM, help="A term known to be absent; with no state, everywhere."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A term's constant: K=2, or a range, K=0.1:10."),
    ] = None,
    states: Annotated[
        str | None, Option(metavar="A,B", help="The columns to use. Default: all with numbers.")
    ] = None,
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Tells several trajectories in a table apart.")
    ] = None,
    time_column: flags.TimeColumn = None,
    sheet: flags.Sheet = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    seed: flags.Seed = None,
    evals: flags.Evals = None,
    time: flags.Time = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Find the equations behind time series, and write a report."""
    from psoapps.discovery.options import LibraryOptions
    from psoapps.report.destination import Destination
    from psoapps.workflows.discover import run_discover
    from psoapps.workflows.request import SearchOptions

    library = LibraryOptions(
        degree=degree,
        max_terms=max_terms,
        terms=term or (),
        require=require or (),
        forbid=forbid or (),
        settings=flags.pairs("--set", settings),
    )
    search = SearchOptions(seed=seed, evals=evals, time=time)
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite, for_command=True) as where, terminal() as observer:
        result = run_discover(data, reading, library, states or (), by, search, where, observer)
    conclude(result, json)
