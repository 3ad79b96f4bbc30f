"""A request to fit, with the model and the data read and checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from psoapps.core.problem import Problem
from psoapps.core.settings import one_of
from psoapps.inputs.entry import Entry
from psoapps.problems.models import load_calibration
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.cautions import cautions
from psoapps.problems.ode.simulator import INTEGRATORS
from psoapps.workflows.problems import absolute
from psoapps.workflows.request import (
    Asked,
    Request,
    as_mapping,
    checked_request,
    flag_words,
    setting_words,
)

_FLAGS = {"time": "--time-column", "sheet": "--sheet", "decimal": "--decimal", "dates": "--dates"}


@dataclass(frozen=True)
class FitRequest:
    calibration: Calibration
    search: Request
    flags: Sequence[str]  # The words of the command that say how, whatever the model.


def checked_fit(
    model: object, data: Sequence[object], reading: Mapping[str, object], integrator: str,
    asked: Asked,
) -> FitRequest:  # fmt: skip
    """`reading` says how to read the data, by a model file's keys."""
    settings = as_mapping("settings", asked.settings)
    one_of(*INTEGRATORS).read("integrator", integrator)
    entries = reading_flags(reading)
    calibration = load_calibration(model, data, entries, settings, integrator)

    flags = reading_words(entries)
    flags += [] if integrator == INTEGRATORS[0] else ["--integrator", integrator]
    job = ["fit", as_word(model, "MODEL"), *(as_word(each, "DATA") for each in data)]
    job += [*setting_words(calibration.settings), *flags]
    rebuild = partial(
        _problem, absolute(model), list(map(absolute, data)), entries, settings, integrator
    )
    problem = calibration.problem(cautions(calibration))
    search = checked_request(problem, replace(asked, settings=None), job=job, rebuild=rebuild)
    return FitRequest(calibration, search, [*flags, *search.flags])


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
    given = {key: value for key, value in reading.items() if value not in (None, [])}
    if isinstance(sheets := given.get("sheet"), list | tuple) and len(sheets) == 1:
        given["sheet"] = sheets[0]
    return {key: Entry.of(value, _FLAGS[key], key) for key, value in given.items()}


def reading_words(entries: Mapping[str, Entry]) -> list[str]:
    pairs = ((entry.place, one.text()) for entry in entries.values() for one in entry.listed())
    return flag_words(pairs)
