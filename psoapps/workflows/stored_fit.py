"""A finished fit with its model and data again, for the jobs that build on one."""

import math
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError, listing
from psoapps.formats.loading import load_estimation_problem
from psoapps.formats.model_file.document import ModelFile
from psoapps.inference.holdout import Holdout, HoldoutRule
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.result import FitResult, sampled_values
from psoapps.inputs.text import is_file
from psoapps.report.folder import FITTED, MODEL, RESULT, SAMPLES
from psoapps.workflows.load import load, model_file_name

_SAME_VALUE = 1e-9
_SAME_LIKELIHOOD, _SAME_LOSS = 0.02, 1e-3  # Another release's integrator may differ so much.
_RESTORE = "Restore the data, or fit again."


@dataclass(frozen=True)
class StoredFit:
    place: str  # The folder, for messages.
    result: FitResult
    source: object  # The model, as `load_estimation_problem` takes it.
    fit: EstimationProblem
    values: Vector  # The estimates, noise parameters included.
    samples: Matrix | None  # Rows of values from the posterior, if it has converged.
    paths: list[Path]  # The files that no output may replace.

    @classmethod
    def open(cls, given: object, data: Sequence[object] = ()) -> "StoredFit":
        """Read a fit's folder or result. `data` stands in for data files that have moved."""
        folder = None
        if isinstance(given, str | os.PathLike):
            folder = Path(given).parent if Path(given).name == RESULT else Path(given)
            if is_file(folder) and folder.suffix.lower() in (".yaml", ".yml"):
                raise InputError(
                    f"{folder}: it is a file, and no fit. Give the folder that `psoapps fit` "
                    "wrote. To run a model that has not been fitted, use `psoapps simulate`."
                )
        result = given if isinstance(given, FitResult) else load(given)  # type: ignore[arg-type]
        folder = folder or (result.report.parent if result.report else None)
        place = str(folder or "the result")
        if not isinstance(result, FitResult):
            raise InputError(f"{place}: it holds no fit. Give the folder that `psoapps fit` wrote.")
        if math.isnan(result.objective):
            raise InputError(f"{place}: that fit failed, so it has no estimates. Fit again.")
        if result.inputs and not data:
            source, fit = result.inputs[0], load_estimation_problem(*result.inputs)
        else:
            source, fit = _from_folder(folder, place, result, data)
        fit = _without_holdout(place, result, fit)
        _require_same_measurements(place, result, fit)
        values, samples = _estimates(place, result, fit), _samples(place, result, fit)
        paths = [*fit.provenance.paths, *(folder / name for name in result.files if folder)]
        return cls(place, result, source, fit, values, samples, paths)

    @property
    def cautions(self) -> list[str]:
        """Warnings that what is built on this fit rests on less than the user may think."""
        details, found = self.result.details, []
        if "sampling" in details and self.samples is None:
            cause = "is improper" if details["sampling"]["improper"] else "has not converged"
            found.append(f"The fit's posterior {cause}, so its likelihood is used instead.")
        if self.result.stop == "stalled":
            found.append("The fit had stalled, so a far better one may exist.")
        if "holdout" in details:
            found.append("The fit kept rows back, and they are not used here either.")
        return found

    def require_same_objective(self) -> None:
        """Simulate once, which shows a change in any dose, covariate or equation."""
        if self.fit.effects:
            return
        [found] = self.fit.problem().evaluate(self.values[None]).objective
        stored, exact = self.result.objective, self.fit.likelihood.least_sd**2 * self.fit.count
        allowed = _SAME_LOSS * stored + exact if self.fit.loss else _SAME_LIKELIHOOD
        if not math.isclose(found, stored, rel_tol=1e-6, abs_tol=allowed):
            raise InputError(
                f"{self.place}: the model or its data have changed since the fit. The "
                f"{self.fit.goal} was {stored:.7g}, and is now {found:.7g} with "
                f"{listing(map(str, self.fit.provenance.paths))}. Restore them, or fit again."
            )


