"""How a run tells the outside world what it is doing."""

import warnings
from typing import NamedTuple


class Progress(NamedTuple):
    run: int  # From 1.
    stage: str
    evaluations: int
    seconds: float
    done: float  # The share of this run's budget or time that is spent.
    objective: float
    feasible: bool


class Observer:
    """Hears everything and says nothing. The command line has a talkative one."""

    def warn(self, message: str) -> None:
        """Something about the task may mislead the user."""

    def inform(self, message: str) -> None:
        """Something that is worth knowing while the run goes on."""

    def expect(self, runs: int) -> None:
        """So many runs are about to be made."""

    def advise(self, advice: str) -> None:
        """What to tell the user if the job turns out to be long."""

    def compiling(self) -> None:
        """A kernel was not in the cache."""

    def progress(self, progress: Progress) -> None:
        """Called about ten times a second."""

    def interrupted(self) -> None:
        """Ctrl-C was pressed. This is called from the signal handler."""

    def reporting(self) -> None:
        """The search is over."""


class WarningObserver(Observer):
    """For a caller in Python."""

    def warn(self, message: str) -> None:
        warnings.warn(message, stacklevel=5)
