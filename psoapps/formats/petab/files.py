"""A PEtab problem's YAML file, which gives its version and names its other files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from psoapps.core.errors import listing, unknown
from psoapps.formats.model_file.document import ModelFile
from psoapps.inputs.entry import Entry

_VERSION_1_TABLES = ("condition_files", "measurement_files", "observable_files")
_VERSION_2_TABLES = ("parameter_files", "measurement_files", "observable_files")
_VERSION_2_OPTIONAL_TABLES = ("condition_files", "experiment_files", "mapping_files")
_ONLY_IN_VERSION_2 = ("mapping_files", "model_files")


@dataclass(frozen=True)
class PetabFiles:
    version: int
    model: Path
    model_id: str  # It is empty in version 1.
    tables: dict[str, list[Path]]  # By their keys in version 2, such as "condition_files".
    cautions: list[str]
    own_path: Path | None

    @classmethod
    def read(cls, file: ModelFile) -> Self:
        keys = file.root.mapping()
        stated = keys["format_version"]
        if (version := stated.text().partition(".")[0]) not in ("1", "2"):
            raise stated.error(
                f"PEtab version {stated.text()} is not supported. Give version 1 or 2."
            )
        cautions = _ignored_extensions(keys.get("extensions"))
        model_id, model, lists = (_version_1 if version == "1" else _version_2)(file.root)
        tables = {key: [_path(file, each) for each in lists[key].listed()] for key in lists}
        return cls(int(version), _path(file, model), model_id, tables, cautions, file.path)


def _version_1(root: Entry) -> tuple[str, Entry, dict[str, Entry]]:
    keys = _keys(root, ("format_version", "parameter_file", "problems"), "extensions")
    if len(problems := keys["problems"].sequence()) != 1:
        raise keys["problems"].error("only one item under `problems` is supported. Merge them.")
    own = _keys(problems[0], ("sbml_files", *_VERSION_1_TABLES), "visualization_files")
    model, *others = own["sbml_files"].listed()
    if others:
        raise own["sbml_files"].error("several SBML models are not supported. Name just one.")
    lists = {key: own[key] for key in _VERSION_1_TABLES}
    return "", model, lists | {"parameter_files": keys["parameter_file"]}


def _version_2(root: Entry) -> tuple[str, Entry, dict[str, Entry]]:
    if problems := root.mapping().get("problems"):
        raise problems.error(
            "`problems` belongs to PEtab version 1. Write `format_version: 1`, or convert the "
            "problem with petab.v2.petab1to2."
        )
    required = ("format_version", "model_files", *_VERSION_2_TABLES)
    keys = _keys(root, required, *_VERSION_2_OPTIONAL_TABLES, "id", "extensions")
    if len(models := keys["model_files"].mapping()) > 1:
        raise keys["model_files"].error(
            f"several models are not supported, and this names {listing(models)}. Name just one."
        )
    [(model_id, entry)] = models.items()
    model = _keys(entry, ("location", "language"))
    if (language := model["language"]).text().lower() != "sbml":
        raise language.error(f"{language.text()} models are not supported. Export it as SBML.")
    listed = [key for key in (*_VERSION_2_TABLES, *_VERSION_2_OPTIONAL_TABLES) if key in keys]
    return model_id, model["location"], {key: keys[key] for key in listed}


def _keys(whole: Entry, required: Sequence[str], *optional: str) -> dict[str, Entry]:
    """Return the keys that have a value, refusing any that would be ignored."""
    keys = {key: entry for key, entry in whole.mapping().items() if entry.value}
    for key, entry in keys.items():
        if key not in (*required, *optional):
            later = " It needs `format_version: 2.0.0`." if key in _ONLY_IN_VERSION_2 else ""
            raise entry.error(unknown("PEtab key", key, [*required, *optional]) + later)
    for key in required:
        if key not in keys:
            raise whole.error(f"this PEtab problem has no `{key}`. Add it.")
    return keys


def _ignored_extensions(extensions: Entry | None) -> list[str]:
    """Warn of extensions that leave the problem's mathematics alone, and refuse the others."""
    cautions = []
    for name, entry in extensions.mapping().items() if extensions and extensions.value else ():
        required = entry.mapping().get("required") if entry.value else None
        if required is None or required.truth():
            raise entry.error(
                f"PEtab extensions are not supported, and this problem needs {name!r}. Give it "
                "without that."
            )
        cautions.append(f"{entry.place}: the optional extension {name!r} is ignored.")
    return cautions


def _path(file: ModelFile, entry: Entry) -> Path:
    if "://" in entry.text():
        raise entry.error("a URL is never fetched. Save that file, and give its path.")
    return file.folder / entry.text()
