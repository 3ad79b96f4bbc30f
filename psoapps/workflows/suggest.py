"""Suggest the next runs of a campaign, from the user's table of past ones."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from psoapps.core import capacity
from psoapps.core.command_line import join_words
from psoapps.core.errors import InputError
from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import Suggestion
from psoapps.core.settings import whole
from psoapps.inputs.runs import read_runs
from psoapps.inputs.series.source import ReadOptions
from psoapps.inputs.text import files_read
from psoapps.report.destination import Destination
from psoapps.report.folder import SUGGESTED
from psoapps.report.sections.search import command_section
from psoapps.workflows.arguments import (
    as_mapping,
    as_word,
    flag_words,
    reading_flags,
    reading_words,
    setting_words,
)
from psoapps.workflows.job import deliver
from psoapps.workflows.problems import ProblemSource, load_for_a_table, require_modellable

_NOMINAL = "Suggestions are for nominal values: `tolerance` and `uncertain` are not used here."


def suggest(
    problem: ProblemSource,
    runs: Any = None,
    *,
    count: int = 4,
    settings: Mapping[str, object] | None = None,
    seed: int | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Suggestion:
    """Propose the next runs, as `psoapps suggest` does.

    `runs` is a path, a DataFrame or a dict of columns, and is never changed. The result's
    `suggested` has the same columns, and its `variables` are those of the best run so far.
    """
    with Destination(out, overwrite) as where:
        given = as_mapping("settings", settings)
        reading = sheet, decimal
        return run_suggest(problem, runs, count, given, seed, reading, where, WarningObserver())


def run_suggest(
    source: ProblemSource,
    runs: Any,
    count: object,
    settings: Mapping[str, object],
    seed: object,
    reading: tuple[str | None, str | None],
    where: Destination,
    observer: Observer,
) -> Suggestion:
    """Suggest runs. `reading` is the table's sheet and decimal mark, where it leaves them open."""
    flags = reading_flags(dict(zip(("sheet", "decimal"), reading, strict=True)))
    ReadOptions().updated(flags)  # This refuses a bad value as the other jobs do.
    count = whole(1, capacity.SUGGESTIONS.most).read("count", count)
    seed = 0 if seed is None else whole(0, 2**63).read("seed", seed)
    with files_read() as paths:
        problem = load_for_a_table(source, settings)
        if not len(problem.used_outputs):
            raise InputError(
                f"{problem.name} uses no measured output, so `psoapps solve` can solve it. For a "
                "campaign, list what you measure, as in `measured: [yield]`, and use it in the "
                "objective or a constraint."
            )
        require_modellable(problem)
        runs = Path(runs) if isinstance(runs, str | os.PathLike) else runs
        table = read_runs(runs, problem, *reading)
    paths += [runs] if isinstance(runs, Path) else []
    folder = where.claim(f"{problem.name}-suggest", [SUGGESTED], paths)
    warnings = [*problem.warnings, *table.warnings, *([_NOMINAL] if problem.uncertainty else [])]
    for warning in warnings:
        observer.warn(warning)

    from threadpoolctl import threadpool_limits  # Slow, so bad input is refused first.

    from psoapps.engine.gaussian.batches import next_batch
    from psoapps.engine.gaussian.campaign import analyse_campaign
    from psoapps.report.sections.campaign import explain_campaign, suggested_table

    # The table is the only state: the same one gives the same runs, and a longer one new ones.
    rng = np.random.default_rng([seed, len(table.runs) + len(table.pending)])
    with threadpool_limits(1, "blas"):
        batch = next_batch(problem, table.runs, table.pending, count, rng)
        campaign = analyse_campaign(problem, table.runs, len(table.pending), batch)
    rows = suggested_table(campaign, table)
    columns = {name: [row[k] for row in rows.rows] for k, name in enumerate(rows.columns)}
    details = campaign.details | {"suggested": columns}
    result = Suggestion(
        problem=problem.name, feasible=False, settings=problem.settings, details=details
    )
    if campaign.design is not None:
        result = Suggestion(**vars(campaign.design.answer(problem, details=details)))
    path = folder.path / SUGGESTED if folder else None
    explanation = explain_campaign(campaign, table, warnings, path)
    words = ["psoapps", "suggest", as_word(source, "PROBLEM")]
    words += [] if runs is None else [as_word(runs, "RUNS")]
    words += [*flag_words([("--count", count), ("--seed", seed)]), *setting_words(settings)]
    repeat = command_section(join_words([*words, *reading_words(flags)]))
    explanation = explanation.extended(sections=[repeat])
    return deliver(result, problem.title, explanation, where, warnings)
