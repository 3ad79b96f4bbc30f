"""Reads a study file, and checks every problem and algorithm in it before anything runs."""

import hashlib
import json
import math
import os
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

from psoapps.core import capacity
from psoapps.core.errors import CodeError, InputError, unknown
from psoapps.core.problem import Problem
from psoapps.engine import AUTO
from psoapps.engine.budget import DEFAULT_EVALUATIONS, MOST_EVALUATIONS
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import file_digests, files_read
from psoapps.problems import SUITES
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import names_in, parse
from psoapps.workflows.study.tasks import Case, Contender, Task

Built = TypeVar("Built")
Located = TypeVar("Located", Case, Contender)

_KEYS = (
    "name", "title", "description", "problems", "algorithms", "sweep", "runs", "evals",
    "target_error", "reference", "seed", "refine", "indicator", "format",
)  # fmt: skip
_ITEM_KEYS = {"problems": ("set", "data"), "algorithms": ("options", "refine")}
_OPTION = "option."


@dataclass(frozen=True)
class Instance:
    """A problem at one point of the sweep."""

    name: str  # As runs.csv has it.
    varied: Mapping[str, Any]  # The settings that tell it from its namesakes.
    case: Case
    problem: Problem
    evaluations: int
    files: Mapping[str, str]  # A digest of each file that it reads.

    @property
    def label(self) -> str:
        return _labelled(self.name, self.varied)


@dataclass(frozen=True)
class Entrant:
    """An algorithm at one point of the sweep."""

    name: str
    varied: Mapping[str, Any]
    contender: Contender
    identity: Mapping[str, Any]  # All that its runs depend on.

    @property
    def label(self) -> str:
        return _labelled(self.name, self.varied)


@dataclass(frozen=True, kw_only=True)
class Plan:
    name: str
    title: str
    description: str
    path: Path | None
    instances: list[Instance]
    entrants: list[Entrant]
    reference: Entrant
    seeds: range
    target_error: float | None
    indicator: str  # For several objectives that don't change.
    swept: list[str]  # The problem settings under `sweep`.
    warnings: list[str]

    def tasks(self) -> Iterator[tuple[Instance, Entrant, Task]]:
        for instance, entrant in product(self.instances, self.entrants):
            version = digest([instance.files, entrant.identity])
            case, contender = _absolute(instance.case), _absolute(entrant.contender)
            limits = instance.evaluations, self.target_error
            for seed in self.seeds:
                yield instance, entrant, Task(case, contender, seed, *limits, version)


def _absolute(located: Located) -> Located:
    """A cluster's workers have other working folders."""
    return replace(located, folder=located.folder.absolute())


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


def read_plan(source: object) -> Plan:
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(
            f"a {type(source).__name__} is not a study. Give a path, or its keys in a dict."
        )
    path = None if isinstance(source, Mapping) else Path(source)
    root = read_document(path) if path else Entry.of(source, "study")
    root.require_format("study")
    keys = {key: entry for key, entry in root.mapping(_KEYS).items() if entry.value is not None}
    keys.setdefault("algorithms", Entry(AUTO, root.place, "algorithms"))
    for key in ("problems", "algorithms"):
        if key not in keys or not keys[key].value:
            raise root.error(
                f"there are no `{key}`. List some; `psoapps list` names those built in."
            )
    folder = path.parent if path else Path()
    sweep = keys["sweep"].mapping() if "sweep" in keys else {}
    options = {key: entry for key, entry in sweep.items() if key.startswith(_OPTION)}
    settings = {key: entry for key, entry in sweep.items() if key not in options}
    first = keys["seed"].whole(0, 2**53) if "seed" in keys else 1
    runs = keys["runs"].whole(1, capacity.STUDY_RUNS.most) if "runs" in keys else 10
    target_error = keys["target_error"].number() if "target_error" in keys else None
    if target_error is not None and target_error < 0:
        raise keys["target_error"].error("an error can't be negative. Give 0 or more.")

    cases = _count(keys["problems"], settings) * _count(keys["algorithms"], options)
    capacity.STUDY_RUNS.require(cases * runs, root.place)
    entrants = _entrants(keys, options, folder)
    instances = _instances(keys, settings, folder)
    for entrant in entrants:
        method = entrant.contender.build()
        for each in instances:
            shape = len(each.problem.objectives), len(each.problem.space)
            _checked(keys["algorithms"], partial(method.require_suited, each.name, *shape))
    name = keys["name"].text() if "name" in keys else path.stem if path else "study"
    return Plan(
        name=name,
        title=keys["title"].text() if "title" in keys else name,
        description=keys["description"].text() if "description" in keys else "",
        path=path,
        instances=instances,
        entrants=entrants,
        reference=_reference(keys.get("reference"), entrants),
        seeds=range(first, first + runs),
        target_error=target_error,
        indicator=keys["indicator"].one_of("hypervolume", "igd")
        if "indicator" in keys
        else "hypervolume",
        swept=list(settings),
        warnings=_warnings(instances, entrants, target_error),
    )


