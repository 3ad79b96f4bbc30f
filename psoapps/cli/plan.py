"""The `psoapps plan` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import conclude
from psoapps.cli.progress import terminal


def plan(
    source: Annotated[
        Path,
        Argument(metavar="FOLDER", help="A fit's folder, or a model file with `start` values."),
    ],
    times: Annotated[
        str,
        Option(
            "--times",
            metavar="START:END:STEP",
            help="The times on offer, or a curve's independent values. Or a list such as 0,1,2.5.",
        ),
    ],
    count: Annotated[str, Option(metavar="N", help="The number of new measurements.")],
    aim: Annotated[
        str | None,
        Option("--for", metavar="NAME", help="Aim at one parameter or derived quantity."),
    ] = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Plan a study that will stand alone, without the data so far.")
    ] = False,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="Also choose a dose or constant. Repeatable."),
    ] = None,
    experiment: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="An experiment on offer. Default: all. Repeatable."),
    ] = None,
    variable: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A quantity on offer. Default: all observed. Repeatable."),
    ] = None,
    data: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="A fit's data that have moved, or a model file's experiments. Repeatable.",
        ),
    ] = None,
    settings: flags.Settings = None,
    seed: flags.Seed = None,
    time: Annotated[
        str | None, Option(metavar="SECONDS", help="A limit on the simulations and the search.")
    ] = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Choose the measurements that teach most, and write plan.csv."""
    from psoapps.report.destination import Destination
    from psoapps.workflows.plan import read_options, run_plan
    from psoapps.workflows.request import SearchOptions

    varied, given = flags.pairs("--vary", vary), flags.pairs("--set", settings)
    asked = read_options(times, count, aim, fresh, varied, experiment, variable, given)
    search = SearchOptions(seed=seed, time=time)
    with Destination(out, overwrite, for_command=True) as where, terminal() as observer:
        result = run_plan(source, data or [], asked, search, where, observer)
    conclude(result, json)
