"""The progress bar, for a terminal."""

import sys

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn


class ProgressBar(Progress):
    def __init__(self) -> None:
        super().__init__(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[status]}", markup=False),
            console=Console(file=sys.stderr, highlight=False, markup=False, emoji=False),
            transient=True,
        )
        self._task = self.add_task("starting", total=1, status="")

    def say(self, message: str) -> None:
        self.console.print(message, soft_wrap=True)

    def show(self, stage: str, share_done: float, status: str = "") -> None:
        self.update(self._task, description=stage, completed=share_done, status=status)
