"""`psoapps solve`."""

from typing import Annotated

from typer import Option

from psoapps.cli.flags import Json, Out, Overwrite, ProblemName, Settings, pairs
from psoapps.cli.outcome import conclude, print_code_error, prints_to_stderr


# Numbers arrive as text, so that one set of rules checks them here and in Python.
def solve(
    problem: ProblemName,
    algo: Annotated[str, Option(metavar="NAME", help="See `psoapps list`.")] = "auto",
    no_refine: Annotated[
        bool, Option("--no-refine", help="Run the named algorithm alone, on the whole budget.")
    ] = False,
    option: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="An algorithm option, such as population=60. Repeatable."),
    ] = None,
    settings: Settings = None,
    seed: Annotated[
        str | None, Option(metavar="N", help="Repeats a run. Default: drawn and recorded.")
    ] = None,
    runs: Annotated[
        str, Option(metavar="N", help="Independent runs; the best is reported with their spread.")
    ] = "1",
    evals: Annotated[
        str | None, Option(metavar="N", help="Evaluations for each run. Default: 200000.")
    ] = None,
    time: Annotated[
        str | None,
        Option(metavar="SECONDS", help="Time for each run. Alone, it lifts the default budget."),
    ] = None,
    target: Annotated[
        str | None, Option(metavar="VALUE", help="Stop once the objective is this good.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Solve a problem and write a report."""
    from psoapps.cli.progress import TerminalObserver
    from psoapps.workflows.request import checked_request
    from psoapps.workflows.solve import carry_out, claim_folder

    with prints_to_stderr():
        request = checked_request(
            problem,
            algorithm=algo,
            refine=not no_refine,
            options=pairs("--option", option),
            settings=pairs("--set", settings),
            seed=seed,
            runs=runs,
            evals=evals,
            time=time,
            target=target,
        )
        folder = claim_folder(request, out, overwrite)
        with TerminalObserver(len(request.seeds)) as observer:
            result, error = carry_out(request, folder, observer)
    if error is not None:
        print_code_error(error)
    conclude(result, json)
