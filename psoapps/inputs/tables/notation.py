"""The spellings of numbers and missing values, and the evidence for a decimal mark."""

import re
from collections.abc import Iterable, Sequence

from psoapps.inputs.tables.grid import StoredNumber, UnevaluatedFormula

MARK_NAMES = {".": "point", ",": "comma"}
DASHES = frozenset({"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"})
_MISSING = DASHES | {"", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
_MINUS = "-\N{MINUS SIGN}\N{EN DASH}"
_GAPS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])", re.IGNORECASE)
_CELLS_SAMPLED = 50  # Enough to tell a column of numbers from one of words.
_BOUND = re.compile(r"(<=?|>=?|[≤≥])\s*(?=[-+.,\d])")
_DATE_OR_TIME = re.compile(r"\d+([-/.])\w+\1\d+([ T].*)?|\d+:\d\d[\d:.]*( ?[AaPp][Mm])?|PT[\d.]+S")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WRITTEN_DATE = re.compile(
    rf"(?i)\d{{4}}-(W\d\d|[01]\d)|(\w+[-/., ]+){{0,2}}{_MONTH}[-/., ]+\d[\w:., ]*"
)


class Notation:
    """Numbers with one decimal mark. The other mark, or a gap, may stand between thousands."""

    def __init__(self, decimal: str, thousands: str) -> None:
        whole = rf"\d+|[1-9]\d?\d?(?:[{thousands}{_GAPS}]\d\d\d)+"
        digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
        self._pattern = re.compile(rf"[{_MINUS}+]?(?:{digits})(?:[eE][{_MINUS}+]?\d+)?")
        self._to_python = str.maketrans(
            {decimal: ".", **dict.fromkeys(_MINUS, "-"), **dict.fromkeys(thousands + _GAPS)}
        )

    def read(self, cell: str) -> float | None:
        if isinstance(cell, StoredNumber):
            return float(cell)
        return float(cell.translate(self._to_python)) if self._pattern.fullmatch(cell) else None


NOTATIONS = {".": Notation(".", thousands=","), ",": Notation(",", thousands=".")}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_spreadsheet_error(cell: str) -> bool:
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_zero(cell: str) -> bool:
    """Return whether the cell is 0 in any spelling, such as NONMEM's 0.0000E+00."""
    return any(notation.read(cell) == 0 for notation in NOTATIONS.values())


def split_bound(cell: str) -> tuple[str, str]:
    """Split a censored value: `<5` gives `<` and `5`. Any other cell has an empty sign."""
    match = _BOUND.match(cell)
    return (match[1], cell[match.end() :]) if match else ("", cell)


def marks_that_fit(cell: str) -> list[str]:
    _, cell = split_bound(cell)
    return [mark for mark, notation in NOTATIONS.items() if notation.read(cell) is not None]


def is_number(cell: str) -> bool:
    """Return whether the cell is a number with either mark, or a formula that stands for one."""
    return isinstance(cell, UnevaluatedFormula) or bool(marks_that_fit(cell))


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell) or _DATE_OR_TIME.fullmatch(cell))


def looks_like_time(cell: str) -> bool:
    """Return whether the cell looks like a date or a clock time, valid or not."""
    return bool(_DATE_OR_TIME.fullmatch(cell) or _WRITTEN_DATE.fullmatch(cell))


def is_mostly_numbers(cells: Sequence[str]) -> bool:
    sample = [cell for cell in cells if cell][:_CELLS_SAMPLED]
    return sum(map(is_number, sample)) > sum(map(is_word, sample))


def has_mark(cell: str) -> bool:
    """Return whether the cell's value could depend on which mark is the decimal one."""
    return ("." in cell or "," in cell) and not isinstance(cell, StoredNumber)


def proven_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first unambiguous cell, such as 1,5 but not 1,234."""
    fitting = map(marks_that_fit, filter(has_mark, cells))
    return next((marks[0] for marks in fitting if len(marks) == 1), None)
