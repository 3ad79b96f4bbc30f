"""Writes formulas as MathML, which browsers typeset themselves."""

from markupsafe import Markup

from psoapps.core.blocks import Math

_TAGS = {
    "row": "mrow",
    "group": "mrow",
    "name": "mi",
    "number": "mn",
    "operator": "mo",
    "fraction": "mfrac",
    "power": "msup",
    "subscript": "msub",
    "root": "msqrt",
}
_BREAK_BEFORE = ("+", "\N{MINUS SIGN}", "else")


def mathml(math: Math) -> Markup:
    """Return the markup, with a sum in several elements so that a browser can wrap it."""
    pieces: list[list[Math]] = [[]]
    for part in math.parts if math.kind == "row" else [math]:
        if part.text in _BREAK_BEFORE and pieces[-1]:
            pieces.append([Math("row")])  # So that the sign is spaced as one between two terms.
        pieces[-1].append(part)
    wrapped = Markup('<math displaystyle="true">{}</math>')
    return Markup("<wbr>").join(wrapped.format(Markup().join(map(_element, p))) for p in pieces)


def _element(math: Math) -> Markup:
    if math.kind == "space":
        return Markup('<mspace width="0.2em"></mspace>')
    if math.kind == "words":
        return Markup('<mo lspace="0.5em" rspace="0.5em">{}</mo>').format(math.text)
    content = Markup().join(map(_element, math.parts)) if math.parts else math.text
    return Markup("<{0}>{1}</{0}>").format(_TAGS[math.kind], content)
