"""Plots, shows and saves a result after its job has ended."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from psoapps.core.blocks import Explanation
from psoapps.core.errors import InputError
from psoapps.core.result import Answer, Result
from psoapps.engine.journal import JOURNAL, journal_files
from psoapps.report.destination import Destination
from psoapps.report.folder import DESIGN, FRONT, RESULT, OutputFolder
from psoapps.report.publish import publish
from psoapps.report.sections.brief import brief_explanation, main_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ReportPresenter:
    """Presents a result from the blocks of its report."""

    title: str
    explanation: Explanation
    inputs: Sequence[Path] = ()  # The files that saving must not replace.
    records: Mapping[str, bytes | bytearray] = field(default_factory=dict)  # Such as a journal.

    def plot(self, answer: Answer) -> Figure:
        from psoapps.report.figures import figure_of  # Slow to import.

        return figure_of(next(iter(self.explanation.figures), None) or main_figure(answer, {}))

    def html(self, answer: Answer) -> str:
        from psoapps.report.page import render  # Slow to import.

        return render(self.title, brief_explanation(answer), {}, "notebook.html")

    def save(self, answer: Answer, out: str | os.PathLike[str], overwrite: bool) -> Path:
        if not isinstance(out, str | os.PathLike):
            raise InputError(f"folder can't be {out!r:.60}. Give the path of a folder.")
        names = [*self.explanation.attachments, *self.records]
        if isinstance(answer, Result) and answer.front:
            names.append(FRONT)
        with Destination(out, overwrite) as where:
            folder = where.claim("", names, self.inputs, [JOURNAL] if overwrite else [])
            assert folder is not None
            self._write(answer, folder, {name: bytes(each) for name, each in self.records.items()})
        return folder.path

    def _write(self, answer: Answer, folder: OutputFolder, records: Mapping[str, bytes]) -> None:
        publish(folder, self.title, answer, self.explanation, records, journal_files(folder.path))


class StoredPresenter(ReportPresenter):
    """Presents a loaded result. Its `records` are all the files of its folder."""

    def _write(self, answer: Answer, folder: OutputFolder, records: Mapping[str, bytes]) -> None:
        if DESIGN in records and folder.keeps_own_design():
            record = json.loads(records[RESULT])
            record["files"].remove(DESIGN)
            records = {name: content for name, content in records.items() if name != DESIGN}
            records[RESULT] = f"{json.dumps(record, indent=1)}\n".encode()
        folder.replace_results(records, journal_files(folder.path))
