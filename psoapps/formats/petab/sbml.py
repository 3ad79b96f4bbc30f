"""An SBML model as equations. What we can't simulate is refused by name."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from psoapps.core import capacity
from psoapps.core.errors import ExpressionError, InputError
from psoapps.formats.petab.mathml import Translator
from psoapps.inputs.text import read_text
from psoapps.symbolic.syntax import Apply, Name, Node

_MOST_LEVELS = 250
_HARMLESS_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath")


@dataclass
class SbmlModel:
    """By id. A species is a concentration, unless the file has it as an amount."""

    starts: dict[str, Node | None] = field(default_factory=dict)  # None where none is given.
    rules: dict[str, Node] = field(default_factory=dict)  # These hold at all times.
    rates: dict[str, Node] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    species: set[str] = field(default_factory=set)
    steady_sizes: set[str] = field(default_factory=set)  # Compartments whose rule must not vary.


def read_sbml(path: Path) -> SbmlModel:
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", read_text(path, capacity.SBML_BYTES))
    _require_plain_xml(path, text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    packages = [document.getPlugin(i) for i in range(document.getNumPlugins())]
    needed = [p.getPackageName() for p in packages if p.getPackageName() not in _HARMLESS_PACKAGES]
    if needed:
        raise InputError(
            f"{path}: the SBML package {needed[0]!r} is not supported. Give core SBML."
        )
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            # A message quotes the standard first, and ends with a line about this file.
            cause = error.getMessage().strip().rpartition("\n")[2].strip()
            raise InputError(
                f"{path}, line {error.getLine()}: this is not valid SBML: {cause} Mend it."
            )
    if document.getModel() is None:
        raise InputError(f"{path}: this SBML file holds no model. Check that it is the right one.")
    # The model's elements die with `document`, so only plain values may leave this function.
    return _Reader(path, document.getModel()).read()


def _require_plain_xml(path: Path, text: str) -> None:
    """Before libSBML sees it, which would expand entities, and nest without limit."""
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
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid XML: {cause}. Mend it."
        ) from None


class _Reader:
    def __init__(self, path: Path, model: Any) -> None:
        self._path, self._model, self._found = path, model, SbmlModel()
        self._translator = Translator(model)

    def read(self) -> SbmlModel:
        model, found = self._model, self._found
        self._refuse_unsupported()
        for each in model.getListOfCompartments():
            self._define(each, each.getSize() if each.isSetSize() else 1.0)
        for each in model.getListOfParameters():
            self._define(each, each.getValue() if each.isSetValue() else None)
        for each in model.getListOfSpecies():
            self._define(each, self._initial(each))
            found.species.add(each.getId())
        flows = self._reactions()
        ruled = self._assignments()
        found.rates = {
            name: ruled.get(name, self._rate(each, flows.get(name), ruled))
            for each in model.getListOfSpecies()
            if (name := each.getId()) not in found.rules
        } | ruled
        return found

    def _assignments(self) -> dict[str, Node]:
        """Note the initial assignments and assignment rules, and return the rate rules.

        Reading a file doesn't check it for conflicts among them, so that is done here.
        """
        found, rates = self._found, dict[str, Node]()
        setters: dict[tuple[str, str], str] = {}

        def target(element: Any, name: str, *aspects: str) -> str:
            for aspect in aspects:
                if earlier := setters.get((name, aspect)):
                    raise InputError(
                        f"{self._place(element)}: {name!r} is also set at {earlier}. Remove one."
                    )
                setters[name, aspect] = self._place(element)
            return self._target(element, name)

        for each in self._model.getListOfInitialAssignments():
            found.starts[target(each, each.getSymbol(), "start")] = self._formula(each)
        for each in self._model.getListOfRules():
            if each.isRate():
                rates[target(each, each.getVariable(), "course")] = self._formula(each)
            else:
                name = target(each, each.getVariable(), "start", "course")
                found.rules[name] = self._formula(each)
        return rates

    def _refuse_unsupported(self) -> None:
        model = self._model
        unsupported = {
            "events": model.getListOfEvents(),
            "constraints": model.getListOfConstraints(),
            "algebraic rules": [rule for rule in model.getListOfRules() if rule.isAlgebraic()],
            "fast reactions": [each for each in model.getListOfReactions() if each.getFast()],
        }
        for feature, elements in unsupported.items():
            for element in elements:
                raise InputError(
                    f"{self._place(element)}: SBML {feature} are not supported. Write the model "
                    "without them, as with piecewise terms, or as a model file with `doses`."
                )

    def _place(self, element: Any) -> str:
        return f"{self._path}, line {element.getLine()}"

    def _define(self, element: Any, start: Node | None) -> None:
        if earlier := self._found.places.get(name := element.getId()):
            raise InputError(f"{self._place(element)}: {name!r} is also at {earlier}. Rename one.")
        self._found.starts[name], self._found.places[name] = start, self._place(element)

    def _target(self, element: Any, name: str) -> str:
        if name not in self._found.places:
            raise InputError(
                f"{self._place(element)}: {name!r} is not defined. Check its spelling."
            )
        return name

    def _formula(self, element: Any, local: Mapping[str, Node] | None = None) -> Node:
        try:
            return self._translator.node(element.getMath(), local or {})
        except ExpressionError as error:
            raise InputError(f"{self._place(element)}: {error}") from None

    def _size(self, species: Any) -> Name | None:
        """What its amount is divided by."""
        compartment = self._model.getCompartment(self._target(species, species.getCompartment()))
        dimensions = (
            compartment.getSpatialDimensionsAsDouble()
            if compartment.getLevel() > 2
            else compartment.getSpatialDimensions()
        )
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
        """The amount of each species that they make in a unit of time."""
        flows: dict[str, Node] = {}
        for reaction in self._model.getListOfReactions():
            if (law := reaction.getKineticLaw()) is None:
                raise InputError(
                    f"{self._place(reaction)}: this reaction has no kinetic law. Add one."
                )
            self._define(reaction, None)
            self._found.rules[reaction.getId()] = self._formula(law, self._local_values(law))
            sides = {"-": reaction.getListOfReactants(), "+": reaction.getListOfProducts()}
            for sign, side in sides.items():
                for each in side:
                    name, count = self._target(each, each.getSpecies()), self._stoichiometry(each)
                    flow: Node = Name(reaction.getId())
                    flow = flow if count == 1.0 else Apply("*", (count, flow))
                    first = flow if sign == "+" else Apply("negative", (flow,))
                    flows[name] = Apply(sign, (flows[name], flow)) if name in flows else first
        return flows

    def _local_values(self, law: Any) -> dict[str, Node]:
        own = law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        for each in own:
            if not each.isSetValue():  # In Level 2 it would read as 0.
                raise InputError(
                    f"{self._place(each)}: the local parameter {each.getId()!r} has no value. Give "
                    "it one, or make it a global parameter to estimate it."
                )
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

    def _rate(self, species: Any, flow: Node | None, ruled: Mapping[str, Node]) -> Node:
        rate: Node = 0.0
        size, name = self._size(species), species.getId()
        if flow is not None and not (species.getBoundaryCondition() or species.getConstant()):
            factor = species.getConversionFactor() or self._model.getConversionFactor()
            rate = Apply("*", (Name(factor), flow)) if factor else flow
            rate = Apply("/", (rate, size)) if size else rate
        if size and size.name in ruled:  # A compartment that grows dilutes what is in it.
            dilution = Apply("/", (Apply("*", (Name(name), ruled[size.name])), size))
            rate = Apply("-", (rate, dilution))
        if size and size.name in self._found.rules and name not in ruled:
            self._found.steady_sizes.add(size.name)
        return rate
