"""Describes the built-in problems, algorithms and examples, for the command line to print."""

from itertools import groupby

from psoapps.algorithms import ALGORITHMS
from psoapps.core.blocks import Block, Section, Table, Text
from psoapps.core.errors import InputError, unknown
from psoapps.core.settings import describe
from psoapps.engine import AUTO
from psoapps.inputs.text import is_file
from psoapps.problems import PROBLEMS, SUITES, is_built_in
from psoapps.workflows.examples import EXAMPLES

_AUTO_SUMMARY = "The default: search, refinement and restarts, until the restarts agree"
_AUTO_DESCRIPTION = (
    "Each restart searches the whole box with spadepso or l-shade, polishes its best point with "
    "the local solver that suits the problem's structure, and hops to nearby local minima. It "
    "stops when enough restarts end at the same value, and says how many did. It takes no options."
)


def built_in_summaries(kind: str | None) -> dict[str, dict[str, str]]:
    """Return a line on each built-in name, by kind, for one kind or for all."""
    everything = {
        "problems": {
            **{name: entry.summary for name, entry in PROBLEMS.entries.items()},
            **{f"{s}-f1": f"Competition functions, up to {s}-f{n[-1]}" for s, n in SUITES.items()},
        },
        "algorithms": {
            AUTO: _AUTO_SUMMARY,
            **{name: entry.summary for name, entry in ALGORITHMS.entries.items()},
        },
        "examples": {name: example.summary for name, example in EXAMPLES.items()},
    }
    if kind is None:
        return everything
    if kind not in everything:
        raise InputError(unknown("kind", kind, everything))
    return {kind: everything[kind]}


def show(name: str, settings: dict[str, str]) -> Section:
    if name != AUTO and name not in ALGORITHMS.entries:
        if not (is_built_in(name) or "." in name or is_file(name)):
            names = [AUTO, *ALGORITHMS.entries, *PROBLEMS.entries]
            raise InputError(unknown("problem or algorithm", name, names))
        return _show_problem(name, settings)
    if settings:
        raise InputError(f"{name} is an algorithm, and --set is for problems. Leave it out.")
    if name == AUTO:
        return Section(f"{AUTO}: {_AUTO_SUMMARY}", [Text(_AUTO_DESCRIPTION)])
    algorithm = ALGORITHMS.load(name)
    source = f"Source: {algorithm.source}."
    texts = filter(None, [algorithm.description, algorithm.reproduction, source])
    options = Table(["--option", "Default", "Allowed", "Meaning"], describe(algorithm.options))
    return Section(f"{name}: {ALGORITHMS.entries[name].summary}", [*map(Text, texts), options])


def _show_problem(source: str, settings: dict[str, str]) -> Section:
    from psoapps.workflows.problems import load_problem  # `list` needs no NumPy.

    problem = load_problem(source, settings)
    alike = groupby(
        problem.space.chosen.variables, key=lambda v: (v.allowed, v.unit, v.description)
    )
    variables = [(_name_range([v.name for v in group]), *traits) for traits, group in alike]
    blocks: list[Block] = [Text(problem.description)] if problem.description else []
    blocks.append(Table(["Variables", "Allowed", "Unit", "Meaning"], variables).without_blanks())
    if problem.constraints:
        rules = groupby(problem.constraints, key=lambda c: (c.rule, c.unit))
        rows = [(_name_range([c.name for c in group]), *traits) for traits, group in rules]
        blocks.append(Table(["Constraints", "Rule", "Unit"], rows).without_blanks())
    if problem.adjustable:
        columns = ["--set", "Default", "Allowed", "Meaning"]
        blocks.append(Table(columns, problem.adjustable).without_blanks())
    if known := problem.best_known:
        blocks.append(Text(f"{known.value:.10g} {problem.unit}".strip() + f" is {known.status}."))
    return Section(f"{problem.name}: {problem.title}", blocks)


def _name_range(names: list[str]) -> str:
    return ", ".join(names) if len(names) < 4 else f"{names[0]} ... {names[-1]}"
