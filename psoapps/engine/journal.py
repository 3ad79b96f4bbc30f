"""Every evaluation of an expensive problem, on disk as soon as it returns.

The file has a line of JSON for each: the user's values and the raw outputs. It holds no state
of any algorithm, so it outlives changes to them.
"""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from psoapps.core.errors import InputError, RunError
from psoapps.core.simulation import Trial
from psoapps.core.space import Space
from psoapps.core.stored import FORMATS, require_readable

JOURNAL, FAILURES = "journal.jsonl", "failures"
_LOGS = f"{FAILURES}/{'[0-9]' * 6}.log"
_EMPTY = "e3b0c44298fc1c149afbf4c8"  # The digest of an empty file, such as a log to be filled.
# Windows would otherwise add a byte to each line, and the count of whole bytes would be wrong.
_APPEND_BYTES = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)

Fingerprint = Mapping[str, Mapping[str, str]]  # Digests of the problem's "keys" and its "files".


@dataclass(frozen=True)
class Record:
    number: int
    seed: int | None  # The seed of the run that needed it; None if it was not part of a search.
    trial: Trial

    @property
    def log_name(self) -> str:
        return f"{FAILURES}/{self.number:06}.log"


class Journal:
    """The evaluations of one problem. It is only in memory unless `begin` gives it a folder."""

    def __init__(self) -> None:
        self.records: dict[tuple[float, ...], Record] = {}
        self.request: dict[str, Any] = {}  # The latest request that the file records.
        self.inherited = self.damaged = 0
        self.failure = ""  # Why the file can no longer be written.
        self.on_failure: Callable[[], None] | None = None  # If set, it is called, and none raised.
        self._path: Path | None = None
        self._descriptor: int | None = None
        self._header: dict[str, Any] = {}
        self._lines: list[dict[str, Any]] = []
        self._whole_bytes = 0
        # The content of its files, by name, so that a result can be saved to another folder.
        self.files: dict[str, bytearray] = {JOURNAL: bytearray()}

    @classmethod
    def read(cls, path: Path) -> "Journal":
        """Read a journal file, and drop a last line that was cut short."""
        journal, content = cls(), path.read_bytes()
        journal._path, journal._whole_bytes = path, content.rfind(b"\n") + 1
        journal.files[JOURNAL] += content[: journal._whole_bytes]
        for log in path.parent.glob(_LOGS):
            journal.files[f"{FAILURES}/{log.name}"] = bytearray(log.read_bytes())
        for line in content.split(b"\n")[:-1]:
            with suppress(ValueError):
                if isinstance(found := json.loads(line), dict):
                    journal._lines.append(found)
        if journal._whole_bytes:
            journal._header = header = journal._lines[0] if journal._lines else {}
            if not isinstance(header.get("format"), int) or "fingerprint" not in header:
                raise InputError(
                    f"{path}: this is not a psoapps journal. Use --overwrite, or another --out."
                )
            require_readable("journal", header["format"], path)
        journal.damaged = content.count(b"\n") - len(journal._lines)
        requests = [line["request"] for line in journal._lines if "request" in line]
        journal.request = requests[-1] if requests else {}
        return journal

    def recall(self, fingerprint: Fingerprint, space: Space) -> list[Trial]:
        """Return the stored trials, or raise `InputError` if the problem has changed since."""
        self._space = space
        before = self._header.setdefault("fingerprint", fingerprint)
        keys, files = before["keys"].items() ^ fingerprint["keys"].items(), fingerprint["files"]
        changes = [f"`{key}`" for key in dict(sorted(keys))]
        changes += [n for n, old in before["files"].items() if old not in (files.get(n), _EMPTY)]
        if changes:
            raise InputError(
                f"can't resume {self._path}: {', '.join(changes)} changed since it was written, so "
                "its evaluations may no longer hold. Undo that, or use another --out."
            )
        for line in self._lines:
            try:
                if "number" in line:
                    self._load_record(line)
            except (KeyError, TypeError, ValueError):
                self.damaged += 1
        self.inherited, self._lines = len(self.records), []
        return [record.trial for record in self.records.values()]

    def begin(self, folder: Path | None, problem: str, request: Mapping[str, Any]) -> None:
        """Start writing to a folder. A journal there is replaced, unless this was read from it."""
        if folder is not None:
            if self._path is None:
                for path in journal_files(folder):
                    path.unlink(missing_ok=True)
            self._path = folder / JOURNAL
            self._descriptor = os.open(self._path, _APPEND_BYTES, 0o666)
            os.ftruncate(self._descriptor, self._whole_bytes)
        if not self._whole_bytes:
            self._append({"format": FORMATS["journal"], "problem": problem, **self._header})
        self._append({"request": request})

    def add(self, trial: Trial, seed: int | None) -> None:
        if trial.key in self.records:
            return
        last = next(reversed(self.records.values()), None)
        record = Record(last.number + 1 if last else 1, seed, replace(trial, log=""))
        variables = self._space.present(np.array(trial.values))
        line: dict[str, object] = {"number": record.number, "seed": seed, "variables": variables}
        pairs = zip(self._space.variables, trial.values, strict=True)
        if scatter := {variable.name: value for variable, value in pairs if variable.random}:
            line["scatter"] = scatter
        line |= {"repeat": trial.repeat} if trial.repeat else {}
        line |= {"outputs": _json_safe(trial.outputs), "failure": trial.failure}
        self._append(line | {"seconds": round(trial.seconds, 4)})
        if trial.failure:
            text = f"{json.dumps(variables)}\nIt failed: {trial.failure}.\n{trial.log}"
            log = self.files[record.log_name] = bytearray(text.encode(errors="replace"))
            if self._path is not None:
                with suppress(OSError):  # The record matters more than its log.
                    (self._path.parent / FAILURES).mkdir(exist_ok=True)
                    (self._path.parent / record.log_name).write_bytes(log)
        self.records[trial.key] = record

    def trials_of_run(self, seed: int, all_seeds: Sequence[int]) -> list[Trial]:
        """Return a run's trials. The first run also gets those of runs that are no longer made."""
        others = {None, *all_seeds} - {seed}
        records = self.records.values()
        if seed == all_seeds[0]:
            return [each.trial for each in records if each.seed not in others]
        return [each.trial for each in records if each.seed == seed]

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _load_record(self, line: Mapping[str, Any]) -> None:
        given = [
            (v, line["scatter" if v.random else "variables"][v.name]) for v in self._space.variables
        ]
        values = tuple(float(v.labels.index(x) if v.labels else x) for v, x in given)
        outputs = {name: np.array(x, dtype=float).tolist() for name, x in line["outputs"].items()}
        trial = Trial(
            values, outputs, line["failure"], "", line["seconds"], int(line.get("repeat", 0))
        )
        self.records[trial.key] = Record(int(line["number"]), line["seed"], trial)

    def _append(self, line: Mapping[str, Any]) -> None:
        content = rest = (json.dumps(line, allow_nan=False) + "\n").encode()
        self.files[JOURNAL] += content
        if self._descriptor is None:
            return
        try:
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
            os.fsync(self._descriptor)
        except OSError as error:
            with suppress(OSError):
                os.ftruncate(self._descriptor, self._whole_bytes)
            self.close()
            self.failure = (
                f"can't write to {self._path}: {error.strerror}. The evaluations before are safe. "
                "Make room, and go on with --resume."
            )
            if self.on_failure is None:
                raise RunError(self.failure) from None
            self.on_failure()
        self._whole_bytes += len(content)


def journal_files(folder: Path) -> list[Path]:
    return [folder / JOURNAL, *folder.glob(_LOGS)]


def _json_safe(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, with text."""
    if isinstance(value, Mapping):
        return {name: _json_safe(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(_json_safe, value))
    return value if math.isfinite(value) else str(value)
