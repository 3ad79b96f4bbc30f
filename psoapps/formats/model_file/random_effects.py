"""The keys of a model file that make it a population model: `random` and `correlated`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, cast, get_args

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import unknown
from psoapps.core.variables import Variable
from psoapps.formats.model_file.document import ModelFile
from psoapps.inference.random_effects import Distribution, RandomEffect, RandomEffects
from psoapps.inputs.entry import Entry
from psoapps.inputs.point import PointFile
from psoapps.ode.model import Model


def with_random_effects(file: ModelFile, model: Model) -> tuple[Model, RandomEffects | None]:
    """Return the model with ranges that suit its typical values, and its random effects."""
    declared = {
        n: e.value for n, e in file.section("parameters").items() if isinstance(e.value, dict)
    }
    effects = [each for name, keys in declared.items() for each in _read(name, keys, model)]
    pairs = _pairs(file, [each.name for each in effects])
    if not effects:
        return model, None
    if per := next(iter(file.protocol.per_experiment.values()), None):
        raise per.error("a population has `random` effects in place of `per`. Use one of them.")
    if discrete := [each.name for each in model.parameters if each.discrete]:
        raise file.keys["parameters"].error(
            f"{discrete[0]!r} is discrete, which a population can't estimate. Fix it with --set."
        )
    parameters = list(model.parameters)
    for each in effects:
        parameters[each.parameter] = each.typical_range(parameters[each.parameter])
    found = RandomEffects(effects, pairs)
    found = replace(found, correlations=_stated_correlations(file, declared, found))
    return replace(model, parameters=tuple(parameters)), found


def spread_of(effects: RandomEffects, point: PointFile | None) -> Vector:
    """Return the sds and shears of a fit's result, or else those that the model file gives."""
    if point is None or point.population is None:
        return effects.stated
    keys, names = point.population.mapping(), effects.names
    if not keys.keys() >= {"sd", "correlations"} or keys["sd"].mapping().keys() != set(names):
        raise point.population.error("this result has other random effects. Use its model.yaml.")
    rows = {name: row.mapping() for name, row in keys["correlations"].mapping().items()}
    sds = [keys["sd"].mapping()[name].number() for name in names]
    try:
        correlations = [rows[names[i]][names[j]].number() for i, j in effects.pairs]
        return np.array([*sds, *effects.shears_of(correlations)])
    except (KeyError, np.linalg.LinAlgError):
        raise keys["correlations"].error(
            "these correlations don't suit the model's `correlated`. Use this result's model.yaml."
        ) from None


def with_variability(
    file: ModelFile, sds: Mapping[str, float], correlations: Mapping[str, Mapping[str, float]]
) -> ModelFile:
    """Return the file with these as each random effect's `sd` and `correlation`."""
    parameters: dict[str, Any] = {name: e.plain() for name, e in file.section("parameters").items()}
    for index, (name, sd) in enumerate(sds.items()):
        earlier = {other: x for other in list(sds)[:index] if (x := correlations[name][other])}
        parameters[name].pop("correlation", None)
        parameters[name] |= {"sd": sd} | ({"correlation": earlier} if earlier else {})
    return file.with_keys(parameters=parameters)


def _read(name: str, keys: Mapping[str, Entry], model: Model) -> Iterator[RandomEffect]:
    if "random" not in keys:
        if stray := keys.get("sd") or keys.get("correlation"):
            raise stray.error(f"`{stray.key}` belongs to a random effect. Add `random: lognormal`.")
        return
    entry = keys["random"]
    if other := keys.get("size") or keys.get("per"):
        raise other.error(f"a parameter with `random` takes no `{other.key}`. Remove one of them.")
    distribution = cast(Distribution, entry.one_of(*get_args(Distribution)))
    index = [each.name for each in model.parameters].index(name)
    bounds = _limits(name, distribution, keys, model.parameters[index])
    if (sd := keys["sd"].number() if "sd" in keys else math.nan) < 0:
        raise keys["sd"].error("an sd can't be negative. Give 0 or more.")
    yield RandomEffect(name, index, distribution, bounds, entry.place, sd)


def _limits(
    name: str, distribution: Distribution, keys: Mapping[str, Entry], variable: Variable
) -> tuple[float, float]:
    """Return the bounds that a logit lies between, and check that the distribution has room."""
    low, high = variable.bounds
    if distribution == "lognormal" and (high <= 0 or variable.start <= 0):
        raise keys["random"].error(
            f"a lognormal {name} is above 0, which its start or bounds are not. Change them, or "
            "use `random: normal`."
        )
    if distribution != "logit":
        return low, high
    if not 0 < high - low < math.inf:
        raise keys["random"].error(
            f"a logit lies between two bounds. Give {name} `bounds: [0, 1]` or the like, and don't "
            "fix it with --set."
        )
    return low, high


def _pairs(file: ModelFile, names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the pairs within each group of `correlated`. A flat list is one group."""
    if (entry := file.keys.get("correlated")) is None:
        return []
    groups = entry.sequence()
    if not any(isinstance(group.value, list) for group in groups):
        groups = [entry] if groups else []
    pairs, seen = list[tuple[int, int]](), set[str]()
    for group in groups:
        for member in (members := group.listed()):
            if member.text() not in names:
                cause = unknown("random effect", member.text(), names)
                raise member.error(f"{cause} Only a parameter with `random` can be correlated.")
            if member.text() in seen:
                raise member.error(f"{member.text()!r} is named twice. Join its groups into one.")
            seen.add(member.text())
        if len(members) < 2:
            raise group.error("a group needs two parameters or more, as in [[cl, v]].")
        pairs += combinations(sorted((names.index(m.text()) for m in members), reverse=True), 2)
    return sorted(pairs)


def _stated_correlations(
    file: ModelFile, declared: Mapping[str, Mapping[str, Entry]], effects: RandomEffects
) -> list[float]:
    names = effects.names
    values = {frozenset((names[i], names[j])): 0.0 for i, j in effects.pairs}
    for name in names:
        stated = declared[name].get("correlation")
        for other, entry in stated.mapping().items() if stated else ():
            if (pair := frozenset((name, other))) not in values:
                raise entry.error(f"{name} and {other} are in no group of `correlated`. Add one.")
            values[pair] = entry.number()
    try:
        effects.shears_of(list(values.values()))
    except np.linalg.LinAlgError:
        raise file.keys["correlated"].error(
            "the correlations that are given make the covariance singular or impossible. Bring "
            "them nearer to 0."
        ) from None
    return list(values.values())