def _count(listed: Entry, sweep: Mapping[str, Entry]) -> int:
    """How many problems or algorithms there will be, before any is built."""
    names = (item["name"].text() for item in _items(listed))
    count = sum(len(SUITES.get(name, [name])) for name in names)
    count *= math.prod(len(entry.sequence()) for entry in sweep.values())
    capacity.STUDY_CASES.require(count, listed.place)
    return count


def _items(entry: Entry) -> Iterator[dict[str, Entry]]:
    for item in entry.listed():
        keys = (
            {"name": item}
            if isinstance(item.value, str)
            else item.mapping(("name", "label", *_ITEM_KEYS[entry.key]))
        )
        if "name" not in keys:
            raise item.error("`name` is missing. Write {name: ..., ...}.")
        yield keys


def _given(entry: Entry | None) -> dict[str, Any]:
    return {key: each.plain() for key, each in entry.mapping().items()} if entry else {}


def _grid(sweep: Mapping[str, Entry]) -> list[dict[str, Any]]:
    axes = [[each.plain() for each in entry.sequence()] for entry in sweep.values()]
    for axis, entry in zip(axes, sweep.values(), strict=True):
        if not axis or len(set(map(json.dumps, axis))) < len(axis):
            raise entry.error(f"list one or more values of {entry.key!r}, each once.")
    return [dict(zip(sweep, values, strict=True)) for values in product(*axes)]


def _checked(
    entry: Entry, build: Callable[[], Built], hint: str = ""
) -> tuple[Built, dict[str, str]]:
    """Also a digest of each file that building it reads."""
    try:
        with files_read() as paths:
            built = build()
    except InputError as error:
        raise entry.error(f"{error}{hint * ('setting' in str(error))}") from None
    except CodeError as error:
        raise entry.error(f"{error} It raised {error.__cause__!r}. Fix it first.") from None
    return built, file_digests(paths)


def _instances(
    keys: Mapping[str, Entry], sweep: Mapping[str, Entry], folder: Path
) -> list[Instance]:
    entries, instances = [], []
    for item, swept in product(_items(keys["problems"]), _grid(sweep)):
        entry, data = item["name"], item.get("data", Entry([], ""))
        settings = _given(item.get("set")) | swept
        paths = tuple(e.text() for e in data.listed())
        names = [f"{entry.text()}-f{number}" for number in SUITES.get(entry.text(), ())]
        for name in names or [entry.text()]:
            case = Case(name, folder, json.dumps(settings, sort_keys=True), paths)
            hint = " To sweep an algorithm's option, write option.NAME." * bool(swept)
            problem, files = _checked(entry, case.build, hint)
            label = item["label"].text() if "label" in item and not names else name
            budget = _budget(keys.get("evals"), len(problem.space))
            entries.append(entry)
            instances.append(Instance(label, settings, case, problem, budget, files))
    instances = _with_telling_settings(instances, sweep)
    _require_distinct(entries, instances)
    return instances


