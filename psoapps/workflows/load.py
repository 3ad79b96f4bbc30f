"""`psoapps.load`: a result again, from the folder that a job wrote."""

import csv
import html
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Vector
from psoapps.core.blocks import Check, Explanation, Section
from psoapps.core.errors import InputError, listing
from psoapps.core.result import (
    Agreement,
    Answer,
    HistoryRow,
    Margin,
    ReliableMargin,
    Result,
    RunSummary,
    Stage,
    Step,
    Suggestion,
    updated,
)
from psoapps.discovery.result import DiscoveryResult
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.times import is_table
from psoapps.inference.forecast.result import PredictionResult
from psoapps.inference.planning.result import PlanResult
from psoapps.inference.posterior.support import INDEX_COLUMNS
from psoapps.inference.result import FitResult, ModelResult, by_name
from psoapps.inputs.document import parse_document
from psoapps.report.folder import (
    CURVES,
    DIFFERENCES,
    FITTED,
    FRONT,
    HISTORY,
    HOLDOUT,
    INDIVIDUALS,
    MODEL,
    PREDICTED,
    REPORT,
    RESULT,
    SAMPLES,
    SIMULATED,
    SUGGESTED,
)
from psoapps.report.presenter import StoredPresenter
from psoapps.report.sections.brief import StoredTables, main_figure
from psoapps.report.serialize import csv_rows
from psoapps.report.stored import read_stored
from psoapps.workflows.simulate import simulate_fitted

Built = TypeVar("Built")
# The tables that are read, with their columns of text. A user's variable may have a name that is
# text in another table.
_TEXT_COLUMNS = {
    HISTORY: ("stage", "step", "feasible"),
    FITTED: ("experiment", "variable", "censored"),
    HOLDOUT: ("experiment", "variable", "censored"),
    CURVES: ("experiment", "variable", "kind"),
    INDIVIDUALS: ("experiment", "design"),
    SIMULATED: ("experiment",),
    PREDICTED: ("scenario", "experiment", "variable"),
    DIFFERENCES: ("scenario", "experiment", "variable"),
}
_DATED_TABLES = (SIMULATED, PREDICTED, DIFFERENCES)  # These may end in a column of dates.
_KINDS: dict[str, type[Result]] = {
    "fit": FitResult,
    "compare": FitResult,
    "plan": PlanResult,
    "discover": DiscoveryResult,
}


def load(folder: str | os.PathLike[str]) -> Any:
    """Return the result that is stored in a folder, as the job that wrote it returned it.

    A folder that is missing, half written or from a newer psoapps raises `InputError`.
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder can't be {folder!r:.60}. Give the path of a folder of results.")
    path = Path(folder).parent if Path(folder).name == RESULT else Path(folder)
    record, files = read_stored(path)
    tables = {}
    for name in files.keys() & _TEXT_COLUMNS.keys():
        with _damage_in(path / name):
            tables[name] = _columns(name, files[name])
    with _damage_in(path):
        answer = _answer(record, files, tables)
        count = answer.details.get("measurements")
        if count and FITTED in tables and count != len(tables[FITTED]["fitted"]):
            raise ValueError(f"{FITTED} should have {count:,} rows")
        figure = main_figure(answer, tables)
    found = re.search(r"<h1>(.*?)</h1>", files.get(REPORT, b"").decode(errors="replace"), re.DOTALL)
    headline = html.unescape(found[1]) if found else f"The result of {answer.problem}"
    explanation = Explanation(headline=headline, sections=[Section("", [figure])])
    answer = updated(
        answer,
        summary=(headline,),
        report=path / REPORT if found else None,
        presenter=StoredPresenter(answer.problem, explanation, (), files),
    )
    if isinstance(answer, PredictionResult):
        return updated(answer, predicted=tables[PREDICTED], differences=tables.get(DIFFERENCES, {}))
    if not isinstance(answer, ModelResult):
        return answer
    model, simulation = model_file_name(answer), None
    if model in files:
        file = ModelFile(parse_document(files[model].decode(), str(path / model)), path / model)
        simulation = partial(_simulate, file, bool(answer.details.get("experiments")))
    if SAMPLES in files:
        with _damage_in(path / SAMPLES):
            answer = updated(answer, samples=_samples(files[SAMPLES], answer.details))
    if HOLDOUT in tables:
        answer = updated(answer, holdout=tables[HOLDOUT])
    if INDIVIDUALS in tables:
        answer = updated(answer, individuals=tables[INDIVIDUALS])
    return updated(answer, fitted=tables.get(FITTED, {}), simulation=simulation)


def model_file_name(result: Answer) -> str:
    """Return the name of the fitted model in a result's folder. A comparison has one for each."""
    return f"{result.details['best']}-{MODEL}" if "best" in result.details else MODEL


