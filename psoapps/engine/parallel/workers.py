"""The workers that parallel tasks go to: local processes, a Dask cluster, or any Executor."""

import os
import secrets
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

from psoapps.core.errors import InputError, RunError, require_extra
from psoapps.core.observer import Observer
from psoapps.core.settings import whole

Built = TypeVar("Built")
Finished = Generator[list[tuple[int, Any]], None, None]

# Whole runs share compiled work arrays and BLAS's settings, so a worker's threads take turns.
ONE_RUN_AT_A_TIME = threading.Lock()
_MOST_WORKERS, _MOST_SENT = 1_024, 2_000
_POLL_SECONDS, _SECONDS_TO_CONNECT = 0.1, 5
_THREAD_LIMITS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MOST_KEPT = 8

_built: dict[str, Any] = {}
_building = threading.RLock()  # One recipe may use another.


class WorkerDeath:
    """The result of a task whose process died, even when the task was tried alone."""

    cause = "its process died: a crash, or too little memory"


@dataclass(frozen=True)
class Workers:
    """The user's choice of where parallel work runs."""

    count: int = 1
    scheduler: str | None = None
    executor: Executor | None = None

    @classmethod
    def checked(cls, workers: object, scheduler: object = None) -> "Workers":
        if scheduler is not None:
            if workers not in (1, "1") or not isinstance(scheduler, str):
                raise InputError(
                    "give either --workers N, or --scheduler tcp://HOST:PORT, and not both."
                )
            require_extra("distributed", "cluster", "--scheduler")
            return cls(scheduler=scheduler)
        if isinstance(workers, Executor):
            return cls(executor=workers)
        if workers in (-1, "-1"):
            from loky import cpu_count  # It knows of a container's or a batch job's share.

            return cls(cpu_count())
        return cls(whole(1, _MOST_WORKERS).read("workers", workers))

    @property
    def local(self) -> bool:
        return self.scheduler is None and self.executor is None

    @property
    def alone(self) -> bool:
        return self.local and self.count == 1


class Recipe(Generic[Built]):
    """A way to build an object that can't be pickled. Each process builds its own, once."""

    def __init__(self, build: Callable[[], Built] | bytes, token: str = "") -> None:
        self._build, self.token = build, token or secrets.token_hex(12)

    def __reduce__(self) -> tuple[Any, ...]:
        if not isinstance(self._build, bytes):
            import cloudpickle  # Unlike pickle, it can send a lambda.

            self._build = cloudpickle.dumps(self._build)
        return Recipe, (self._build, self.token)

    def get(self) -> Built:
        with _building:
            if self.token not in _built:
                import cloudpickle

                build = self._build
                self.keep(cloudpickle.loads(build)() if isinstance(build, bytes) else build())
            return _built[self.token]  # type: ignore[no-any-return]

    def keep(self, built: Built) -> None:
        _built[self.token] = built
        for token in list(_built)[:-_MOST_KEPT]:
            del _built[token]

    def forget(self) -> Built | None:
        built: Built | None = _built.pop(self.token, None)
        return built


