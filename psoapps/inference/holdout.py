"""The measurements that a fit keeps back, to see how well it forecasts them."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.errors import ExpressionError, InputError, listing, unknown
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem
from psoapps.inputs.series.timestamps import kind_of_text
from psoapps.symbolic.graph import topological_order

_FORMS = (
    "Give a count of last rows (5), a share of them (20%), a time or date (from=14), or whole "
    "experiments (experiments=A,B)."
)
_SAME_TIME = 1e-12


@dataclass(frozen=True)
class HoldoutRule:
    text: str  # As `--holdout` takes it.
    kind: Literal["count", "share", "from", "experiments"]
    value: str

    @classmethod
    def read(cls, given: object) -> "HoldoutRule":
        is_plain = isinstance(given, str | Integral) and not isinstance(given, bool)
        text = str(given).strip() if is_plain else ""
        key, _, value = (part.strip() for part in text.partition("="))
        if re.fullmatch(r"[0-9]{1,12}", text) and int(text):
            return cls(text, "count", text)
        if (share := re.fullmatch(r"([0-9]*\.?[0-9]+) ?%", text)) and 0 < float(share[1]) < 100:
            return cls(text, "share", share[1])
        if value and key in ("from", "experiment", "experiments"):
            return cls(text, "from" if key == "from" else "experiments", value)
        raise InputError(f"--holdout can't be {given!r:.60}. {_FORMS}")

    def error(self, message: str) -> InputError:
        return InputError(f"--holdout {self.text[:60]}: {message}")


@dataclass(frozen=True)
class Holdout:
    """A fit's data in two parts. Both keep the whole model, with every dose and input."""

    rule: HoldoutRule
    whole: EstimationProblem
    fitted: EstimationProblem
    kept_back: Sequence[Observation]  # Only the columns that have such rows.

    @classmethod
    def of(cls, whole: EstimationProblem, rule: HoldoutRule) -> "Holdout":
        if whole.effects:
            raise rule.error("a population fit can't keep rows back. Leave it out.")
        if whole.observations[0].x_sds:
            raise rule.error("rows with errors in x can't be forecast. Leave it out.")
        is_named = rule.kind == "experiments"
        chosen = _in_experiments(whole, rule) if is_named else _last_rows(whole, rule)
        fitted, kept_back = [], []
        for each, rows in zip(whole.observations, chosen, strict=True):
            if rows.all():
                raise rule.error(f"it leaves no value of {each.name!r} to fit. Keep back less.")
            fitted.append(replace(each, data=each.data.only(~rows)))
            if rows.any():
                kept_back.append(replace(each, data=each.data.only(rows), whole=fitted[-1]))
        if not kept_back:
            raise rule.error("it keeps back no measurement. Keep back more.")
        if all(each.data.sides.all() for each in fitted):
            raise rule.error("it leaves only censored values to fit. Keep back less.")
        _require_shared_parameters(whole, rule, fitted, kept_back)
        return cls(rule, whole, replace(whole, observations=fitted), kept_back)

    @property
    def cautions(self) -> list[str]:
        rule, names = self.rule, [each.name for each in self.whole.model.experiments]
        if rule.kind != "count" or rule.text not in names:
            return []
        return [
            f"--holdout {rule.text} counts the last rows of each experiment. For the experiment "
            f"of that name, write --holdout experiments={rule.text}."
        ]


def _in_experiments(fit: EstimationProblem, rule: HoldoutRule) -> list[Mask]:
    known = [each.name for each in fit.model.experiments]
    if not any(known):
        raise rule.error("the data have no named experiments. Add `experiments: {by: COLUMN}`.")
    names = [rule.value]
    if rule.value not in known:
        names = [x.strip() for row in csv.reader(rule.value.splitlines()) for x in row]
    if missing := [name for name in names if name not in known]:
        raise rule.error(unknown("experiment", missing[0], known))
    chosen = np.array([name in names for name in known])
    return [chosen[each.data.experiments] for each in fit.observations]


