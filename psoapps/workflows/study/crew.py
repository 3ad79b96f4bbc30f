"""Performs tasks, here or on worker processes, and hands each outcome over as it comes."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from psoapps.engine.limits import Interruption
from psoapps.workflows.study.tasks import Outcome, Task, perform

_SECONDS_BETWEEN_LOOKS = 0.2
_THREAD_LIMITS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def outcomes(
    tasks: Sequence[Task], workers: int, interruption: Interruption
) -> Generator[tuple[int, Outcome], None, None]:
    """With each task's index. On Ctrl-C it ends, without the runs in flight."""
    if workers == 1:
        for index, task in enumerate(tasks):
            if interruption.requested:
                return
            if (outcome := perform(task, interruption)).stop == "interrupted":
                return
            yield index, outcome
        return
    waiting = deque(range(len(tasks)))
    while waiting and not interruption.requested:
        suspects: list[int] = []
        yield from _until_a_death(tasks, waiting, workers, interruption, suspects)
        # A death ends every worker's run, so each is tried alone to find which was the cause.
        for index in suspects:
            guilty: list[int] = []
            yield from _until_a_death(tasks, deque([index]), 1, interruption, guilty)
            if guilty:
                yield index, Outcome(failure="Its process died: a crash, or too little memory.")


def _until_a_death(
    tasks: Sequence[Task], waiting: deque[int], workers: int, interruption: Interruption,
    lost: list[int],
) -> Iterator[tuple[int, Outcome]]:  # fmt: skip
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(
        workers, initializer=_join, initargs=[os.getpid()], env=_THREAD_LIMITS
    )
    running: dict[Future[Outcome], int] = {}
    try:
        while (running or (waiting and not lost)) and not interruption.requested:
            while waiting and not lost and len(running) < 2 * workers:
                try:
                    running[executor.submit(perform, tasks[waiting[0]])] = waiting[0]
                except BrokenExecutor:
                    lost.append(waiting[0])
                waiting.popleft()
            for future in wait(running, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
                index = running.pop(future)
                if future.exception() is None:
                    yield index, future.result()
                elif not interruption.requested:
                    lost.append(index)
    finally:
        executor.shutdown(kill_workers=bool(running))


def _join(parent: int) -> None:
    """Leave Ctrl-C to the parent, keep off its standard output, and don't outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
