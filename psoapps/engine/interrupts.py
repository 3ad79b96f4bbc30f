"""A clean stop on Ctrl-C or SIGTERM."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from psoapps.core.signals import handled


@dataclass
class Interruption:
    requested: bool = False
    patience: int = 1  # How many more presses of Ctrl-C are taken as a request, and not raised.

    def request(self) -> None:
        self.requested = True

    def shield(self) -> None:
        """Keep an impatient user from losing the answer while it is being written."""
        self.patience = 5


@contextmanager
def deferred_interrupts(notify: Callable[[], None] = lambda: None) -> Iterator[Interruption]:
    """Turn a first Ctrl-C or SIGTERM into a request that the evaluator honours between batches.

    Raising at once could land inside the compiler or a half-updated record. A second signal raises.
    A SIGTERM that would have ended the process does so after the block, once the files are written.
    """
    interruption, received = Interruption(), set[int]()

    def request(number: int, _: object) -> None:
        received.add(number)
        interruption.request()
        if not interruption.patience:
            interruption.shield()
            raise KeyboardInterrupt
        interruption.patience -= 1
        notify()

    fatal = signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    try:
        with handled(signal.SIGINT, request), handled(signal.SIGTERM, request):
            yield interruption
    finally:
        if fatal and signal.SIGTERM in received:
            signal.raise_signal(signal.SIGTERM)
