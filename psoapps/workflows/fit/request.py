"""A request to fit, with the model and the data read and checked."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psoapps.core.errors import InputError
from psoapps.core.settings import one_of
from psoapps.inputs.entry import Entry
from psoapps.problems.ode.assembly import assemble
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.cautions import cautions
from psoapps.problems.ode.model_file import ModelFile
from psoapps.report.folder import HISTORY, REPORT, RESULT, OutputFolder
from psoapps.workflows.request import Request, checked_request, require_mapping, setting_words

INTEGRATORS = ("compiled", "scipy")
_FLAGS = {"time": "--time-column", "sheet": "--sheet", "decimal": "--decimal", "dates": "--dates"}


@dataclass(frozen=True)
class FitRequest:
    calibration: Calibration
    search: Request
    inputs: Sequence[Path]

    def claim_folder(self, out: Path | None, overwrite: bool) -> OutputFolder:
        problem = self.search.problem
        return claim_folder(f"{problem.name}-fit", out, overwrite, problem.attachments, self.inputs)


def checked_fit(
    model: object,
    data: Sequence[object],
    *,
    settings: Mapping[str, object],
    integrator: str,
    reading: Mapping[str, object],
    **search: Any,
) -> FitRequest:
    """`reading` says how to read the data, by a model file's keys. `search` is as for `solve`."""
    require_mapping("settings", settings)
    one_of(*INTEGRATORS).read("integrator", integrator)
    file, flags = ModelFile.read(model), reading_flags(reading)
    sources = file.sources(data, flags)
    calibration = assemble(file.naming(data, flags), sources, settings, integrator)

    job = ["fit", os.fspath(file.path or "MODEL")]
    job += [os.fspath(source.path or "DATA") for source in sources] if data else []
    job += setting_words(calibration.settings)
    job += [word for entry in flags.values() for word in (entry.place, entry.text())]
    job += [] if integrator == INTEGRATORS[0] else ["--integrator", integrator]
    problem = calibration.problem(cautions(calibration))
    inputs = [path for path in (file.path, *(source.path for source in sources)) if path]
    return FitRequest(calibration, checked_request(problem, settings={}, job=job, **search), inputs)


def each_table(data: object) -> list[object]:
    """A list may hold several tables, or the rows of one."""

    def is_whole(item: object) -> bool:
        named = isinstance(item, str | os.PathLike | Mapping) or hasattr(item, "columns")
        return named or getattr(item, "ndim", 0) == 2

    if isinstance(data, list | tuple) and all(map(is_whole, data)):
        return list(data)
    return [] if data is None else [data]


def reading_flags(reading: Mapping[str, object]) -> dict[str, Entry]:
    return {key: Entry.of(v, _FLAGS[key], key) for key, v in reading.items() if v is not None}


def claim_folder(
    label: str,
    out: Path | None,
    overwrite: bool,
    attachments: Sequence[str],
    inputs: Iterable[Path],
) -> OutputFolder:
    if out is None:
        return OutputFolder.fresh(label)
    written = {(out / name).resolve() for name in (RESULT, REPORT, HISTORY, *attachments)}
    for path in inputs:
        # Even one of another name would go, if an earlier run listed it as its own.
        if path.resolve() in written or OutputFolder(out).lists(path):
            raise InputError(f"--out {out} would replace {path} itself. Choose another folder.")
    return OutputFolder.claim(out, attachments, overwrite)
