"""Fit several models to the same data, and rank them."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

from psoapps.core.command_line import join_words
from psoapps.core.errors import InputError
from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import updated
from psoapps.formats.loading import ModelSource, format_of, model_name
from psoapps.formats.model_file.document import DATA_SUFFIXES, ModelFile
from psoapps.inference.comparison import ModelComparison, require_same_data
from psoapps.inference.result import FitResult
from psoapps.ode.integrators import INTEGRATORS
from psoapps.report.destination import Destination
from psoapps.report.folder import COMPARISON, file_stem
from psoapps.workflows.arguments import as_mapping, as_word, each_table, flag_words, setting_words
from psoapps.workflows.fit import carry_out
from psoapps.workflows.fit_request import fit_request
from psoapps.workflows.job import deliver
from psoapps.workflows.request import SearchOptions


def compare(
    models: Sequence[ModelSource],
    data: object = None,
    *,
    algorithm: str | None = None,
    refine: bool = True,
    options: Mapping[str, object] | None = None,
    settings: Mapping[str, object] | None = None,
    seed: int | None = None,
    runs: int | None = None,
    evals: int | None = None,
    time: float | None = None,
    integrator: str = INTEGRATORS[0],
    time_column: str | None = None,
    sheet: str | Sequence[str] | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> FitResult:
    """Fit each model as `fit` does, and return the result of the best by AICc.

    Its `details["models"]` lists them all, best first. The limits apply to each model.
    """
    search = SearchOptions(
        algorithm=algorithm,
        refine=refine,
        options=options,
        settings=settings,
        seed=seed,
        runs=runs,
        evals=evals,
        time=time,
        workers=workers,
        scheduler=scheduler,
    )
    tables = each_table(data)
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite) as where:
        return run_compare(models, tables, reading, integrator, search, where, WarningObserver())


def run_compare(
    models: Sequence[ModelSource],
    data: Sequence[object],
    reading: Mapping[str, object],
    integrator: str,
    search: SearchOptions,
    where: Destination,
    observer: Observer,
) -> FitResult:
    _require_models(models)
    settings = as_mapping("settings", search.settings)
    search = replace(search, seed=search.seeds()[0])  # One seed serves all models.
    fits = [
        fit_request(model, data, reading, integrator, replace(search, settings=own))
        for model, own in zip(models, _settings_by_model(settings, models), strict=True)
    ]
    requests = dict(zip(_names(models), fits, strict=True))
    problems = {name: each.fit for name, each in requests.items()}
    require_same_data(problems)
    files = [f"{name}-{file}" for name, p in problems.items() for file in p.provenance.attachments]
    inputs = [path for each in problems.values() for path in each.provenance.paths]
    where.claim("compare", [COMPARISON, *files], inputs)
    words = ["psoapps", "compare", *(as_word(each, "MODEL") for each in models)]
    words += flag_words(("--data", as_word(each, "DATA")) for each in data)
    command = join_words([*words, *setting_words(settings), *fits[0].flags])
    from psoapps.report.sections.comparison import explain_comparison  # Slow to import.

    results = {}
    for name, request in requests.items():
        results[name] = carry_out(request, Destination(), observer)
        if interrupted := results[name].stop == "interrupted":
            break
    comparison = ModelComparison.of(results, unfitted=list(requests)[len(results) :])
    best = results[comparison.rows[0]["model"]]
    stop = "interrupted" if interrupted else best.stop
    details = {**best.details, **comparison.details}
    result = updated(best, details=details, stop=stop, command=command)
    explanation = explain_comparison(comparison, problems, command)
    return deliver(result, f"{len(requests)} models compared", explanation, where)


def _require_models(models: object) -> None:
    if not isinstance(models, list | tuple) or len(models) < 2:
        raise InputError("there is nothing to compare. Give two or more models, and --data FILE.")
    for each in models:
        if Path(as_word(each, "")).suffix.lower() in DATA_SUFFIXES:
            raise InputError(f"{each} looks like data. Write --data before each data file.")


def _settings_by_model(
    settings: Mapping[str, object], models: Sequence[ModelSource]
) -> list[dict[str, object]]:
    """Give each model the settings that it has. One that none has goes to all, to be refused."""

    def accepts(model: ModelSource, name: str) -> bool:
        return bool(format_of(model)) or name in ModelFile.read(model).protocol.defined

    own = [{name: x for name, x in settings.items() if accepts(m, name)} for m in models]
    unclaimed = {name: x for name, x in settings.items() if not any(name in each for each in own)}
    return [each | unclaimed for each in own]


def _names(models: Sequence[ModelSource]) -> list[str]:
    """Give the models distinct names: their own, or else those of their files, or else numbers."""
    names = [model_name(each) for each in models]
    paths = {n: Path(m) for n, m in enumerate(models) if not isinstance(m, Mapping)}
    stems = {n: path.stem for n, path in paths.items()}
    with_folders = {n: f"{path.resolve().parent.name}-{path.stem}" for n, path in paths.items()}
    for longer in (stems, with_folders):
        if len(set(names)) < len(names):
            names = [longer.get(n, name) for n, name in enumerate(names)]
    names = [file_stem(name) or "model" for name in names]
    counts = Counter(name.lower() for name in names)
    return [f"{name}-{n}" if counts[name.lower()] > 1 else name for n, name in enumerate(names, 1)]
