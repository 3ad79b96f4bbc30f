"""The points at which an input changes its course, and the value that it starts with."""

import math
from collections.abc import Sequence

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.formats.model_file.groups import Group
from psoapps.formats.model_file.protocol import Input
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import Model, uses
from psoapps.symbolic.graph import Graph, Term


def known_lags(model: Model, given: Input, lag: Term) -> list[float]:
    """Return an input's lag in each experiment, or NaN if it is fitted."""
    # Only the bounds of a parameter that is the whole lag are sure to be values of the lag.
    least = [each.bounds[0] if lag in model.symbols else math.nan for each in model.parameters]
    lags = lags_at(model, given, lag, np.array(least))
    return [math.nan] * len(lags) if uses([lag], model.symbols) else lags


def lags_at(model: Model, given: Input, lag: Term, values: Vector) -> list[float]:
    """Return an input's lag in each experiment at these parameters. Refuse a negative one."""
    assert given.lag is not None
    lags: list[float] = model.function([lag])(model.inputs_at(values[None])[0])[:, 0].tolist()
    is_fitted = uses([lag], model.symbols)
    for own, experiment in zip(lags, model.experiments, strict=True):
        if own < 0 or not (is_fitted or math.isfinite(own)):
            where = f" in experiment {experiment.name!r}" if len(set(lags)) > 1 else ""
            fix = "Keep its parameters and their `bounds` to" if is_fitted else "Give"
            raise given.lag.error(
                f"the lag {'may be' if is_fitted else 'is'} {own:g}{where}, but an input can't act "
                f"before its time. {fix} a finite lag of 0 or more."
            )
    return lags


def input_knots(group: Group, given: Input, axis: TimeAxis, t0: float, lag: float) -> Matrix:
    """Return a row of time, value, slope and age for each change of an input from t0 - lag on.

    A change before t0 is put at t0, and its age says how much earlier it was. For a lag of NaN,
    which stands for any, all of them are kept.
    """
    name, readings = given.column.text(), dict[float, float]()
    for part in (parts := group.parts_with(name, given.column)):
        filled = ~np.isnan(values := part.numbers(name))
        for index, t in part.times(axis, filled):
            if readings.setdefault(t, values[index]) != values[index]:
                raise InputError(
                    f"{part.place(name, index)}: {group.title} already has {readings[t]:.10g} at "
                    "this time. Keep one value, or tell experiments apart with `experiments: "
                    "{by: COLUMN}`. For steps, use `interpolate: previous`."
                )
    if not readings:
        raise InputError(f"{parts[0].place(name, 0)}: {group.title} has no values. Add some.")
    times, values = np.array(sorted(readings.items())).T
    since = min(times[0], t0) if math.isnan(lag) else t0 - lag
    latest = max(int(np.searchsorted(times, since, "right")) - 1, 0)
    start = np.interp(since, times, values) if given.linear else values[latest]
    times, values = np.r_[since, times[times > since]], np.r_[start, values[times > since]]
    slopes = np.r_[np.diff(values) / np.diff(times), 0] if given.linear else np.zeros(len(times))
    changes = np.r_[True, (np.diff(slopes) if given.linear else np.diff(values)) != 0]
    ages = np.maximum(t0 - times, 0)
    return np.column_stack([np.maximum(times, t0), values, slopes, ages])[changes]


def first_value(
    graph: Graph, given: Input, knots: Sequence[Matrix], fitted_lag: Term | None
) -> tuple[Term, list[dict[Term, float]]]:
    """Return an input's value at t0, and the numbers that its symbols have in each experiment."""
    apply, constant, oldest, number = graph.apply, graph.constant, graph.symbol(), graph.symbol()
    if fitted_lag is None:
        return oldest, [{oldest: own[0, 1]} for own in knots]
    histories = [own[own[:, 3] > 0] for own in knots]
    capacity.INPUT_HISTORY.require(sum(map(len, histories)), given.column.place)
    first = oldest
    for index, history in enumerate(histories):
        own = oldest
        for _, value, slope, age in history.tolist():
            elapsed = apply("-", constant(age), fitted_lag)
            line = apply("+", constant(value), apply("*", constant(slope), elapsed))
            own = apply("if", apply(">", elapsed, constant(0)), line, own)
        if own is not oldest:
            first = apply("if", apply("==", number, constant(index)), own, first)
    # A formula may make the lag negative at some points, and then the simulation fails.
    first = apply("if", apply(">=", fitted_lag, constant(0)), first, constant(math.nan))
    return first, [{oldest: own[0, 1], number: index} for index, own in enumerate(knots)]


def last_reading(group: Group, given: Input, axis: TimeAxis) -> tuple[float, float]:
    """Return the time and the value of an input's last row."""
    name, readings = given.column.text(), []
    for part in group.parts_with(name, given.column):
        values = part.numbers(name)
        readings += [(t, float(values[index])) for index, t in part.times(axis, ~np.isnan(values))]
    return max(readings)