def _last_rows(fit: EstimationProblem, rule: HoldoutRule) -> list[Mask]:
    """Mark each experiment's rows from some place on. Rows at one time stay together."""
    pairs = [(_places(fit, each), each.data.experiments) for each in fit.observations]
    if rule.kind == "from":
        first = _time(fit, rule)
        first -= _SAME_TIME * abs(first)
        if all((places < first).all() for places, _ in pairs):
            last = fit.axis.written(max(places.max() for places, _ in pairs))
            raise rule.error(f"the data end at {last}, so it keeps back nothing. Start earlier.")
        return [places >= first for places, _ in pairs]
    firsts = np.full(len(fit.model.experiments), np.nan)  # Nothing is at or after NaN.
    for number, experiment in enumerate(fit.model.experiments):
        rows = _rows([places[own == number] for places, own in pairs])
        if rule.kind == "share":
            count = max(math.floor(float(rule.value) / 100 * len(rows) + 0.5), 1)
            later = rows[rows > rows[:1]]  # A share always leaves the first time to be fitted.
            firsts[number] = later[-count:][0] if len(later) else np.nan
        elif len(rows):
            firsts[number] = rows[-int(rule.value) :][0]
            if firsts[number] == rows[0]:
                whose = f"the experiment {experiment.name!r}" if experiment.name else "the data"
                raise rule.error(
                    f"it leaves nothing to fit of {whose}, with {len(rows):,} measured rows. "
                    f"{_FORMS}"
                )
    return [places >= firsts[own] for places, own in pairs]


def _places(fit: EstimationProblem, observation: Observation) -> Vector:
    """Return what orders the rows: the time, the one independent column, or else the table."""
    data, independent = observation.data, len(fit.model.independent)
    if independent > 1:
        return np.asarray(data.origins[:, 0] * 2.0**32 + data.origins[:, 1])
    return data.columns[:, 0] if independent else data.times


def _rows(columns: Sequence[Vector]) -> Vector:
    """Return each row's place, in order. The column with most values at a place counts."""
    places = np.unique(np.concatenate(columns))
    counts = [np.bincount(places.searchsorted(each), minlength=len(places)) for each in columns]
    return np.repeat(places, np.max(counts, axis=0))


def _time(fit: EstimationProblem, rule: HoldoutRule) -> float:
    if len(independent := fit.model.independent) > 1:
        raise rule.error(f"it could mean any of {listing(independent)}. Give a count or a share.")
    try:
        if kind_of_text(rule.value) != "numbers":
            return fit.axis.time(rule.value)
        if math.isfinite(time := float(rule.value)):
            return time
    except (ExpressionError, InputError) as error:
        raise rule.error(str(error).removeprefix("in the model: ")) from None
    except ValueError:
        pass
    raise rule.error(f"{rule.value!r:.60} is no time or date. Write it as the data do.")


def _require_shared_parameters(
    fit: EstimationProblem,
    rule: HoldoutRule,
    fitted: Sequence[Observation],
    kept_back: Sequence[Observation],
) -> None:
    """Refuse rows that depend on a parameter of which the fitted rows say nothing."""

    def users(observations: Sequence[Observation]) -> dict[int, str]:
        found: dict[int, str] = {}
        for each in observations:
            terms = filter(None, (each.mean, each.spread, *fit.model.dynamics))
            symbols = set(topological_order(terms))
            for number in np.unique(each.data.experiments):
                own = fit.model.experiments[number]
                found |= {i: own.name for s, i in own.parameter_map.items() if s in symbols}
        return found

    needed = users(kept_back)
    if lone := sorted(i for i in needed.keys() - users(fitted).keys() if fit.space.movable[i]):
        name = needed[lone[0]]
        names = listing(fit.space.names[index] for index in lone if needed[index] == name)
        raise rule.error(
            f"the experiment {name!r} can't be forecast, since it has parameters of its own: "
            f"{names}. Keep back only its last rows, or share them between the experiments."
        )
