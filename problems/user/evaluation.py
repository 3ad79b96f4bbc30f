"""The functions that a Problem holds, compiled from its terms."""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Readings
from psoapps.core.structure import Components, DetailedEvaluation, Evaluation, Outputs
from psoapps.symbolic.graph import Graph, Term
from psoapps.symbolic.rules import Limit


def with_components(
    graph: Graph, objective: Term, limits: Sequence[Limit], components: Sequence[Term]
) -> DetailedEvaluation[Components]:
    slacks = [limit.slack for limit in limits]
    run = graph.program([objective, *slacks, *components])
    gather_slacks, gather_components = _gatherer(slacks), _gatherer(components)

    def evaluate(batch: Matrix) -> tuple[Outputs, Components]:
        value, *rest = run(batch)
        count = len(batch)
        outputs = Outputs(
            value.copy() if len(value) == count else value.repeat(count),
            gather_slacks(rest[: len(slacks)], count) if slacks else None,
        )
        return outputs, Components(gather_components(rest[len(slacks) :], count))

    return evaluate


def evaluation(graph: Graph, objectives: Sequence[Term], limits: Sequence[Limit]) -> Evaluation:
    several = objectives if len(objectives) > 1 else []
    detailed = with_components(graph, objectives[0], limits, several)

    def evaluate(batch: Matrix) -> Outputs:
        outputs, columns = detailed(batch)
        return Outputs.of_several(columns.values, outputs.slacks) if several else outputs

    return evaluate


def _gatherer(terms: Sequence[Term]) -> Callable[[list[Matrix], int], Matrix]:
    """Return a function that lays the terms' values side by side, one row for each point."""
    ends = np.cumsum([0, *(term.size for term in terms)]).tolist()

    def gather(values: list[Matrix], count: int) -> Matrix:
        columns = np.empty((count, ends[-1]))
        for first, last, value in zip(ends, ends[1:], values, strict=False):
            columns[:, first:last] = value.reshape(last - first, -1).T
        return columns

    return gather


def readings(
    graph: Graph, limits: Sequence[Limit], named: Mapping[str, Term]
) -> Callable[[Vector], Readings]:
    run_named = graph.program(list(named.values()))
    run_sides = graph.program([t for each in limits for t in (each.value, each.limit, each.scale)])

    def read(design: Vector) -> Readings:
        sides, results = [np.empty((3, 0))], iter(run_sides(design[None]))
        for limit in limits:
            shape = (*limit.slack.shape, 1)
            sides.append(np.array([np.broadcast_to(a, shape).ravel() for a in islice(results, 3)]))
        values, bounds, scales = np.hstack(sides)
        quantities = zip(named, run_named(design[None]), strict=True)
        return Readings(values, bounds, scales, {name: a[..., 0] for name, a in quantities})

    return read
