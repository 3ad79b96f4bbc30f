"""Ends marked processes. As a program, it does so once its parent is gone, however that went."""

import os
import shutil
import signal
import sys
from contextlib import suppress

import psutil

MARK = "PSOAPPS_EVALUATION"  # In the environment, which follows a process wherever it detaches to.
_MOST_ROUNDS = 20


def end_marked(prefix: str) -> None:
    """With their descendants, some of which may have cleared their environment."""
    for _ in range(_MOST_ROUNDS):  # One may be starting another.
        found = [
            each for each in map(_if_marked, psutil.pids()) if each and each[1].startswith(prefix)
        ]
        if not found:
            return
        for process, _mark in found:
            end_tree(process)


def end_tree(root: psutil.Process) -> None:
    with suppress(psutil.Error):
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.Error):
                process.kill()
    end_group(root.pid)


def end_group(leader: int) -> None:
    with suppress(OSError, AttributeError):  # It leads none, or the system has no groups.
        os.killpg(leader, signal.SIGKILL)


def _if_marked(pid: int) -> tuple[psutil.Process, str] | None:
    with suppress(psutil.Error, OSError):
        process = psutil.Process(pid)
        if mark := process.environ().get(MARK):
            return process, mark
    return None


if __name__ == "__main__":
    sys.stdin.read()
    end_marked(sys.argv[1])
    shutil.rmtree(sys.argv[2], ignore_errors=True)
