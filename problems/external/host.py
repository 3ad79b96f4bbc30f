"""Calls a Python function in a process of its own, so that it can be timed out, and may crash."""

import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkstemp
from typing import IO, Any

import cloudpickle

from psoapps.core.errors import RunError

_START = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); " + (
    f"from {__name__} import serve; serve()"
)


class FailureError(Exception):
    """Of one evaluation."""

    def __init__(self, cause: str, log: str = "") -> None:
        super().__init__(cause, log)
        self.cause, self.log = cause, log


@dataclass(frozen=True)
class _Host:
    child: Any
    session: Any
    log: Path


class Hosts:
    """Each serves one call at a time, and is kept for the next, since imports take long."""

    def __init__(self, load: Callable[[], Callable[[Any], Any]], timeout: float | None) -> None:
        from psoapps.problems.external.sandbox import Sandbox  # A host itself has no need of it.

        self._load, self._timeout, self._sandbox = load, timeout, Sandbox()
        self._idle: list[_Host] = []

    def __call__(self, argument: Any) -> Any:
        from psoapps.problems.external.sandbox import tail

        with self._sandbox.in_use() as session:
            host = self._take(session)
            since, late = host.log.stat().st_size, threading.Event()
            timer = threading.Timer(self._timeout or 0, _time_out, (host, late))
            try:
                if self._timeout:
                    timer.start()
                answer = _exchange(host, argument)
            except BaseException:
                _dismiss(host)
                raise
            finally:
                timer.cancel()
            if answer is None or late.is_set():
                _dismiss(host)
                slow = f"took longer than the timeout of {self._timeout} s"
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
            _dismiss(self._idle.pop())

    def _take(self, session: Any) -> _Host:
        from psoapps.problems.external.sandbox import tail

        with suppress(IndexError):
            while (host := self._idle.pop()).session is not session or host.child.process.poll():
                _dismiss(host)
            return host
        descriptor, name = mkstemp(".log", dir=session.folder)
        with open(descriptor, "wb") as log:  # noqa: PTH123
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            child = self._sandbox.start(
                session, [sys.executable, "-u", "-P", "-c", _START], **pipes
            )
        host = _Host(child, session, Path(name))
        if _exchange(host, sys.path, self._load) is None:
            _dismiss(host)
            raise RunError(f"the function can't be loaded in another process:\n{tail(host.log)}")
        return host


def _exchange(host: _Host, *messages: Any) -> Any:
    """None if the host is gone."""
    process = host.child.process
    try:
        for message in messages:
            process.stdin.write(cloudpickle.dumps(message))
        process.stdin.flush()
        return pickle.load(process.stdout)
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):
        return None


def _time_out(host: _Host, late: threading.Event) -> None:
    late.set()
    host.child.end()


def _dismiss(host: _Host) -> None:
    host.child.end()
    for pipe in (host.child.process.stdin, host.child.process.stdout):
        with suppress(OSError):
            pipe.close()


def serve() -> None:
    """The host's side. Whatever the function reads or prints is kept off the two pipes."""
    load = pickle.load(sys.stdin.buffer)
    requests: IO[bytes] = os.fdopen(os.dup(0), "rb")
    answers: IO[bytes] = os.fdopen(os.dup(1), "wb")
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


def failure_from(error: BaseException) -> FailureError:
    """With the user's own traceback, which starts below our frame."""
    frames = error.__traceback__ and error.__traceback__.tb_next
    log = "".join(traceback.format_exception(type(error), error, frames))
    return FailureError(f"the function raised {type(error).__name__}: {error}"[:300], log)
