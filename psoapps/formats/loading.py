"""Detection of a model's format, and loading of the model with its data."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from psoapps.core.errors import InputError, require_extra
from psoapps.formats.file_kinds import expecting
from psoapps.formats.model_file.assembly import assemble
from psoapps.formats.model_file.document import Flags, ModelFile, Settings
from psoapps.inference.problem import EstimationProblem
from psoapps.inputs.text import is_file
from psoapps.ode.integrators import INTEGRATORS

ModelSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class ModelFormat:
    """A format that brings its own data. Our own model files are the default, and not listed."""

    name: str
    recognises: Callable[[Path], bool]
    # The reader takes the path, the user's settings and the integrator's name.
    read: Callable[[Any, Settings, str], EstimationProblem]


def _read_petab(source: ModelSource, settings: Settings, integrator: str) -> EstimationProblem:
    file = ModelFile.read(source)
    require_extra("libsbml", "petab", f"{file.path or 'model'}: reading PEtab")
    from psoapps.formats.petab.importer import import_petab

    return import_petab(file, settings, integrator)


def _refuse_to_fit_sbml(source: Path, *_: object) -> NoReturn:
    raise InputError(
        f"{source}: an SBML file doesn't say what to fit. Name it in a model file, as in "
        f"`sbml: {source.name}`, with `parameters` and `observe`; or give a PEtab problem."
    )


SBML = ModelFormat(
    "SBML", lambda path: path.suffix.lower() in (".xml", ".sbml"), _refuse_to_fit_sbml
)
_PETAB = ModelFormat("PEtab", lambda path: ModelFile.read(path).is_petab, _read_petab)
# Formats are tried in order, so put any that is known by its suffix before those that read YAML.
MODEL_FORMATS = (SBML, _PETAB)


def format_of(source: object) -> ModelFormat | None:
    """Return the source's format, or None if it is one of our model files."""
    if isinstance(source, Mapping):  # The keys of a PEtab problem may come in a dict too.
        return _PETAB if "format_version" in source else None
    if not isinstance(source, str | os.PathLike) or not is_file(source):
        return None
    return next((each for each in MODEL_FORMATS if each.recognises(Path(source))), None)


def is_model(source: object) -> bool:
    """Return whether this is a model to fit, and not a problem to solve."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Mapping)
    if ".py" in Path(source).suffix or not is_file(source):
        return False
    return bool(format_of(source)) or ModelFile.read(source).has_equations


def model_name(source: object) -> str:
    if isinstance(source, str | os.PathLike) and format_of(source):
        return Path(source).stem
    return ModelFile.read(source).name


def load_estimation_problem(
    source: object,
    data: Sequence[object],
    flags: Flags,
    settings: Settings,
    integrator: str = INTEGRATORS[0],
) -> EstimationProblem:
    """Read a model and its data. `flags` override the file's keys on how to read the data."""
    if (kind := format_of(source)) is None:
        with expecting("model", source):
            return assemble(ModelFile.read(source), data, flags, settings, integrator)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if (data or flags) and kind is not SBML:
        what = "the data" if data else next(iter(flags.values())).place
        raise InputError(
            f"{path or 'the model'} is a {kind.name} problem, which has its own tables. "
            f"Leave out {what}."
        )
    return kind.read(path or source, settings, integrator)
