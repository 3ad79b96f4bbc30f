"""Resumes a search with the options and the evaluations of a folder's earlier run."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from psoapps.core.command_line import split_words
from psoapps.core.errors import InputError
from psoapps.core.observer import Observer
from psoapps.core.simulation import Trial
from psoapps.core.space import Space
from psoapps.core.stored import require_readable
from psoapps.engine.journal import JOURNAL, Journal, journal_files
from psoapps.inputs.text import file_digests, files_read
from psoapps.report.destination import Destination
from psoapps.report.folder import EVALUATIONS, RESULT
from psoapps.workflows.arguments import as_mapping
from psoapps.workflows.problems import ProblemSource
from psoapps.workflows.request import Request, SearchOptions, search_request

_RECORDS = (JOURNAL, RESULT)


def stored_request(where: Destination) -> dict[str, Any]:
    """Return the request in result.json, for resuming a run that kept no journal."""
    if not (where.resume and where.out and where.holds(RESULT)):
        return {}
    path = where.out / RESULT
    try:
        stored = json.loads(path.read_bytes())
        version, runs = float(stored["format"]), stored["runs"]
        kept = {k: stored[k] for k in ("problem", "settings", "algorithm", "options", "refine")}
        kept |= dict(stored["limits"]) | {"seed": runs[0]["seed"], "runs": len(runs)}
        kept["words"] = split_words(str(stored.get("command", "")))
        details = dict(stored.get("details", {}))
        kept["posterior"] = "posterior" in details
        kept["holdout"] = dict(details.get("holdout", {})).get("rule")
    except (OSError, ValueError, LookupError, TypeError):
        fix = "Use --overwrite, or another --out."
        raise InputError(f"{path}: this is no search's result. {fix}") from None
    require_readable("result", version, path)
    return kept


def with_stored_options(search: SearchOptions, earlier: Mapping[str, Any]) -> SearchOptions:
    """Fill the options that the user left out from the earlier run."""
    if not earlier:
        return search
    numbers = ("seed", "runs", "evals", "time", "target")
    inherited = {key: earlier[key] for key in numbers if getattr(search, key) is None}
    inherited["settings"] = {**earlier["settings"], **as_mapping("settings", search.settings)}
    if search.data is None:
        inherited["data"] = earlier.get("data")
    if search.algorithm is None:
        options = {key: value for key, value in earlier["options"].items() if value is not None}
        inherited["algorithm"] = earlier["algorithm"]
        inherited["refine"] = search.refine and earlier["refine"]
        inherited["options"] = search.options or options
    return replace(search, **inherited)


def require_same_problem(name: str, earlier: Mapping[str, Any], out: Path | None) -> None:
    if earlier.get("problem", name) != name:
        raise InputError(
            f"can't resume {out}: it is of {earlier['problem']}, not {name}. Use another --out."
        )


def prepare_request(
    problem: ProblemSource, search: SearchOptions, where: Destination, observer: Observer
) -> Request:
    """Check the request and claim its folder. Its journal stays open until `where` closes."""
    out, journalled = where.out, where.holds(JOURNAL)
    if journalled and not (where.resume or where.overwrite):
        raise InputError(
            f"{out} already holds evaluations. Add --resume to go on with them, or --overwrite."
        )
    journal = Journal.read(out / JOURNAL) if out and journalled and where.resume else Journal()
    where.callback(journal.close)
    earlier = journal.request or stored_request(where)

    def recall(keys: Mapping[str, str], space: Space) -> list[Trial]:
        if out is not None and out.exists():  # Claim it before the first expensive evaluation.
            where.claim("", (), paths, _RECORDS)
        named = [path for path in paths if path.suffix == ".py" or path != Path(str(problem))]
        return journal.recall({"keys": keys, "files": file_digests(named)}, space)

    with files_read() as paths:
        search = with_stored_options(search, earlier)
        request = search_request(problem, search, recall=recall, journal=journal)
    solved = request.problem
    require_same_problem(solved.name, earlier if not journal.request else {}, out)
    if journal.request and not solved.expensive:
        raise InputError(
            f"can't resume {out}: it is of another problem, an expensive one. Use another --out."
        )
    _require_budget(request)
    files = (*solved.attachments, EVALUATIONS) if solved.expensive else solved.attachments
    folder = where.claim(f"{solved.name}-{request.method.name}", files, paths, _RECORDS)
    if solved.expensive:
        journal.begin(folder.path if folder else None, solved.name, request.record)
        where.records = journal.files
    if folder is not None and solved.expensive:
        observer.inform(_journal_notice(journal, folder.path))
    elif folder is not None and journalled:
        where.obsolete = journal_files(folder.path)
    elif earlier:
        observer.inform("This problem keeps no journal, so the search is made again from its seed.")
    if solved.simulation and solved.expensive:
        for trial in solved.simulation.probes:
            journal.add(trial, request.seeds[0])
    return request


def _require_budget(request: Request) -> None:
    budget, seeds = request.limits.evaluations, request.seeds
    spent = max(len(request.journal.trials_of_run(seed, seeds)) for seed in seeds[:100])
    if len(seeds) < (runs := request.journal.request.get("runs", 0)):
        raise InputError(f"the folder to resume holds {runs} runs. Give --runs {runs} or more.")
    if budget is not None and spent > budget and request.journal.request.get("evals") != budget:
        raise InputError(
            f"the run to resume has made {spent:,} evaluations. Give --evals {spent} or more."
        )


def _journal_notice(journal: Journal, folder: Path) -> str:
    if journal.inherited:
        damaged = f" {journal.damaged:,} damaged lines are skipped." if journal.damaged else ""
        return f"Resuming with {journal.inherited:,} evaluations from the journal.{damaged}"
    return f"Each evaluation is saved at once. After a stop, go on with --out {folder} --resume."
