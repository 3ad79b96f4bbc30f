"""Picks a simulator's outputs from what it wrote: JSON, or text by pattern."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from psoapps.inputs.entry import Entry
from psoapps.problems.external.host import FailureError

# Fortran writes 1.5D+03, and drops the letter from an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([-+]?\d+)|(?<=\d)([-+]\d{3})(?![\d.]))?|([-+]?(?:nan|inf(?:inity)?))",
    re.IGNORECASE,
)
_GAP = re.compile(r"[ \t]*[:=]?[ \t]*")


@dataclass(frozen=True)
class Pattern:
    regex: re.Pattern[str]
    file: str | None
    every: bool  # A vector of all matches, and not the last alone.

    @classmethod
    def read(cls, entry: Entry) -> "Pattern":
        keys = (
            entry.mapping(("pattern", "file", "all"))
            if isinstance(entry.value, dict)
            else {"pattern": entry}
        )
        if "pattern" not in keys:
            raise entry.error("`pattern` is missing. Write {pattern: 'stress =', ...}.")
        try:
            regex = re.compile(keys["pattern"].text(), re.MULTILINE)
        except re.error as error:
            raise entry.error(
                f"this is no regular expression: {error}. Put \\ before a bracket or * that is "
                "text."
            ) from None
        if regex.groups > 1:
            raise entry.error(
                "a pattern takes at most one ( ), round the number. Write (?: ) for others."
            )
        every = "all" in keys and keys["all"].truth()
        return cls(regex, keys["file"].text() if "file" in keys else None, every)

    def pick(self, name: str, text: str) -> float | list[float]:
        if not (matches := list(self.regex.finditer(text))):
            raise FailureError(f"nothing matches the pattern of {name!r}, `{self.regex.pattern}`")
        numbers = [self._number(name, text, match) for match in matches[0 if self.every else -1 :]]
        return numbers if self.every else numbers[0]

    def _number(self, name: str, text: str, match: re.Match[str]) -> float:
        if self.regex.groups:
            found = _NUMBER.fullmatch(seen := (match[1] or "").strip())
        else:
            start = _GAP.match(text, match.end()).end()  # type: ignore[union-attr]
            found, seen = _NUMBER.match(text, start), text[start : start + 30].partition("\n")[0]
            if (
                found
                and re.match(r",\d", text[found.end() : found.end() + 2])
                and "." not in found[0]
            ):
                found = None  # A decimal comma, or thousands.
        if found is None:
            raise FailureError(f"{name!r} is {seen!r}, which is no plain number")
        return float(found[4] or f"{found[1]}e{found[2] or found[3] or 0}")


def read_json(text: str, source: str) -> Mapping[str, Any]:
    """A program may chatter before it prints its answer."""
    for start in (0, text.rfind("\n{") + 1):
        with suppress(ValueError, RecursionError):
            found = json.JSONDecoder().raw_decode(text, start)[0] if start else json.loads(text)
            if isinstance(found, dict):
                return found
    raise FailureError(f'{source} is not a JSON object such as {{"stress": 1.5}}')
