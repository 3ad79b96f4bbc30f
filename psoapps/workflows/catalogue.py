"""What is built in, as blocks for the command line to print."""

from psoapps.algorithms import ALGORITHMS
from psoapps.core.blocks import Block, Section, Table, Text
from psoapps.core.errors import InputError, unknown
from psoapps.core.settings import describe
from psoapps.engine import AUTO
from psoapps.problems import PROBLEMS

_AUTO_SUMMARY = "The default: search, refinement and restarts, until the restarts agree"
_AUTO_DESCRIPTION = (
    "Each restart searches the whole box, polishes its best point with the local solver that suits "
    "the problem's structure, and hops to the valleys nearby. It stops when enough restarts end at "
    "the same value, and says how many did. It takes no options."
)


def summaries() -> dict[str, dict[str, str]]:
    """For each kind of built-in thing, its names and a line on each."""
    return {
        "problems": {name: entry.summary for name, entry in PROBLEMS.entries.items()},
        "algorithms": {
            AUTO: _AUTO_SUMMARY,
            **{name: entry.summary for name, entry in ALGORITHMS.entries.items()},
        },
    }


def listed(kind: str | None) -> dict[str, dict[str, str]]:
    everything = summaries()
    if kind is None:
        return everything
    if kind not in everything:
        raise InputError(unknown("kind", kind, everything))
    return {kind: everything[kind]}


def show(name: str, settings: dict[str, str]) -> Section:
    if name in PROBLEMS.entries:
        return _show_problem(name, settings)
    if name != AUTO and name not in ALGORITHMS.entries:
        names = [name for kind in summaries().values() for name in kind]
        raise InputError(unknown("problem or algorithm", name, names))
    if settings:
        raise InputError(f"{name} is an algorithm, and --set is for problems. Leave it out.")
    if name == AUTO:
        return Section(f"{AUTO}: {_AUTO_SUMMARY}", [Text(_AUTO_DESCRIPTION)])
    algorithm = ALGORITHMS.load(name)
    return Section(
        f"{name}: {ALGORITHMS.entries[name].summary}",
        [
            Text(algorithm.description),
            Text(f"Source: {algorithm.source}."),
            Table(["--option", "Default", "Allowed", "Meaning"], describe(algorithm.options)),
        ],
    )


def _show_problem(name: str, settings: dict[str, str]) -> Section:
    from psoapps.workflows.problems import load_problem  # `list` needs no NumPy.

    problem = load_problem(name, settings)
    groups: dict[tuple[str, str], list[str]] = {}
    for variable in problem.space.variables:
        span = f"{variable.lower:g} to {variable.upper:g}" + ", periodic" * variable.periodic
        groups.setdefault((span, variable.unit), []).append(variable.name)
    rows = [
        (", ".join(names) if len(names) < 4 else f"{names[0]} ... {names[-1]}", *group)
        for group, names in groups.items()
    ]
    blocks: list[Block] = [Text(problem.description), Table(["Variables", "Range", "Unit"], rows)]
    if known := problem.best_known:
        blocks.append(Text(f"{known.value:.7g} is {known.status}."))
    if rules := describe(PROBLEMS.load(name).settings):
        blocks.append(Table(["--set", "Default", "Allowed", "Meaning"], rules))
    return Section(f"{name}: {problem.title}", blocks)
