"""A study's folder: what it was run on, and a file for each finished run."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from psoapps.core.errors import InputError
from psoapps.core.stored import FORMATS, require_readable
from psoapps.engine.study.outcome import Outcome
from psoapps.engine.study.plan import Configuration, Instance, Plan
from psoapps.report.destination import Destination
from psoapps.report.folder import STUDY_TABLES, OutputFolder
from psoapps.workflows.study.tasks import digest

_FORMAT = FORMATS["study folder"]
_MANIFEST, _RUNS = "study.json", "runs"


@dataclass(frozen=True)
class Store:
    folder: OutputFolder

    @classmethod
    def open(cls, plan: Plan, where: Destination, inputs: Sequence[Path]) -> "Store | None":
        names = [_MANIFEST, *(f"{name}.{kind}" for name in STUDY_TABLES for kind in ("csv", "tex"))]
        where.require_inputs_spared(names, inputs)
        begun = where.holds(_MANIFEST)
        if begun and not (where.resume or where.overwrite):
            raise InputError(
                f"{where.out} already holds a study. Add --resume to go on with it, or --overwrite."
            )
        if (folder := where.claim(f"{plan.name}-study", names, inputs, [_MANIFEST])) is None:
            return None
        manifest = _manifest(plan)
        if begun and where.resume:
            earlier = _earlier_problems(folder.path / _MANIFEST, manifest)
            manifest["problems"] = earlier | manifest["problems"]
        else:
            for path in (folder.path / _RUNS).glob("[0-9a-f]" * 24 + ".json"):
                path.unlink()
        folder.write(_MANIFEST, json.dumps(manifest, indent=1).encode())
        return cls(folder)

    def load(self, instance: Instance, configuration: Configuration, seed: int) -> Outcome | None:
        path = self.folder.path / _run_file(instance, configuration, seed)
        try:
            return Outcome(**json.loads(path.read_bytes())["outcome"])
        except (OSError, ValueError, KeyError, TypeError):  # Absent or damaged: run it again.
            return None

    def save(
        self, instance: Instance, configuration: Configuration, seed: int, outcome: Outcome
    ) -> None:
        labels = {"problem": instance.label, "algorithm": configuration.label, "seed": seed}
        record = {"format": _FORMAT, **labels, "outcome": asdict(outcome)}
        self.folder.write(_run_file(instance, configuration, seed), json.dumps(record).encode())


def _run_file(instance: Instance, configuration: Configuration, seed: int) -> str:
    """Return the name of a run's file. It changes if an algorithm is edited, but not a label."""
    spec = instance.spec
    problem = [spec.name, spec.settings, spec.data, instance.files, instance.evaluations]
    return f"{_RUNS}/{digest([problem, configuration.identity, seed])}.json"


def _manifest(plan: Plan) -> dict[str, Any]:
    problems = {
        each.label: {
            "settings": json.loads(each.spec.settings),
            "budget": each.evaluations,
            "files": each.files,
        }
        for each in plan.instances
    }
    return {"format": _FORMAT, "target_error": plan.target_error, "problems": problems}


def _earlier_problems(path: Path, now: dict[str, Any]) -> dict[str, Any]:
    """Return the problems that the folder has run. Refuse it if one of them has changed."""
    try:
        before = json.loads(path.read_bytes())
        version, target = float(before["format"]), before["target_error"]
        problems = dict(before["problems"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: this is no record of a study. Use --overwrite, or another --out."
        ) from None
    require_readable("study folder", version, path)
    changes = []
    if target != now["target_error"]:
        changes.append(f"target_error was {target} and is {now['target_error']}")
    for label in (each for each in now["problems"] if each in problems):
        old, new = problems[label], now["problems"][label]
        keys = [key for key in ("budget", "settings") if old[key] != new[key]]
        changes += [f"the {key} of {label} was {old[key]} and is {new[key]}" for key in keys]
        names = sorted({name for name, _ in old["files"].items() ^ new["files"].items()})
        changes += [f"the file {name} of {label} has changed" for name in names]
    if changes:
        more = f", and {len(changes) - 3} more things differ" if len(changes) > 3 else ""
        raise InputError(
            f"can't resume {path.parent}: {'; '.join(changes[:3])}{more}. Old and new runs would "
            "not compare. Undo that, or use another --out."
        )
    return problems
