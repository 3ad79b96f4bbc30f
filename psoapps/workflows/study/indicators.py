"""One number for each run on a problem with several objectives, so that runs can be compared."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psoapps.engine.front import hypervolume, igd, joint_front
from psoapps.workflows.study.statistics import Sample


def with_indicators(samples: Sequence[Sample], indicator: str) -> list[Sample]:
    """The samples are of one problem. Without a known front, that of all their runs stands in."""
    instance = samples[0].instance
    problem = instance.problem
    if not problem.objectives:
        return list(samples)
    name = "migd" if problem.changes else indicator
    fronts = [np.array(o.front) for each in samples for o in each.outcomes.values() if o.front]
    if problem.true_front:
        frame = problem.true_front()
    else:
        frame = joint_front(fronts) if fronts else np.empty((0, 0))

    def measured(front: list[list[float]], migd: float | None) -> float | None:
        if name == "migd" or not front:
            return migd
        return (igd if name == "igd" else hypervolume)(np.array(front), frame)

    instance = replace(
        instance, problem=replace(problem, goal=name, unit="", maximize=name == "hypervolume")
    )
    return [
        replace(
            each,
            instance=instance,
            outcomes={
                seed: replace(o, objective=measured(o.front, o.objective))
                for seed, o in each.outcomes.items()
            },
        )
        for each in samples
    ]
