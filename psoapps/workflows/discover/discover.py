"""Find the equations behind time series: search, predict, conclude, report."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import Result
from psoapps.problems.discovery.brief import Brief
from psoapps.report.folder import OutputFolder
from psoapps.workflows.discover.request import DiscoverRequest, checked_discovery
from psoapps.workflows.fit.request import each_table
from psoapps.workflows.solve import carry_out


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
    sheet: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Result:
    """Find equations, as `psoapps discover` does. They are in the result's `details["terms"]`.

    Each of the data is one trajectory, in any form that `fit` takes. The states of a plain array
    are x0, x1, ..., or those of `states`. `terms` is `--term`, and the other arguments are the
    flags of the same name.
    """
    brief = Brief(
        degree=degree,
        max_terms=max_terms,
        terms=_texts(terms),
        require=_texts(require),
        forbid=_texts(forbid),
        settings={} if settings is None else settings,
    )
    request = checked_discovery(
        [*each_table(data), *more_data],
        brief,
        states=_texts(states.split(",") if isinstance(states, str) else states),
        by=by,
        reading={"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates},
        seed=seed,
        evals=evals,
        time=time,
    )
    folder = None if out is None else request.claim_folder(Path(out), overwrite)
    return carry_out_discovery(request, folder, WarningObserver())


def carry_out_discovery(
    request: DiscoverRequest, folder: OutputFolder | None, observer: Observer
) -> Result:
    from psoapps.engine.discovery.expedition import Expedition  # These two are slow to import.
    from psoapps.workflows.discover.assessment import assess

    expedition = Expedition(request.library)
    method = replace(request.search.method, strategy=expedition.search)
    search = replace(request.search, method=method)
    return carry_out(search, folder, observer, partial(assess, request, expedition))[0]


def _texts(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))
