"""The runner of a simulation's calls, which it takes from the journal or sends to workers."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.errors import CodeError
from psoapps.core.observer import Observer
from psoapps.core.problem import Problem
from psoapps.core.simulation import Blocks, Calls, Trial, drop_roundoff, key_of
from psoapps.engine.interrupts import Interruption
from psoapps.engine.journal import Journal
from psoapps.engine.parallel.workers import Recipe, WorkerDeath, WorkerPool, Workers

_WORTH_SENDING = 5e-4  # A call that takes fewer seconds than this is quicker to make here.
_SECONDS_PER_TASK = 0.01  # Quick calls are sent together, in tasks of about this length.

Arrivals = Generator[list[tuple[int, Trial]], None, None]


class SimulationRunner:
    def __init__(
        self,
        problem: Problem,
        recipe: Recipe[Problem],
        pool: WorkerPool,
        journal: Journal,
        interruption: Interruption,
    ) -> None:
        assert problem.simulation is not None
        self._problem, self._simulation = problem, problem.simulation
        self._calls, self._recipe, self._pool = calls_of(problem), recipe, pool
        self._journal, self._interruption = journal, interruption
        self._seconds = self._simulation.probes[-1].seconds
        given, self._threads = self._simulation.given, None
        pairs = zip(given.values.tolist(), given.outputs, strict=True) if given else ()
        self._given = {tuple(values): outputs for values, outputs in reversed(list(pairs))}
        if self._calls.isolated and pool.workers.local:
            self._threads = ThreadPoolExecutor(pool.workers.count)
            self._pool = WorkerPool(Workers(pool.workers.count, executor=self._threads), Observer())
        recipe.keep(problem)

    def problem_for(self, seed: int | None, all_seeds: Sequence[int] = ()) -> Problem:
        """Return the problem for the run with this seed, or with None for the checks after it."""
        simulation = replace(
            self._simulation,
            run=lambda batch: self._run(batch, [0] * len(batch), seed),
            rerun=lambda batch, repeats: self._run(batch, repeats, seed),
            abandon=lambda: None,
            earlier=() if seed is None else self._journal.trials_of_run(seed, all_seeds),
            is_known=self._journal.records.__contains__,
        )
        return replace(self._problem, simulation=simulation)

    def close(self) -> None:
        self._simulation.abandon()
        if self._threads is not None:
            self._threads.shutdown()
        self._recipe.forget()
        self._pool.on_each_worker(_abandon, self._recipe)

    def _run(self, batch: Matrix, repeats: Sequence[int], seed: int | None) -> Blocks:
        journal, expensive, row = self._journal, self._simulation.expensive, self._calls.row
        batch, missing, seconds = drop_roundoff(batch) if expensive else batch, [], []
        for index, values in enumerate(batch.tolist()):
            record = journal.records.get(key := key_of(values, repeats[index]))
            if record or key in self._given:
                yield index, (row(record.trial) if record else self._given[key])[None]
            else:
                missing.append(index)
        with closing(self._arrivals(batch[missing])) as arrivals:
            for finished in arrivals:
                # The signal that interrupts us may have ended a simulator too.
                interrupted = self._interruption.requested
                arrived = [(i, t) for i, t in finished if not (t.failure and interrupted)]
                for index, trial in arrived:
                    seconds.append(trial.seconds)
                    if expensive:
                        journal.add(replace(trial, repeat=repeats[missing[index]]), seed)
                for index, trial in arrived:
                    yield missing[index], row(trial)[None]
                if len(seconds) < len(missing):
                    yield 0, np.empty((0, 0))
        self._seconds = median(seconds or [self._seconds])

    def _arrivals(self, batch: Matrix) -> Arrivals:
        workers, expensive = self._pool.workers, self._simulation.expensive
        quick = not expensive and (self._seconds < _WORTH_SENDING or len(batch) == 1)
        if workers.alone or (workers.local and quick):
            for index, values in enumerate(batch):
                yield [(index, self._calls.call(values))]
            return
        enough = 1 + int(_SECONDS_PER_TASK / (self._seconds + 1e-9))
        # What is journalled goes singly, so that each is on disk as soon as it returns.
        size = 1 if expensive else min(enough, 1 + len(batch) // (2 * workers.count))
        tasks = [(self._recipe, batch[i : i + size]) for i in range(0, len(batch), size)]
        with closing(self._pool.each(_call, tasks, self._simulation.abandon)) as results:
            for finished in results:
                yield [
                    (number * size + offset, trial)
                    for number, trials in finished
                    for offset, trial in enumerate(self._trials(trials, tasks[number][1]))
                ]

    def _trials(self, result: Any, batch: Matrix) -> list[Trial]:
        if isinstance(result, CodeError):
            raise result
        if not isinstance(result, WorkerDeath):
            return list(result)
        if not self._simulation.expensive:
            point = self._problem.space.present_as_called(batch[0])
            raise CodeError(point) from RuntimeError(result.cause)
        return [Trial(tuple(values), failure=result.cause) for values in batch.tolist()]


def calls_of(problem: Problem) -> Calls:
    assert problem.simulation is not None
    assert problem.simulation.calls is not None
    return problem.simulation.calls


def _call(task: tuple[Recipe[Problem], Matrix]) -> list[Trial] | CodeError:
    recipe, batch = task
    try:
        return list(map(calls_of(recipe.get()).call, batch))
    except CodeError as error:  # If it were raised, the executor would replace its cause.
        return error


def _abandon(recipe: Recipe[Problem]) -> None:
    if (problem := recipe.forget()) and problem.simulation:
        problem.simulation.abandon()
