"""The `psoapps predict` command."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import Exit, print_summary
from psoapps.cli.progress import terminal


def predict(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="The folder that `fit` wrote.")],
    times: Annotated[
        str,
        Option(
            "--times",
            metavar="START:END:STEP",
            help="The times to predict: a range, a list such as 0,1,2.5, or a table. Dates may "
            "stand for times.",
        ),
    ],
    scenarios: Annotated[
        Path | None,
        Option(metavar="FILE", help="Changes to constants, doses, inputs or events, by name."),
    ] = None,
    variables: Annotated[
        list[str] | None,
        Option(
            "--variable", metavar="NAME", help="A quantity to predict. Default: all. Repeatable."
        ),
    ] = None,
    experiments: Annotated[
        list[str] | None,
        Option(
            "--experiment",
            metavar="NAME",
            help="An experiment to predict. Default: all. Repeatable.",
        ),
    ] = None,
    new_subject: Annotated[
        bool,
        Option("--new-subject", help="For a population: predict new subjects on the same doses."),
    ] = False,
    data: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="Where the fit's data are now, if they have moved. Repeatable."
        ),
    ] = None,
    settings: flags.Settings = None,
    seed: flags.Seed = None,
    time: Annotated[
        str | None, Option(metavar="SECONDS", help="The most time for the bands. Default: 120.")
    ] = None,
    workers: Annotated[str, Option(metavar="N", help="Threads for the simulations.")] = "1",
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Forecast from a fit, with bands and scenarios."""
    from psoapps.report.destination import Destination
    from psoapps.workflows.predict import PredictOptions, run_predict

    options = PredictOptions(
        times=times,
        scenarios=scenarios,
        variables=variables or (),
        experiments=experiments or (),
        new_subject=new_subject,
        data=data or (),
        settings=flags.pairs("--set", settings),
        seed=seed,
        time=time,
        workers=workers,
    )
    with Destination(out, overwrite, for_command=True) as where, terminal() as observer:
        result, interrupted = run_predict(folder, options, where, observer)
    print_summary(result, json)
    if interrupted:
        raise typer.Exit(Exit.INTERRUPTED)
