"""A value from a user's document that knows where it stood, so that errors can say so."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

from psoapps.core.errors import InputError, unknown

_NUMBER = re.compile(r"[-+]?(\d+(_\d{3})*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Entry:
    """A mapping, a list, text, or nothing. Text becomes a number only when one is asked for.

    So `1e-3` is a number where a number belongs, and `NO` is a name where a name does.
    """

    value: "dict[str, Entry] | list[Entry] | str | None"
    place: str  # "beam.yaml, line 4"
    key: str = ""  # What it is the value of.

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def _expected(self, wanted: str) -> InputError:
        kinds = {dict: "a set of `name: value` pairs", list: "a list", type(None): "empty"}
        found = kinds.get(type(self.value)) or repr(str(self.value)[:60])
        subject = repr(self.key) if self.key else "this"
        return self.error(f"{subject} is {found}, but it should be {wanted}.")

    def mapping(self, allowed: Collection[str] | None = None) -> "dict[str, Entry]":
        if not isinstance(self.value, dict):
            raise self._expected("a set of `name: value` pairs, with a space after each colon")
        for key, entry in self.value.items():
            if allowed is not None and key not in allowed:
                raise entry.error(unknown("key", key, allowed))
        return self.value

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self._expected("text")
        return self.value

    def number(self) -> float:
        if isinstance(self.value, str):
            text = self.value.strip().replace("\N{MINUS SIGN}", "-")
            if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
                return float(text)
        raise self._expected("a finite number such as 0.5 or 1e-3, with a decimal point, no unit")
