"""Why a search ended."""

from contextlib import AbstractContextManager

from psoapps.core.errors import CodeError
from psoapps.core.result import Stop
from psoapps.engine.budget import Stopped


class Ending(AbstractContextManager["Ending"]):
    """Ends a block quietly at a limit, at Ctrl-C or at an error in the user's code."""

    def __init__(self) -> None:
        self.stop: Stop = "converged"
        self.error: CodeError | None = None

    @property
    def abrupt(self) -> bool:
        """Whether nothing more should be evaluated."""
        return self.stop in ("interrupted", "failed", "unbounded")

    def reported_stop(self, found: bool) -> Stop:
        """A search that found no point has failed, unless it was interrupted."""
        return self.stop if found or self.stop == "interrupted" else "failed"

    def __exit__(self, kind: object, raised: BaseException | None, traceback: object) -> bool:
        if isinstance(raised, Stopped):
            self.stop = raised.reason
        elif isinstance(raised, KeyboardInterrupt):
            self.stop = "interrupted"
        elif isinstance(raised, CodeError):
            self.stop, self.error = "failed", raised
        else:
            return False
        return True
