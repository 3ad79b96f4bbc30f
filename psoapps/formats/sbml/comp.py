"""Flattening of hierarchical models, which SBML's comp package describes.

libSBML would open any file that a model names, and follow circles and exponential nesting. So
external models are read here and copied in, and the hierarchy is measured, before libSBML flattens.
"""

import os
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import libsbml

from psoapps.core import capacity
from psoapps.core.errors import InputError, unknown
from psoapps.formats.sbml.files import SbmlFiles
from psoapps.formats.sbml.mathml import has_math
from psoapps.inputs.text import is_file


class _Size(NamedTuple):
    submodels: int
    elements: int


def flat_document(path: Path, files: SbmlFiles) -> Any:
    """Return a file's document, with any submodels written into its model."""
    document = files.read(path)
    if document.getModel() is None:
        raise InputError(f"{path}: this SBML file holds no model. Check that it is the right one.")
    if document.getPlugin("comp") is None:
        return document
    _Hierarchy(path, document, files).gather()
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)  # It refuses much that has a clear meaning.
    options.addOption("abortIfUnflattenable", "none")
    document.getErrorLog().clearLog()
    outcome = document.convert(options)
    files.require_valid(document, ("comp",))
    if outcome != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise InputError(f"{path}: its submodels can't be flattened. Validate the SBML file.")
    return document