def _with_telling_settings(instances: list[Instance], swept: Container[str]) -> list[Instance]:
    """Only the settings that tell namesakes apart, or are swept, go into a label."""
    values: dict[tuple[str, str], set[str]] = {}
    for one, key in product(instances, {key for each in instances for key in each.varied}):
        values.setdefault((one.name, key), set()).add(json.dumps(one.varied.get(key)))

    def telling(one: Instance) -> dict[str, Any]:
        return {k: v for k, v in one.varied.items() if k in swept or len(values[one.name, k]) > 1}

    return [replace(one, varied=telling(one)) for one in instances]


def _budget(entry: Entry | None, dimension: int) -> int:
    if entry is None:
        return DEFAULT_EVALUATIONS
    if "," in entry.text() or set(names_in(parse(entry))) - {"dim"}:
        raise entry.error("write a number such as 20000, or a formula of `dim`, as in 10000 * dim.")
    scope = Scope()
    scope.declare("dim", entry)
    scope.bind("dim", scope.graph.constant(dimension))
    budget = scope.term(entry).scalar
    if budget is None or not 1 <= budget <= MOST_EVALUATIONS:
        raise entry.error("give a budget of 1 or more, as in 20000 or 10000 * dim.")
    return round(budget)


def _entrants(keys: Mapping[str, Entry], sweep: Mapping[str, Entry], folder: Path) -> list[Entrant]:
    entries, entrants = [], []
    for item, swept in product(_items(keys["algorithms"]), _grid(sweep)):
        entry, flag = item["name"], item.get("refine", keys.get("refine"))
        refine = flag is not None and flag.truth()
        options = _given(item.get("options"))
        options |= {key.removeprefix(_OPTION): value for key, value in swept.items()}
        contender = Contender(
            entry.text(), folder, json.dumps(options), refine or entry.text() == AUTO
        )
        method, files = _checked(entry, contender.build)
        identity = {
            "name": method.name,
            "options": repr(method.options),
            "refine": method.refine,
            "files": files,
        }
        name = item["label"].text() if "label" in item else entry.text()
        entries.append(entry)
        entrants.append(Entrant(name, swept, contender, identity))
    _require_distinct(entries, entrants)
    return entrants


def _require_distinct(entries: list[Entry], listed: Sequence[Instance | Entrant]) -> None:
    seen: set[str] = set()
    for entry, label in zip(entries, (each.label for each in listed), strict=True):
        if label in seen:
            raise entry.error(f"{label!r} is listed twice. Remove one, or give each a `label`.")
        seen.add(label)


def _reference(entry: Entry | None, entrants: list[Entrant]) -> Entrant:
    if entry is None:
        return entrants[0]
    for each in entrants:
        if entry.text() in (each.label, each.name):
            return each
    raise entry.error(unknown("algorithm of this study", entry.text(), [e.label for e in entrants]))


def _warnings(
    instances: list[Instance], entrants: list[Entrant], target_error: float | None
) -> list[str]:
    warnings = list(
        dict.fromkeys(f"{i.name}: {text}" for i in instances for text in i.problem.warnings)
    )
    if {"chclpso-abs", "dcpso-abs"} <= {each.contender.name for each in entrants}:
        warnings.append("chclpso-abs and dcpso-abs are one method. Don't count them as two rivals.")
    if target_error is not None and any(each.problem.best_known is None for each in instances):
        warnings.append(
            "Problems with no best known value have no error, so `target_error` skips them."
        )
    return warnings


def _labelled(name: str, varied: Mapping[str, Any]) -> str:
    return ", ".join(
        [name, *(f"{key.removeprefix(_OPTION)}={value}" for key, value in varied.items())]
    )
