"""Find the equations behind time series: search, predict, conclude, report."""

import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from psoapps.core.command_line import join_words
from psoapps.core.errors import InputError
from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import RunSummary, updated
from psoapps.discovery.library import Library
from psoapps.discovery.options import LibraryOptions
from psoapps.discovery.recordings import Recordings
from psoapps.discovery.result import DiscoveryResult
from psoapps.engine import AUTO
from psoapps.engine.budget import timed_budget
from psoapps.engine.interrupts import deferred_interrupts
from psoapps.engine.method import Method
from psoapps.engine.parallel.jobs import Spreader
from psoapps.engine.parallel.workers import Recipe, WorkerPool, Workers
from psoapps.inputs.series.source import ReadOptions
from psoapps.inputs.text import files_read
from psoapps.report.destination import Destination
from psoapps.report.folder import FITTED, MODEL
from psoapps.report.sections.checks import explain_failure, with_checks
from psoapps.report.sections.search import cut_short, repeat_section, search_sections
from psoapps.workflows.arguments import (
    as_mapping,
    as_names,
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


class ColumnRoles(NamedTuple):
    states: Sequence[str]
    inputs: Sequence[str]
    by: str | None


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
    inputs: Sequence[str] = (),
    hidden: int | None = None,
    known: object = None,
    families: Sequence[str] = (),
    conserve: Sequence[str] = (),
    non_negative: bool = False,
    test: object = None,
    workers: int | Executor = 1,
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
    are x0, x1, ..., or those of `states`. `terms` is `--term`, `families` is `--family`, and
    the other arguments are the flags of the same name.
    """
    options = LibraryOptions(
        degree=degree,
        max_terms=max_terms,
        terms=as_names(terms),
        require=as_names(require),
        forbid=as_names(forbid),
        settings=as_mapping("settings", settings),
        families=as_names(families),
        hidden=hidden,
        known=known,
        conserve=as_names(conserve),
        non_negative=non_negative,
    )
    tables, tests = [*each_table(data), *more_data], each_table(test)
    columns = ColumnRoles(states, inputs, by)
    search = SearchOptions(seed=seed, evals=evals, time=time, workers=workers)
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite) as where:
        return run_discover(
            tables, tests, reading, options, columns, search, where, WarningObserver()
        )


def run_discover(
    data: Sequence[object],
    tests: Sequence[object],
    reading: Mapping[str, object],
    options: LibraryOptions,
    columns: ColumnRoles,
    search: SearchOptions,
    where: Destination,
    observer: Observer,
) -> DiscoveryResult:
    if not data:
        raise InputError("there are no data. Give a table for each trajectory.")
    flags, states, inputs = reading_flags(reading), _names(columns.states), _names(columns.inputs)
    read = ReadOptions().updated(flags)
    recordings, test = Recordings(data, read, states, columns.by, inputs), None
    if tests:
        names = [column.name for column in recordings.columns]
        test = Recordings(tests, read, names, columns.by, inputs, for_a_test=True)
    with files_read() as paths:
        candidates, libraries, cautions = zip(*options.libraries(recordings), strict=True)
    warnings = [*recordings.warnings, *(test.warnings if test else ()), *cautions[-1]]
    limits, seeds = search.limits(reads_tables=True), search.seeds()
    workers = Workers.checked(search.workers)
    words = [*(as_word(each, "DATA") for each in data), *reading_words(flags)]
    words += [*_library_words(options, states, inputs, columns.by), *search.words(seeds, limits)]
    words += flag_words(("--test", as_word(each, "TEST")) for each in tests)
    paths += [*recordings.paths, *(test.paths if test else ())]
    where.claim(f"{recordings.name}-discover", (MODEL, FITTED), paths)
    from psoapps.discovery.analysis import analyse_discovery  # Slow, so bad input is refused first.
    from psoapps.discovery.run import Discovery
    from psoapps.report.sections.discovery import explain_discovery

    observer.expect(1)
    for warning in warnings:
        observer.warn(warning)
    with (
        deferred_interrupts(observer.interrupted) as interruption,
        timed_budget(limits, interruption, observer.compiling) as budget,
        WorkerPool(workers, observer) as pool,
        ThreadPoolExecutor(workers.count) as threads,
    ):
        recipe = Recipe(partial(_libraries, options, recordings))
        spreader = None if workers.alone else Spreader(pool, recipe)
        discovery = Discovery(
            libraries,
            budget,
            np.random.default_rng(seeds[0]),
            spreader,
            threads.map if workers.count > 1 else map,
        )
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
            analysis = analyse_discovery(discovery, recordings, candidates, test, seconds)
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
            explanation = explain_discovery(result, recordings, test, candidates, libraries)
        explanation = explanation.extended(sections=search_sections(result))
        if interruption.requested:  # It may have come after the search, and cut the analysis.
            stop = "interrupted"
            result = updated(result, stop=stop)
        explanation = with_checks(explanation, result.checks, [*cut_short(stop), *warnings])
        explanation = explanation.extended(sections=[repeat_section(result)])
        return deliver(result, recordings.title, explanation, where, warnings)


def _libraries(options: LibraryOptions, recordings: Recordings) -> Sequence[Library]:
    return [library for _, library, _ in options.libraries(recordings)]


def _names(given: Sequence[str]) -> list[str]:
    """Return the names in a list, or in one string with commas between them."""
    if isinstance(given, str):
        return [name.strip() for name in given.split(",") if name.strip()]
    return as_names(given)


def _library_words(
    options: LibraryOptions, states: Sequence[str], inputs: Sequence[str], by: str | None
) -> list[str]:
    given = {
        "--degree": [options.degree],
        "--max-terms": [options.max_terms],
        "--term": options.terms,
        "--require": options.require,
        "--forbid": options.forbid,
        "--states": [",".join(states) or None],
        "--by": [by],
        "--inputs": [",".join(inputs) or None],
        "--hidden": [options.hidden],
        "--known": [None if options.known is None else as_word(options.known, "MODEL")],
        "--family": options.families,
        "--conserve": options.conserve,
    }
    ranges = {name: ":".join(map(str, np.atleast_1d(x))) for name, x in options.settings.items()}
    pairs = ((flag, value) for flag, values in given.items() for value in values)
    signs = ["--non-negative"] if options.non_negative else []
    return flag_words(pairs) + signs + setting_words(ranges)