class _Hierarchy:
    def __init__(self, path: Path, document: Any, files: SbmlFiles) -> None:
        self._path, self._document, self._files = path, document, files
        self._folder = Path(os.path.realpath(path.parent))
        self._documents = {os.path.realpath(path): document}
        self._copies: dict[tuple[str, str], tuple[Any, _Size]] = {}  # By file and id.
        self._open: list[tuple[str, str]] = []
        self._is_rescaled = False

    def gather(self) -> None:
        """Leave the document with a definition of each model that it needs, and no other."""
        model = self._document.getModel()
        self._open.append((os.path.realpath(self._path), model.getId()))
        names, _ = self._submodels(model, self._path)
        _refer(model, names)
        comp = self._document.getPlugin("comp")
        comp.getListOfExternalModelDefinitions().clear()
        comp.getListOfModelDefinitions().clear()
        for copy, _ in self._copies.values():
            self._check_formulas(copy)
            if comp.getListOfModelDefinitions().append(copy) != libsbml.LIBSBML_OPERATION_SUCCESS:
                raise self._files.error(
                    copy,
                    f"this model's SBML packages differ from those of {self._path}. "
                    "Declare the same ones in both.",
                )

    def _check_formulas(self, model: Any) -> None:
        """Drop elements without a formula, and refuse broken ones. libSBML crashes on both."""
        parts = [*model.getListOfRules(), *model.getListOfInitialAssignments()]
        parts += [*model.getListOfConstraints()]
        parts += [each.getKineticLaw() for each in model.getListOfReactions()]
        for event in model.getListOfEvents():
            parts += [event.getTrigger(), event.getDelay(), event.getPriority()]
            parts += event.getListOfEventAssignments()
        # One without <math> is safe unless it is rescaled, and another model may refer to it.
        for each in (p for p in parts if p is not None and (self._is_rescaled or p.isSetMath())):
            if not has_math(each):
                each.removeFromParentAndDelete()
            elif not each.getMath().isWellFormedASTNode():
                raise self._files.error(each, "its formula is incomplete. Validate the SBML file.")

    def _submodels(self, model: Any, path: Path) -> tuple[list[str], _Size]:
        """Return the id of each submodel's copied definition, and the size when flattened."""
        names, submodels, elements = [], 0, (text := model.toSBML()).count("<")
        self._is_rescaled |= "onversionFactor=" in text  # Of the time, the extent or an element.
        inner: dict[str, Any] = {}
        comp = model.getPlugin("comp")
        for each in comp.getListOfSubmodels() if comp else ():
            copy, size = self._definition(each, each.getModelRef(), path)
            names.append(copy.getId())
            inner[each.getId()] = copy.getPlugin("comp")
            submodels, elements = submodels + 1 + size.submodels, elements + size.elements
            capacity.SUBMODELS.require(submodels, self._files.place(each))
            capacity.FLATTENED_TAGS.require(elements, self._files.place(each))
        if inner:
            self._refuse_replaced_submodels(model, inner)
        return names, _Size(submodels, elements)

    def _refuse_replaced_submodels(self, model: Any, inner: Mapping[str, Any]) -> None:
        """Refuse a quantity that replaces a whole submodel, on which libSBML crashes."""
        kinds = model.getListOfCompartments(), model.getListOfSpecies(), model.getListOfParameters()
        for quantity in chain(*kinds, model.getListOfReactions()):
            for each in quantity.getPlugin("comp").getListOfReplacedElements() or ():
                comp = inner.get(each.getSubmodelRef())
                if comp and comp.getSubmodel(each.getIdRef()) and not each.isSetSBaseRef():
                    cause = f"{quantity.getId()!r} can't replace the submodel {each.getIdRef()!r}."
                    raise self._files.error(each, f"{cause} Name a part of that, with <sBaseRef>.")

    def _definition(self, user: Any, name: str, path: Path) -> tuple[Any, _Size]:
        """Return a copy of the model that has this id in this file."""
        if (key := (os.path.realpath(path), name)) in self._open:
            raise self._files.error(
                user, f"through {user.getId()!r}, the model {name!r} contains itself. Remove it."
            )
        if key not in self._copies:
            self._open.append(key)
            capacity.SUBMODEL_LEVELS.require(len(self._open), self._files.place(user))
            found = self._find(user, name, self._documents[key[0]])
            if isinstance(found, libsbml.ExternalModelDefinition):
                source = self._source(found, path)
                main = self._documents[os.path.realpath(source)].getModel()
                wanted = found.getModelRef() or (main.getId() if main else "")
                result = self._definition(found, wanted, source)
                self._open.pop()
                return result
            names, size = self._submodels(found, path)
            copy = libsbml.ModelDefinition(found)
            copy.setId(f"psoapps_definition_{len(self._copies)}")
            _refer(copy, names)
            self._copies[self._open.pop()] = copy, size
        return self._copies[key]

    def _find(self, user: Any, name: str, document: Any) -> Any:
        models = [document.getModel()] if document.getModel() else []
        if comp := document.getPlugin("comp"):
            models += [*comp.getListOfModelDefinitions(), *comp.getListOfExternalModelDefinitions()]
        known = {each.getId(): each for each in models}
        if name not in known:
            raise self._files.error(user, f"in {user.getId()!r}, {unknown('model', name, known)}")
        return known[name]

    def _source(self, external: Any, beside: Path) -> Path:
        """Read the file of an external model definition, and return its path."""
        source = external.getSource()
        what = f"the external model {external.getId()!r} is in {source[:200]!r}"
        relative = unquote(source.removeprefix("file:"))
        path = beside.parent / relative
        if (
            any(each in relative for each in ":\\\0")
            or relative.startswith("/")
            or not Path(os.path.realpath(path)).is_relative_to(self._folder)
        ):
            raise self._files.error(
                external,
                f"{what}, which is outside the folder of {self._path}. Nothing is fetched or read "
                "from there. Copy it into that folder, and give its name as the source.",
            )
        if not is_file(path):
            raise self._files.error(external, f"{what}, but there is no such file. Put it there.")
        if (key := os.path.realpath(path)) not in self._documents:
            self._documents[key] = self._conformed(self._files.read(path), external, what)
        return path

    def _conformed(self, document: Any, external: Any, what: str) -> Any:
        """Give a document the main one's level, version and packages, so its models can move."""
        main = self._document
        level = main.getLevel(), main.getVersion()
        if (document.getLevel(), document.getVersion()) != level and not (
            document.setLevelAndVersion(*level, False, True)
        ):
            raise self._files.error(
                external, f"{what}, which is of another SBML level or version. Convert it."
            )
        for source, target in ((main, document), (document, main)):
            for plugin in map(source.getPlugin, range(source.getNumPlugins())):
                target.enablePackage(plugin.getURI(), plugin.getPrefix(), True)
        return document


def _refer(model: Any, names: list[str]) -> None:
    for index, name in enumerate(names):
        model.getPlugin("comp").getSubmodel(index).setModelRef(name)
