"""How the best design moves as a swept setting does."""

from itertools import groupby
from numbers import Real
from typing import Any

from psoapps.core.blocks import Block, Cell, Panels, Plot, Section, Series, Table
from psoapps.core.errors import listing
from psoapps.workflows.study.plan import Instance
from psoapps.workflows.study.tables import Results
from psoapps.workflows.study.tasks import Outcome

_MOST_VARIABLES, _MOST_PROBLEMS = 8, 12


def best_designs(results: Results) -> list[tuple[Instance, Outcome | None]]:
    """The best feasible run of any algorithm, at each point of the sweep."""
    designs = []
    for row in results.table if results.plan.swept else ():
        sign = row[0].instance.problem.sign
        feasible = (o for sample in row for o in sample.outcomes.values() if o.feasible)
        designs.append(
            (row[0].instance, min(feasible, key=lambda o: sign * (o.objective or 0), default=None))
        )
    return designs


def sweep_sections(results: Results) -> list[Section]:
    swept, sections = results.plan.swept, list[Section]()
    designs = sorted(best_designs(results), key=lambda pair: pair[0].name)
    for name, group in groupby(designs, key=lambda pair: pair[0].name):
        points = list(group)
        shown = list(dict.fromkeys(key for _, best in points if best for key in best.variables))[
            :_MOST_VARIABLES
        ]
        rows: list[list[Cell]] = [
            [
                *(str(instance.varied[key]) for key in swept),
                best.objective if best else None,
                *(best.variables.get(key) if best else None for key in shown),
                listing(best.active) if best else "no feasible design was found",
            ]
            for instance, best in points
        ]
        blocks: list[Block] = [
            Table([*swept, "Objective", *shown, "Active constraints"], rows).without_blanks()
        ]
        if len(swept) == 1 and (plots := _plots(swept[0], points, shown)):
            blocks.append(
                Panels(
                    name=f"sweep-{len(sections) + 1}",
                    caption="The best design found.",
                    plots=plots,
                    columns=3,
                )
            )
        sections.append(Section(f"{name}, against {listing(swept)}", blocks))
    return sections[:_MOST_PROBLEMS]


def _plots(key: str, points: list[tuple[Instance, Outcome | None]], names: list[str]) -> list[Plot]:
    found: list[tuple[Any, dict[str, Any]]] = [
        (instance.varied[key], {"Objective": best.objective} | best.variables)
        for instance, best in points
        if best
    ]
    if len(found) < 2 or not all(isinstance(x, Real) for x, _ in found):
        return []
    x, designs = zip(*sorted(found, key=lambda pair: pair[0]), strict=True)
    return [
        Plot(
            x_label=key,
            y_label=name,
            series=[Series("Best", x, [d[name] for d in designs], "line+points")],
        )
        for name in ("Objective", *names)
        if all(isinstance(design.get(name), Real) for design in designs)
    ]
