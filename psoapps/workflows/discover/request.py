"""A request to discover, with the data read and the library checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psoapps.core.errors import InputError
from psoapps.core.library import Library
from psoapps.core.problem import Outputs, Problem
from psoapps.core.space import Space
from psoapps.core.variables import Variable
from psoapps.engine import AUTO
from psoapps.inputs.series.source import Reading, Source
from psoapps.problems.discovery.brief import Brief
from psoapps.problems.discovery.recordings import Recordings
from psoapps.problems.discovery.vocabulary import Vocabulary
from psoapps.report.folder import OutputFolder
from psoapps.workflows.fit.request import reading_flags
from psoapps.workflows.request import Request, checked_request, require_mapping, setting_words

__all__ = ["Brief", "DiscoverRequest", "checked_discovery"]


@dataclass(frozen=True)
class DiscoverRequest:
    data: Recordings
    reading: Reading
    vocabulary: Vocabulary
    library: Library
    search: Request
    inputs: Sequence[Path]

    def claim_folder(self, out: Path | None, overwrite: bool) -> OutputFolder:
        problem = self.search.problem
        return OutputFolder.for_job(
            f"{problem.name}-discover", out, overwrite, problem.attachments, self.inputs
        )


def checked_discovery(
    data: Sequence[object],
    brief: Brief,
    *,
    states: Sequence[str],
    by: str | None,
    reading: Mapping[str, object],
    **limits: Any,
) -> DiscoverRequest:
    require_mapping("settings", brief.settings)
    if not data:
        raise InputError("there are no data. Give a table for each trajectory.")
    flags = reading_flags(reading)
    sources = Source.each(data, Reading().updated(flags))
    recordings = Recordings.read(sources, states, by)
    vocabulary, library, warnings = brief.library(recordings)

    name = sources[0].path.stem if sources[0].path else "data"
    problem = Problem(
        name=name,
        title=f"Equations for {recordings.labels[0] if len(sources) > 1 or not by else name}"
        + f" and {len(sources) - 1} more" * (len(sources) > 1),
        # The search for terms keeps its own models and their scores. The engine only sets limits.
        space=Space([Variable("terms", 0, library.most_terms, internal=True)]),
        evaluate=lambda values: Outputs(np.full(len(values), np.nan)),
        goal="score",
        attachments=("model.yaml", "fitted.csv"),
        settings=dict(brief.settings),
        warnings=(*recordings.warnings, *warnings),
    )
    given = {
        "--degree": [brief.degree],
        "--max-terms": [brief.max_terms],
        "--term": brief.terms,
        "--require": brief.require,
        "--forbid": brief.forbid,
        "--states": [",".join(states) or None],
        "--by": [by],
        **{entry.place: [entry.text()] for entry in flags.values()},
    }
    job = ["discover", *(os.fspath(source.path or "DATA") for source in sources)]
    job += [
        w for flag, values in given.items() for v in values if v is not None for w in (flag, str(v))
    ]
    job += setting_words(
        {
            k: v if isinstance(v, str) else ":".join(map(str, np.atleast_1d(v)))
            for k, v in brief.settings.items()
        }
    )
    fixed = {
        "algorithm": AUTO,
        "refine": True,
        "options": {},
        "settings": {},
        "runs": 1,
        "target": None,
    }
    search = checked_request(problem, job=job, **fixed, **limits)  # type: ignore[arg-type]
    inputs = [source.path for source in sources if source.path]
    return DiscoverRequest(recordings, sources[0].reading, vocabulary, library, search, inputs)
