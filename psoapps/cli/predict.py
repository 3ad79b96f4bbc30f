"""The `psoapps predict` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import print_summary
from psoapps.cli.progress import terminal


def predict(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="The folder that `fit` wrote.")],
    times: Annotated[
        str,
        Option(
            "--times",
            metavar="START:END:STEP",
            help="Or a list such as 0,1,2.5, or a table. Dates may stand for times.",
        ),
    ],
    scenarios: Annotated[
        Path | None,
        Option(metavar="FILE", help="Changes to constants, doses, inputs or events, by name."),
    ] = None,
    variables: Annotated[
        list[str] | None,
        Option("--variable", metavar="NAME", help="Predict only this. Repeatable."),
    ] = None,
    experiments: Annotated[
        list[str] | None,
        Option("--experiment", metavar="NAME", help="Predict only this one. Repeatable."),
    ] = None,
    new_subject: Annotated[
        bool, Option("--new-subject", help="For a population: a new subject on each one's doses.")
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

    chosen = variables or (), experiments or (), new_subject, data or ()
    given = flags.pairs("--set", settings), seed, time, workers
    with Destination(out, overwrite, for_command=True) as where, terminal() as observer:
        result = run_predict(
            folder, PredictOptions(times, scenarios, *chosen, *given), where, observer
        )
    print_summary(result, json)
