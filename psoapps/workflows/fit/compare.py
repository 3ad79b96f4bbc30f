"""Fit rival models to the same data."""

import os
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

from psoapps.core.errors import InputError, listing
from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import Result
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.model_file import ModelFile
from psoapps.problems.ode.simulator import INTEGRATORS
from psoapps.report.folder import OutputFolder, file_stem
from psoapps.report.publish import publish
from psoapps.workflows.destination import Destination
from psoapps.workflows.fit.fit import ModelSource, carry_out_fit
from psoapps.workflows.fit.request import FitRequest, as_word, checked_fit, each_table
from psoapps.workflows.request import Asked, as_mapping, drawn_seed, flag_words, setting_words

TABLE = "comparison.csv"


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
) -> Result:
    """Fit each model as `fit` does, and return the result of the best by AICc.

    Its `details["models"]` lists them all, best first. The limits apply to each model.
    """
    asked = Asked(
        algorithm=algorithm, refine=refine, options=options, settings=settings, seed=seed,
        runs=runs, evals=evals, time=time, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    tables = each_table(data)
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite) as where:
        return comparing(models, tables, reading, integrator, asked, where, WarningObserver())


def comparing(
    models: Sequence[ModelSource], data: Sequence[object], reading: Mapping[str, object],
    integrator: str, asked: Asked, where: Destination, observer: Observer,
) -> Result:  # fmt: skip
    settings, files = as_mapping("settings", asked.settings), _model_files(models)
    seed = drawn_seed() if asked.seed is None else asked.seed
    fits = [
        checked_fit(model, data, reading, integrator, replace(asked, settings=own, seed=seed))
        for model, own in zip(models, _shared_out(settings, files), strict=True)
    ]
    requests = dict(zip(_names(files), fits, strict=True))
    _require_same_data({name: each.calibration for name, each in requests.items()})

    origins = {name: each.calibration.origin for name, each in requests.items()}
    written = [f"{name}-{file}" for name, each in origins.items() for file in each.attachments]
    inputs = [path for each in origins.values() for path in each.paths]
    folder = where.claim("compare", [TABLE, *written], inputs)

    words = ["psoapps", "compare", *(as_word(each, "MODEL") for each in models)]
    words += flag_words(("--data", as_word(each, "DATA")) for each in data)
    command = shlex.join([*words, *setting_words(settings), *fits[0].flags])
    return _ranked(requests, command, folder, observer)


def _model_files(models: object) -> list[ModelFile]:
    if not isinstance(models, list | tuple) or len(models) < 2:
        raise InputError("there is nothing to compare. Give two or more models, and --data FILE.")
    for each in models:
        if Path(as_word(each, "")).suffix.lower() in (".csv", ".tsv", ".xlsx"):
            raise InputError(f"{each} looks like data. Write --data before each data file.")
    return [ModelFile.read(model) for model in models]


def _shared_out(
    settings: Mapping[str, object], files: Sequence[ModelFile]
) -> list[dict[str, object]]:
    """A setting goes to the models that have it. One that none has goes to all, to be refused."""
    own = [
        {n: x for n, x in settings.items() if file.is_petab or n in file.protocol.defined}
        for file in files
    ]
    strays = {name: x for name, x in settings.items() if not any(name in each for each in own)}
    return [each | strays for each in own]


def _ranked(
    requests: Mapping[str, FitRequest], command: str, folder: OutputFolder | None,
    observer: Observer,
) -> Result:  # fmt: skip
    from psoapps.workflows.fit.ranking import Ranking  # These two are slow to import.
    from psoapps.workflows.fit.rivals import Rival

    rivals = []
    for name, request in requests.items():
        rivals.append(Rival(name, request.calibration, carry_out_fit(request, None, observer)))
        if interrupted := rivals[-1].result.stop == "interrupted":
            break
    ranking = Ranking(rivals, unfitted=list(requests)[len(rivals) :])
    story, best = ranking.explanation(command, TABLE), ranking.rivals[0].result
    result = replace(
        best,
        details={**best.details, **story.details},
        stop="interrupted" if interrupted else best.stop,
        command=command,
        summary=(story.headline, *ranking.printed(), *(each.text for each in story.lead)),
        warnings=tuple(each.text for each in story.lead if each.tone == "warning"),
    )
    if folder is None:
        return result
    return publish(folder, f"{len(requests)} models compared", result, story)


def _names(files: Sequence[ModelFile]) -> list[str]:
    names = [file.name for file in files]
    if len(set(names)) < len(names):
        names = [file.path.stem if file.path else file.name for file in files]
    if len(set(names)) < len(names):
        names = [
            f"{f.path.resolve().parent.name}-{f.path.stem}" if f.path else f.name for f in files
        ]
    names = [file_stem(name) or "model" for name in names]
    counts = Counter(name.lower() for name in names)
    return [f"{name}-{n}" if counts[name.lower()] > 1 else name for n, name in enumerate(names, 1)]


def _require_same_data(fits: Mapping[str, Calibration]) -> None:
    """Likelihoods of different values say nothing of each other."""

    def values(fit: Calibration) -> Counter[tuple[float, float]]:
        data = [each.data for each in fit.observations]
        return Counter(
            pair for d in data for pair in zip(d.values.tolist(), d.sides.tolist(), strict=True)
        )

    def account(name: str) -> str:
        censored = sum(int((each.data.sides != 0).sum()) for each in fits[name].observations)
        columns = listing(each.name for each in fits[name].observations)
        return f"{name} has {fits[name].count:,} values of {columns}, {censored:,} of them censored"

    first, *others = fits
    for other in others:
        if values(fits[other]) != values(fits[first]):
            raise InputError(
                f"the models must be fitted to the very same values, but {account(first)}, and "
                f"{account(other)}. Give them the same data, `observe` columns, `where` and limits."
            )
