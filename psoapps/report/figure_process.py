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

from psoapps.core.blocks import Figure

_PROGRAM = """
import gc, pickle, sys
gc.disable()
sys.path[:] = pickle.load(sys.stdin.buffer)
from psoapps.report.figures import draw
gc.freeze()
gc.enable()
while sys.stdin.buffer.peek(1):
    pickle.dump(draw(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
    sys.stdout.flush()
"""

_process: "subprocess.Popen[bytes] | None" = None
_pipe = ThreadPoolExecutor(1)  # One thread talks to the process, so that answers keep their order.
_ahead: dict[bytes, Future[bytes | None]] = {}


def start() -> None:
    """Start the process. It ends when its input closes, so it can't outlive this one."""
    global _process
    if _process is not None or "matplotlib.figure" in sys.modules:
        return
    with suppress(OSError):
        _process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the search, whose report is still wanted.
        )
        atexit.register(_stop)
        _send(_process, sys.path)


def draw_ahead(blocks: Iterable[Figure]) -> None:
    """Have figures drawn while this process goes on. `draw_svg` then finds them ready."""
    if _process is not None:
        _ahead.update({pickle.dumps(each): _pipe.submit(_drawn_there, each) for each in blocks})


def draw_svg(block: Figure) -> bytes:
    if _process is not None:
        ready = _ahead.pop(pickle.dumps(block), None) if _ahead else None
        if svg := (ready or _pipe.submit(_drawn_there, block)).result():
            return svg
    from psoapps.report.figures import draw

    return draw(block)


def _drawn_there(block: Figure) -> bytes | None:
    if _process is None or _process.stdout is None:
        return None
    try:
        _send(_process, block)
        svg: bytes = pickle.load(_process.stdout)
    except Exception:  # Drawing it here gives the figure, or else the real error.
        _stop()
        return None
    return svg


def _send(process: "subprocess.Popen[bytes]", message: object) -> None:
    assert process.stdin is not None
    process.stdin.write(pickle.dumps(message))
    process.stdin.flush()


def _stop() -> None:
    global _process
    process, _process = _process, None
    if process is not None:
        try:
            process.communicate(timeout=2)
        except (subprocess.TimeoutExpired, OSError):
            process.kill()
            process.wait()
