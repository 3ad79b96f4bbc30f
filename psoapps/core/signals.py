"""The handling of Ctrl-C and SIGTERM, where the caller has not chosen its own."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any


def sigterm_as_ctrl_c() -> AbstractContextManager[None]:
    """Treat SIGTERM as Ctrl-C. This suits a command, which prints its answer and then exits."""
    return handled(signal.SIGTERM, signal.default_int_handler)


@contextmanager
def handled(number: signal.Signals, handler: Callable[[int, Any], object]) -> Iterator[None]:
    """Handle a signal within the block, unless the caller has chosen another treatment for it."""
    before = signal.getsignal(number)
    fatal = number == signal.SIGTERM and before is signal.SIG_DFL
    in_main = threading.current_thread() is threading.main_thread()
    if not (in_main and (fatal or before is signal.default_int_handler)):
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)
