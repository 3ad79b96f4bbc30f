"""The `psoapps simulate` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psoapps.cli import flags
from psoapps.cli.outcome import print_summary
from psoapps.cli.progress import terminal


def simulate(
    model: Annotated[Path, Argument(metavar="MODEL", help="A model file, or an SBML file.")],
    times: Annotated[
        str,
        Option(
            "--times",
            metavar="START:END:STEP",
            help="The times to simulate: a range, a list such as 0,1,2.5, or a table of times or "
            "independent columns.",
        ),
    ],
    values: Annotated[
        Path | None,
        Option(
            "--from",
            metavar="FILE",
            help="A result.json, or a file of `name: value`. Default: each parameter's `start`.",
        ),
    ] = None,
    subjects: Annotated[
        str | None,
        Option("--subjects", metavar="N", help="Draw so many new subjects of a population model."),
    ] = None,
    species: Annotated[
        str | None,
        Option(
            "--species",
            metavar="KIND",
            help="For an SBML file: amounts or concentrations. Default: what each id means.",
        ),
    ] = None,
    reactions: Annotated[
        bool, Option("--reactions", help="For an SBML file: add each reaction's rate.")
    ] = False,
    seed: Annotated[
        str | None, Option(metavar="N", help="Repeats --subjects. Default: drawn and recorded.")
    ] = None,
    settings: flags.Settings = None,
    integrator: flags.Integrator = "compiled",
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Run a model, and write simulated.csv."""
    from psoapps.report.destination import Destination
    from psoapps.workflows.simulate import run_simulate

    given = flags.pairs("--set", settings)
    with Destination(out, overwrite, for_command=True) as where, terminal() as observer:
        _, answer = run_simulate(
            model,
            times,
            values,
            given,
            integrator,
            where,
            observer,
            subjects,
            seed,
            species,
            reactions,
        )
    print_summary(answer, json)
