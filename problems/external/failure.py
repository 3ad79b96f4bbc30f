"""The failure of one evaluation, after which a search goes on."""

import traceback


class FailureError(Exception):
    """One evaluation failed. `cause` follows "It failed since"; `log` is what it printed."""

    def __init__(self, cause: str, log: str = "") -> None:
        super().__init__(cause, log)
        self.cause, self.log = cause, log


def failure_from(error: BaseException) -> FailureError:
    """Describe the user's exception, with a traceback that leaves out our own frame."""
    frames = error.__traceback__ and error.__traceback__.tb_next
    log = "".join(traceback.format_exception(type(error), error, frames))
    return FailureError(f"the function raised {type(error).__name__}: {error}"[:300], log)
