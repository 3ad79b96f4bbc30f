"""`--resume`: what a folder's earlier run asked for and paid for."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psoapps.core.errors import InputError
from psoapps.core.observer import Observer
from psoapps.core.simulation import Trial
from psoapps.core.space import Space
from psoapps.engine import AUTO
from psoapps.engine.journal import JOURNAL, Journal, remove_journal
from psoapps.inputs.text import file_digests, files_read
from psoapps.report.folder import RESULT, OutputFolder, occupied
from psoapps.workflows.narrative.evaluations import EVALUATIONS
from psoapps.workflows.request import Request, checked_request


@dataclass(frozen=True)
class Destination:
    out: Path | None
    overwrite: bool = False
    resume: bool = False
    always: bool = False  # Without `out`, a new folder is made.

    def __post_init__(self) -> None:
        if self.resume and (self.overwrite or self.out is None):
            raise InputError("--resume needs --out, the folder to go on with, and no --overwrite.")

    def claim(
        self, label: str, attachments: Sequence[str], inputs: Sequence[Path] = ()
    ) -> OutputFolder | None:
        if self.out is None and not self.always:
            return None
        return OutputFolder.for_job(
            label, self.out, self.overwrite or self.resume, attachments, inputs
        )

    def earlier_request(self) -> dict[str, Any]:
        """From a result.json, for a run that kept no journal."""
        if not (self.resume and self.out and (self.out / RESULT).exists()):
            return {}
        try:
            stored = json.loads((self.out / RESULT).read_bytes())
            kept = {
                key: stored[key]
                for key in ("problem", "settings", "algorithm", "options", "refine")
            }
            return (
                kept
                | dict(stored["limits"])
                | {"seed": stored["runs"][0]["seed"], "runs": len(stored["runs"])}
            )
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(
                f"{self.out / RESULT}: this is no search's result. Use --overwrite, or another "
                "--out."
            ) from None


def completed(asked: Mapping[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """What the user leaves out is as it was before, or else the default."""
    whole = dict(asked)
    for key in ("seed", "runs", "evals", "time", "target") if earlier else ():
        whole[key] = earlier[key] if asked[key] is None else asked[key]
    if earlier:
        whole["settings"] = {**earlier["settings"], **asked["settings"]}
    if earlier and asked["algorithm"] is None:
        whole["algorithm"], whole["refine"] = (
            earlier["algorithm"],
            asked["refine"] and earlier["refine"],
        )
        whole["options"] = asked["options"] or {
            k: x for k, x in earlier["options"].items() if x is not None
        }
    return whole | {
        "algorithm": whole["algorithm"] or AUTO,
        "runs": 1 if whole["runs"] is None else whole["runs"],
    }


def require_same_problem(name: str, earlier: Mapping[str, Any], out: Path | None) -> None:
    if earlier.get("problem", name) != name:
        raise InputError(
            f"can't resume {out}: it is of {earlier['problem']}, not {name}. Use another --out."
        )


@contextmanager
def prepared(
    problem: Any, where: Destination, observer: Observer, **asked: Any
) -> Iterator[tuple[Request, OutputFolder | None]]:
    """The checked request, with its journal open and its folder held."""
    with ExitStack() as stack:
        out, journal = where.out, Journal()
        if held := out is not None and (out / JOURNAL).exists():
            assert out is not None
            stack.enter_context(occupied(out))
            if where.resume:
                journal = Journal.read(out / JOURNAL)
            elif not where.overwrite:
                raise InputError(
                    f"{out} already holds evaluations. Add --resume to go on with them, or "
                    "--overwrite."
                )
        stack.callback(journal.close)
        earlier = journal.request or where.earlier_request()

        def recall(keys: Mapping[str, str], space: Space) -> list[Trial]:
            if out is not None and out.exists():  # Before the first evaluation is paid for.
                where.claim("", ())
            named = [
                path
                for path in paths
                if path.suffix == ".py" or str(path) != str(Path(str(problem)))
            ]
            return journal.recall({"keys": keys, "files": file_digests(named)}, space)

        with files_read() as paths:
            request = checked_request(
                problem, recall=recall, journal=journal, **completed(asked, earlier)
            )
        solved = request.problem
        require_same_problem(solved.name, earlier if not journal.request else {}, out)
        if journal.request and not solved.expensive:
            raise InputError(
                f"can't resume {out}: it is of another problem, an expensive one. Use another "
                "--out."
            )
        _require_budget(request)
        files = (*solved.attachments, *[EVALUATIONS] * solved.expensive)
        folder = where.claim(f"{solved.name}-{request.method.name}", files)
        if folder is not None and solved.expensive:
            if not held:
                stack.enter_context(occupied(folder.path))
            journal.keep_in(folder.path, solved.name, request.record)
            observer.inform(_greeting(journal, folder.path))
        elif folder is not None and held:
            remove_journal(folder.path)
        elif earlier:
            observer.inform(
                "This problem keeps no journal, so the search is made again from its seed."
            )
        for trial in solved.simulation.probes if solved.simulation and solved.expensive else ():
            journal.add(trial, request.seeds[0])
        yield request, folder


def _require_budget(request: Request) -> None:
    budget, seeds = request.limits.evaluations, request.seeds
    paid = max(len(request.journal.asked_by(seed, seeds)) for seed in seeds[:100])
    if len(seeds) < (runs := request.journal.request.get("runs", 0)):
        raise InputError(f"the folder to resume holds {runs} runs. Give --runs {runs} or more.")
    if budget is not None and paid > budget and request.journal.request.get("evals") != budget:
        raise InputError(
            f"the run to resume has made {paid:,} evaluations. Give --evals {paid} or more."
        )


def _greeting(journal: Journal, folder: Path) -> str:
    if not journal.inherited:
        return (
            f"Each evaluation is saved at once. After a stop, go on with --out {folder} --resume."
        )
    damaged = f" {journal.damaged:,} damaged lines are skipped." * bool(journal.damaged)
    return f"Resuming with {journal.inherited:,} evaluations from the journal.{damaged}"
