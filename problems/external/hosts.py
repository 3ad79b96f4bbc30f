"""Calls a Python function in a process of its own, so that it can be timed out, and may crash."""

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
    "from psoapps.problems.external.host import serve; serve()"
)


@dataclass(frozen=True)
class _Host:
    child: Child
    session: Session
    log: Path

    def exchange(self, *messages: Any) -> Any:
        """None if the host is gone."""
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

    def time_out(self, late: threading.Event) -> None:
        late.set()
        self.child.end()

    def dismiss(self) -> None:
        self.child.end()
        for pipe in filter(None, (self.child.process.stdin, self.child.process.stdout)):
            with suppress(OSError):
                pipe.close()


class Hosts:
    """Each serves one call at a time, and is kept for the next, since imports take long."""

    def __init__(self, load: Callable[[], Callable[[Any], Any]], timeout: float | None) -> None:
        self._load, self._timeout, self._sandbox = load, timeout, Sandbox()
        self._idle: list[_Host] = []

    def __call__(self, argument: Any) -> Any:
        with self._sandbox.in_use() as session:
            host = self._take(session)
            since, late = host.log.stat().st_size, threading.Event()
            timer = threading.Timer(self._timeout or 0, host.time_out, [late])
            try:
                if self._timeout:
                    timer.start()
                answer = host.exchange(argument)
            except BaseException:
                host.dismiss()
                raise
            finally:
                timer.cancel()
            if answer is None or late.is_set():
                host.dismiss()
                slow = f"took longer than the timeout of {self._timeout or 0:g} s"
                answer = False, f"the function {slow if late.is_set() else host.child.ending}"
            else:
                self._idle.append(host)
            worked, result = answer
            log = "" if worked else tail(host.log, since)
        if not worked:
            raise FailureError(result, log)
        return result

    def abandon(self) -> None:
        self._sandbox.abandon()
        while self._idle:
            self._idle.pop().dismiss()

    def _take(self, session: Session) -> _Host:
        with suppress(IndexError):  # None is idle. Another thread may have just taken the last.
            while True:
                host = self._idle.pop()
                if host.session is session and host.child.process.poll() is None:
                    return host
                host.dismiss()
        descriptor, name = mkstemp(".log", dir=session.folder)
        with open(descriptor, "wb") as log:  # noqa: PTH123
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            child = self._sandbox.start(
                session, [sys.executable, "-u", "-P", "-c", _START], **pipes
            )
        host = _Host(child, session, Path(name))
        if host.exchange(sys.path, self._load) is None:
            host.dismiss()
            raise RunError(f"the function can't be loaded in another process:\n{tail(host.log)}")
        return host
