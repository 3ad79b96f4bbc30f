"""The `constants` of a problem or a model, with any that `--set` replaces."""

import re
from collections.abc import Collection, Mapping, Set
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.errors import InputError, unknown
from psoapps.inputs.document import parse_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.table_constants import TABLE_SUFFIXES, names_a_table
from psoapps.inputs.text import canonical
from psoapps.inputs.variables import open_end
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import Apply, names_in, parse

_BOOLEANS = {"true": True, "false": False, "True": True, "False": False}
# Whole numbers stay so, to serve as counts and indices. Large ones would overflow in an array.
_LARGEST_INDEX, _LARGEST_WHOLE = 1_000, 2**63
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def with_settings(
    constants: dict[str, Entry], settings: Mapping[str, object], tables: bool = False
) -> dict[str, Entry]:
    """Replace the constants that are set. With `tables`, a table may stand in for numbers."""
    replaced, names = dict(constants), set(map(canonical, constants))
    for name, value in settings.items():
        if name not in constants:
            raise InputError(f"{unknown('setting', name, constants)} --set changes `constants`.")
        place = f"--set {name}"
        if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
            value = parse_document(value, place).plain()
        replaced[name] = entry = Entry.of(value, place, name)
        if names_a_table(constants[name]) and _is_table_path(entry):  # Another file, read alike.
            replaced[name] = Entry(constants[name].mapping() | {"file": entry}, place, name)
        elif _is_numeric(constants[name], names) and not (
            _is_numeric(entry, names) or (tables and names_a_table(entry))
        ):
            raise InputError(
                f"{place}: {value!r:.80} is not a number. Write 0.5 or 1e-3, or [1, 2] for a list."
            )
    return replaced


def bind_constants(
    scope: Scope,
    constants: dict[str, Entry],
    for_code: bool,
    tables: Mapping[str, Matrix] | None = None,
) -> tuple[dict[str, Any], dict[str, Term]]:
    """Bind the constants, with the numbers of those that name `tables`.

    Return all as Python values, and the numeric ones as terms.
    """
    values: dict[str, Any] = {}
    formulas, arrays, names = {}, {}, set(map(canonical, constants))
    for name, entry in constants.items():
        if entry.value is None:
            raise entry.error(f"the constant {name!r} has no value. Give it one.")
        if (array := (tables or {}).get(name, _literal_array(entry))) is not None:
            scope.graph.place = entry.place
            arrays[name] = scope.graph.constant(array)
            scope.bind(name, arrays[name])
            values[name] = array if np.abs(array).max() < _LARGEST_INDEX else array.astype(float)
        elif _is_numeric(entry, names) or (not for_code and _has_operator(entry)):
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
        written = formulas[name].plain()
        if isinstance(written, int) and abs(written) < _LARGEST_WHOLE:
            values[name] = written
        else:
            values[name] = term.constant[..., 0] if term.shape else term.scalar
    terms |= arrays
    in_order = {name: values[name] for name in constants}
    return in_order, {name: terms[name] for name in constants if name in terms}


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


def written_out(scope: Scope, constants: Mapping[str, Entry], entry: Entry) -> Entry:
    """Return a bound or a start with its formula worked out, as a number or as lists of them."""
    if not isinstance(entry.value, str) or entry.is_number or open_end(entry):
        return entry
    named = constants.get(entry.value.strip())
    if named and _has_open_end(named):  # Formulas can't use such a constant, but bounds can.
        scope.used.add(canonical(named.key))
        return named
    if entry.value.lower().lstrip("+-.") == "nan":
        raise entry.error(
            f"`{entry.key}` can't be NaN. Write a finite number, or .inf for an open end."
        )
    values = scope.term(entry).constant
    if values is None or not np.isfinite(values).all():
        raise entry.error(
            f"`{entry.key}` must be finite and constant. Write numbers, or a formula of "
            "`constants` alone."
        )
    return _as_entry(values[..., 0].tolist(), entry)


def _as_entry(value: Any, like: Entry) -> Entry:
    inner = [_as_entry(each, like) for each in value] if isinstance(value, list) else repr(value)
    return Entry(inner, like.place, like.key)


def _has_open_end(entry: Entry) -> bool:
    if isinstance(entry.value, list):
        return any(map(_has_open_end, entry.value))
    return bool(open_end(entry))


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


def _is_table_path(entry: Entry) -> bool:
    return isinstance(entry.value, str) and entry.value.lower().endswith(TABLE_SUFFIXES)


def _literal_array(entry: Entry) -> Matrix | None:
    """Return a list or a matrix of plain numbers, which needs no parsing, or else None."""
    rows = entry.value if isinstance(entry.value, list) else []
    is_matrix = all(isinstance(row.value, list) for row in rows)
    cells = [cell for row in rows for cell in row.listed()] if is_matrix else rows
    if not cells or len({len(row.listed()) for row in rows}) > 1:
        return None
    return np.array(entry.plain()) if all(cell.is_number for cell in cells) else None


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
