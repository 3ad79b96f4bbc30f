"""Fills an output folder."""

from psoapps.core.blocks import Explanation, Table
from psoapps.core.result import AnyAnswer, HistoryRow, Result, updated
from psoapps.report.figure_process import draw_svg
from psoapps.report.folder import FIGURES, FRONT, HISTORY, REPORT, RESULT, OutputFolder
from psoapps.report.serialize import csv_text, latex_text, result_json


def publish(
    folder: OutputFolder, title: str, answer: AnyAnswer, explanation: Explanation
) -> AnyAnswer:
    """Write the report and the data files, and return the answer with their names added."""
    tables = {name: _bytes(name, content) for name, content in explanation.attachments.items()}
    if isinstance(answer, Result) and answer.front:
        tables = {FRONT: _bytes(FRONT, Table.of_records(answer.front)), **tables}
    if isinstance(answer, Result):
        tables[HISTORY] = csv_text(HistoryRow._fields, answer.history).encode()
    drawings = {f"{FIGURES}/{block.name}.svg": block for block in explanation.figures}
    names = (RESULT, *tables, *drawings, REPORT)
    answer = updated(answer, files=names, report=folder.path / REPORT)

    # The numbers go to disk first, so that they survive an error in drawing a figure.
    folder.remove_earlier_files(keep=names)
    for name, content in {RESULT: result_json(answer).encode(), **tables}.items():
        folder.write(name, content)

    from psoapps.report.page import render  # Slow to import, and only a report needs it.

    figures = {}
    for name, block in drawings.items():
        figures[block.name] = draw_svg(block)
        folder.write(name, figures[block.name])
    folder.write(REPORT, render(title, explanation, figures).encode(errors="replace"))
    return answer


def _bytes(name: str, content: Table | str | bytes) -> bytes:
    if isinstance(content, Table):
        content = (latex_text if name.endswith(".tex") else csv_text)(content.columns, content.rows)
    return content.encode() if isinstance(content, str) else content
