"""What the user sees on standard error while a command works."""

import math
import sys
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn
from rich.progress import Progress as Bar

from psoapps.core.observer import Observer, Progress

_SECONDS_BEFORE_PROJECTING = 2
_LONG_SECONDS = 30
_ADVICE = (
    "A search may converge sooner. Ctrl-C reports the best so far; --evals and --time set a limit."
)


class TerminalObserver(Observer):
    """Notices always, and a progress bar on a terminal."""

    def __init__(self, runs: int = 1, advice: str = _ADVICE) -> None:
        self._runs, self._advice = runs, advice
        self._console = Console(file=sys.stderr, highlight=False, markup=False, emoji=False)
        self._bar = Bar(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[status]}", markup=False),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            disable=not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("starting", total=runs, status="")
        self._said_compiling = self._projected = self._stopping = False
        self._run, self._earlier_seconds, self._seconds = 1, 0.0, 0.0

    def expect(self, runs: int) -> None:
        self._runs = runs
        self._bar.update(self._task, total=runs)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def _say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def warn(self, message: str) -> None:
        self._say(f"warning: {message}")

    def inform(self, message: str) -> None:
        self._say(message)

    def compiling(self) -> None:
        if not self._said_compiling:
            self._said_compiling = True
            self._say("First run: compiling for this machine. Later runs start sooner.")

    def interrupted(self) -> None:
        self._stopping = True  # The handler may have cut into a write, so it can't print.

    def reporting(self) -> None:
        if self._stopping:
            self._say("Interrupted. Writing the best so far...")
        self._bar.update(self._task, description="checking and reporting", completed=self._runs)

    def progress(self, progress: Progress) -> None:
        if progress.run != self._run:
            self._run, self._earlier_seconds = progress.run, self._seconds
        self._seconds = self._earlier_seconds + progress.seconds
        done = progress.run - 1 + progress.done
        status = f"{progress.evaluations:,} evaluations"
        if not math.isnan(progress.objective):
            status += f", best {progress.objective:.6g}" + (
                "" if progress.feasible else " (infeasible)"
            )
        label = f"run {progress.run}/{self._runs}, " if self._runs > 1 else ""
        self._bar.update(
            self._task, description=label + progress.stage, completed=done, status=status
        )
        self._project(done / self._runs)

    def _project(self, share_done: float) -> None:
        if self._projected or self._seconds < _SECONDS_BEFORE_PROJECTING or not share_done:
            return
        total = self._seconds / share_done
        if total > _LONG_SECONDS:
            self._projected = True
            self._say(
                f"At this rate the whole budget takes about {_duration(total)}. {self._advice}"
            )


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"
