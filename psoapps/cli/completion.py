"""What the shell offers at Tab. Typer keeps the candidates that begin with the typed text.

When there is none, each shell completes a path in its own way.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from psoapps.workflows.catalogue import built_in_summaries
from psoapps.workflows.schemas import FILE_KINDS

Candidates: TypeAlias = list[tuple[str, str]]  # Each word, with a summary for zsh and fish.

_PROBLEM_SUFFIXES = (".yaml", ".yml", ".json", ".py")


def problems(incomplete: str) -> Candidates:
    return _with_files(_built_in("problems"), incomplete)


def algorithms(incomplete: str) -> Candidates:
    return _with_files(_built_in("algorithms"), incomplete, (".py",))


def problems_and_algorithms(incomplete: str) -> Candidates:
    return _with_files({**_built_in("problems"), **_built_in("algorithms")}, incomplete)


def examples() -> Candidates:
    return list(_built_in("examples").items())


def built_in_kinds() -> list[str]:
    return list(built_in_summaries(None))


def file_kinds() -> list[str]:
    return list(FILE_KINDS)


def _built_in(kind: str) -> dict[str, str]:
    return built_in_summaries(kind)[kind]


def _with_files(
    names: Mapping[str, str], incomplete: str, suffixes: tuple[str, ...] = _PROBLEM_SUFFIXES
) -> Candidates:
    """Return the names, and the files and folders here that offering a name would hide."""
    if not any(name.startswith(incomplete) for name in names):
        return []
    candidates = list(names.items())
    with suppress(OSError):
        for path in sorted(Path().glob("[!.]*")):
            if path.is_dir():
                candidates.append((f"{path}/", ""))
            elif path.suffix.lower() in suffixes:
                candidates.append((str(path), ""))
    return candidates
