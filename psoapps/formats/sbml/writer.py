"""Writing an SBML model back out with new values, such as a fit's estimates."""

from collections.abc import Mapping
from typing import Any

import libsbml

from psoapps.formats.sbml.model import SbmlModel
from psoapps.formats.sbml.reader import local_parameters


def with_values(sbml: SbmlModel, values: Mapping[str, float]) -> str:
    """Return the model's XML with these initial values. Names that it lacks are passed over.

    A value replaces the id's initial assignment. Submodels are written out in the file.
    """
    document = libsbml.readSBMLFromString(sbml.text)
    model = document.getModel()
    own = {
        key: float(x) for key, x in values.items() if key in sbml.places and key not in sbml.rules
    }
    elements: dict[str, Any] = {}
    for reaction in model.getListOfReactions():
        elements |= dict(local_parameters(reaction))
        if model.getLevel() > 2:
            for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                elements[each.getId()] = each
    for each in (*model.getListOfCompartments(), *model.getListOfParameters()):
        elements[each.getId()] = each
    for name, value in own.items():
        model.removeInitialAssignment(name)
        if name in sbml.species:
            continue
        if isinstance(element := elements[name], libsbml.Compartment):
            element.setSize(value)
        elif isinstance(element, libsbml.SpeciesReference):
            element.setStoichiometry(value)
        else:
            element.setValue(value)
    for name in own.keys() & sbml.species.keys():
        _set_species(model, name, own[name], name in sbml.concentrations)
    return str(libsbml.writeSBMLToString(document))


def _set_species(model: Any, name: str, value: float, is_concentration: bool) -> None:
    species = model.getSpecies(name)
    if not is_concentration:
        species.setInitialAmount(value)
    elif model.getLevel() > 1:
        species.setInitialConcentration(value)
    else:  # Level 1 has only amounts.
        species.setInitialAmount(value * model.getCompartment(species.getCompartment()).getSize())
