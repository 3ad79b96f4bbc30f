"""A request to discover, with the data read and the library checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psoapps.core.errors import InputError
from psoapps.core.library import Library
from psoapps.core.problem import Outputs, Problem
from psoapps.core.space import Space
from psoapps.core.variables import Variable
from psoapps.inputs.series.source import Reading, Source
from psoapps.problems.discovery.brief import Brief
from psoapps.problems.discovery.recordings import Recordings
from psoapps.problems.discovery.vocabulary import Vocabulary
from psoapps.workflows.fit.request import as_word, reading_flags, reading_words
from psoapps.workflows.request import Asked, Request, checked_request, flag_words, setting_words

__all__ = ["Brief", "DiscoverRequest", "checked_discovery"]


@dataclass(frozen=True)
class DiscoverRequest:
    data: Recordings
    reading: Reading
    by: str | None
    vocabulary: Vocabulary
    library: Library
    search: Request
    inputs: Sequence[Path]


def checked_discovery(
    data: Sequence[object], reading: Mapping[str, object], brief: Brief, states: Sequence[str],
    by: str | None, asked: Asked,
) -> DiscoverRequest:  # fmt: skip
    if not data:
        raise InputError("there are no data. Give a table for each trajectory.")
    flags = reading_flags(reading)
    read_as = Reading().updated(flags)
    sources = [sheet for each in Source.each(data, read_as) for sheet in each.each_sheet()]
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
    }
    job = ["discover", *(as_word(each, "DATA") for each in data), *reading_words(flags)]
    job += flag_words((flag, value) for flag, values in given.items() for value in values)
    job += setting_words(
        {
            k: v if isinstance(v, str) else ":".join(map(str, np.atleast_1d(v)))
            for k, v in brief.settings.items()
        }
    )
    search = checked_request(problem, asked, job=job)
    inputs = [source.path for source in sources if source.path]
    return DiscoverRequest(recordings, read_as, by, vocabulary, library, search, inputs)
