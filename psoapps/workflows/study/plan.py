"""Reads a study file, and checks every problem and algorithm in it before anything runs."""

import json
import math
import os
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

from psoapps.core import capacity
from psoapps.core.errors import CodeError, InputError, unknown
from psoapps.engine import AUTO
from psoapps.engine.budget import DEFAULT_EVALUATIONS, MOST_EVALUATIONS
from psoapps.engine.study.plan import (
    OPTION_PREFIX,
    Configuration,
    FactorLevel,
    Instance,
    MethodSpec,
    Plan,
    ProblemSpec,
)
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import file_digests, files_read
from psoapps.problems import SUITES
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import names_in, parse
from psoapps.workflows.request import require_searchable
from psoapps.workflows.study.keys import INDICATORS, ITEM_KEYS, STUDY_KEYS
from psoapps.workflows.study.tasks import build_method, build_problem

Built = TypeVar("Built")
Entries = Mapping[str, Entry]


def read_plan(source: object) -> Plan:
    if not isinstance(source, Mapping | str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"a {kind} is not a study. Give a path, or its keys in a dict.")
    path = None if isinstance(source, Mapping) else Path(source)
    root = read_document(path) if path else Entry.of(source, "study")
    root.require_format("study")
    keys = {key: e for key, e in root.mapping(STUDY_KEYS).items() if e.value is not None}
    keys.setdefault("algorithms", Entry(AUTO, root.place, "algorithms"))
    for key in ("problems", "algorithms"):
        if key not in keys or not keys[key].value:
            hint = "List some; `psoapps list` names those built in."
            raise root.error(f"there are no `{key}`. {hint}")
    folder = path.parent if path else Path()
    sweep = keys["sweep"].mapping() if "sweep" in keys else {}
    options = {key: entry for key, entry in sweep.items() if key.startswith(OPTION_PREFIX)}
    settings = {key: entry for key, entry in sweep.items() if key not in options}
    first = keys["seed"].whole(0, 2**53) if "seed" in keys else 1
    runs = keys["runs"].whole(1, capacity.STUDY_RUNS.most) if "runs" in keys else 10
    target_error = keys["target_error"].number() if "target_error" in keys else None
    if target_error is not None and target_error < 0:
        raise keys["target_error"].error("an error can't be negative. Give 0 or more.")

    cases = _count(keys["problems"], settings) * _count(keys["algorithms"], options)
    capacity.STUDY_RUNS.require(cases * runs, root.place)
    configurations = _configurations(keys, options, folder)
    instances = _instances(keys, settings, folder)
    for configuration in configurations:
        method = build_method(configuration.spec)
        for each in instances:
            named = replace(each.problem, name=each.name)
            _checked(keys["algorithms"], partial(require_searchable, named, method))
    name = keys["name"].text() if "name" in keys else path.stem if path else "study"
    plan = Plan(
        name=name,
        title=keys["title"].text() if "title" in keys else name,
        description=keys["description"].text() if "description" in keys else "",
        path=path,
        instances=instances,
        configurations=configurations,
        reference=_reference(keys.get("reference"), configurations),
        seeds=range(first, first + runs),
        target_error=target_error,
        indicator=keys["indicator"].one_of(*INDICATORS) if "indicator" in keys else INDICATORS[0],
        swept=list(settings),
    )
    return replace(plan, warnings=list(_warnings(plan)))


def _count(listed: Entry, sweep: Entries) -> int:
    """Return how many problems or algorithms there will be, without building any."""
    names = (item["name"].text() for item in _items(listed))
    count = sum(len(SUITES.get(name, [name])) for name in names)
    count *= math.prod(len(entry.sequence()) for entry in sweep.values())
    capacity.STUDY_CASES.require(count, listed.place)
    return count


def _items(entry: Entry) -> Iterator[dict[str, Entry]]:
    for item in entry.listed():
        allowed = ITEM_KEYS[entry.key]
        keys = {"name": item} if isinstance(item.value, str) else item.mapping(allowed)
        if "name" not in keys:
            raise item.error("`name` is missing. Write {name: ..., ...}.")
        yield keys


def _plain_mapping(entry: Entry | None) -> dict[str, Any]:
    return {key: each.plain() for key, each in entry.mapping().items()} if entry else {}


def _grid(sweep: Entries) -> list[dict[str, Any]]:
    axes = [[each.plain() for each in entry.sequence()] for entry in sweep.values()]
    for axis, entry in zip(axes, sweep.values(), strict=True):
        if not axis or len(set(map(json.dumps, axis))) < len(axis):
            raise entry.error(f"list one or more values of {entry.key!r}, each once.")
    return [dict(zip(sweep, values, strict=True)) for values in product(*axes)]


