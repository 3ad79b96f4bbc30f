"""Column names and their units."""

import re
import unicodedata

from psoapps.inputs.tables.grid import COMMENT

_OPEN = r"[(\[\N{FULLWIDTH LEFT PARENTHESIS}\N{FULLWIDTH LEFT SQUARE BRACKET}]"
_CLOSE = r"[)\]\N{FULLWIDTH RIGHT PARENTHESIS}\N{FULLWIDTH RIGHT SQUARE BRACKET}]"
_NAME_AND_UNIT = re.compile(rf"(?>(.+?){_OPEN})(.+){_CLOSE}", re.DOTALL)
_BRACKETED = re.compile(rf"{_OPEN}(.*){_CLOSE}")
_UNIT_SYMBOL = re.compile(
    r"[pnuμmcdhkMG]?(m|g|s|l|L|N|Nm|Pa|J|W|Wh|V|A|K|Hz|M|mol|Ω|ohm|bar|rad)"
    r"|(?i:(in|inch|inche|ft|yd|lb|lbf|kip|oz|sec|second|min|minute|h|hr|hour|d|day|week|month|yr"
    r"|year|deg|degree|count|cell)s?|psi|ksi|psf|plf|t|c|f|degc|rpm|ppm|usd|eur|gbp)"
)


def split_header(header: str) -> tuple[str, str | None]:
    """Return a header's name and unit: `Area (in^2)` gives `Area` and `in^2`."""
    if comment := COMMENT.match(header):  # NumPy and gnuplot write the header as a comment.
        header = header[comment.end() :].strip()
    if match := _NAME_AND_UNIT.fullmatch(header):
        return match[1].strip(), match[2].strip()
    return header, None


def normalised_name(name: str) -> str:
    """Return the name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name).casefold())


def loose_names(header: str) -> set[str]:
    return {normalised_name(header), normalised_name(split_header(header)[0])}


def without_brackets(unit: str) -> str:
    match = _BRACKETED.fullmatch(unit)
    return match[1].strip() if match else unit


def looks_like_unit(cell: str) -> bool:
    """Return whether the cell is in brackets or made of known symbols, like `kg/m^3` or `%`."""
    if _BRACKETED.fullmatch(cell) or cell in {"%", "°", "$", "€", "£"}:
        return True
    if re.match(r"\W*\d(?!/)", cell):  # `5 m` is a measurement, though `1/s` is a unit.
        return False
    symbols = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", cell))
    return bool(symbols) and all(map(_UNIT_SYMBOL.fullmatch, symbols))
