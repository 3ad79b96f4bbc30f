"""`psoapps solve`."""

from typing import Annotated

from typer import Option

from psoapps.cli import flags
from psoapps.cli.outcome import conclude, print_code_error, prints_to_stderr


def solve(
    problem: flags.ProblemName,
    algo: flags.Algo = None,
    no_refine: flags.NoRefine = False,
    option: flags.Options = None,
    settings: flags.Settings = None,
    seed: flags.Seed = None,
    runs: flags.Runs = None,
    evals: flags.Evals = None,
    time: flags.Time = None,
    target: flags.Target = None,
    workers: flags.Workers = "1",
    scheduler: flags.Scheduler = None,
    sensitivity: Annotated[
        str | None,
        Option(
            metavar="N", help="Further evaluations that explaining an expensive answer may spend."
        ),
    ] = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Solve a problem and write a report."""
    from psoapps.cli.progress import TerminalObserver
    from psoapps.workflows.resume import Destination, prepared
    from psoapps.workflows.solve import carry_out

    asked = {
        "algorithm": algo,
        "refine": not no_refine,
        "options": flags.pairs("--option", option),
        "settings": flags.pairs("--set", settings),
        "seed": seed,
        "runs": runs,
        "evals": evals,
        "time": time,
        "target": target,
        "workers": workers,
        "scheduler": scheduler,
        "sensitivity": sensitivity,
    }
    where = Destination(out, overwrite, resume, always=True)
    with (
        prints_to_stderr(),
        TerminalObserver() as observer,
        prepared(problem, where, observer, **asked) as (request, folder),
    ):
        observer.expect(len(request.seeds))
        result, error = carry_out(request, folder, observer)
    if error is not None:
        print_code_error(error)
    conclude(result, json)
