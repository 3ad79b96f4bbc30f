"""Host processes that call a Python function, so that it can time out or crash safely."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkstemp
from typing import Any

import cloudpickle

from psoapps.core.errors import RunError
from psoapps.problems.external.failure import FailureError
from psoapps.problems.external.sandbox import Child, Sandbox, Session, tail

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from psoapps.problems.external.hosts import serve; serve()"
)
_HOST_COMMAND = (sys.executable, "-u", "-P", "-c", _START)


@dataclass(frozen=True)
class _Host:
    child: Child
    session: Session
    log: Path

    def exchange(self, *messages: Any) -> Any:
        """Send the messages and return the answer, or None if the process has died."""
        requests, answers = self.child.process.stdin, self.child.process.stdout
        assert requests is not None
        assert answers is not None
        try:
            for message in messages:
                requests.write(cloudpickle.dumps(message))
            requests.flush()
            return pickle.load(answers)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return None

    def time_out(self, expired: threading.Event) -> None:
        expired.set()
        self.child.end()

    def close(self) -> None:
        self.child.end()
        for pipe in filter(None, (self.child.process.stdin, self.child.process.stdout)):
            with suppress(OSError):
                pipe.close()


class HostPool:
    """A pool of hosts. Each serves one call at a time, and is reused, since imports are slow."""

    def __init__(self, load: Callable[[], Callable[[Any], Any]], timeout: float | None) -> None:
        self._load, self._timeout, self._sandbox = load, timeout, Sandbox()
        self._idle: list[_Host] = []

    def __call__(self, argument: Any) -> Any:
        with self._sandbox.in_use() as session:
            host = self._take(session)
            log_start, expired = host.log.stat().st_size, threading.Event()
            timer = threading.Timer(self._timeout or 0, host.time_out, [expired])
            try:
                if self._timeout:
                    timer.start()
                answer = host.exchange(argument)
            except BaseException:
                host.close()
                raise
            finally:
                timer.cancel()
            if answer is None or expired.is_set():
                host.close()
                slow = f"took longer than the timeout of {self._timeout or 0:g} s"
                answer = (
                    False,
                    f"the function {slow if expired.is_set() else host.child.exit_description}",
                )
            else:
                self._idle.append(host)
            worked, result = answer
            log = "" if worked else tail(host.log, log_start)
        if not worked:
            raise FailureError(result, log)
        return result

    def abandon(self) -> None:
        self._sandbox.abandon()
        while self._idle:
            self._idle.pop().close()

    def _take(self, session: Session) -> _Host:
        with suppress(IndexError):  # No host is idle. Checking first would race with other threads.
            while True:
                host = self._idle.pop()
                if host.session is session and host.child.process.poll() is None:
                    return host
                host.close()
        descriptor, name = mkstemp(".log", dir=session.folder)
        with open(descriptor, "wb") as log:  # noqa: PTH123
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            child = self._sandbox.start(session, _HOST_COMMAND, **pipes)
        host = _Host(child, session, Path(name))
        if host.exchange(sys.path, self._load) is None:
            host.close()
            raise RunError(f"the function can't be loaded in another process:\n{tail(host.log)}")
        return host


def serve() -> None:
    """Answer calls in a host, keeping the function's own input and output off the pipes."""
    load = pickle.load(sys.stdin.buffer)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    function = load()
    answer: tuple[bool, Any] = True, None
    while True:
        pickle.dump(answer, answers)
        answers.flush()
        try:
            argument = pickle.load(requests)
        except EOFError:
            return
        try:
            answer = True, function(argument)
        except FailureError as failure:
            print(failure.log, file=sys.stderr)
            answer = False, failure.cause
