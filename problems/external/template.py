"""Text with placeholders such as {width} or {width:10.3e}. Other braces are left as they are."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from psoapps.core.errors import InputError
from psoapps.inputs.text import canonical

_FIELD = r"[^\W\d]\w*(?:\[\d+(?:, ?\d+)?\])?(?:\.\w+)?(?::[^{}\n]*)?"
_PLACEHOLDER = re.compile(rf"\{{\{{ *({_FIELD}) *\}}\}}|\{{({_FIELD})\}}")


@dataclass(frozen=True)
class Template:
    text: str
    place: str

    @property
    def names(self) -> set[str]:
        """The names in its placeholders, without indices or properties."""
        return {_stem(_field(match)[0]) for match in _PLACEHOLDER.finditer(self.text)}

    def filled(self, values: Mapping[str, Any]) -> str:
        """Fill in the placeholders. `values` has a key for each name, entry and property."""

        def fill(match: re.Match[str]) -> str:
            name, spec = _field(match)
            if _stem(name) not in values:
                return match[0]
            try:
                return _formatted(values[name], spec)
            except (KeyError, ValueError) as error:
                cause = error if name in values else "there is no such entry or property"
                raise InputError(
                    f"{self._where(match)}: can't fill in {match[0]}: {cause}. Write it as in "
                    "{width}, {bar[0]}, {alloy.density} or {width:10.3e}."
                ) from None

        return _PLACEHOLDER.sub(fill, self.text)

    def refuse_misspellings(
        self, known: Collection[str], unused: Collection[str], formulas: Collection[str]
    ) -> None:
        """Refuse braces that were clearly meant as placeholders but can't be filled in."""
        by_lower_case = {name.lower(): name for name in unused}
        for match in _PLACEHOLDER.finditer(self.text):
            if (name := _stem(_field(match)[0])) in formulas:
                raise InputError(
                    f"{self._where(match)}: {name!r} is under `let`, but a simulator gets only "
                    "variables and constants. Work it out in the simulator."
                )
            near = [] if name in known else get_close_matches(name.lower(), by_lower_case, 1, 0.75)
            if near:
                raise InputError(
                    f"{self._where(match)}: unknown name {name!r}. Did you mean "
                    f"{by_lower_case[near[0]]!r}, which the simulator would not get?"
                )

    def _where(self, match: re.Match[str]) -> str:
        line = self.text.count("\n", 0, match.start()) + 1
        return f"{self.place}, line {line}" if "\n" in self.text else self.place


def _field(match: re.Match[str]) -> tuple[str, str]:
    name, _, spec = (match[1] or match[2]).partition(":")
    return canonical(name).replace(" ", ""), spec


def _stem(name: str) -> str:
    return re.split(r"[\[.]", name)[0]


def _formatted(value: Any, spec: str) -> str:
    if isinstance(value, list):
        return " ".join(_formatted(each, spec) for each in value)
    return str(value).lower() if isinstance(value, bool) else format(value, spec)
