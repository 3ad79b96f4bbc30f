"""Turns the terms of a problem into the functions that a Problem holds."""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Evaluation, Outputs, Readings
from psoapps.inputs.expressions.graph import Graph, Term
from psoapps.problems.user.rules import Limit


def evaluation(
    graph: Graph, objective: Term, limits: Sequence[Limit], parts: Sequence[Term] = ()
) -> Evaluation:
    slacks = [limit.slack for limit in limits]
    run = graph.program([objective, *slacks, *parts])
    gather_slacks, gather_parts = _gatherer(slacks), _gatherer(parts)

    def evaluate(batch: Matrix, /) -> Outputs:
        value, *rest = run(batch)
        count = len(batch)
        return Outputs(
            value.copy() if len(value) == count else value.repeat(count),
            gather_slacks(rest[: len(slacks)], count) if slacks else None,
            gather_parts(rest[len(slacks) :], count) if parts else None,
        )

    return evaluate


def of_several(graph: Graph, objectives: Sequence[Term], limits: Sequence[Limit]) -> Evaluation:
    with_parts = evaluation(graph, objectives[0], limits, objectives)

    def evaluate(batch: Matrix, /) -> Outputs:
        _, slacks, parts, *_ = with_parts(batch)
        assert parts is not None
        return Outputs.of_several(parts, slacks)

    return evaluate


def _gatherer(terms: Sequence[Term]) -> Callable[[list[Matrix], int], Matrix]:
    """A function that lays the terms' values side by side, one row a point."""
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
