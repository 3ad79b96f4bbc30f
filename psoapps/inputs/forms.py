"""The forms that values take in users' files, written as pieces of JSON Schema.

Each reader declares its keys with these, and passes the declaration to `Entry.mapping` as the keys
that it allows. `psoapps schema` prints the same declaration for editors. Nothing is validated
against it at run time: the readers check the values, with better messages.
"""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

Form: TypeAlias = Mapping[str, Any]
Keys: TypeAlias = Mapping[str, Form]

EMPTY: Form = {"type": "null"}
# The readers take every scalar as text, where an editor sees a number in 2024 and a truth in true.
TEXT: Form = {"type": ["string", "number", "boolean"]}
LIST: Form = {"type": "array"}
FORMULA: Form = {"type": [*TEXT["type"], "array"]}
NUMBER: Form = {
    "type": ["number", "string"],
    "pattern": r"^\s*[-+\u2212]?[0-9._]+([eE][-+\u2212]?[0-9]+)?\s*$",
}
TRUTH: Form = {
    "type": ["boolean", "string"],
    "pattern": "^([Tt][Rr][Uu][Ee]|[Ff][Aa][Ll][Ss][Ee]|[Yy][Ee][Ss]|[Nn][Oo])$",
}
PAIR: Form = {"type": "array", "minItems": 2, "maxItems": 2}
ANYTHING: Form = {}


def described(description: str, *forms: Form) -> Form:
    """Return a key's declaration: a sentence on its meaning, and the forms that its value takes."""
    return {"description": description, **either(*forms)}


def either(*forms: Form) -> Form:
    flat = [each for form in forms for each in form.get("anyOf", [form])]
    return flat[0] if len(flat) == 1 else {"anyOf": flat}


def choice(words: Iterable[str]) -> Form:
    return {"type": "string", "enum": list(words)}


def suggesting(words: Iterable[str]) -> Form:
    """Return the form of any text, for which an editor offers these words."""
    return {**TEXT, "examples": list(words)}


def list_of(*forms: Form) -> Form:
    return {"type": "array", "items": either(*forms)}


def one_or_more(*forms: Form) -> Form:
    return either(*forms, list_of(*forms))


def named(*forms: Form) -> Form:
    """Return the form of `name: value` pairs whose names are the user's own."""
    return {"type": "object", "additionalProperties": either(*forms)}


def record(keys: Keys, *required: str) -> Form:
    """Return the form of `key: value` pairs that may have these keys and no others."""
    form = {"type": "object", "properties": dict(keys), "additionalProperties": False}
    return form | ({"required": list(required)} if required else {})


def or_empty(keys: Keys) -> Keys:
    """Return the keys for a reader that takes a key with no value as absent."""
    declared = {}
    for name, form in keys.items():
        value = {word: each for word, each in form.items() if word != "description"}
        declared[name] = described(form["description"], value, EMPTY)
    return declared


LABEL_KEYS: Keys = {
    "name": described("A short name for the results. Default: the file's name.", TEXT),
    "title": described("The report's title.", TEXT),
    "description": described("A paragraph for the report.", TEXT),
}
FORMAT_KEY = described("The version of this file's layout: 1, which is the default.", NUMBER)
