"""A request to fit, with the model and the data read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from psoapps.core.problem import Problem
from psoapps.core.settings import one_of
from psoapps.formats.loading import load_estimation_problem
from psoapps.inference.cautions import cautions
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.integrators import INTEGRATORS
from psoapps.workflows.problems import absolute
from psoapps.workflows.request import Request, SearchOptions, as_mapping, checked_request
from psoapps.workflows.tables import reading_flags
from psoapps.workflows.words import as_word, reading_words, setting_words


@dataclass(frozen=True)
class FitRequest:
    fit: EstimationProblem
    source: object  # The model, as the user gave it.
    search: Request
    flags: Sequence[str]  # The words of the command that say how, whatever the model.


def checked_fit(
    model: object,
    data: Sequence[object],
    reading: Mapping[str, object],
    integrator: str,
    asked: SearchOptions,
) -> FitRequest:
    """`reading` says how to read the data, by a model file's keys."""
    settings = as_mapping("settings", asked.settings)
    one_of(*INTEGRATORS).read("integrator", integrator)
    entries = reading_flags(reading)
    fit = load_estimation_problem(model, data, entries, settings, integrator)

    flags = reading_words(entries)
    flags += [] if integrator == INTEGRATORS[0] else ["--integrator", integrator]
    job = ["fit", as_word(model, "MODEL"), *(as_word(each, "DATA") for each in data)]
    job += [*setting_words(fit.settings), *flags]
    rebuild = partial(
        _problem, absolute(model), list(map(absolute, data)), entries, settings, integrator
    )
    problem = fit.problem(cautions(fit))
    search = checked_request(problem, replace(asked, settings=None), job=job, rebuild=rebuild)
    return FitRequest(fit, absolute(model), search, [*flags, *search.flags])


def _problem(*given: Any) -> Problem:
    return load_estimation_problem(*given).problem()
