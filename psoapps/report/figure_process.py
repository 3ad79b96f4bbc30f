"""Draws figures in a second process, which imports Matplotlib while this one searches.

That import is a third of a short command's time. Whatever goes wrong there, we draw here instead.
"""

import atexit
import pickle
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import TypeAlias

from psoapps.core.blocks import Figure
from psoapps.core.cores import usable_cores

_PROGRAM = """
import gc, os, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
from psoapps.report.figures import draw
gc.freeze()
gc.enable()
while sys.stdin.buffer.peek(1):
    pickle.dump(draw(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
    sys.stdout.flush()
os._exit(0)  # Taking Matplotlib down would keep the command waiting.
"""

_MOST_PROCESSES = 2
Process: TypeAlias = "subprocess.Popen[bytes]"

_processes: list[Process] = []
_idle: SimpleQueue[Process] = SimpleQueue()
_threads = ThreadPoolExecutor(_MOST_PROCESSES)  # Each waits for one process's answer.
_ahead: dict[bytes, Future[bytes | None]] = {}


def start() -> None:
    """Start a process. It ends when its input closes, so it can't outlive this one."""
    if not _processes and "matplotlib.figure" not in sys.modules:
        _add_process()


def start_another() -> None:
    """Start a second process, for a report that has many figures, if there is a core for it."""
    if 0 < len(_processes) < min(_MOST_PROCESSES, usable_cores()):
        _add_process()


def is_drawing_elsewhere() -> bool:
    return bool(_processes)


def draw_ahead(blocks: Iterable[Figure]) -> None:
    """Have figures drawn while this process goes on. `draw_svg` then finds them ready."""
    for block in blocks if _processes else ():
        if (key := pickle.dumps(block)) not in _ahead:
            _ahead[key] = _threads.submit(_drawn_there, key)


def draw_svg(block: Figure) -> bytes:
    if _processes:
        ready = _ahead.pop(key := pickle.dumps(block), None)
        if svg := (ready or _threads.submit(_drawn_there, key)).result():
            return svg
    from psoapps.report.figures import draw

    return draw(block)


def _add_process() -> None:
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the search, whose report is still wanted.
        )
        atexit.register(_stop, process)
        _send(process, pickle.dumps(sys.path))
        _processes.append(process)
        _idle.put(process)


def _drawn_there(pickled: bytes) -> bytes | None:
    process = _idle.get()
    assert process.stdout is not None
    try:
        _send(process, pickled)
        svg: bytes = pickle.load(process.stdout)
    except Exception:  # Drawing it here gives the figure, or else the real error.
        process.kill()
        return None
    finally:
        _idle.put(process)
    return svg


def _send(process: Process, message: bytes) -> None:
    assert process.stdin is not None
    process.stdin.write(message)
    process.stdin.flush()


def _stop(process: Process) -> None:
    try:
        process.communicate(timeout=2)
    except (subprocess.TimeoutExpired, OSError):
        process.kill()
        process.wait()
