"""Checks of an SBML file's XML, made before libSBML sees it, as libSBML limits nothing."""

from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from psoapps.core import capacity
from psoapps.core.errors import InputError

_MOST_LEVELS = 250  # Deeper XML could overflow the stack, in libSBML or in our translation.
_FREE_TEXT = ("annotation", "notes")


@dataclass
class _OpenElement:
    tag: str
    is_free_text: bool
    is_empty: bool = True
    height: int = 0  # Of the tree that libSBML makes, in which a long sum is a chain of pairs.


@dataclass
class Screening:
    """What a pass over the XML has found."""

    path: Path
    # The first line that uses each XML namespace, other than to declare it or in an annotation.
    namespaces: dict[str, int] = field(default_factory=dict)
    _open: list[_OpenElement] = field(default_factory=lambda: [_OpenElement("", False)])

    def read(self, text: str) -> None:
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._descend, self._ascend
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = expat.errors.messages[error.code]
            place = f"{self.path}, line {error.lineno}"
            raise InputError(f"{place}: not valid XML: {cause}. Correct it.") from None

    @property
    def _place(self) -> str:
        return f"{self.path}, line {self._parser.CurrentLineNumber}"

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError(
            f"{self._place}: a DOCTYPE can declare XML entities, which are never expanded. "
            "Remove it; SBML needs none."
        )

    def _descend(self, name: str, attributes: dict[str, str]) -> None:
        tag, depth = name.rpartition(" ")[2], len(self._open)
        if depth == 1 and tag != "sbml":
            raise InputError(
                f"{self._place}: this is not SBML, as it begins with <{tag[:40]}> and not <sbml>. "
                "Export the model as SBML."
            )
        if depth > _MOST_LEVELS:
            raise InputError(
                f"{self._place}: it nests deeper than {_MOST_LEVELS} levels. "
                "Split its formulas with rules."
            )
        element = _OpenElement(tag, self._open[-1].is_free_text or tag in _FREE_TEXT)
        self._open.append(element)
        if element.is_free_text or depth == 1:
            return
        if tag == "sep" and self._open[-2].tag != "cn":  # It can crash libSBML.
            raise InputError(f"{self._place}: not valid SBML: <sep/> is outside <cn>. Remove it.")
        for each in (name, *attributes):
            self.namespaces.setdefault(each.rpartition(" ")[0], self._parser.CurrentLineNumber)
        if formula := attributes.get("formula"):  # Level 1 has formulas as text.
            self._require_height(sum(map(formula.count, "+-*/^(")))

    def _ascend(self, _: str) -> None:
        element, parent = self._open.pop(), self._open[-1]
        parent.is_empty = False
        if element.is_empty and element.tag in ("apply", "semantics") and not element.is_free_text:
            cause = f"not valid SBML: <{element.tag}> is empty."  # It would read as no formula.
            raise InputError(f"{self._place}: {cause} Fill it in.")
        if parent.tag == "apply":
            parent.height += 1
        parent.height = max(parent.height, element.height)
        self._require_height(parent.height)

    def _require_height(self, height: int) -> None:
        if height > capacity.SBML_OPERANDS.most:
            raise capacity.SBML_OPERANDS.exceeded(self._place)
