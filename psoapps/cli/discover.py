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
        Option(
            metavar=_STATE_TERM,
            help="A term known to be absent; with no state, everywhere. Repeatable.",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="A term's constant: K=2, or a range, K=0.1:10. Repeatable.",
        ),
    ] = None,
    states: Annotated[
        str | None, Option(metavar="A,B", help="The columns to use. Default: all with numbers.")
    ] = None,
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Tells several trajectories in a table apart.")
    ] = None,
    inputs: Annotated[
        str | None,
        Option(metavar="U,V", help="Columns that drive the system. U:previous holds each value."),
    ] = None,
    hidden: Annotated[
        str | None, Option(metavar="N", help="Allow up to so many states that were not measured.")
    ] = None,
    known: Annotated[
        Path | None, Option(metavar="MODEL", help="A model file with the part that you know.")
    ] = None,
    family: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="mass-action, saturation, roots or trig. Repeatable."),
    ] = None,
    conserve: Annotated[
        list[str] | None,
        Option(metavar="A+B", help="States whose total stays constant. Repeatable."),
    ] = None,
    non_negative: Annotated[
        bool, Option("--non-negative", help="Allow no term that could take a state below zero.")
    ] = False,
    test: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Score a free simulation of these data. Repeatable."),
    ] = None,
    time_column: flags.TimeColumn = None,
    sheet: flags.Sheet = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    seed: flags.Seed = None,
    evals: Annotated[
        str | None, Option(metavar="N", help="The most simulations. Default: 200000.")
    ] = None,
    time: Annotated[
        str | None,
        Option(metavar="SECONDS", help="Time for the search. Alone, it lifts the default budget."),
    ] = None,
    workers: Annotated[
        str, Option(metavar="N", help="Local workers for hidden states and large networks.")
    ] = "1",
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Find the equations behind time series, and write a report."""
    from psoapps.discovery.options import LibraryOptions
    from psoapps.report.destination import Destination
    from psoapps.workflows.discover import ColumnRoles, run_discover
    from psoapps.workflows.request import SearchOptions

    library = LibraryOptions(
        degree=degree,
        max_terms=max_terms,
        terms=term or (),
        require=require or (),
        forbid=forbid or (),
        settings=flags.pairs("--set", settings),
        families=family or (),
        hidden=hidden,
        known=known,
        conserve=conserve or (),
        non_negative=non_negative,
    )
    columns = ColumnRoles(states or (), inputs or (), by)
    search = SearchOptions(seed=seed, evals=evals, time=time, workers=workers)
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite, for_command=True) as where, terminal() as observer:
        result = run_discover(data, test or [], reading, library, columns, search, where, observer)
    conclude(result, json)
