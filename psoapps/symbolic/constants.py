"""The `constants` of a problem or a model, with any that `--set` replaces."""

import re
from collections.abc import Collection, Mapping, Set
from typing import Any

import numpy as np

from psoapps.core.errors import InputError, unknown
from psoapps.inputs.document import parse_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import Apply, names_in, parse

_BOOLEANS = {"true": True, "false": False, "True": True, "False": False}
_LARGEST_INDEX = 1_000
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def with_settings(constants: dict[str, Entry], settings: Mapping[str, object]) -> dict[str, Entry]:
    replaced, names = dict(constants), set(map(canonical, constants))
    for name, value in settings.items():
        if name not in constants:
            raise InputError(f"{unknown('setting', name, constants)} --set changes `constants`.")
        place = f"--set {name}"
        if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
            value = parse_document(value, place).plain()
        replaced[name] = Entry.of(value, place, name)
        if _is_numeric(constants[name], names) and not _is_numeric(replaced[name], names):
            raise InputError(
                f"{place}: {value!r:.80} is not a number. Write 0.5 or 1e-3, or [1, 2] for a list."
            )
    return replaced


def bind_constants(
    scope: Scope, constants: dict[str, Entry], for_code: bool
) -> tuple[dict[str, Any], dict[str, Term]]:
    """Bind the constants. Return all as Python values, and the numeric ones as terms."""
    values: dict[str, Any] = {}
    formulas, names = {}, set(map(canonical, constants))
    for name, entry in constants.items():
        if entry.value is None:
            raise entry.error(f"the constant {name!r} has no value. Give it one.")
        if _is_numeric(entry, names) or (not for_code and _has_operator(entry)):
            formulas[name] = entry
        elif isinstance(entry.value, str) and entry.value in _BOOLEANS:
            values[name] = _BOOLEANS[entry.value]
            scope.bind(name, scope.graph.constant(values[name]))
        else:  # A file name or a mode, for the user's code.
            values[name] = entry.plain()
            scope.bind(name, str(values[name]))

    terms = scope.bind_formulas(formulas)
    for name, term in terms.items():
        assert term.constant is not None
        if not np.isfinite(term.constant).all():
            raise formulas[name].error(f"{name!r} is not a finite number. Check its formula.")
        typed = np.array(formulas[name].plain() if _is_literal(formulas[name]) else 0.0)
        # Whole numbers stay so, to serve as counts and indices. Large ones would overflow an array.
        small = not term.shape or np.abs(term.constant).max() < _LARGEST_INDEX
        stays_whole = typed.dtype.kind == "i" and small and typed.shape == term.shape
        array = typed if stays_whole else term.constant[..., 0]
        values[name] = array if term.shape else array.item()
    return values, terms


def constant_number(scope: Scope, entry: Entry) -> float:
    """Return the entry's number, which may be written as an expression of constants."""
    if entry.is_number or not isinstance(entry.value, str):
        return entry.number()
    if entry.value.lower().lstrip("+-.") in ("inf", "infinity", "nan"):
        raise entry.error(f"`{entry.key}` must be finite. Give a generous but finite range.")
    number = scope.term(entry).scalar
    if number is None or not np.isfinite(number):
        raise entry.error(
            f"`{entry.key}` must be one finite constant. Write a number, or a formula of "
            "`constants` alone."
        )
    return number


def require_settings_used(
    scope: Scope, constants: Mapping[str, Entry], settings: Collection[str]
) -> None:
    for name in settings:
        if canonical(name) not in scope.used:
            raise constants[name].error(
                f"nothing uses the constant {name!r}, so setting it would change nothing. "
                "Use it in an expression, or leave it out."
            )


def _has_operator(entry: Entry) -> bool:
    """Return whether the entry is meant as a formula, even if a name in it is wrong."""
    try:
        return (
            isinstance(entry.value, str)
            and isinstance(parse(entry), Apply)
            and not _DATE.match(entry.value)
        )
    except InputError:
        return False


def _is_literal(entry: Entry) -> bool:
    return all(map(_is_literal, entry.value)) if isinstance(entry.value, list) else entry.is_number


def _is_numeric(entry: Entry, constants: Set[str]) -> bool:
    """Return whether the entry is a number, a formula of other constants, or a list of those."""
    if isinstance(entry.value, list):
        return bool(entry.value) and all(_is_numeric(item, constants) for item in entry.value)
    if entry.is_number or not isinstance(entry.value, str) or _DATE.match(entry.value):
        return entry.is_number
    try:
        mentioned = set(map(canonical, names_in(parse(entry))))
    except InputError:
        return False
    return canonical(entry.key) not in mentioned and mentioned - {"pi", "π"} <= constants
