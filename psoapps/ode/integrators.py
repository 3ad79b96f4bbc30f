"""The integrators that a user can choose between."""

from psoapps.ode.model import Model
from psoapps.ode.simulator import Simulator

INTEGRATORS = ("compiled", "scipy")


def simulator_for(model: Model, integrator: str) -> Simulator:
    if integrator == INTEGRATORS[0]:
        return Simulator(model)
    from psoapps.ode.scipy_simulators import ScipySimulator  # Slow to import.

    return ScipySimulator(model)
