"""Find the equations behind time series: search, predict, conclude, report."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import Result
from psoapps.problems.discovery.brief import Brief
from psoapps.workflows.destination import Destination
from psoapps.workflows.discover.request import checked_discovery
from psoapps.workflows.fit.request import each_table
from psoapps.workflows.job import carry_out
from psoapps.workflows.request import Asked, as_mapping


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
        settings=as_mapping("settings", settings),
    )
    tables, asked = [*each_table(data), *more_data], Asked(seed=seed, evals=evals, time=time)
    reading = {"time": time_column, "sheet": sheet, "decimal": decimal, "dates": dates}
    with Destination(out, overwrite) as where:
        return discovering(tables, reading, brief, states, by, asked, where, WarningObserver())


def discovering(
    data: Sequence[object], reading: Mapping[str, object], brief: Brief, states: Sequence[str],
    by: str | None, asked: Asked, where: Destination, observer: Observer,
) -> Result:  # fmt: skip
    """`states` may be one text, with commas between the names."""
    if isinstance(states, str):
        states = [name.strip() for name in states.split(",") if name.strip()]
    request = checked_discovery(data, reading, brief, _texts(states), by, asked)
    problem = request.search.problem
    folder = where.claim(f"{problem.name}-discover", problem.attachments, request.inputs)

    from psoapps.engine.discovery.expedition import Expedition  # These two are slow to import.
    from psoapps.workflows.discover.assessment import assess

    expedition = Expedition(request.library)
    method = replace(request.search.method, strategy=expedition.search)
    search = replace(request.search, method=method)
    return carry_out(search, folder, observer, partial(assess, request, expedition))[0]


def _texts(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))
