"""Translation of an SBML model into differential equations. Unsupported features are refused."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import libsbml

from psoapps.core.errors import ExpressionError, unknown
from psoapps.formats.nodes import folded, truth
from psoapps.formats.sbml.comp import flat_document
from psoapps.formats.sbml.files import SbmlFiles
from psoapps.formats.sbml.mathml import MathmlTranslator, has_math
from psoapps.formats.sbml.model import SbmlConstraint, SbmlEvent, SbmlModel
from psoapps.symbolic.syntax import Apply, Name, Node

_LONGEST_MESSAGE = 300


def read_sbml(path: Path, promote: bool = False) -> SbmlModel:
    """Read a model. With `promote`, each local parameter gets an id of its own: REACTION_ID."""
    files = SbmlFiles()
    document = flat_document(path, files)
    # The model's elements die with `document`, so only plain values may leave this function.
    sbml = _SbmlReader(files, document.getModel(), promote).read()
    sbml.text = libsbml.writeSBMLToString(document)
    return sbml


def local_parameters(reaction: Any) -> Iterator[tuple[str, Any]]:
    """Yield a reaction's local parameters, each with the id that it can be promoted to."""
    if (law := reaction.getKineticLaw()) is not None:
        own = law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        yield from ((f"{reaction.getId()}_{each.getId()}", each) for each in own)


