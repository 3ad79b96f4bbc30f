"""JSON Schemas of users' files, made from the keys that their readers declare."""

import json
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from psoapps.core.errors import InputError, unknown

# They are named, not imported, since the readers load NumPy and completion must not.
FILE_KINDS = {
    "problem": "psoapps.problems.user.keys:PROBLEM_FILE",
    "model": "psoapps.formats.model_file.keys:MODEL_FILE",
    "study": "psoapps.workflows.study.keys:STUDY_FILE",
    "scenarios": "psoapps.formats.model_file.scenario:SCENARIO_FILE",
}
_DRAFT = "http://json-schema.org/draft-07/schema#"  # The newest that all editors know.


def json_schema(kind: str) -> dict[str, Any]:
    """Return the schema of one of `FILE_KINDS`."""
    if kind not in FILE_KINDS:
        raise InputError(unknown("kind of file", kind, FILE_KINDS))
    return {"$schema": _DRAFT, "title": f"psoapps {kind} file", **resolve_name(FILE_KINDS[kind])}


def schema_text(kind: str) -> str:
    return json.dumps(json_schema(kind), indent=1) + "\n"


def write_schema(kind: str, path: Path, overwrite: bool) -> None:
    content = schema_text(kind).encode()
    try:
        if path.is_file() and not overwrite and path.read_bytes() != content:
            raise InputError(f"{path} already exists. Add --overwrite, or give another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"can't write {path}: {error.strerror}. Give another name.") from None
