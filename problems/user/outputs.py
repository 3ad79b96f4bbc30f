"""The Simulation of a user's code or program, with its outputs laid out as columns."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import CodeError, RunError, listing
from psoapps.core.simulation import Blocks, Calls, Simulation, Trial, drop_roundoff
from psoapps.core.space import Space
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical
from psoapps.problems.external.failure import FailureError, failure_from
from psoapps.problems.user.functions import RaisedError, is_failure
from psoapps.symbolic.syntax import is_name

_MOST_PROBES, _MOST_SLOW_PROBES = 200, 16  # The calls that may fail before one succeeds.
_FEWEST_PROBES, _PATIENCE_SECONDS = 6, 5.0  # Probing a slow simulator ends once both are passed.
_LINES_SHOWN = 15

Shapes = dict[str, tuple[int, ...]]
NamedValues = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class OutputSource:
    compute: Callable[[Vector], NamedValues | None]
    entry: Entry
    space: Space
    required: Collection[str]  # The canonical names that only this source can define.
    ignored: Collection[str] = ()  # These are inputs, which it may echo.
    expensive: bool
    isolated: bool
    abandon: Callable[[], None]

    @property
    def survives_errors(self) -> bool:
        """Whether an error counts as a failed point, instead of ending the run."""
        return self.isolated or self.expensive

    def simulation(
        self, first: Vector | None, earlier: Sequence[Trial], budget: int | None
    ) -> tuple[Simulation, Shapes]:
        """Learn the outputs' names and shapes from the first call that succeeds."""
        known, probes, began = {each.key: each for each in earlier}, [], perf_counter()
        try:
            for values in self._first_points(first)[: budget if self.expensive else None]:
                probes.append(known.get(tuple(values.tolist())) or self._trial(values, None))
                if not probes[-1].failure:
                    return self._from_probes(probes)
                late = perf_counter() - began > _PATIENCE_SECONDS
                if self.survives_errors and late and len(probes) >= _FEWEST_PROBES:
                    break
        finally:
            self.abandon()
        raise self._all_failed(probes)

    def _first_points(self, first: Vector | None) -> Matrix:
        space, count = self.space, _MOST_SLOW_PROBES if self.survives_errors else _MOST_PROBES
        points = space.decode(space.usual.sample(np.random.default_rng(0), count))
        if self.expensive:  # The first probe counts in the search, and the centre tells most.
            points[0] = space.decode((space.usual.lower / 2 + space.usual.upper / 2)[None])[0]
            points = space.rounded(points)
        start = space.start if first is None else first
        points[0] = np.where(np.isnan(start), points[0], start)
        if not self.survives_errors:
            return points
        if first is not None:
            return points[:1]
        return np.array(list(dict.fromkeys(map(tuple, drop_roundoff(points)))))

    def _from_probes(self, probes: Sequence[Trial]) -> tuple[Simulation, Shapes]:
        found = {name: np.shape(value) for name, value in probes[-1].outputs.items()}
        # An extra number is worth showing. An extra vector may be a log of any length.
        shapes = {
            n: shape for n, shape in found.items() if canonical(n) in self.required or not shape
        }
        sizes = [math.prod(shape) for shape in shapes.values()]
        places = list(zip(shapes.items(), np.cumsum([0, *sizes]).tolist(), sizes, strict=False))

        def row(trial: Trial) -> Vector:
            numbers = np.full(sum(sizes) + self.survives_errors, np.nan)
            for (name, shape), column, size in places if not trial.failure else ():
                if type(value := trial.outputs.get(name)) is float and not shape:
                    numbers[column] = value
                elif value is not None and np.shape(value) == shape:
                    numbers[column : column + size] = np.array(value, dtype=float).ravel()
            if self.survives_errors and not trial.failure:
                numbers[-1] = 0.0  # Added to the objective, which may not use any output.
            return numbers

        call = partial(self._trial, shapes=shapes)
        cached = {each.values: each for each in probes if self.survives_errors}
        # Unless calls are expensive a probe serves once, so that a check makes a call of its own.
        recall = cached.get if self.expensive else cached.pop

        def run(batch: Matrix, repeats: Sequence[int] = ()) -> Blocks:
            for index, values in enumerate(batch):
                known = cached and not (repeats and repeats[index])
                trial = recall(tuple(values.tolist()), None) if known else None
                yield index, row(trial or call(values))[None]

        calls = Calls(call, row, self.isolated)
        simulation = Simulation(
            run=run,
            rerun=run,
            calls=calls,
            probes=probes,
            expensive=self.expensive,
            abandon=self.abandon,
        )
        return simulation, shapes

    def _trial(self, values: Vector, shapes: Shapes | None) -> Trial:
        began, key = perf_counter(), tuple(values.tolist())
        try:
            try:
                given = self.compute(values)
            except RaisedError as raised:
                # In an open range it is the search that chose to look so far.
                too_far = isinstance(raised.__cause__, OverflowError) and self.space.open.any()
                if not (self.survives_errors or too_far):
                    raise CodeError(self.space.present_as_called(values)) from raised.__cause__
                raise failure_from(raised.__cause__ or raised) from None
            if given is None:
                raise FailureError("the function returned None or NaN")
            outputs = numbers_in({n: x for n, x in given.items() if n not in self.ignored})
            fault = self._fault(values, given, outputs, shapes)
            log = f"It gave {given!s:.2000}" if fault else ""
            return Trial(key, outputs, fault, log, perf_counter() - began)
        except FailureError as failure:
            return Trial(key, {}, failure.cause, failure.log, perf_counter() - began)

    def _fault(
        self, values: Vector, given: NamedValues, outputs: NamedValues, shapes: Shapes | None
    ) -> str:
        for name in shapes or outputs:
            if canonical(name) not in self.required:
                continue
            value = outputs.get(name)
            if type(value) is float and math.isfinite(value) and not (shapes and shapes[name]):
                continue
            shown = given.get(name, "nothing")
            changed = shapes and (value is None or np.shape(value) != shapes[name])
            if shapes and changed and not is_failure(shown):
                size = math.prod(shapes[name])
                cause = f"gave {shown!s:.80} for {name!r}, which was {size} number(s) before"
                if self.survives_errors:
                    return f"it {cause}"
                raise CodeError(self.space.present_as_called(values)) from ValueError(
                    f"the function {cause}. Return the same outputs at every point, and NaN where "
                    "one can't be computed."
                )
            # After the first success, an infinity is passed on to the expressions.
            numbers = np.array(value, dtype=float)
            if (np.isnan(numbers) if shapes else ~np.isfinite(numbers)).any():
                return f"{name!r} is NaN or infinite"
        missing = set(self.required) - set(map(canonical, outputs))
        misspelt = any(get_close_matches(name, outputs, 1) for name in missing)
        if self.survives_errors and shapes is None and missing and not misspelt:
            return f"it gave no number for {listing(sorted(missing))}"
        return ""

    def _all_failed(self, probes: Sequence[Trial]) -> Exception:
        place, last = self.entry.place, probes[-1]
        if not self.survives_errors:
            return RunError(
                f"{place}: the function gave NaN, infinity or None at all of {len(probes)} points. "
                "Check it, or give the variables a `start` at which it works."
            )
        if all(each.outputs and each.failure.startswith("it gave no number") for each in probes):
            return self.entry.error(
                f"{last.failure}, but only for {listing(last.outputs)}. Check the expressions' "
                "names."
            )
        variables = self.space.present(np.array(last.values))
        point = ", ".join(f"{name} = {value}" for name, value in variables.items())
        where = f"at all of its first {len(probes)} points. At the last" if probes[1:] else "here"
        shown = "\n".join(line[:300] for line in last.log.splitlines()[-_LINES_SHOWN:])
        return RunError(
            f"{place}: the simulator failed {where}, "
            f"{point[:300]}, {last.failure}. Check it, or give the variables a `start` at which it "
            f"works.\n{shown}".rstrip()
        )


def numbers_in(given: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the outputs that are numbers or arrays of them, as floats and lists."""
    outputs = {}
    for name, value in given.items():
        if type(value) is float and type(name) is str and name.isidentifier():
            outputs[name] = value
        elif isinstance(name, str) and is_name(name) and (array := _numbers(value)) is not None:
            outputs[name] = array.tolist()
    return outputs


def _numbers(value: Any) -> Matrix | None:
    try:
        array = np.asarray(np.nan if value is None else value)
    except (ValueError, TypeError):
        return None
    if array.dtype.kind == "c":  # Python's (-1) ** 0.5, where NumPy would give NaN.
        return np.where(array.imag == 0, array.real, np.nan)
    return array.astype(float) if array.dtype.kind in "biuf" and array.size else None
