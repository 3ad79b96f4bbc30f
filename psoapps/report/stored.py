"""Reads the files of an output folder, and names the cause if it is not whole."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

from psoapps.core.errors import InputError, did_you_mean_path, listing
from psoapps.core.stored import require_readable
from psoapps.engine.journal import FAILURES, JOURNAL
from psoapps.inputs.text import is_file
from psoapps.report.folder import RESULT, OutputFolder

# Files that a job writes as it goes, which result.json does not list.
_RECORDS = (JOURNAL, f"{FAILURES}/*.log", "study.json", "runs/*.json")


def read_stored(folder: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the content of result.json, and the bytes of every file of the result by name."""
    if not os.path.isdir(folder):  # noqa: PTH112  # `Path.is_dir` raises for too long a name.
        cause = "it is a file" if is_file(folder) else "there is no such folder"
        raise InputError(
            f"{folder}: {cause}.{did_you_mean_path(folder)} Give the folder that --out or `save` "
            "wrote."
        )
    if not is_file(folder / RESULT):
        fix = "Give the folder that --out or `save` wrote."
        if any(is_file(folder / name) for name in (JOURNAL, "study.json")):
            fix = "Its run has not finished. Go on with it by --resume."
        raise InputError(
            f"{folder}: it has no {RESULT}, so it is half written or holds no result. {fix}"
        )
    try:
        record = json.loads(content := (folder / RESULT).read_bytes())
        version = float(record["format"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(
            f"{folder / RESULT}: it is half written, damaged or no result of psoapps "
            f"({type(error).__name__}: {error}). Restore it, or run the job again."
        ) from None
    require_readable("result", version, folder / RESULT)
    listed = sorted(OutputFolder(folder).listed_files() - {RESULT})
    missing = [name for name in listed if not is_file(folder / name)]
    # The tables are written before the figures, and result.json is often kept alone.
    if missing and missing != listed:
        raise InputError(
            f"{folder}: it is half written, or files were removed: {listing(missing)} missing. "
            f"Run the job again, or load {RESULT} alone from a folder of its own."
        )
    if missing:
        warnings.warn(f"{folder} has only {RESULT}; {listing(missing)} missing.", stacklevel=3)
    records = [path for pattern in _RECORDS for path in sorted(folder.glob(pattern))]
    paths = [*records, *(folder / name for name in listed if name not in missing)]
    try:
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    except OSError as error:
        raise InputError(f"{error.filename}: can't read it: {error.strerror}.") from None
    return record, {RESULT: content, **files}
