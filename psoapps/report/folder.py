"""The output folder: claimed before any work, and written without harm to what else is there."""

import json
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from psoapps.core.errors import InputError

REPORT, RESULT, HISTORY, FIGURES = "report.html", "result.json", "history.csv", "figures"
FRONT, FITTED, CURVES, MODEL = "front.csv", "fitted.csv", "curves.csv", "model.yaml"
EVALUATIONS, COMPARISON, SIMULATED = "evaluations.csv", "comparison.csv", "simulated.csv"
INDIVIDUALS, SAMPLES, HOLDOUT = "individuals.csv", "samples.csv", "holdout.csv"
PREDICTED, DIFFERENCES = "predicted.csv", "differences.csv"
PLAN, DESIGN, SUGGESTED = "plan.csv", "design.csv", "suggested.csv"
STUDY_TABLES = ("runs", "summary", "tests", "ranks")


@dataclass(frozen=True)
class OutputFolder:
    path: Path
    inputs: Sequence[Path] = ()  # The files that the job has read.

    @classmethod
    def fresh(cls, label: str) -> "OutputFolder":
        """Create a new folder under results/, named for the job and the time."""
        stem = file_stem(label) + time.strftime("-%Y%m%d-%H%M%S")
        parent = Path("results")
        _prepare(parent)
        for attempt in count(1):
            path = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
            with suppress(FileExistsError):
                path.mkdir()
                break
        return cls(path)

    def require_room(self, attachments: Iterable[str], overwrite: bool) -> None:
        for name in (RESULT, REPORT, HISTORY, FIGURES, *attachments):
            target = self.path / name
            if name == DESIGN or not os.path.lexists(target):
                continue
            if target.is_dir() != (name == FIGURES):
                raise InputError(f"{target} is in the way. Move it, or choose another --out.")
            if not overwrite:
                raise InputError(
                    f"{self.path} already holds {name}, perhaps from an earlier run. Choose "
                    "another --out, or add --overwrite to replace the earlier results."
                )
        if (self.path / FIGURES).is_dir():
            _prepare(self.path / FIGURES)

    def keeps_own_design(self) -> bool:
        """Return whether design.csv here is the user's, so that ours must give way to it.

        That is a natural name for an input, which may also be read by code that we can't watch.
        """
        target = self.path / DESIGN
        if not os.path.lexists(target):
            return False
        is_input = target.resolve() in {path.resolve() for path in self.inputs}
        return is_input or not target.is_file() or DESIGN not in self.listed_files()

    def require_inputs_spared(self, attachments: Iterable[str], inputs: Iterable[Path]) -> None:
        # A file that an earlier result lists would be removed too, whatever its name.
        names = (RESULT, REPORT, HISTORY, *attachments, *self.listed_files())
        replaced = {(self.path / name).resolve() for name in names if name != DESIGN}
        for path in inputs:
            if path.resolve() in replaced:
                fix = "Choose another folder."
                raise InputError(f"--out {self.path} would replace {path} itself. {fix}")

    def write(self, name: str, content: bytes) -> None:
        """Write one file atomically: a reader sees the old one or the new, never a part."""
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = _hidden(path, "part")
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def replace_results(self, files: Mapping[str, bytes], obsolete: Iterable[Path] = ()) -> None:
        """Write all these files and remove the earlier results, or on an error change nothing."""
        new = {self.path / name: content for name, content in files.items()}
        listed = self.listed_files() - ({DESIGN} if self.keeps_own_design() else set())
        earlier = {*new, *obsolete, *(self.path / name for name in listed)}
        earlier = {path for path in earlier if path.is_symlink() or path.is_file()}
        with ExitStack() as undo:
            for path, content in new.items():
                if not path.parent.exists():
                    path.parent.mkdir()
                    undo.callback(path.parent.rmdir)
                undo.callback(_hidden(path, "part").unlink, missing_ok=True)
                _hidden(path, "part").write_bytes(content)
            for path in earlier:
                undo.callback(path.replace(_hidden(path, "old")).replace, path)
            for path in new:
                undo.callback(_hidden(path, "part").replace(path).unlink)
            undo.pop_all()
        for path in earlier:
            with suppress(OSError):
                _hidden(path, "old").unlink()

    def listed_files(self) -> set[str]:
        """Return the files in this folder or figures/ that an earlier result.json lists."""
        try:
            listed = json.loads((self.path / RESULT).read_bytes())["files"]
            return {name for name in listed if re.fullmatch(rf"({FIGURES}/)?\w[\w.-]*", name)}
        except (OSError, ValueError, KeyError, TypeError):
            return set()


def _hidden(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.{suffix}")


def file_stem(label: str) -> str:
    """Reduce a user's text to a name that this file system can store."""
    encoding = sys.getfilesystemencoding()
    storable = label.encode(encoding, "ignore").decode(encoding)
    return re.sub(r"[^\w.]+", "-", storable).strip("-.")[:50]


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock the folder against other runs. The system frees the lock, however this process ends."""
    from filelock import FileLock, Timeout

    _prepare(folder)
    lock = folder / ".psoapps.lock"
    try:
        held: AbstractContextManager[object] = FileLock(lock, timeout=0).acquire()
    except Timeout:
        raise InputError(
            f"another run is using {folder}. Wait for it, end it, or choose another --out."
        ) from None
    except (NotImplementedError, OSError):  # This file system has no locks.
        held = nullcontext()
    with held:
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()


def _prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"can't write to the folder {folder}: {cause}. Choose another with --out."
        ) from None