class WorkerPool:
    """Workers that are kept for many batches. Local ones start when they are first needed."""

    def __init__(self, workers: Workers, observer: Observer) -> None:
        self.workers, self._executor = workers, workers.executor
        self._client: Any = None
        self._in_threads = isinstance(workers.executor, ThreadPoolExecutor)
        if workers.scheduler is not None:
            self._client = _connect(workers.scheduler, observer)
            self._executor = self._client.get_executor(pure=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._client is not None:
            self._client.close()
        self._kill_local_workers()

    @property
    def executor(self) -> Executor:
        if self._executor is None:
            from loky import ProcessPoolExecutor

            self._executor = ProcessPoolExecutor(
                self.workers.count,
                initializer=_set_up_worker,
                initargs=[os.getpid()],
                env=_THREAD_LIMITS,
            )
        return self._executor

    def each(
        self,
        function: Callable[[Any], Any],
        tasks: Sequence[Any],
        abort: Callable[[], None] | None = None,
    ) -> Finished:
        """Yield the newly finished tasks as (index, result), at least ten times a second.

        Closing the generator cancels the rest. `abort` ends those that run in this process.
        """
        waiting = deque(range(len(tasks)))
        while waiting:
            suspects = yield from self._until_a_crash(function, tasks, waiting, abort)
            # A death ends every local worker's task, and Dask blames all that a worker had queued.
            # So each is tried alone, to find the cause.
            for index in suspects:
                if (yield from self._until_a_crash(function, tasks, deque([index]), abort)):
                    yield [(index, WorkerDeath())]

    def on_each_worker(self, function: Callable[..., object], *arguments: object) -> None:
        """Call a function on each worker of a cluster, since those outlive this process."""
        if self._client is not None and self._client.status == "running":
            self._client.run(function, *arguments, on_error="ignore")

    def _until_a_crash(
        self,
        function: Callable[[Any], Any],
        tasks: Sequence[Any],
        waiting: deque[int],
        abort: Callable[[], None] | None,
    ) -> Generator[list[tuple[int, Any]], None, list[int]]:
        """Run the `waiting` tasks until a process dies, and return those that were lost."""
        most = 2 * self.workers.count if self.workers.local else _MOST_SENT
        running: dict[Future[Any], int] = {}
        lost: list[int] = []
        try:
            while running or (waiting and not lost):
                while waiting and not lost and len(running) < most:
                    index = waiting.popleft()
                    try:
                        running[self.executor.submit(function, tasks[index])] = index
                    except Exception as error:
                        self._raise_unless_a_crash(error)
                        lost.append(index)
                finished = []
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    index = running.pop(future)
                    try:
                        finished.append((index, future.result()))
                    except Exception as error:
                        yield finished  # So that these are not lost if the error ends the run.
                        self._raise_unless_a_crash(error)
                        finished, lost = [], [*lost, index]
                if self._client is not None and self._client.status != "running":
                    raise self._lost_cluster()
                yield finished
        finally:
            for future in running:
                future.cancel()
            while abort and self._in_threads and not all(map(Future.done, running)):
                abort()  # Again, since one may have been about to start.
                wait(running, _POLL_SECONDS)
            if running or lost:
                self._kill_local_workers()
        return lost

    def _raise_unless_a_crash(self, error: BaseException) -> None:
        if isinstance(error, BrokenExecutor) and self.workers.local:
            return
        if type(error).__name__ == "KilledWorker":  # By name, since Dask may not be installed.
            return
        if isinstance(error, RunError):
            raise error
        if self._client is not None and (
            isinstance(error, CancelledError) or self._client.status != "running"
        ):
            raise self._lost_cluster() from None
        raise RunError(
            f"a worker could not do its task: {type(error).__name__}: {error} Every worker needs "
            "the same psoapps and the problem's files, and functions must be ones that can be sent."
        ) from error

    def _lost_cluster(self) -> RunError:
        return RunError(
            f"the scheduler at {self.workers.scheduler} was lost. Start it again, and use --resume."
        )

    def _kill_local_workers(self) -> None:
        if self.workers.local and self._executor is not None:
            self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
            self._executor = None


def _connect(address: str, observer: Observer) -> Any:
    from distributed import Client

    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: {error}. Write tcp://HOST:PORT or tls://HOST:PORT."
        ) from None
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"no Dask scheduler answers at {address}: {error.__cause__ or error}. Check the "
            "address, or start one with: dask scheduler --host 127.0.0.1"
        ) from None
    if not client.nthreads():
        observer.warn(f"the scheduler has no workers yet. Waiting for: dask worker {address}")
    return client


def _set_up_worker(parent: int) -> None:
    """Leave interruptions to the parent, keep off its standard output, and don't outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)

    def watch() -> None:
        import psutil  # Only a worker needs it. On Windows, `os.getppid` never changes.

        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