def _checked(
    entry: Entry, build: Callable[[], Built], hint: str = ""
) -> tuple[Built, dict[str, str]]:
    """Return what `build` gives, and a digest of each file that it reads."""
    try:
        with files_read() as paths:
            built = build()
    except InputError as error:
        raise entry.error(f"{error}{hint}" if "setting" in str(error) else str(error)) from None
    except CodeError as error:
        raise entry.error(f"{error} It raised {error.__cause__!r}. Fix it first.") from None
    return built, file_digests(paths)


def _instances(keys: Entries, sweep: Entries, folder: Path) -> list[Instance]:
    entries, instances = [], []
    for item, swept in product(_items(keys["problems"]), _grid(sweep)):
        entry, data = item["name"], item.get("data", Entry([], ""))
        settings = _plain_mapping(item.get("set")) | swept
        paths = tuple(e.text() for e in data.listed())
        names = [f"{entry.text()}-f{number}" for number in SUITES.get(entry.text(), ())]
        for name in names or [entry.text()]:
            spec = ProblemSpec(name, folder, json.dumps(settings, sort_keys=True), paths)
            hint = " To sweep an algorithm's option, write option.NAME." if swept else ""
            problem, files = _checked(entry, partial(build_problem, spec), hint)
            label = item["label"].text() if "label" in item and not names else name
            budget = _budget(keys.get("evals"), len(problem.space))
            entries.append(entry)
            instances.append(Instance(label, settings, spec, problem, budget, files))
    instances = _with_label_settings(instances, sweep)
    _require_distinct(entries, instances)
    return instances


def _with_label_settings(instances: list[Instance], swept: Container[str]) -> list[Instance]:
    """Keep for the labels only the settings that are swept, or differ within one name."""
    values: dict[tuple[str, str], set[str]] = {}
    for one, key in product(instances, {key for each in instances for key in each.varied}):
        values.setdefault((one.name, key), set()).add(json.dumps(one.varied.get(key)))

    def distinguishing(one: Instance) -> dict[str, Any]:
        return {k: v for k, v in one.varied.items() if k in swept or len(values[one.name, k]) > 1}

    return [replace(one, varied=distinguishing(one)) for one in instances]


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


def _configurations(keys: Entries, sweep: Entries, folder: Path) -> list[Configuration]:
    entries, configurations = [], []
    for item, swept in product(_items(keys["algorithms"]), _grid(sweep)):
        entry, flag = item["name"], item.get("refine", keys.get("refine"))
        refine = flag is not None and flag.truth()
        options = _plain_mapping(item.get("options"))
        options |= {key.removeprefix(OPTION_PREFIX): value for key, value in swept.items()}
        spec = MethodSpec(entry.text(), folder, json.dumps(options), refine or entry.text() == AUTO)
        method, files = _checked(entry, partial(build_method, spec))
        identity = {"name": method.name, "options": repr(method.options), "refine": method.refine}
        name = item["label"].text() if "label" in item else entry.text()
        entries.append(entry)
        configurations.append(Configuration(name, swept, spec, identity | {"files": files}))
    _require_distinct(entries, configurations)
    return configurations


def _require_distinct(entries: list[Entry], listed: Sequence[FactorLevel]) -> None:
    seen: set[str] = set()
    for entry, label in zip(entries, (each.label for each in listed), strict=True):
        if label in seen:
            raise entry.error(f"{label!r} is listed twice. Remove one, or give each a `label`.")
        seen.add(label)


def _reference(entry: Entry | None, configurations: list[Configuration]) -> Configuration:
    if entry is None:
        return configurations[0]
    for each in configurations:
        if entry.text() in (each.label, each.name):
            return each
    labels = [each.label for each in configurations]
    raise entry.error(unknown("algorithm of this study", entry.text(), labels))


def _warnings(plan: Plan) -> Iterator[str]:
    yield from dict.fromkeys(f"{i.name}: {t}" for i in plan.instances for t in i.problem.warnings)
    if {"chclpso-abs", "dcpso-abs"} <= {each.spec.name for each in plan.configurations}:
        yield "chclpso-abs and dcpso-abs are one method. Don't count them as two algorithms."
    if plan.target_error is not None and any(i.problem.best_known is None for i in plan.instances):
        yield "Problems with no best known value have no error, so `target_error` skips them."
