"""A long call into compiled code, during which Ctrl-C and the progress bar still work."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from psoapps.engine.budget import Budget

Returned = TypeVar("Returned")
_SECONDS_BETWEEN_CHECKS = 0.1


def in_the_background(call: Callable[[], Returned], budget: Budget) -> Returned:
    """Return the call's result. If the run stops first, the call is left to end by itself."""
    future = Future[Returned]()

    def perform() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    # An executor's threads would keep the process alive after Ctrl-C.
    threading.Thread(target=perform, daemon=True).start()
    while not wait([future], _SECONDS_BETWEEN_CHECKS).done:
        budget.check_clock()
    return future.result()
