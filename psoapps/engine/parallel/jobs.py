"""Jobs that each spend from a budget of their own on a worker, and stop when they are told to."""

import tempfile
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from psoapps.core.errors import RunError
from psoapps.engine.budget import Budget, Limits, Stopped, timed_budget
from psoapps.engine.interrupts import Interruption
from psoapps.engine.parallel.workers import ONE_RUN_AT_A_TIME, Recipe, WorkerDeath, WorkerPool

Subject = TypeVar("Subject")
SHUTDOWN_SECONDS = 5.0  # How long the workers get to finish after Ctrl-C.
_OVERTIME = 60.0  # When time is up, a job in a slow simulation must still hand in its work.


@dataclass(frozen=True)
class _Job:
    function: Callable[[Any, Budget, Any], Any]
    subject: Recipe[Any]
    argument: Any
    evaluations: int
    deadline: float  # By the wall clock, which all workers share.
    stop_file: Path  # The job goes on for as long as this file is absent.


@dataclass(frozen=True)
class Spreader(Generic[Subject]):
    """Workers, and the way for each to build the problem that they work on."""

    pool: WorkerPool
    subject: Recipe[Subject]

    def each(
        self,
        function: Callable[[Subject, Budget, Any], Any],
        arguments: Sequence[Any],
        budget: Budget,
    ) -> Generator[tuple[int, Any], None, None]:
        """Yield each job's index and result as it arrives. Each may spend what is left now.

        When the time is up, this yields what the jobs have so far, and then raises `Stopped`.
        """
        with tempfile.TemporaryDirectory(prefix="psoapps-") as folder:
            stop_file, stopped, last_call = Path(folder, "stop"), None, float("inf")
            deadline = time.time() + budget.seconds_left
            limits = budget.remaining, deadline, stop_file
            jobs = [_Job(function, self.subject, each, *limits) for each in arguments]
            with closing(self.pool.each(_carry_out, jobs, stop_file.touch)) as arrivals:
                try:
                    for finished in arrivals:
                        yield from _results(finished)
                        if not stopped and (stopped := _reason_to_stop(budget, deadline)):
                            stop_file.touch()
                            hurried = stopped.reason == "interrupted"
                            last_call = time.time() + (SHUTDOWN_SECONDS if hurried else _OVERTIME)
                        if time.time() > last_call:
                            break
                except GeneratorExit:  # Letting the jobs end keeps their workers for later.
                    stop_file.touch()
                    last_call = time.time() + SHUTDOWN_SECONDS
                    while next(arrivals, None) is not None and time.time() < last_call:
                        pass
                    raise
        if stopped:
            raise stopped


def _results(finished: list[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    for index, result in finished:
        if isinstance(result, WorkerDeath):
            raise RunError(f"a worker could not do its task, as {result.cause}.")
        if result is not None:
            yield index, result


def _reason_to_stop(budget: Budget, deadline: float) -> Stopped | None:
    try:
        budget.check_clock()
    except Stopped as stopped:
        return stopped
    return Stopped("time") if time.time() > deadline else None  # The budget's clock may pause.


def _carry_out(job: _Job) -> Any:
    with ONE_RUN_AT_A_TIME:
        if job.stop_file.exists() or time.time() > job.deadline:
            return None
        subject, interruption = job.subject.get(), Interruption()

        def watch() -> None:
            interruption.requested = job.stop_file.exists()

        limits = Limits(job.evaluations, max(job.deadline - time.time(), 1e-3))
        with timed_budget(limits, interruption) as budget:
            budget.on_tick = watch
            return job.function(subject, budget, job.argument)
