"""A simulator's processes and scratch folders, none of which outlives its use."""

import os
import secrets
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

import psutil

from psoapps.core.errors import RunError
from psoapps.problems.external import guard

_IDLE_SECONDS = 10.0  # A worker can't tell when a run is over, so it cleans up when idle.
_MOST_LOG_BYTES = 100_000


class AbandonedError(RunError):
    """The run ended while this evaluation was in flight, so it has no result."""


@dataclass(frozen=True)
class Child:
    process: Popen[bytes]
    mark: str

    def end(self) -> None:
        """Kill the process, if it still runs, and every process that it started."""
        if self.process.poll() is None:
            with suppress(psutil.Error):
                guard.end_tree(psutil.Process(self.process.pid))
        guard.end_group(self.process.pid)
        guard.end_marked(self.mark)
        self.process.wait()

    @property
    def exit_description(self) -> str:
        code = self.process.returncode
        return f"was ended by signal {-code}" if code < 0 else f"ended with exit code {code}"


@dataclass
class Session:
    """The processes and scratch folders that are cleaned up together."""

    folder: Path
    token: str
    watchdog: Popen[bytes]
    closed: bool = False

    @classmethod
    def open(cls) -> "Session":
        folder, token = Path(tempfile.mkdtemp(prefix="psoapps-")), secrets.token_hex(12)
        words = [sys.executable, "-P", guard.__file__, token, str(folder)]
        watchdog = Popen(words, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, start_new_session=True)
        return cls(folder, token, watchdog)


class Sandbox:
    """A thread-safe owner of one session at a time, which it closes when idle."""

    def __init__(self) -> None:
        self._lock, self._numbers = threading.RLock(), count(1)
        self._session: Session | None = None
        self._busy, self._timer = 0, threading.Timer(0, self.abandon)

    @contextmanager
    def in_use(self) -> Iterator[Session]:
        with self._lock:
            self._timer.cancel()
            self._session = session = self._session or Session.open()
            self._busy += 1
        try:
            yield session
        except OSError as error:
            if not session.closed:
                raise RunError(f"can't run the simulator in {session.folder}: {error}") from None
        finally:
            with self._lock:
                self._busy -= 1
                if not (self._busy or session.closed):
                    self._timer = threading.Timer(_IDLE_SECONDS, self._abandon_if_idle)
                    self._timer.daemon = True
                    self._timer.start()
        if session.closed:
            raise AbandonedError("the evaluation was abandoned.")

    def start(self, session: Session, words: Sequence[str], **options: Any) -> Child:
        with self._lock:
            if session.closed:
                raise AbandonedError("the evaluation was abandoned.")
            mark = f"{session.token}/{next(self._numbers)}/"
            environment = os.environ | {guard.MARK: mark}
            return Child(Popen(words, env=environment, start_new_session=True, **options), mark)

    def abandon(self) -> None:
        with self._lock:
            self._timer.cancel()
            session, self._session = self._session, None
            if session is not None:
                session.closed = True
                session.watchdog.communicate()  # The end of its input is its signal.
                shutil.rmtree(session.folder, ignore_errors=True)

    def _abandon_if_idle(self) -> None:
        with self._lock:
            if not self._busy:
                self.abandon()


def tail(path: Path, since: int = 0) -> str:
    """Return the end of a log file, from no earlier than the byte `since`."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(since, path.stat().st_size - _MOST_LOG_BYTES))
        return file.read().decode(errors="replace")
    return ""
