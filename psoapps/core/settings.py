"""Problem settings and algorithm options: frozen dataclasses filled from users' values."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any, NamedTuple, TypeVar, cast

from psoapps.core.errors import InputError, did_you_mean, unknown

Value = TypeVar("Value")
Settings = TypeVar("Settings")


class Schedule(NamedTuple):
    """A value that changes linearly over a search."""

    start: float
    end: float

    def at(self, progress: float) -> float:
        return self.start + (self.end - self.start) * progress

    def __str__(self) -> str:
        return f"{self.start!r}:{self.end!r}"


@dataclass(frozen=True)
class Rule:
    """The values that a setting allows. `convert` takes text or a value, and raises on others."""

    allowed: str
    convert: Callable[[Any], Any]
    choices: tuple[str, ...] = ()  # The words that it allows, of which a slip gets the nearest.

    def read(self, name: str, given: object) -> Any:
        try:
            return self.convert(given)
        except (TypeError, ValueError, OverflowError):
            nearest = did_you_mean(given, self.choices) if isinstance(given, str) else ""
            raise InputError(
                f"{name} can't be {_abbreviated(given)}.{nearest} Give {self.allowed}."
            ) from None


def _abbreviated(given: object) -> str:
    try:
        text = repr(given)
    except ValueError:  # Python won't write out an integer of thousands of digits.
        return "so large"
    return text if len(text) <= 80 else f"{text[:77]}..."


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError


def number(least: float = -math.inf, most: float = math.inf, *, positive: bool = False) -> Rule:
    def convert(given: Any) -> float:
        value = float(given)
        _require(not isinstance(given, bool) and math.isfinite(value) and least <= value <= most)
        _require(value > 0 or not positive)
        return value

    if positive:
        return Rule("a number above 0" + (f", up to {most:g}" if most < math.inf else ""), convert)
    return Rule(f"a number from {least:g} to {most:g}" if most < math.inf else "a number", convert)


def whole(least: int, most: int) -> Rule:
    def convert(given: Any) -> int:
        _require(not isinstance(given, bool))
        if isinstance(given, str) and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", given):
            given = given.replace(",", "")
        exact = isinstance(given, Integral) or (isinstance(given, str) and given.isdecimal())
        value = int(given) if exact else float(given)  # Budgets are often written as 2e5.
        _require(value == int(value) and least <= value <= most)
        return int(value)

    return Rule(f"a whole number from {least:,} to {most:,}", convert)


def one_of(*choices: str) -> Rule:
    def convert(given: Any) -> str:
        _require(given in choices)
        return str(given)

    return Rule(" or ".join(choices), convert, choices)


def yes_or_no() -> Rule:
    def convert(given: Any) -> bool:
        _require(str(given).lower() in ("true", "false"))
        return str(given).lower() == "true"

    return Rule("true or false", convert)


def schedule(least: float, most: float) -> Rule:
    each = number(least, most)

    def convert(given: Any) -> Schedule:
        ends = given.split(":") if isinstance(given, str) else given
        ends = ends if isinstance(ends, Sequence) else [ends]
        _require(len(ends) in (1, 2))
        return Schedule(each.convert(ends[0]), each.convert(ends[-1]))

    return Rule(f"{each.allowed}, or START:END", convert)


def setting(default: Value, rule: Rule, meaning: str) -> Value:
    """Return a dataclass field that users may set."""
    return field(default=default, metadata={"rule": rule, "meaning": meaning})


def configure(template: type[Settings], given: Mapping[str, object], kind: str) -> Settings:
    """Fill the dataclass `template`. `kind` names its fields in messages: "ssrp setting"."""
    rules = {item.name: item.metadata["rule"] for item in fields(cast(Any, template))}
    for name in given:
        if name not in rules:
            raise InputError(unknown(kind, name, rules))
    chosen = {name: value for name, value in given.items() if value is not None}
    return template(**{name: rules[name].read(f"{kind} {name}", chosen[name]) for name in chosen})


def as_record(settings: Any) -> dict[str, Any]:
    """Return every value, in a form that JSON holds and that `configure` reads back."""
    values = {item.name: getattr(settings, item.name) for item in fields(settings)}
    return {
        name: str(v) if isinstance(v, Schedule) or callable(v) else v for name, v in values.items()
    }


def describe(template: type) -> list[tuple[str, str, str, str]]:
    """Return the name, default, allowed values and meaning of each field."""
    rows = []
    for item in fields(template):
        default = "" if item.default is None else str(item.default)
        rows.append((item.name, default, item.metadata["rule"].allowed, item.metadata["meaning"]))
    return rows
