"""A permutation flow shop: every job visits the machines in turn, and all keep one order.

The processing times come from the generator of E. Taillard, "Benchmarks for basic scheduling
problems", European Journal of Operational Research 64 (1993). The defaults give his first instance.
"""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.blocks import Band, Plot, Section
from psoapps.core.problem import Problem, Reference
from psoapps.core.settings import setting, whole
from psoapps.inputs.entry import Entry
from psoapps.problems.user.definition import Definition

_MULTIPLIER, _MODULUS = 16_807, 2**31 - 1  # Lehmer's generator, as Taillard has it.
_LONGEST_TIME = 99
_HALF_HEIGHT = 0.35  # Of a bar in the chart, where machines are 1 apart.


@dataclass(frozen=True)
class FlowShopSettings:
    jobs: int = setting(20, whole(2, 500), "Jobs to put in order")
    machines: int = setting(5, whole(1, 20), "Machines that each job visits in turn")
    time_seed: int = setting(873654221, whole(1, _MODULUS - 1), "Taillard's seed for the times")


def taillard_times(jobs: int, machines: int, seed: int) -> Indices:
    """Return the processing times, with a row for each job."""
    times = []
    for _ in range(jobs * machines):
        seed = seed * _MULTIPLIER % _MODULUS
        times.append(1 + seed * _LONGEST_TIME // _MODULUS)
    return np.array(times).reshape(machines, jobs).T


def flow_shop(settings: FlowShopSettings) -> Problem:
    times = taillard_times(settings.jobs, settings.machines, settings.time_seed)
    # A job leaves a machine once that has worked through it, plus the longest wait so far.
    let = {"work": "times[order]", "busy": "cumsum(work, axis=0)", "done0": "busy[:, 0]"}
    for m in range(1, settings.machines):
        let[f"done{m}"] = f"busy[:, {m}] + cummax(done{m - 1} - busy[:, {m}] + work[:, {m}])"
    keys = {
        "title": "Flow shop",
        "description": (
            f"The order of {settings.jobs} jobs on {settings.machines} machines that finishes "
            "soonest. The times are from the generator of Taillard (1993)."
        ),
        "constants": {"times": times},
        "variables": {"order": {"type": "permutation", "size": settings.jobs}},
        "let": let,
        "minimize": {"makespan": f"done{settings.machines - 1}[-1]"},
    }
    problem = Definition(Entry.of(keys, "flow-shop"), Path(), "flow-shop").build({})
    readings = problem.readings
    assert readings is not None
    return replace(
        problem,
        readings=lambda values: readings(values)._replace(quantities={}),
        reference=Reference(
            "Makespan, by scheduling one operation at a time",
            lambda order: float(_finishing_times(times[order.astype(int)])[-1, -1]),
        ),
        pictures=partial(_gantt_chart, times),
    )


def _finishing_times(work: Indices) -> Matrix:
    done = np.zeros((work.shape[0] + 1, work.shape[1] + 1))
    for job, machine in np.ndindex(work.shape):
        ready = max(done[job, machine + 1], done[job + 1, machine])
        done[job + 1, machine + 1] = ready + work[job, machine]
    return done[1:, 1:]


def _gantt_chart(times: Indices, order: Vector) -> list[Section]:
    work = times[order.astype(int)]
    done, machines = _finishing_times(work), np.arange(times.shape[1])
    bands = []
    for first, label in enumerate(("1st, 3rd, ... job", "2nd, 4th, ... job")):
        ends = done[first::2]
        x = np.stack([ends - work[first::2], ends, np.full(ends.shape, np.nan)], axis=-1)
        y = np.broadcast_to(-machines[:, None], x.shape).ravel()  # NaN parts one bar from the next.
        bands.append(Band(label, x.ravel(), y - _HALF_HEIGHT, y + _HALF_HEIGHT))
    chart = Plot(
        name="schedule",
        caption="When each machine works on each job. A gap is idle time.",
        x_label="Time",
        y_label="Machine",
        series=[],
        bands=bands,
        y_names={-int(m): str(m + 1) for m in machines},
    )
    return [Section("The schedule", [chart])]
