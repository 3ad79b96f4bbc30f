"""Reading a simulator's outputs from what it wrote, as JSON or by text patterns."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from psoapps.inputs.entry import Entry
from psoapps.problems.external.failure import FailureError
from psoapps.problems.external.keys import PATTERN_KEYS

# Fortran writes 1.5D+03, and drops the letter from an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([-+]?\d+)|(?<=\d)([-+]\d{3})(?![\d.]))?|([-+]?(?:nan|inf(?:inity)?))",
    re.IGNORECASE,
)
_SUFFIX = re.compile(r"\w|[-+:/.']\d")  # As in 4.7k, 1.5-03 or 12:30.
_WITHIN_A_NAME = re.compile(r"\w\w")
_MOST_CHARACTERS = 1_000  # How far past a match to look for its number.


@dataclass(frozen=True)
class Pattern:
    regex: re.Pattern[str]
    file: str | None
    every: bool  # The output is a vector of all matches, and not only the last.

    @classmethod
    def read(cls, entry: Entry) -> "Pattern":
        keys = entry.mapping(PATTERN_KEYS) if isinstance(entry.value, dict) else {"pattern": entry}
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
        seen = [
            x for match in self.regex.finditer(text) if (x := self._text_after(match)) is not None
        ]
        if not seen:
            raise FailureError(f"nothing matches the pattern of {name!r}, `{self.regex.pattern}`")
        numbers = [self._number(name, each) for each in seen[0 if self.every else -1 :]]
        return numbers if self.every else numbers[0]

    def _text_after(self, match: re.Match[str]) -> str | None:
        """Return the text that should be a number, or None for a match within a longer name."""
        if self.regex.groups:
            return (match[1] or "").strip()
        text, (start, end) = match.string, match.span()
        if any(_WITHIN_A_NAME.fullmatch(text[max(i - 1, 0) : i + 1]) for i in (start, end)):
            return None
        return text[end : end + _MOST_CHARACTERS].partition("\n")[0].lstrip().lstrip(":=").lstrip()

    def _number(self, name: str, seen: str) -> float:
        found = _NUMBER.match(seen)
        rest = seen[found.end() :] if found else ""
        # A comma after a whole number may be a decimal one, or mark thousands.
        suffix = _SUFFIX.match(rest) or (found and "." not in found[0] and re.match(r",\d", rest))
        if found is None or suffix or (self.regex.groups and rest):
            hint = ". If a unit follows it, put ( ) round the number" if found and suffix else ""
            raise FailureError(f"{name!r} is {seen[:30]!r}, which is no plain number{hint}")
        return float(found[4] or f"{found[1]}e{found[2] or found[3] or 0}")


def read_json(text: str, source: str) -> Mapping[str, Any]:
    """Return the JSON object in the text, which may follow other printed lines."""
    for start in (0, text.rfind("\n{") + 1):
        with suppress(ValueError, RecursionError):
            found = json.JSONDecoder().raw_decode(text, start)[0] if start else json.loads(text)
            if isinstance(found, dict):
                return found
    raise FailureError(f'{source} is not a JSON object such as {{"stress": 1.5}}')
