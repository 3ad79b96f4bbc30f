"""A clean stop on Ctrl-C or SIGTERM."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


@dataclass
class Interruption:
    requested: bool = False
    patience: int = 1  # How many more presses of Ctrl-C are taken as a request, and not raised.

    def shield(self) -> None:
        """Keep an impatient user from losing the answer while it is being written."""
        self.patience = 5


@contextmanager
def deferred_interrupts(notify: Callable[[], None] = lambda: None) -> Iterator[Interruption]:
    """Turn a first Ctrl-C or SIGTERM into a request that the evaluator honours between batches.

    Raising at once could land inside the compiler or a half-updated record. A second signal raises.
    """
    interruption = Interruption()

    def request(*_: object) -> None:
        interruption.requested = True
        if not interruption.patience:
            interruption.shield()
            raise KeyboardInterrupt
        interruption.patience -= 1
        notify()

    usual: dict[signal.Signals, Any] = {
        signal.SIGINT: signal.default_int_handler,
        signal.SIGTERM: signal.SIG_DFL,
    }
    in_main = threading.current_thread() is threading.main_thread()
    ours_to_handle = [n for n in usual if in_main and signal.getsignal(n) is usual[n]]
    for number in ours_to_handle:
        signal.signal(number, request)
    try:
        yield interruption
    finally:
        for number in ours_to_handle:
            signal.signal(number, usual[number])