def _from_folder(
    folder: Path | None, place: str, result: FitResult, data: Sequence[object]
) -> tuple[object, EstimationProblem]:
    name = model_file_name(result)
    if folder is None or not is_file(folder / name):
        source = result.details.get("problem_file") or shlex.split(result.command)[2]
        if MODEL in result.files or not is_file(source):
            lost = name if name in result.files else source
            raise InputError(f"{place}: its model, {lost}, is gone. Put it back, or fit again.")
        return source, load_estimation_problem(source, data, {}, result.settings)
    file = ModelFile.read(folder / name)
    paths = [file.folder / item["file"].text() for item in file.data_items]
    if data and len(data) == len(paths) and all(isinstance(d, str | os.PathLike) for d in data):
        moved = zip(file.data_items, data, strict=True)  # Each keeps its own keys.
        items = [
            {key: entry.plain() for key, entry in item.items()} | {"file": str(Path(new).resolve())}  # type: ignore[arg-type]
            for item, new in moved
        ]
        file, data = file.with_keys(data=items), ()
    elif not data and (gone := [str(path) for path in paths if not is_file(path)]):
        raise InputError(
            f"{place}: its data have moved from {listing(gone)}. Put them back, or say where they "
            "are now with --data."
        )
    elif not (data or paths):
        try:
            return file, load_estimation_problem(file, [_measured_table(file, result)], {}, {})
        except (InputError, LookupError):
            raise InputError(
                f"{place}: the fit's data were only in memory, and {FITTED} lacks some of their "
                "columns. Give the data again, with --data or `data=`."
            ) from None
    return file, load_estimation_problem(file, data, {}, {})


def _measured_table(file: ModelFile, result: FitResult) -> dict[str, Any]:
    """Return the measurements of fitted.csv and holdout.csv as a table of data."""
    fitted = result.fitted
    if kept_back := result.holdout:
        fitted = {k: np.append(fitted[k], kept_back[k]) for k in fitted.keys() & kept_back.keys()}
    # A column that has one of the table's own names is stored with a prefix.
    table = {n: fitted.get(f"independent.{n}", fitted[n]) for n in file.independent or ["t"]}
    if file.protocol.by_columns:
        table[file.protocol.by_columns[0]] = fitted["experiment"]
    signs = {"": "", "above": ">", "below": "<"}
    pairs = zip(fitted["censored"].tolist(), fitted["measured"].tolist(), strict=True)
    cells = np.array([f"{signs[side]}{value!r}" for side, value in pairs])
    names = dict.fromkeys(fitted["variable"].tolist())
    return table | {name: np.where(fitted["variable"] == name, cells, "") for name in names}


def _without_holdout(place: str, result: FitResult, fit: EstimationProblem) -> EstimationProblem:
    if "holdout" not in result.details:
        return fit
    try:
        return Holdout.of(fit, HoldoutRule.read(result.details["holdout"].get("rule"))).fitted
    except InputError as error:
        raise InputError(f"{place}: its data have changed. {_RESTORE} ({error})") from None


def _require_same_measurements(place: str, result: FitResult, fit: EstimationProblem) -> None:
    if "measured" not in result.fitted:
        return
    for each in fit.observations:
        stored = result.fitted["measured"][result.fitted["variable"] == each.name]
        if len(stored) != len(each.data):
            raise InputError(
                f"{place}: its data have changed. {each.name!r} had {len(stored):,} values, and "
                f"has {len(each.data):,} now, as at {each.data.place(0)}. {_RESTORE}"
            )
        if len(new := np.flatnonzero(~np.isclose(stored, each.data.values, _SAME_VALUE, 0))):
            raise InputError(
                f"{place}: its data have changed. {each.data.place(new[0])} was "
                f"{stored[new[0]]:.10g}, and is {each.data.values[new[0]]:.10g} now. {_RESTORE}"
            )


def _estimates(place: str, result: FitResult, fit: EstimationProblem) -> Vector:
    found: dict[str, Any] = dict(result.variables)
    for each in fit.observations:
        levels = result.details.get("noise", {}).get(each.name, {})
        found |= {fit.space.names[i]: levels.get(name) for name, i in each.noise_parameters.items()}
    if missing := [name for name in fit.space.names if found.get(name) is None]:
        raise InputError(
            f"{place}: its model has changed, since the fit has no estimate of {listing(missing)}. "
            "Restore the model, or fit again."
        )
    return np.array([found[name] for name in fit.space.names], dtype=float)


def _samples(place: str, result: FitResult, fit: EstimationProblem) -> Matrix | None:
    if not (result.samples and result.details["sampling"]["converged"]):
        return None
    usable = {name for name, column in result.samples.items() if np.isfinite(column).all()}
    if lacking := [name for name in fit.space.names if name not in usable]:
        raise InputError(
            f"{place}: {SAMPLES} lacks values of {listing(lacking)}. Restore it and the model, or "
            "fit again."
        )
    return sampled_values(result.samples, fit.space.names)
