"""A value from a user's document that knows where it stood, so that errors can say so."""

import math
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from numbers import Integral, Real
from typing import Any

from psoapps.core import capacity
from psoapps.core.errors import InputError, unknown
from psoapps.core.stored import Kind, require_readable

_NUMBER = re.compile(r"[-+]?(\d++(_\d{3})*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Entry:
    """A mapping, a list, text, or nothing. Text becomes a number only when one is asked for.

    So `1e-3` is a number where a number belongs, and `NO` is a name where a name does.
    """

    value: "dict[str, Entry] | list[Entry] | str | Callable[..., Any] | None"
    place: str  # "beam.yaml, line 4"
    key: str = ""  # The key that this value stands under.

    @classmethod
    def of(cls, value: object, place: str, key: str = "") -> "Entry":
        """Return the entry for a value written in Python, which may also be a function."""
        return _entry_of(value, place, key, 0, count(1))

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def listed(self) -> "list[Entry]":
        """Return a list's items, or else a list of this entry alone."""
        return self.value if isinstance(self.value, list) else [self]

    def require_format(self, kind: Kind) -> None:
        """Refuse a document whose `format` we can't read. One that states none has format 1."""
        if (stated := self.mapping().get("format")) is not None:
            require_readable(kind, stated.number(), stated.place)

    def _expected(self, wanted: str) -> InputError:
        kinds = {dict: "a set of `name: value` pairs", list: "a list", type(None): "empty"}
        found = kinds.get(type(self.value)) or repr(str(self.value)[:60])
        found = "a function" if callable(self.value) else found
        subject = repr(self.key) if self.key else "this"
        return self.error(f"{subject} is {found}, but it should be {wanted}.")

    def mapping(self, allowed: Collection[str] | None = None) -> "dict[str, Entry]":
        if not isinstance(self.value, dict):
            raise self._expected("a set of `name: value` pairs, with a space after each colon")
        for key, entry in self.value.items():
            if allowed is not None and key not in allowed:
                raise entry.error(unknown("key", key, allowed))
        return self.value

    def sequence(self) -> "list[Entry]":
        if not isinstance(self.value, list):
            raise self._expected("a list such as [1, 2]")
        return self.value

    def one_of(self, *choices: str) -> str:
        if self.text() not in choices:
            raise self.error(unknown(self.key, self.value, choices))
        return self.text()

    def truth(self) -> bool:
        if (text := self.text().lower()) not in ("true", "false", "yes", "no"):
            raise self._expected("true or false")
        return text in ("true", "yes")

    def whole(self, least: int, most: int) -> int:
        if self.is_number and least <= self.number() <= most and self.number() % 1 == 0:
            return int(self.number())
        raise self._expected(f"a whole number from {least:,} to {most:,}")

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self._expected("text")
        return self.value

    def plain(self) -> Any:
        """Return the value as dicts, lists and text, with numeric text made a number."""
        if isinstance(self.value, dict):
            return {key: entry.plain() for key, entry in self.value.items()}
        if isinstance(self.value, list):
            return [entry.plain() for entry in self.value]
        if self.is_number:
            is_whole = self._plain_text().lstrip("+-").isdigit()
            return int(self.number()) if is_whole else self.number()
        return self.value

    @property
    def is_number(self) -> bool:
        return isinstance(self.value, str) and bool(_NUMBER.fullmatch(self._plain_text()))

    def number(self) -> float:
        if self.is_number and math.isfinite(number := float(self._plain_text())):
            return number
        raise self._expected("a finite number such as 0.5 or 1e-3, with a decimal point, no unit")

    def _plain_text(self) -> str:
        return self.text().strip().replace("\N{MINUS SIGN}", "-")


def _entry_of(value: object, place: str, key: str, level: int, counter: Iterator[int]) -> Entry:
    def inner(item: object, subscript: object, key: str) -> Entry:
        return _entry_of(item, f"{place}[{subscript!r}]", key, level + 1, counter)

    capacity.DOCUMENT_LEVELS.require(level, place)
    capacity.DOCUMENT_VALUES.require(next(counter), place)
    if hasattr(value, "tolist"):
        capacity.DOCUMENT_VALUES.require(getattr(value, "size", 0), place)
        value = value.tolist()
    if isinstance(value, Mapping):
        return Entry({str(k): inner(v, k, str(k)) for k, v in value.items()}, place, key)
    if isinstance(value, bool):
        return Entry(str(value).lower(), place, key)
    if isinstance(value, Integral) and abs(int(value)) > sys.float_info.max:
        raise InputError(f"{place}: this number is too large. Use one below 1e308.")
    if isinstance(value, Real):
        return Entry(repr(int(value) if isinstance(value, Integral) else float(value)), place, key)
    if value is None or isinstance(value, str) or callable(value):
        return Entry(value, place, key)
    if isinstance(value, Iterable):
        return Entry([inner(item, i, key) for i, item in enumerate(value)], place, key)
    raise InputError(f"{place}: {value!r} can't be used. Give a number, text, list or dict.")
