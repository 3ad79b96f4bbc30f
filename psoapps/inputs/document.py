"""Reads a YAML or JSON file into entries.

PyYAML only parses here. Its own loader would read `1e-3` as text and `NO` as false, let a
repeated key win silently, and expand aliases without limit.
"""

import json
import re
from itertools import pairwise
from pathlib import Path

import yaml

from psoapps.core.errors import InputError
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import read_text

_MOST_BYTES = 5_000_000
_MOST_VALUES = 500_000
_MOST_LEVELS = 40
_NOTHING = ("", "~", "null")


def read_document(path: Path) -> Entry:
    return parse_document(read_text(path, _MOST_BYTES), str(path))


def parse_document(text: str, source: str) -> Entry:
    # No-break spaces come from pasting out of web pages, and look like any other.
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    try:
        root = yaml.compose(_as_yaml(text), yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(source, text, error) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{source}, line {line}: there is a control character. Remove it."
        ) from None
    except RecursionError:
        raise InputError(
            f"{source}: it nests deeper than {_MOST_LEVELS} levels. Flatten it."
        ) from None
    if root is None:
        raise InputError(f"{source}: the file is empty. Write `name: value` lines in it.")
    return _Converter(source).convert(root, root.start_mark.line, "", 0)


def _as_yaml(text: str) -> str:
    """JSON is YAML, but for the tabs that may indent it."""
    if "\t" in text:
        try:
            json.loads(text)
        except ValueError:
            return text
    return text.replace("\t", " ")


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


class _Converter:
    def __init__(self, source: str) -> None:
        self._source, self._values = source, 0

    def _place(self, line: int) -> str:
        return f"{self._source}, line {line + 1}"

    def convert(self, node: yaml.Node, line: int, key: str, level: int) -> Entry:
        place = self._place(line)
        self._values += 1
        if self._values > _MOST_VALUES or level > _MOST_LEVELS:
            raise InputError(
                f"{place}: with its aliases expanded, the file has over {_MOST_VALUES:,} values "
                f"or {_MOST_LEVELS} levels. Look for an alias that contains itself or many others."
            )
        if isinstance(node, yaml.MappingNode):
            return Entry(self._mapping(node, level), place, key)
        if isinstance(node, yaml.SequenceNode):
            _refuse_commas_within_numbers(node, place)
            items = [
                self.convert(item, item.start_mark.line, key, level + 1) for item in node.value
            ]
            return Entry(items, place, key)
        assert isinstance(node, yaml.ScalarNode)
        empty = not node.style and node.value in _NOTHING
        return Entry(None if empty else _text(node), place, key)

    def _mapping(self, node: yaml.MappingNode, level: int) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        for key_node, value_node in node.value:
            line = key_node.start_mark.line
            if not isinstance(key_node, yaml.ScalarNode):
                raise InputError(f"{self._place(line)}: a key must be a plain name. Quote it.")
            key = _text(key_node)
            if key == "<<":  # YAML's merge: the mapping's own keys win.
                shared = self.convert(value_node, line, key, level + 1)
                for each in reversed(shared.value if isinstance(shared.value, list) else [shared]):
                    merged |= each.mapping()
                continue
            if key in entries:
                raise InputError(
                    f"{self._place(line)}: {key!r} is given twice (first at "
                    f"{entries[key].place}). Remove or rename one."
                )
            entries[key] = self.convert(value_node, line, key, level + 1)
        return merged | entries


def _refuse_commas_within_numbers(node: yaml.SequenceNode, place: str) -> None:
    """`[500, 1,000]` and `[0,5, 1,5]` are valid YAML, but not for the numbers that were meant."""
    gaps = [
        (a.value, b.value, b.start_mark.index - a.end_mark.index)
        for a, b in pairwise(node.value)
        if isinstance(a.value, str)
        and isinstance(b.value, str)
        and a.end_mark.line == b.start_mark.line
    ]
    spaced = any(gap > 1 for _, _, gap in gaps)
    for first, second, gap in gaps:
        joined = gap == 1 and re.fullmatch(r"[-+]?\d+,\d+(\.\d*)?", f"{first},{second}")
        if joined and (spaced or re.match(r"0\d", second)):
            raise InputError(
                f"{place}: is `{first},{second}` one number or two? Write numbers with a decimal "
                "point and no thousands separator, and put a space after each comma between them."
            )


def _text(node: yaml.ScalarNode) -> str:
    """JSON writes a character beyond U+FFFF as two escapes, which YAML leaves apart."""
    text: str = node.value
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
