"""A request to fit, with the model and the data read and checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from psoapps.core.problem import Problem
from psoapps.core.settings import one_of
from psoapps.inputs.entry import Entry
from psoapps.problems.models import load_calibration
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.cautions import cautions
from psoapps.problems.ode.simulator import INTEGRATORS
from psoapps.report.folder import OutputFolder
from psoapps.workflows.problems import absolute
from psoapps.workflows.request import Request, checked_request, require_mapping, setting_words
from psoapps.workflows.resume import Destination, completed, require_same_problem

_FLAGS = {"time": "--time-column", "sheet": "--sheet", "decimal": "--decimal", "dates": "--dates"}


@dataclass(frozen=True)
class FitRequest:
    calibration: Calibration
    search: Request

    def claim_folder(self, where: Destination) -> OutputFolder | None:
        problem = self.search.problem
        return where.claim(
            f"{problem.name}-fit", problem.attachments, self.calibration.origin.paths
        )


def checked_fit(
    model: object,
    data: Sequence[object],
    where: Destination,
    *,
    integrator: str,
    reading: Mapping[str, object],
    **search: Any,
) -> FitRequest:
    """`reading` says how to read the data, by a model file's keys. `search` is as for `solve`."""
    search = completed(search, earlier := where.earlier_request())
    require_mapping("settings", settings := search.pop("settings"))
    one_of(*INTEGRATORS).read("integrator", integrator)
    flags = reading_flags(reading)
    calibration = load_calibration(model, data, flags, settings, integrator)

    job = ["fit", as_word(model, "MODEL"), *(as_word(each, "DATA") for each in data)]
    job += setting_words(calibration.settings)
    job += [word for entry in flags.values() for word in (entry.place, entry.text())]
    job += [] if integrator == INTEGRATORS[0] else ["--integrator", integrator]
    problem = calibration.problem(cautions(calibration))
    require_same_problem(problem.name, earlier, where.out)
    rebuild = partial(
        _problem, absolute(model), list(map(absolute, data)), flags, settings, integrator
    )
    request = checked_request(problem, settings={}, job=job, rebuild=rebuild, **search)
    return FitRequest(calibration, request)


def _problem(*given: Any) -> Problem:
    return load_calibration(*given).problem()


def as_word(source: object, stand_in: str) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else stand_in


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
