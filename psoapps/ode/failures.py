"""The message that says why a simulation ended early."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import listing
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import JUMP, PREEQUILIBRATION, Model
from psoapps.ode.sliding import thresholds
from psoapps.ode.solvers.outcomes import (
    BAD_DOSE,
    BAD_START,
    OF_A_TRIGGER,
    OUT_OF_STEPS,
    REASONS,
    UNDEFINED,
    UNSTEADY,
)


def failure_reason(model: Model, axis: TimeAxis, values: Vector, ending: Vector) -> str:
    if not model.dynamic:
        return REASONS[int(ending[0])]
    if dose := _dose_at_fault(model, ending):
        return dose
    name, cause = model.experiments[int(ending[3])].name, _cause(model, axis, values, ending)
    return f"in experiment {name!r}, {cause}" if name and len(model.experiments) > 1 else cause


def _dose_at_fault(model: Model, ending: Vector) -> str | None:
    """Return the cause with its record's place, if a dose from a table has ended the run."""
    outcome, events = int(ending[0]), model.experiments[int(ending[3])].events
    recorded = [each for each in events if each.place and each.time == ending[1]]
    if outcome == BAD_DOSE and recorded:
        return f"the dose of {recorded[0].place} can't be given: {REASONS[outcome]}"
    if outcome == UNSTEADY and (steady := [each for each in recorded if each.role != JUMP]):
        return (
            f"under the steady-state dose of {steady[0].place}, {REASONS[outcome]}. Every state "
            "needs a way out that keeps up with the doses. If one has none, use ADDL in place of SS"
        )
    return None


def _cause(model: Model, axis: TimeAxis, values: Vector, ending: Vector) -> str:
    outcome, t, experiment = int(ending[0]), float(ending[1]), model.experiments[int(ending[3])]
    if outcome == UNSTEADY:
        return REASONS[outcome]
    when = axis.written(float(f"{t:.6g}"))
    if outcome in OF_A_TRIGGER:
        return f"at t = {when}, {model.triggers[int(ending[2])].name} {REASONS[outcome]}"
    if outcome in (BAD_START, UNDEFINED) and t == experiment.t0:
        symbols = [model.time, *model.inputs]
        inputs = np.array([t, *model.inputs_at(values[None])[0, int(ending[3])]])
        if experiment.preequilibrate:
            inputs[-len(model.event_symbols)] = PREEQUILIBRATION
        y0 = results = model.graph.function(symbols, model.initial_values)(inputs[None])[0]
        if outcome == UNDEFINED:
            rates = model.graph.function([*symbols, *model.state_symbols], model.rates)
            results = rates(np.array([[*inputs, *y0]]))[0]
        states = list(zip(model.states, y0, results, strict=True))
        if names := listing(
            s.name or "a total or an input" for s, _, x in states if not np.isfinite(x)
        ):
            if outcome == BAD_START:
                return f"the initial value of {names} is NaN or infinite"
            start = listing(f"{state.name} = {y:g}" for state, y, _ in states if state.name)
            return f"the equation for {names} gives NaN or infinity at the start, where {start}"
    reason = f"at t = {when}, {REASONS[outcome]}"
    if outcome == OUT_OF_STEPS and thresholds(model):
        reason += ". If a state crosses a threshold ever faster, smooth that switch with tanh"
    return reason
