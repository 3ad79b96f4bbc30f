"""Says why a model can't be compared with its data."""

from collections import Counter

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import listing
from psoapps.inputs.series.axis import TimeAxis
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.model import SETTLING, Model
from psoapps.problems.ode.solvers.outcomes import DONE, NO_START, REASONS, UNDEFINED, UNSTEADY

_SAMPLED = 20


def why_ended(model: Model, axis: TimeAxis, values: Vector, ending: Vector) -> str:
    if not model.dynamic:
        return REASONS[int(ending[0])]
    name = model.experiments[int(ending[3])].name * (len(model.experiments) > 1)
    return f"in experiment {name!r}, " * bool(name) + _cause(model, axis, values, ending)


def _cause(model: Model, axis: TimeAxis, values: Vector, ending: Vector) -> str:
    outcome, t, experiment = int(ending[0]), float(ending[1]), model.experiments[int(ending[3])]
    if outcome == UNSTEADY:
        return REASONS[outcome]
    if outcome in (NO_START, UNDEFINED) and t == experiment.t0:
        symbols = [model.time, *model.inputs]
        known = np.array([t, *model.inputs_at(values[None])[0, int(ending[3])]])
        if experiment.settles:
            known[-len(model.facts)] = SETTLING
        initial = [state.initial for state in model.states if state.initial]
        first = results = model.graph.function(symbols, initial)(known[None])[0]
        if outcome == UNDEFINED:
            rates = [state.equation for state in model.states]
            at_start = model.graph.function([*symbols, *model.state_symbols], rates)
            results = at_start(np.array([[*known, *first]]))[0]
        states = list(zip(model.states, first, results, strict=True))
        if names := listing(s.name or "a total" for s, _, x in states if not np.isfinite(x)):
            if outcome == NO_START:
                return f"the initial value of {names} is NaN or infinite"
            start = listing(f"{state.name} = {y:g}" for state, y, _ in states if state.name)
            return f"the equation for {names} gives NaN or infinity at the start, where {start}"
    return f"at t = {axis.written(float(f'{t:.6g}'))}, {REASONS[outcome]}"


def why_all_fail(fit: Calibration, values: Matrix | None = None) -> str:
    """The commonest reason, among these points or some that are spread over the range."""
    if values is None:
        values = fit.space.decode(fit.space.usual.sample(np.random.default_rng(0), _SAMPLED))
    answers, endings = fit.predictor(values)
    outcome = Counter(endings[:, 0]).most_common(1)[0][0]
    point = int((endings[:, 0] == outcome).argmax())
    if outcome != DONE:
        return why_ended(fit.model, fit.axis, values[point], endings[point])
    for each, answer in zip(fit.observations, answers, strict=True):
        wrong = ~np.isfinite(answer[point, 0])
        wrong[1:] |= answer[point, 0, 1:] <= 0
        if wrong.any():
            term, row = np.argwhere(wrong)[0]
            what = f"the sd of {each.name}" if term else each.name
            return f"{what} is {answer[point, 0, term, row]:g} at {each.data.place(row)}"
    return "the misfit is too large for a number"


def impossible_value(fit: Calibration, answers: list[Matrix]) -> str | None:
    """Where the model at one point gives no chance at all to what was measured."""
    for each, answer in zip(fit.observations, answers, strict=True):
        data, means = each.data, answer[0, 0, 0]
        wrong = (means < each.least_mean) & (data.values > 0) & (data.sides >= 0)
        if wrong.any():
            row = int(wrong.argmax())
            events = fit.model.experiments[data.experiments[row]].events
            dosed = any(not each.early and each.time == data.times[row] for each in events)
            fix = "If it was taken after the dose, add `at_dose: after`. Or add" if dosed else "Add"
            return (
                f"the best fit gives {means[row]:.3g} for the {data.values[row]:g} at "
                f"{data.place(row)}, but {fit.loss or each.noise.type + ' noise'} needs it above "
                f"0. {fix} a baseline, start earlier, empty the cell, or use `combined` noise"
            )
    return None
