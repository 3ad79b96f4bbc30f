"""Find the equations behind time series: search, predict, conclude, report."""

import math
import os
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from psoapps.core.command_line import join_words
from psoapps.core.errors import InputError
from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import RunSummary, updated
from psoapps.discovery.options import LibraryOptions
from psoapps.discovery.recordings import Recordings
from psoapps.discovery.result import DiscoveryResult
from psoapps.engine import AUTO
from psoapps.engine.budget import timed_budget
from psoapps.engine.interrupts import deferred_interrupts
from psoapps.engine.method import Method
from psoapps.inputs.series.source import ReadOptions
from psoapps.report.destination import Destination
from psoapps.report.folder import FITTED, MODEL
from psoapps.report.sections.checks import explain_failure, with_checks
from psoapps.report.sections.search import cut_short, repeat_section, search_sections
from psoapps.workflows.arguments import (
    as_mapping,
    as_word,
    each_table,
    flag_words,
    reading_flags,
    reading_words,
    setting_words,
)
from psoapps.workflows.job import deliver
from psoapps.workflows.request import SearchOptions
from psoapps.workflows.simulate import simulate

_SHORT_SURVEY_SECONDS = 2.0  # The time to fit competing models, if the search was cut short.


def discover(
    data: object,
    *more_data: object,
    degree: int | None = None,
    max_terms: int | None = None,
    terms: Sequence[str] = (),
    require: Sequence[str] = (),
    forbid: Sequence[str] = (),
    settings: Mapping[str, object] | None = None,
    states: Sequence[str] = (),
    by: str | None = None,
    seed: int | None = None,
    evals: int | None = None,
    time: float | None = None,
    time_column: str | None = None,
    sheet: str | Sequence[str] | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> DiscoveryResult:
    """Find equations, as `psoapps discover` does. They are in the result's `details["terms"]`.

    Each of the data is one trajectory, in any form that `fit` takes. The states of a plain array
    are x0, x1, ..., or those of `states`. `terms` is `--term`, and the other arguments are the
    flags of the same name.
    """
    options = LibraryOptions(
        degree=degree,
        max_terms=max_terms,
        terms=_texts(terms),
        require=_texts(require),
        forbid=_texts(forbid),
        settings=as_mapping("settings", settings),
    )
    tables = [*each_table(data), *more_data]
    search = SearchOptions(seed=seed, evals=evals, time=time)
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite) as where:
        return run_discover(tables, reading, options, states, by, search, where, WarningObserver())


def run_discover(
    data: Sequence[object],
    reading: Mapping[str, object],
    options: LibraryOptions,
    states: Sequence[str],
    by: str | None,
    search: SearchOptions,
    where: Destination,
    observer: Observer,
) -> DiscoveryResult:
    """Run a discovery. `states` may be one string, with commas between the names."""
    if isinstance(states, str):
        states = [name.strip() for name in states.split(",") if name.strip()]
    if not data:
        raise InputError("there are no data. Give a table for each trajectory.")
    flags, states = reading_flags(reading), _texts(states)
    recordings = Recordings(data, ReadOptions().updated(flags), states, by)
    terms, library, warnings = options.library(recordings)
    warnings = [*recordings.warnings, *warnings]
    limits, seeds = search.limits(reads_tables=True), search.seeds()
    words = [*(as_word(each, "DATA") for each in data), *reading_words(flags)]
    words += [*_library_words(options, states, by), *search.words(seeds, limits)]
    where.claim(f"{recordings.name}-discover", (MODEL, FITTED), recordings.paths)
    from psoapps.discovery.analysis import analyse_discovery  # Slow, so bad input is refused first.
    from psoapps.discovery.run import Discovery
    from psoapps.report.sections.discovery import explain_discovery

    observer.expect(1)
    for warning in warnings:
        observer.warn(warning)
    with (
        deferred_interrupts(observer.interrupted) as interruption,
        timed_budget(limits, interruption, observer.compiling) as budget,
    ):
        discovery = Discovery(library, budget, np.random.default_rng(seeds[0]))
        budget.on_tick = lambda: observer.progress(discovery.timeline.progress(budget, limits))
        stop, found = discovery.search(), math.isfinite(discovery.score)
        run = RunSummary(seeds[0], discovery.score, found, budget.spent, budget.clock(), stop)
        interruption.shield()
        observer.reporting()
        result = DiscoveryResult(
            feasible=found,
            seed=run.seed,
            evaluations=run.evaluations,
            seconds=run.seconds,
            stop=stop,
            problem=recordings.name,
            settings=dict(options.settings),
            algorithm=AUTO,
            failed_evaluations=0,
            stages=discovery.timeline.stages(),
            agreement=None,
            runs=(run,),
            options=Method(None, refine=True).options,
            refine=True,
            limits=limits.record,
            command=join_words(["psoapps", "discover", *words]),
            history=tuple(discovery.timeline.history),
        )
        explanation = explain_failure("no model was finished")
        if found:
            seconds = math.inf if stop == "converged" else _SHORT_SURVEY_SECONDS
            analysis = analyse_discovery(discovery, recordings, terms, seconds)
            result = updated(
                result,
                objective=analysis.score,
                variables=analysis.variables,
                details=analysis.details,
                checks=(analysis.check,),
                check_evaluations=discovery.later.spent,
                analysis=analysis,
                fitted=dict(analysis.fitted_table),
                simulation=partial(simulate, analysis.model_keys),
            )
            explanation = explain_discovery(result, recordings, terms, library)
        explanation = explanation.extended(sections=search_sections(result))
        if interruption.requested:  # It may have come after the search, and cut the analysis.
            stop = "interrupted"
            result = updated(result, stop=stop)
        explanation = with_checks(explanation, result.checks, [*cut_short(stop), *warnings])
        explanation = explanation.extended(sections=[repeat_section(result)])
        return deliver(result, recordings.title, explanation, where, warnings)


def _library_words(options: LibraryOptions, states: Sequence[str], by: str | None) -> list[str]:
    given = {
        "--degree": [options.degree],
        "--max-terms": [options.max_terms],
        "--term": options.terms,
        "--require": options.require,
        "--forbid": options.forbid,
        "--states": [",".join(states) or None],
        "--by": [by],
    }
    ranges = {name: ":".join(map(str, np.atleast_1d(x))) for name, x in options.settings.items()}
    pairs = ((flag, value) for flag, values in given.items() for value in values)
    return flag_words(pairs) + setting_words(ranges)


def _texts(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))
