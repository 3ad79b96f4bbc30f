"""What the user sees on standard error while a command works."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from psoapps.cli.streams import prints_to_stderr
from psoapps.core.observer import Observer, Progress
from psoapps.core.signals import sigterm_as_ctrl_c
from psoapps.workflows.precompile import PRECOMPILED, precompile_elsewhere

if TYPE_CHECKING:
    from psoapps.cli.bar import ProgressBar

_FIRST_MEASURED_SECONDS = 1  # The rate is measured after this long, and then at each doubling.
_STEADY = 1.5  # Two rates in a row within this factor can be projected.
_LONG_SECONDS = 30
_ADVICE = (
    "A search may converge sooner. Ctrl-C reports the best so far; --evals and --time set a limit."
)


@contextmanager
def terminal(algorithm: str | None = "") -> Iterator[Observer]:
    """Show notices, and a progress bar on a terminal, all on standard error.

    A job that searches gives its --algo, so that a first run can compile that in parallel.
    """
    with prints_to_stderr(), sigterm_as_ctrl_c():
        if not sys.stderr.isatty():
            yield _TerminalObserver(None, algorithm)
            return
        from psoapps.cli.bar import ProgressBar  # Rich is slow to import.

        with ProgressBar() as bar:
            yield _TerminalObserver(bar, algorithm)


class _TerminalObserver(Observer):
    def __init__(self, bar: "ProgressBar | None", algorithm: str | None) -> None:
        self._algorithm = algorithm
        self._bar, self._runs, self._advice = bar, 1, _ADVICE
        self._said_compiling = self._advised = self._stopping = False
        self._spends_budget = True
        self._measured = 0.0, 0.0, 0.0  # The seconds, the share done, and the rate up to then.
        self._run, self._earlier_seconds, self._seconds = 1, 0.0, 0.0

    def _say(self, message: str) -> None:
        if self._bar is None:
            print(message, file=sys.stderr)
        else:
            self._bar.say(message)

    def expect(self, runs: int, spends_budget: bool = False) -> None:
        self._runs, self._spends_budget = runs, spends_budget

    def advise(self, advice: str) -> None:
        self._advice = advice

    def warn(self, message: str) -> None:
        self._say(f"warning: {message}")

    def inform(self, message: str) -> None:
        self._say(message)

    def compiling(self) -> None:
        if not self._said_compiling:
            self._said_compiling = True
            if self._algorithm in PRECOMPILED:
                precompile_elsewhere()
            self._say("First job of its kind: compiling for this machine. Later runs start sooner.")

    def interrupted(self) -> None:
        self._stopping = True  # The handler may have cut into a write, so it can't print.

    def reporting(self) -> None:
        if self._stopping:
            self._say("Interrupted. Writing the best so far...")
        if self._bar is not None:
            self._bar.show("checking and reporting", 1.0)

    def progress(self, progress: Progress) -> None:
        if progress.run != self._run:
            self._run, self._earlier_seconds = progress.run, self._seconds
        self._seconds = self._earlier_seconds + progress.seconds
        done = (progress.run - 1 + progress.done) / self._runs
        status = f"{progress.evaluations:,} evaluations"
        if not math.isnan(progress.objective):
            note = "" if progress.feasible else " (infeasible)"
            status += f", best {progress.objective:.6g}{note}"
        label = f"run {progress.run}/{self._runs}, " if self._runs > 1 else ""
        if self._bar is not None:
            self._bar.show(label + progress.stage, done, status)
        self._forecast(done)

    def _forecast(self, done: float) -> None:
        """Say once that the job is long, and how long only if its budget and a steady rate tell."""
        seconds, (earlier_seconds, earlier_done, earlier_rate) = self._seconds, self._measured
        if self._advised or seconds < max(_FIRST_MEASURED_SECONDS, 2 * earlier_seconds):
            return
        rate = (done - earlier_done) / (seconds - earlier_seconds)
        self._measured = seconds, done, rate
        if self._spends_budget and earlier_rate / _STEADY < rate < earlier_rate * _STEADY:
            if (total := seconds + (1 - done) / rate) > _LONG_SECONDS:
                self._advised = True
                self._say(
                    f"At this rate the whole budget takes about {_duration(total)}. {self._advice}"
                )
        elif seconds > _LONG_SECONDS:
            self._advised = True
            self._say(f"Still searching after {_duration(seconds)}. {self._advice}")


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"
