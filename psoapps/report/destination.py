"""Decides where a job writes, from `--out`, `--overwrite` and `--resume`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from psoapps.core.errors import InputError
from psoapps.engine.journal import JOURNAL
from psoapps.report import figure_process
from psoapps.report.folder import OutputFolder, locked


class Destination(ExitStack):
    """A job's output folder, which is locked against other runs until the `with` block ends."""

    def __init__(
        self,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        resume: bool = False,
        for_command: bool = False,
    ) -> None:
        """Without `out`, a command gets a new folder, and a call from Python writes nothing."""
        super().__init__()
        if not isinstance(out, str | os.PathLike | None):
            raise InputError(f"out can't be {out!r:.60}. Give the path of a folder.")
        if resume and (overwrite or out is None):
            raise InputError("--resume needs --out, the folder to go on with, and no --overwrite.")
        self.out = None if out is None else Path(out)
        self.overwrite, self.resume, self._for_command = overwrite, resume, for_command
        self._locked: Path | None = None
        self.folder: OutputFolder | None = None  # `claim` sets the folder and the inputs.
        self.inputs: list[Path] = []
        self.records: Mapping[str, bytearray] = {}  # Files that the job writes as it goes.
        self.obsolete: list[Path] = []  # An earlier job's records, which go with its results.

    def holds(self, name: str) -> bool:
        """Return whether the folder has this file, and lock the folder if it does."""
        if self.out is None or not os.path.lexists(self.out / name):
            return False
        self._lock(self.out)
        return True

    def require_inputs_spared(self, attachments: Sequence[str], inputs: Iterable[Path]) -> None:
        if self.out is not None:
            OutputFolder(self.out).require_inputs_spared(attachments, inputs)

    def claim(
        self,
        label: str,
        attachments: Sequence[str],
        inputs: Iterable[Path],
        records: Sequence[str] = (),
    ) -> OutputFolder | None:
        """Lock and return the folder. Refuse one where inputs or earlier results would be lost.

        `records` are the files that this job can resume from.
        """
        inputs = list(inputs)
        self.inputs = [path.absolute() for path in inputs]
        if self.out is None and not self._for_command:
            return None
        self.require_inputs_spared(attachments, inputs)
        folder = (
            OutputFolder.fresh(label) if self.out is None else OutputFolder(self.out, self.inputs)
        )
        self.folder = folder
        self._lock(folder.path)
        if JOURNAL not in records and self.holds(JOURNAL):
            raise InputError(f"{self.out} holds a search's evaluations. Choose another --out.")
        resumed = self.resume and any(map(self.holds, records))
        folder.require_room(attachments, self.overwrite or resumed)
        if self._for_command:
            figure_process.start()
        return folder

    def _lock(self, path: Path) -> None:
        if path != self._locked:
            self.enter_context(locked(path))
            self._locked = path
