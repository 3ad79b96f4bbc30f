"""SBML files as libSBML documents. libSBML gets checked text, and never opens a file itself."""

import re
from bisect import bisect_left
from pathlib import Path
from typing import Any

import libsbml

from psoapps.core import capacity
from psoapps.core.errors import InputError
from psoapps.formats.sbml.screening import Screening
from psoapps.inputs.text import read_text

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
# These leave the mathematics alone, but for what the reader refuses itself: the objectives of fbc,
# and the random draws of distrib.
_HARMLESS_PACKAGES = ("layout", "render", "groups", "fbc", "distrib")
_MATHEMATICAL_PACKAGES = ("arrays", "dyn", "multi", "qual", "spatial")


class SbmlFiles:
    """The files of one model. Their lines are numbered on end, so a line also tells its file."""

    def __init__(self) -> None:
        self.paths: list[Path] = []
        self._lines_before, self._characters = [0], 0

    def place(self, element: Any) -> str:
        """Return the file and line of an element or an error, even once it has been copied."""
        if not 0 < (line := element.getLine()) <= self._lines_before[-1]:
            return str(self.paths[0])
        index = bisect_left(self._lines_before, line) - 1
        return f"{self.paths[index]}, line {line - self._lines_before[index]}"

    def error(self, element: Any, message: str) -> InputError:
        return InputError(f"{self.place(element)}: {message}")

    def read(self, path: Path) -> Any:
        """Return a file's document, with every package but comp switched off if it is unused."""
        declaration = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
        text = read_text(path, capacity.SBML_BYTES)
        text = declaration.sub(lambda found: "\n" * found[0].count("\n"), text)
        self._characters += len(text) + self._lines_before[-1]
        capacity.SBML_BYTES.require(self._characters, path)
        screening = Screening(path)
        screening.read(text)
        padding = "\n" * self._lines_before[-1]
        self.paths.append(path)
        self._lines_before.append(len(padding) + text.count("\n") + 1)
        document = libsbml.readSBMLFromString(
            f'<?xml version="1.0" encoding="UTF-8"?>{padding}{text}'
        )
        _refuse_packages(document, screening)
        self.require_valid(document, ("core", "comp") if _uses_comp(screening) else ("core",))
        if not _uses_comp(screening) and (comp := document.getPlugin("comp")):
            document.enablePackage(comp.getURI(), comp.getPrefix(), False)
        return document

    def require_valid(self, document: Any, packages: tuple[str, ...]) -> None:
        for error in map(document.getError, range(document.getNumErrors())):
            if (
                error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
                and (error.getPackage() or "core") in packages
                and error.getErrorId()
                not in (libsbml.RequiredPackagePresent, libsbml.CompModelFlatteningFailed)
            ):
                # A message quotes the standard first, and ends with a line about this file.
                cause = error.getMessage().strip().rpartition("\n")[2].strip()
                if cause.startswith("Reference:"):
                    cause = f"{error.getShortMessage().rstrip('.')}."
                raise self.error(error, f"not valid SBML: {cause} Correct it.")


def _uses_comp(screening: Screening) -> bool:
    return any(found and found[1] == "comp" for found in map(_PACKAGE.match, screening.namespaces))


def _refuse_packages(document: Any, screening: Screening) -> None:
    for namespace, line in screening.namespaces.items():
        name = found[1] if (found := _PACKAGE.match(namespace)) else namespace
        if name in ("", "comp", *_HARMLESS_PACKAGES):
            continue
        if name in _MATHEMATICAL_PACKAGES or (found and document.getPackageRequired(namespace)):
            raise InputError(
                f"{screening.path}, line {line}: the package {name!r} is not supported. "
                "Give core SBML."
            )