class _SbmlReader:
    def __init__(self, files: SbmlFiles, model: Any, promote: bool) -> None:
        self._model, self._place, self._error = model, files.place, files.error
        self._sbml = SbmlModel(title=model.getName(), paths=files.paths)
        self._translator, self._promote = MathmlTranslator(model, str(files.paths[0])), promote

    def read(self) -> SbmlModel:
        model, sbml = self._model, self._sbml
        self._refuse_unsupported()
        for each in model.getListOfCompartments():
            self._define(each, each.getSize() if each.isSetSize() else 1.0)
            sbml.compartments.append(each.getId())
            level3 = each.getLevel() > 2
            if not (each.getSpatialDimensionsAsDouble() if level3 else each.getSpatialDimensions()):
                sbml.points.add(each.getId())
        for each in model.getListOfParameters():
            self._define(each, each.getValue() if each.isSetValue() else None)
            sbml.parameters.append(each.getId())
        for each in model.getListOfSpecies():
            self._define(each, self._initial(each))
            sbml.species[each.getId()] = each.getCompartment()
            if self._size(each):
                sbml.concentrations.add(each.getId())
        fluxes = self._reactions()
        rate_rules = self._assignments()
        self._events()
        self._constraints()
        self._add_rates(fluxes, rate_rules)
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
            return self._settable(element, name)

        for each in _with_math(self._model.getListOfInitialAssignments()):
            sbml.initial[target(each, each.getSymbol(), "start")] = self._formula(each)
        for each in _with_math(self._model.getListOfRules()):
            if each.isRate():
                rates[target(each, each.getVariable(), "rate")] = self._formula(each)
            else:
                name = target(each, each.getVariable(), "start", "rate")
                sbml.rules[name] = self._formula(each)
        return rates

    def _events(self) -> None:
        def optional(part: Any, event: Any) -> Node | None:
            return self._formula(part, owner=event) if has_math(part) else None

        for event in self._model.getListOfEvents():
            if (condition := optional(trigger := event.getTrigger(), event)) is None:
                continue  # It never fires.
            assignments = {}
            for each in _with_math(event.getListOfEventAssignments()):
                name = self._settable(each, each.getVariable())
                if name in self._sbml.rules or name in assignments:
                    setter = "sets it twice" if name in assignments else "and a rule both set it"
                    cause = f"{name!r} is set in two ways: {_called(event)} {setter}."
                    raise self._error(each, f"{cause} Remove one.")
                assignments[name] = self._formula(each, owner=event)
            self._sbml.events.append(
                SbmlEvent(
                    name=f"{_called(event)} ({self._place(event)})",
                    place=f"{self._place(event)}, {_called(event)}",
                    condition=truth(condition),
                    assignments=assignments,
                    delay=optional(event.getDelay(), event),
                    priority=optional(event.getPriority(), event),
                    persistent=trigger.getPersistent(),
                    initial_value=trigger.getInitialValue(),
                    values_from_trigger_time=event.getUseValuesFromTriggerTime(),
                )
            )

    def _constraints(self) -> None:
        for each in _with_math(self._model.getListOfConstraints()):
            message = ""
            if each.isSetMessage():
                message = " ".join(" ".join(_texts(each.getMessage())).split())
            name = f"{_called(each)} ({self._place(each)})"
            constraint = SbmlConstraint(name, self._formula(each), message[:_LONGEST_MESSAGE])
            self._sbml.constraints.append(constraint)

    def _refuse_unsupported(self) -> None:
        model = self._model
        for rule in _with_math(model.getListOfRules()):
            if rule.isAlgebraic():
                formula = libsbml.formulaToL3String(rule.getMath()) or ""
                raise self._error(
                    rule,
                    f"{_called(rule)}, 0 = {formula:.60}{'...' if formula[60:] else ''}, can't be "
                    "used, as SBML algebraic rules are not supported. "
                    "Solve it for its unknown, and write that as an assignment rule.",
                )
        for reaction in model.getListOfReactions():
            if reaction.getFast():
                raise self._error(
                    reaction,
                    f"{_called(reaction)} is fast, and SBML fast reactions are not supported. "
                    "Remove `fast`, and give it large rate constants.",
                )
        if (fbc := model.getPlugin("fbc")) and (fbc.getNumObjectives() or fbc.getNumFluxBounds()):
            raise self._error(
                model,
                "this is a flux balance model, and the package 'fbc' is not supported. "
                "Give a model with kinetic laws.",
            )

    def _define(self, element: Any, start: Node | None, name: str = "") -> None:
        if earlier := self._sbml.places.get(name := name or element.getId()):
            raise self._error(element, f"{name!r} is also at {earlier}. Rename one.")
        self._sbml.initial[name], self._sbml.places[name] = start, self._place(element)

    def _target(self, element: Any, name: str, known: Collection[str], kind: str) -> str:
        if name not in known:
            cause = f"{name!r} is not defined: {unknown(kind, name, known)}"
            raise self._error(element, f"in {_called(element)}, {cause}")
        return name

    def _settable(self, element: Any, name: str) -> str:
        if name in self._sbml.rules and name in self._sbml.reactions:
            raise self._error(element, f"only its kinetic law can set {name!r}. Remove this.")
        return self._target(element, name, self._sbml.places, "id")

    def _formula(
        self, element: Any, local: Mapping[str, Node] | None = None, owner: Any = None
    ) -> Node:
        try:
            return self._translator.node(element.getMath(), local or {})
        except ExpressionError as error:
            cause = str(error)
        except RecursionError:
            cause = "its formula and functions nest too deeply. Split it up with rules."
        raise self._error(element, f"in {_called(owner or element)}, {cause}")

    def _size(self, species: Any) -> Name | None:
        """Return the compartment that a species' amount is divided by, or None for an amount."""
        name = self._target(species, species.getCompartment(), self._sbml.places, "compartment")
        if species.getHasOnlySubstanceUnits() or name in self._sbml.points:
            return None
        return Name(name)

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
        sbml, fluxes = self._sbml, defaultdict[str, list[Node]](list)
        for reaction in self._model.getListOfReactions():
            if not has_math(law := reaction.getKineticLaw()):
                cause = f"{_called(reaction)} has no kinetic law, so its rate is undefined."
                raise self._error(reaction, f"{cause} Add one.")
            self._define(reaction, None)
            sbml.reactions.append(name := reaction.getId())
            sbml.rules[name] = self._formula(law, self._local_values(reaction), reaction)
            sides = {-1: reaction.getListOfReactants(), 1: reaction.getListOfProducts()}
            for sign, side in sides.items():
                for each in side:
                    species = self._target(reaction, each.getSpecies(), sbml.species, "species")
                    count = self._stoichiometry(each)
                    flux = Name(name) if count == 1.0 else Apply("*", (count, Name(name)))
                    fluxes[species].append(flux if sign > 0 else Apply("negative", (flux,)))
        return {species: folded("+", parts) for species, parts in fluxes.items()}

    @cached_property
    def _taken(self) -> set[str]:
        """Return the ids that no local parameter may be promoted to."""
        reactions = self._model.getListOfReactions()
        sides = (
            side for r in reactions for side in (r.getListOfReactants(), r.getListOfProducts())
        )
        taken = {each.getId() for elements in (reactions, *sides) for each in elements}
        counts = Counter(name for reaction in reactions for name, _ in local_parameters(reaction))
        return {*self._sbml.places, *taken, *(name for name in counts if counts[name] > 1)}

    def _local_values(self, reaction: Any) -> dict[str, Node]:
        values: dict[str, Node] = {}
        for name, each in local_parameters(reaction):
            if self._promote and name not in self._taken:
                self._define(each, each.getValue() if each.isSetValue() else None, name)
                values[each.getId()] = Name(name)
            elif each.isSetValue():
                values[each.getId()] = each.getValue()
            else:  # In Level 2 it would read as 0.
                cause = f"the local parameter {each.getId()!r} has no value."
                raise self._error(each, f"{cause} Give it one, or make it global to estimate it.")
        return values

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

    def _add_rates(self, fluxes: Mapping[str, Node], rate_rules: Mapping[str, Node]) -> None:
        sbml = self._sbml
        free = [each for each in self._model.getListOfSpecies() if each.getId() not in sbml.rules]
        targets = [name for event in sbml.events for name in event.assignments]
        sbml.rates = dict.fromkeys([*(each.getId() for each in free), *targets], 0.0)
        sbml.rates |= rate_rules
        moving = rate_rules.keys() | sbml.species.keys()
        growing = {name for name in sbml.compartments if sbml.varies(name, moving)}
        for species in free:
            name, rate = species.getId(), self._production(species, fluxes)
            if name in rate_rules:
                continue
            sbml.production[name] = rate
            if (size := self._size(species)) and size.name in growing:  # It is diluted.
                rate = Apply("-", (rate, Apply("*", (Name(name), Apply("rateOf()", (size,))))))
            sbml.rates[name] = Apply("/", (rate, size)) if size and rate != 0.0 else rate

    def _production(self, species: Any, fluxes: Mapping[str, Node]) -> Node:
        name = species.getId()
        if name not in fluxes or species.getBoundaryCondition() or species.getConstant():
            return 0.0
        factor = species.getConversionFactor() or self._model.getConversionFactor()
        return Apply("*", (Name(factor), fluxes[name])) if factor else fluxes[name]


def _with_math(elements: Any) -> Iterator[Any]:
    """Yield the elements that have a formula. The others have no effect."""
    return filter(has_math, elements)


def _called(element: Any) -> str:
    """Return what a message calls an element, such as `the rate rule for 'x'`."""
    kind = re.sub("[A-Z]", lambda capital: f" {capital[0].lower()}", element.getElementName())
    if isinstance(element, libsbml.Rule | libsbml.InitialAssignment) and element.getId():
        return f"the {kind} for {element.getId()!r}"  # libSBML gives its target as its id.
    name = element.getIdAttribute() or element.getId() or element.getMetaId()
    return f"the {kind} {name!r}" if name else f"the {kind}"


def _texts(node: Any) -> Iterator[str]:
    yield node.getCharacters()
    for index in range(node.getNumChildren()):
        yield from _texts(node.getChild(index))
