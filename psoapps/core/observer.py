"""The interface through which a run reports what it is doing."""

import warnings
from typing import NamedTuple


class Progress(NamedTuple):
    run: int  # Runs are numbered from 1.
    stage: str
    evaluations: int
    seconds: float
    done: float  # The share of this run's budget or time that is spent.
    objective: float
    feasible: bool


class Observer:
    """A listener that ignores every event. The command line's subclass prints them."""

    def warn(self, message: str) -> None:
        """Warn that something about the task may mislead the user."""

    def inform(self, message: str) -> None:
        """Pass on something that is worth knowing while the run goes on."""

    def expect(self, runs: int, spends_budget: bool = False) -> None:
        """Announce how many runs are about to be made, and whether their budget sets their time."""

    def advise(self, advice: str) -> None:
        """Keep advice to show if the job turns out to be long."""

    def compiling(self) -> None:
        """Announce that a kernel is being compiled, since it was not in the cache."""

    def progress(self, progress: Progress) -> None:
        """Receive the state of the run, about ten times a second."""

    def interrupted(self) -> None:
        """Acknowledge Ctrl-C. This is called from the signal handler."""

    def reporting(self) -> None:
        """Announce that the search is over and the report is being written."""


class WarningObserver(Observer):
    """The observer for callers in Python, which turns warnings into Python's own."""

    def warn(self, message: str) -> None:
        warnings.warn(message, stacklevel=5)
