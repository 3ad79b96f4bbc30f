"""The loading of `file.py:name`."""

import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from psoapps.core.errors import InputError, unknown
from psoapps.inputs.text import read_text


def load_attribute(reference: str, folder: Path) -> Any:
    """Run the file of a `file.py:name` reference, and return its attribute `name`."""
    file, _, name = reference.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(f"{reference!r} is not FILE.py:NAME. Write it like model.py:analyse.")
    path = folder / file
    module = _run(path)
    if not hasattr(module, name):
        public = [each for each in vars(module) if not each.startswith("_")]
        raise InputError(f"{path}: {unknown('name', name, public)}")
    return getattr(module, name)


def _run(path: Path) -> ModuleType:
    source, location = read_text(path), path.resolve()
    module = ModuleType(f"psoapps_user_{path.stem}")  # Not __main__, so a script's guard holds.
    module.__file__ = str(location)
    sys.modules[module.__name__] = module
    if str(location.parent) not in sys.path:  # So that it can import the files beside it.
        sys.path.append(str(location.parent))
    try:
        exec(compile(source, location, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(location)]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        if isinstance(error, InputError):
            raise InputError(f"{path}, line {line}: {error}") from None
        raise InputError(
            f"{path}, line {line}: loading it raised {type(error).__name__}: {error}. "
            "Fix the file, so that Python can import it."
        ) from None
    return module
