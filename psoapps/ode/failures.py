"""Says why a simulation ended early."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import listing
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import SETTLING, Model
from psoapps.ode.solvers.outcomes import NO_START, REASONS, UNDEFINED, UNSTEADY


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
