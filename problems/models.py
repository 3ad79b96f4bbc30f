"""Finds the fit that a user named: a model file with its data, or a PEtab problem."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from psoapps.core.errors import InputError, require_extra
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import is_file
from psoapps.problems import is_built_in
from psoapps.problems.ode.assembly import assemble
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.model_file import ModelFile
from psoapps.problems.ode.simulator import INTEGRATORS


def is_model(source: object) -> bool:
    """As against a problem for `solve`."""
    if not isinstance(source, str | os.PathLike) or (
        isinstance(source, str) and is_built_in(source)
    ):
        return False
    if ".py" in Path(source).suffix or not is_file(source):
        return False
    if Path(source).suffix.lower() in (".xml", ".sbml"):
        return True  # Reading it as one says what to give instead.
    keys = read_document(Path(source)).mapping().keys()
    return bool(keys & {"equations", "observe", "implicit", "format_version"})


def load_calibration(
    source: object, data: Sequence[object], flags: Mapping[str, Entry],
    settings: Mapping[str, object], integrator: str = INTEGRATORS[0],
) -> Calibration:  # fmt: skip
    file = ModelFile.read(source)
    if not file.is_petab:
        return assemble(file, data, flags, settings, integrator)
    if data or flags:
        what = "the data" if data else next(iter(flags.values())).place
        raise InputError(
            f"{file.path} is a PEtab problem, which has its own tables. Leave out {what}."
        )
    require_extra("libsbml", "petab", f"{file.path}: reading PEtab")
    from psoapps.problems.petab.importer import import_petab

    return import_petab(file, settings, integrator)