def _simulate(file: ModelFile, had_experiments: bool, times: object) -> dict[str, Vector]:
    if had_experiments and "data" not in file.keys and not is_table(times):
        raise InputError(
            f"{file.path}: the fit's data were only in memory, so its experiments are not stored. "
            "Give the times as a table with the data's columns, such as the data themselves."
        )
    return simulate_fitted(file, times)


@contextmanager
def _damage_in(place: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, csv.Error) as error:
        raise InputError(
            f"{place}: it is half written, damaged or edited ({type(error).__name__}: {error}). "
            "Restore it, or run the job again."
        ) from None


def _answer(record: dict[str, Any], files: Mapping[str, bytes], tables: StoredTables) -> Answer:
    """Rebuild the dataclasses of result.json. Keys that a later release added are passed over."""
    record = record | {
        "objective": _number(record["objective"]),
        "constraints": {name: _margin(each) for name, each in record["constraints"].items()},
        "checks": tuple(_built(Check, each, "reported", "recomputed") for each in record["checks"]),
        "warnings": tuple(record["warnings"]),
        "files": tuple(record["files"]),
    }
    if SUGGESTED in files:
        return _built(Suggestion, record)
    if "runs" not in record:
        return _built(PredictionResult if PREDICTED in tables else Answer, record)
    history = tables.get(HISTORY, dict.fromkeys(HistoryRow._fields, np.empty(0)))
    rows = zip(*(history[name].tolist() for name in HistoryRow._fields), strict=True)
    stages = (
        each | {"steps": tuple(_built(Step, step, "objective") for step in each["steps"])}
        for each in record["stages"]
    )
    record |= {
        "stages": tuple(_built(Stage, each, "objective") for each in stages),
        "agreement": record["agreement"] and _built(Agreement, record["agreement"]),
        "runs": tuple(_built(RunSummary, each, "objective") for each in record["runs"]),
        "history": tuple(
            HistoryRow(int(run), int(spent), stage, x, feasible == "true", step)
            for run, spent, stage, x, feasible, step in rows
        ),
        "front": _front(files[FRONT], record["variables"]) if FRONT in files else (),
    }
    return _built(_KINDS.get(record["command"].split()[1], Result), record)


def _margin(record: Mapping[str, Any]) -> Margin:
    margin = _number(record["margin"]), record["satisfied"]
    if "reliability" not in record:
        return Margin(*margin)
    low, high = record["reliability_interval"]
    return ReliableMargin(*margin, record["reliability"], (low, high))


def _built(kind: Callable[..., Built], record: Mapping[str, Any], *numbers: str) -> Built:
    """Fill a dataclass from a record. JSON's null is NaN in the fields that `numbers` names."""
    known = {each.name for each in fields(cast(Any, kind))} & record.keys()
    return kind(**{k: _number(record[k]) if k in numbers else record[k] for k in known})


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _columns(file: str, content: bytes) -> dict[str, Any]:
    names, *rows = csv_rows(content)
    columns = list(zip(*rows, strict=True)) or [()] * len(names)
    types: dict[str, Any] = dict.fromkeys(_TEXT_COLUMNS[file], str)
    if file in _DATED_TABLES and names[-1] == "date":
        types["date"] = str
    if file == FITTED and names[:2] == ["trajectory", "t"]:  # A discovery numbers them.
        types["trajectory"] = int
    return {
        name: np.array(list(map(types.get(name, _cell_number), cells)))
        for name, cells in by_name(list(zip(names, columns, strict=True))).items()
    }


def _cell_number(cell: str) -> float:
    return float(cell or "nan")


def _samples(content: bytes, details: Mapping[str, Any]) -> dict[str, Any]:
    """Every column is of numbers, whatever its name."""
    capacity.POSTERIOR_SAMPLES.require(content.count(b"\n") - 1, SAMPLES)
    names, *rows = csv_rows(content)
    if names != (expected := [*INDEX_COLUMNS, *details["posterior"]]):
        raise ValueError(f"its columns should be {listing(expected)}")
    if len(rows) != (count := details["sampling"]["chains"] * details["sampling"]["draws"]):
        raise ValueError(f"it should have {count:,} rows")
    columns = np.array([list(map(_cell_number, row)) for row in rows]).T
    table = dict(zip(names, columns, strict=True))
    return table | {name: table[name].astype(int) for name in INDEX_COLUMNS}


def _front(content: bytes, variables: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
    """Each variable has the type that it has in result.json, and the objectives are floats."""
    names, *rows = csv_rows(content)
    types = [type(variables.get(name, 0.0)) for name in names]
    return tuple(
        {name: kind(cell) for name, kind, cell in zip(names, types, row, strict=True)}
        for row in rows
    )
