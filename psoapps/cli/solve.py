"""`psoapps solve`."""

from psoapps.cli import flags
from psoapps.cli.outcome import conclude, print_code_error, prints_to_stderr


def solve(
    problem: flags.ProblemName,
    algo: flags.Algo = "auto",
    no_refine: flags.NoRefine = False,
    option: flags.Options = None,
    settings: flags.Settings = None,
    seed: flags.Seed = None,
    runs: flags.Runs = "1",
    evals: flags.Evals = None,
    time: flags.Time = None,
    target: flags.Target = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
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
            options=flags.pairs("--option", option),
            settings=flags.pairs("--set", settings),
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
