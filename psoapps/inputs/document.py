"""The reader that turns a YAML or JSON file into entries.

PyYAML only parses here. Its own loader would read `1e-3` as text and `NO` as false, let a
repeated key win silently, and expand aliases without limit.
"""

import re
from itertools import pairwise
from pathlib import Path

import yaml

from psoapps.core import capacity
from psoapps.core.errors import InputError
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import read_text
from psoapps.inputs.yaml_nodes import compose

_NULLS = ("", "~", "null")
_CUT_NUMBER = re.compile(r"[-+]?\d+,\d+(\.\d*)?")


def read_document(path: Path) -> Entry:
    return parse_document(read_text(path, capacity.DOCUMENT_BYTES), str(path))


def parse_document(text: str, source: str) -> Entry:
    # No-break spaces come from pasting out of web pages, and look like any other.
    root = compose(text.replace("\N{NO-BREAK SPACE}", " "), source)
    if root is None:
        raise InputError(f"{source}: the file is empty. Write `name: value` lines in it.")
    return _Converter(source).convert(root, root.start_mark.line, "")


class _Converter:
    def __init__(self, source: str) -> None:
        self._source = source

    def _place(self, line: int) -> str:
        return f"{self._source}, line {line + 1}"

    def convert(self, node: yaml.Node, line: int, key: str) -> Entry:
        place = self._place(line)
        if isinstance(node, yaml.MappingNode):
            self._refuse_values_cut_at_a_comma(node)
            return Entry(self._mapping(node), place, key)
        if isinstance(node, yaml.SequenceNode):
            _refuse_commas_within_numbers(node, place)
            items = [self.convert(item, item.start_mark.line, key) for item in node.value]
            return Entry(items, place, key)
        assert isinstance(node, yaml.ScalarNode)
        empty = not node.style and node.value in _NULLS
        return Entry(None if empty else _text(node, place), place, key)

    def _refuse_values_cut_at_a_comma(self, node: yaml.MappingNode) -> None:
        """Refuse `1,200` or `max(a, b)` within `{ }`, where the comma starts a further key."""
        for (_, value), (key, rest) in pairwise(node.value if node.flow_style else ()):
            if not all(isinstance(each, yaml.ScalarNode) for each in (value, key, rest)):
                continue
            place = self._place(key.start_mark.line)
            if not (value.style or rest.value) and value.value.count("(") > value.value.count(")"):
                raise InputError(
                    f"{place}: within {{ }}, the comma after `{value.value[-60:]}` ends the value. "
                    "Put the whole formula in quotes."
                )
            touching = key.start_mark.index == value.end_mark.index + 1
            if touching and not rest.value and _CUT_NUMBER.fullmatch(f"{value.value},{key.value}"):
                raise InputError(
                    f"{place}: within {{ }}, the comma in `{value.value},{key.value}` ends the "
                    "value. Write numbers with a decimal point and no thousands separator."
                )

    def _mapping(self, node: yaml.MappingNode) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        for key_node, value_node in node.value:
            line = key_node.start_mark.line
            if not isinstance(key_node, yaml.ScalarNode):
                raise InputError(f"{self._place(line)}: a key must be a plain name. Quote it.")
            key = _text(key_node, self._place(line))
            if key == "<<":  # YAML's merge: the mapping's own keys win.
                shared = self.convert(value_node, line, key)
                for each in reversed(shared.listed()):
                    merged |= each.mapping()
                continue
            if key in entries:
                raise InputError(
                    f"{self._place(line)}: {key!r} is given twice (first at "
                    f"{entries[key].place}). Remove or rename one."
                )
            entries[key] = self.convert(value_node, line, key)
        return merged | entries


def _refuse_commas_within_numbers(node: yaml.SequenceNode, place: str) -> None:
    """Refuse `[500, 1,000]` and `[0,5, 1,5]`, which are valid YAML but not what was meant."""
    gaps = [
        (a.value, b.value, b.start_mark.column - a.end_mark.column)
        for a, b in pairwise(node.value)
        if isinstance(a.value, str)
        and isinstance(b.value, str)
        and a.end_mark.line == b.start_mark.line
    ]
    spaced = any(gap > 1 for _, _, gap in gaps)
    for first, second, gap in gaps:
        joined = gap == 1 and _CUT_NUMBER.fullmatch(f"{first},{second}")
        if joined and (spaced or re.match(r"0\d", second)):
            raise InputError(
                f"{place}: is `{first},{second}` one number or two? Write numbers with a decimal "
                "point and no thousands separator, and put a space after each comma between them."
            )


def _text(node: yaml.ScalarNode, place: str) -> str:
    """Return a scalar's text. JSON's surrogate pairs, which YAML leaves apart, are joined."""
    text: str = node.value
    if "\0" in text:  # No path or command can hold one.
        raise InputError(f"{place}: \\0 stands for a control character. Use single quotes.")
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
