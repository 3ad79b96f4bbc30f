"""The failure of one evaluation, after which a search goes on."""

import traceback


class FailureError(Exception):
    """`cause` completes "It failed since ...", and `log` has what was printed."""

    def __init__(self, cause: str, log: str = "") -> None:
        super().__init__(cause, log)
        self.cause, self.log = cause, log


def failure_from(error: BaseException) -> FailureError:
    """With the user's own traceback, which starts below our frame."""
    frames = error.__traceback__ and error.__traceback__.tb_next
    log = "".join(traceback.format_exception(type(error), error, frames))
    return FailureError(f"the function raised {type(error).__name__}: {error}"[:300], log)
