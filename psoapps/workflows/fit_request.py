"""A request to fit, with the model and the data read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from psoapps.core.errors import InputError
from psoapps.core.problem import Problem
from psoapps.core.settings import one_of
from psoapps.engine.parallel.workers import Recipe
from psoapps.formats.loading import load_estimation_problem
from psoapps.inference.cautions import cautions
from psoapps.inference.holdout import Holdout, HoldoutRule
from psoapps.inference.posterior.support import require_a_posterior
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.integrators import INTEGRATORS
from psoapps.workflows.arguments import (
    as_mapping,
    as_word,
    flag_words,
    reading_flags,
    reading_words,
    setting_words,
)
from psoapps.workflows.problems import absolute
from psoapps.workflows.request import Request, SearchOptions, search_request

_SEARCH_SHARE_IF_SAMPLED = 0.4


@dataclass(frozen=True)
class FitRequest:
    fit: EstimationProblem
    source: object  # The model, as the user gave it.
    search: Request
    flags: Sequence[str]  # The command's flags, which don't depend on the model.
    inputs: tuple[object, ...]  # The arguments that `fit` was loaded with.
    recipe: Recipe[EstimationProblem]
    posterior: bool = False
    holdout: Holdout | None = None  # If it is given, `fit` has only the rows that are fitted.


def fit_request(
    model: object,
    data: Sequence[object],
    reading: Mapping[str, object],
    integrator: str,
    search: SearchOptions,
    posterior: object = False,
    holdout: object = None,
) -> FitRequest:
    """Read and check a fit's inputs. `reading` has the table options, by a model file's keys."""
    settings = as_mapping("settings", search.settings)
    one_of(*INTEGRATORS).read("integrator", integrator)
    entries = reading_flags(reading)
    if not isinstance(posterior, bool):
        raise InputError(f"posterior can't be {posterior!r:.60}. Give True or False.")
    rule = None if holdout is None else HoldoutRule.read(holdout)
    fit = load_estimation_problem(model, data, entries, settings, integrator)
    if posterior:
        require_a_posterior(fit)
    split = Holdout.of(fit, rule) if rule else None
    warnings = cautions(split.fitted, fit) + split.cautions if split else cautions(fit)
    fit = split.fitted if split else fit

    flags = reading_words(entries)
    flags += [] if integrator == INTEGRATORS[0] else ["--integrator", integrator]
    flags += [
        *flag_words([("--holdout", rule and rule.text)]),
        *(["--posterior"] if posterior else []),
    ]
    job = ["fit", as_word(model, "MODEL"), *(as_word(each, "DATA") for each in data)]
    job += [*setting_words(fit.settings), *flags]
    source, tables = absolute(model), list(map(absolute, data))
    inputs = source, tables, entries, settings, integrator
    recipe = Recipe(partial(_fitted_part, inputs, rule))
    rebuild = partial(_problem, recipe)
    problem = fit.problem(warnings)
    request = search_request(problem, replace(search, settings=None), job=job, rebuild=rebuild)
    if fit.effects and (not request.method.is_auto or request.limits.target is not None):
        flag = "--target" if request.method.is_auto else "--algo"
        raise InputError(f"a population fit has a search of its own. Leave out {flag}.")
    if posterior:
        request = replace(request, time_share=_SEARCH_SHARE_IF_SAMPLED)
    flags += request.flags
    return FitRequest(fit, source, request, flags, inputs, recipe, posterior, split)


def _fitted_part(inputs: tuple[Any, ...], rule: HoldoutRule | None) -> EstimationProblem:
    fit = load_estimation_problem(*inputs)
    return Holdout.of(fit, rule).fitted if rule else fit


def _problem(recipe: Recipe[EstimationProblem]) -> Problem:
    return recipe.get().problem()
