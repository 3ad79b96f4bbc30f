"""A parser from YAML or JSON to PyYAML's nodes, which stops as soon as there are too many."""

import json
from contextlib import suppress
from typing import Any

import yaml
from yaml.composer import Composer
from yaml.resolver import BaseResolver

from psoapps.core import capacity
from psoapps.core.errors import InputError


def compose(text: str, source: str) -> yaml.Node | None:
    text = _as_yaml(text)
    # libyaml is ten times as fast, but explains its faults less well and refuses JSON's surrogates.
    if yaml.__with_libyaml__:
        with suppress(yaml.YAMLError, UnicodeError):
            return _Composer(yaml.CBaseLoader(text), source).get_single_node()
    try:
        parser = yaml.BaseLoader(text)
        return _Composer(parser, source).get_single_node()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(source, text, error) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{source}, line {line}: there is a control character. Remove it."
        ) from None
    except InputError:
        raise
    except (ValueError, OverflowError):  # PyYAML lets these through, as for "\UFFFFFFFF".
        raise InputError(
            f"{source}, line {parser.line + 1}: an escape or a directive has too large a number. "
            "Put text with a backslash in single quotes."
        ) from None


class _Composer(Composer, BaseResolver):
    """A composer that counts an alias at its full size, without expanding it."""

    def __init__(self, parser: Any, source: str) -> None:
        Composer.__init__(self)
        BaseResolver.__init__(self)
        self.check_event, self.get_event = parser.check_event, parser.get_event
        self.peek_event, self._source = parser.peek_event, source
        self._values = self._characters = self._level = self._deepest = 0
        self._anchored: dict[str, tuple[int, int, int]] = {}  # Values, characters and levels.

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        event = self.peek_event()
        place = f"{self._source}, line {event.start_mark.line + 1}"
        if isinstance(event, yaml.AliasEvent):
            node = super().compose_node(parent, index)
            if event.anchor not in self._anchored:
                raise InputError(f"{place}: the alias *{event.anchor} contains itself. Remove it.")
            self._count(*self._anchored[event.anchor], place)
            return node
        values, characters, deepest = self._values, self._characters, self._deepest
        self._deepest = self._level
        self._count(1, len(getattr(event, "value", "")), 0, place)
        self._level += 1
        node = super().compose_node(parent, index)
        self._level -= 1
        if event.anchor:
            levels = self._deepest - self._level
            size = self._values - values, self._characters - characters, levels
            self._anchored[event.anchor] = size
        self._deepest = max(deepest, self._deepest)
        return node

    def _count(self, values: int, characters: int, levels: int, place: str) -> None:
        self._values += values
        self._characters += characters
        self._deepest = max(self._deepest, self._level + levels)
        capacity.DOCUMENT_VALUES.require(self._values, place)
        capacity.DOCUMENT_CHARACTERS.require(self._characters, place)
        capacity.DOCUMENT_LEVELS.require(self._deepest, place)


def _as_yaml(text: str) -> str:
    """Return the text, with spaces for tabs if it is JSON, since YAML forbids tab indents."""
    if "\t" in text:
        with suppress(ValueError, RecursionError):
            json.loads(text)
            return text.replace("\t", " ")
    return text


def _syntax_error(source: str, text: str, error: yaml.MarkedYAMLError) -> InputError:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    cause = ", ".join(part for part in (error.context, error.problem) if part)
    if error.context_mark and error.context_mark.line + 1 != line:
        cause += f" (this part began on line {error.context_mark.line + 1})"
    if "\t" in "".join(text.split("\n")[line - 1 : line]):
        fix = "Use spaces, not tabs."
    elif text.lstrip().startswith(("```", "//")):
        fix = "Remove the first line: code fences and // comments are not allowed."
    else:
        fix = "Check the indentation, brackets and quotes; quote text that holds `: ` or a comma."
    return InputError(f"{source}, line {line}: this is not valid YAML or JSON: {cause}. {fix}")
