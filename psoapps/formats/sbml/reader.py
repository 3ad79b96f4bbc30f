"""Translation of an SBML model into differential equations. Unsupported features are refused."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from psoapps.core import capacity
from psoapps.core.errors import ExpressionError, InputError
from psoapps.formats.sbml.mathml import MathmlTranslator
from psoapps.formats.sbml.model import SbmlModel
from psoapps.inputs.text import read_text
from psoapps.symbolic.syntax import Apply, Name, Node

_MOST_LEVELS = 250  # Deeper XML could overflow the stack, in libSBML or in our translation.
_HARMLESS_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath")


def read_sbml(path: Path) -> SbmlModel:
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", read_text(path, capacity.SBML_BYTES))
    _require_plain_xml(path, text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    packages = [document.getPlugin(i) for i in range(document.getNumPlugins())]
    needed = [p.getPackageName() for p in packages if p.getPackageName() not in _HARMLESS_PACKAGES]
    if needed:
        raise InputError(f"{path}: the package {needed[0]!r} is not supported. Give core SBML.")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            # A message quotes the standard first, and ends with a line about this file.
            cause = error.getMessage().strip().rpartition("\n")[2].strip()
            raise InputError(f"{path}, line {error.getLine()}: not valid SBML: {cause} Correct it.")
    if document.getModel() is None:
        raise InputError(f"{path}: this SBML file holds no model. Check that it is the right one.")
    # The model's elements die with `document`, so only plain values may leave this function.
    return _SbmlReader(path, document.getModel()).read()


def _require_plain_xml(path: Path, text: str) -> None:
    """Refuse entities and deep nesting, neither of which libSBML limits."""
    parser, levels = expat.ParserCreate(), list[str]()

    def refuse(cause: str) -> None:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {cause}")

    def descend(name: str, _: object) -> None:
        levels.append(name)
        if len(levels) > _MOST_LEVELS:
            refuse(f"it nests deeper than {_MOST_LEVELS} levels. Split its formulas with rules.")

    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "a DOCTYPE can declare XML entities, which are never expanded. Remove it; SBML needs none."
    )
    parser.StartElementHandler, parser.EndElementHandler = descend, lambda _: levels.pop()
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.errors.messages[error.code]
        place = f"{path}, line {error.lineno}"
        raise InputError(f"{place}: not valid XML: {cause}. Correct it.") from None


class _SbmlReader:
    def __init__(self, path: Path, model: Any) -> None:
        self._path, self._model, self._sbml = path, model, SbmlModel()
        self._translator = MathmlTranslator(model)

    def read(self) -> SbmlModel:
        model, sbml = self._model, self._sbml
        self._refuse_unsupported()
        for each in model.getListOfCompartments():
            self._define(each, each.getSize() if each.isSetSize() else 1.0)
        for each in model.getListOfParameters():
            self._define(each, each.getValue() if each.isSetValue() else None)
        for each in model.getListOfSpecies():
            self._define(each, self._initial(each))
            sbml.species[each.getId()] = each.getCompartment()
            if self._size(each):
                sbml.concentrations.add(each.getId())
        fluxes = self._reactions()
        rate_rules = self._assignments()
        sbml.rates = {
            name: rate_rules.get(name, self._rate(each, fluxes.get(name), rate_rules))
            for each in model.getListOfSpecies()
            if (name := each.getId()) not in sbml.rules
        } | rate_rules
        return sbml

    def _assignments(self) -> dict[str, Node]:
        """Record the initial assignments and assignment rules, and return the rate rules.

        libSBML's reader doesn't check for conflicts among them, so that is done here.
        """
        sbml, rates = self._sbml, dict[str, Node]()
        setters: dict[tuple[str, str], str] = {}

        def target(element: Any, name: str, *aspects: str) -> str:
            for aspect in aspects:
                if earlier := setters.get((name, aspect)):
                    raise self._error(element, f"{name!r} is also set at {earlier}. Remove one.")
                setters[name, aspect] = self._place(element)
            return self._target(element, name)

        for each in self._model.getListOfInitialAssignments():
            sbml.initial[target(each, each.getSymbol(), "start")] = self._formula(each)
        for each in self._model.getListOfRules():
            if each.isRate():
                rates[target(each, each.getVariable(), "rate")] = self._formula(each)
            else:
                name = target(each, each.getVariable(), "start", "rate")
                sbml.rules[name] = self._formula(each)
        return rates

    def _refuse_unsupported(self) -> None:
        model = self._model
        unsupported = {
            "events": model.getListOfEvents(),
            "constraints": model.getListOfConstraints(),
            "algebraic rules": [rule for rule in model.getListOfRules() if rule.isAlgebraic()],
            "fast reactions": [each for each in model.getListOfReactions() if each.getFast()],
        }
        fix = "Replace them, as with piecewise terms, or write a model file with `doses`."
        for feature, elements in unsupported.items():
            if len(elements):
                raise self._error(elements[0], f"SBML {feature} are not supported. {fix}")

    def _place(self, element: Any) -> str:
        return f"{self._path}, line {element.getLine()}"

    def _error(self, element: Any, message: str) -> InputError:
        return InputError(f"{self._place(element)}: {message}")

    def _define(self, element: Any, start: Node | None) -> None:
        if earlier := self._sbml.places.get(name := element.getId()):
            raise self._error(element, f"{name!r} is also at {earlier}. Rename one.")
        self._sbml.initial[name], self._sbml.places[name] = start, self._place(element)

    def _target(self, element: Any, name: str) -> str:
        if name not in self._sbml.places:
            raise self._error(element, f"{name!r} is not defined. Check its spelling.")
        return name

    def _formula(self, element: Any, local: Mapping[str, Node] | None = None) -> Node:
        try:
            return self._translator.node(element.getMath(), local or {})
        except ExpressionError as error:
            raise self._error(element, str(error)) from None

    def _size(self, species: Any) -> Name | None:
        """Return the compartment that a species' amount is divided by, or None for an amount."""
        compartment = self._model.getCompartment(self._target(species, species.getCompartment()))
        if compartment.getLevel() > 2:
            dimensions = compartment.getSpatialDimensionsAsDouble()
        else:
            dimensions = compartment.getSpatialDimensions()
        if species.getHasOnlySubstanceUnits() or dimensions == 0:
            return None
        return Name(species.getCompartment())

    def _initial(self, species: Any) -> Node | None:
        size = self._size(species)
        if species.isSetInitialAmount():
            amount: float = species.getInitialAmount()
            return Apply("/", (amount, size)) if size else amount
        if not species.isSetInitialConcentration():
            return None
        level: float = species.getInitialConcentration()
        return level if size else Apply("*", (level, Name(species.getCompartment())))

    def _reactions(self) -> dict[str, Node]:
        """Record the kinetic laws, and return each species' net production, as amount per time."""
        fluxes: dict[str, Node] = {}
        for reaction in self._model.getListOfReactions():
            if (law := reaction.getKineticLaw()) is None:
                raise self._error(reaction, "this reaction has no kinetic law. Add one.")
            self._define(reaction, None)
            self._sbml.rules[reaction.getId()] = self._formula(law, self._local_values(law))
            sides = {"-": reaction.getListOfReactants(), "+": reaction.getListOfProducts()}
            for sign, side in sides.items():
                for each in side:
                    name, count = self._target(each, each.getSpecies()), self._stoichiometry(each)
                    flux: Node = Name(reaction.getId())
                    flux = flux if count == 1.0 else Apply("*", (count, flux))
                    first = flux if sign == "+" else Apply("negative", (flux,))
                    fluxes[name] = Apply(sign, (fluxes[name], flux)) if name in fluxes else first
        return fluxes

    def _local_values(self, law: Any) -> dict[str, Node]:
        own = law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        for each in own:
            if not each.isSetValue():  # In Level 2 it would read as 0.
                cause = f"the local parameter {each.getId()!r} has no value."
                raise self._error(each, f"{cause} Give it one, or make it global to estimate it.")
        return {each.getId(): each.getValue() for each in own}

    def _stoichiometry(self, reference: Any) -> Node:
        if reference.isSetStoichiometryMath():
            return self._formula(reference.getStoichiometryMath())
        count: float = reference.getStoichiometry() / reference.getDenominator()
        if math.isnan(count):  # Level 3 has no default, but many files rely on one.
            count = 1.0
        if not (reference.isSetId() and reference.getLevel() > 2):
            return count
        self._define(reference, count)
        return Name(reference.getId())

    def _rate(self, species: Any, flux: Node | None, rate_rules: Mapping[str, Node]) -> Node:
        rate: Node = 0.0
        size, name = self._size(species), species.getId()
        if flux is not None and not (species.getBoundaryCondition() or species.getConstant()):
            factor = species.getConversionFactor() or self._model.getConversionFactor()
            rate = Apply("*", (Name(factor), flux)) if factor else flux
        if name not in rate_rules:
            self._sbml.production[name] = rate
        if size and rate != 0.0:
            rate = Apply("/", (rate, size))
        if size and size.name in rate_rules:  # A compartment that grows dilutes what is in it.
            dilution = Apply("/", (Apply("*", (Name(name), rate_rules[size.name])), size))
            rate = Apply("-", (rate, dilution))
        return rate
