"""Fills an output folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from psoapps.core.blocks import Explanation, Table
from psoapps.core.result import AnyAnswer, HistoryRow, Result, updated
from psoapps.report.figure_process import draw_ahead, draw_svg
from psoapps.report.folder import DESIGN, FIGURES, FRONT, HISTORY, REPORT, RESULT, OutputFolder
from psoapps.report.serialize import csv_text, latex_text, result_json


def publish(
    folder: OutputFolder,
    title: str,
    answer: AnyAnswer,
    explanation: Explanation,
    records: Mapping[str, bytes] | None = None,
    obsolete: Iterable[Path] = (),
) -> AnyAnswer:
    """Write the report and the data files, and return the answer with their names added.

    The `records` are written with them, and the `obsolete` files go with the earlier results.
    """
    tables = {name: _bytes(name, content) for name, content in explanation.attachments.items()}
    if DESIGN in tables and folder.keeps_own_design():
        del tables[DESIGN]
        note = f"{folder.path / DESIGN} is yours and is left as it is. The design is in {RESULT}."
        answer = updated(answer, summary=(*answer.summary, note))
    if isinstance(answer, Result) and answer.front:
        tables = {FRONT: _bytes(FRONT, Table.of_records(answer.front)), **tables}
    if isinstance(answer, Result):
        tables[HISTORY] = csv_text(HistoryRow._fields, answer.history).encode()
    drawings = {f"{FIGURES}/{block.name}.svg": block for block in explanation.figures}
    names = (RESULT, *tables, *drawings, REPORT)
    answer = updated(answer, files=names, report=folder.path / REPORT)

    files = {RESULT: result_json(answer).encode(), **tables, **(records or {})}
    try:
        draw_ahead(drawings.values())
        from psoapps.report.page import render  # Slow to import, and only a report needs it.

        files |= {name: draw_svg(block) for name, block in drawings.items()}
        figures = {block.name: files[name] for name, block in drawings.items()}
        files[REPORT] = render(title, explanation, figures).encode(errors="replace")
    finally:  # The numbers survive an error in drawing a figure.
        folder.replace_results(files, obsolete)
    return answer


def _bytes(name: str, content: Table | str | bytes) -> bytes:
    if isinstance(content, Table):
        content = (latex_text if name.endswith(".tex") else csv_text)(content.columns, content.rows)
    return content.encode() if isinstance(content, str) else content
