"""Killing of marked processes. Run as a program, it cleans up once its parent has gone."""

import os
import shutil
import signal
import sys
from contextlib import suppress

import psutil

MARK = "PSOAPPS_EVALUATION"  # This environment variable is inherited even by detached processes.
_MOST_ROUNDS = 20


def end_marked(prefix: str) -> None:
    """Kill each marked process and its descendants, which may have cleared the mark."""
    for _ in range(_MOST_ROUNDS):  # A process may be starting another meanwhile.
        found = [process for pid in psutil.pids() if (process := _if_marked(pid, prefix))]
        if not found:
            return
        for process in found:
            end_tree(process)


def end_tree(root: psutil.Process) -> None:
    with suppress(psutil.Error):
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.Error):
                process.kill()
    end_group(root.pid)


def end_group(leader: int) -> None:
    with suppress(OSError, AttributeError):  # The group is gone, or the system has none.
        os.killpg(leader, signal.SIGKILL)


def _if_marked(pid: int, prefix: str) -> psutil.Process | None:
    with suppress(psutil.Error, OSError):
        process = psutil.Process(pid)
        if (mark := process.environ().get(MARK)) and mark.startswith(prefix):
            return process
    return None


if __name__ == "__main__":
    sys.stdin.read()
    end_marked(sys.argv[1])
    shutil.rmtree(sys.argv[2], ignore_errors=True)
