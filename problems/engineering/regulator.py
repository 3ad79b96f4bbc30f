"""A PID controller for a generator's automatic voltage regulator (plant from Gaing 2004)."""

from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Level, Plot, Section, Series
from psoapps.core.problem import Constraint, Problem, Readings, Reference
from psoapps.core.settings import number, setting
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.core.variables import Variable

TIMES = np.linspace(0, 5, 1001)
_PLANT = np.array([0.0004, 0.0454, 0.555, 1.51, 1, 0])  # s times four lags, from s^5 down.
_SENSOR = 0.01  # The sensor's time constant, in seconds.
_BLOCK = 32  # Samples come from 32 x 32 products, not from 1,000 steps.


@dataclass(frozen=True)
class RegulatorSettings:
    overshoot: float = setting(0.05, number(0, 10), "Allowed overshoot, as a fraction")


def _closed_loop(gains: Matrix) -> tuple[Matrix, Matrix]:
    """Return the closed-loop transfer function's numerator and denominator, s^5 first."""
    controller = np.zeros((len(gains), 6))
    controller[:, 3:] = 10 * gains[:, [2, 0, 1]]
    return controller + _SENSOR * np.roll(controller, -1, axis=1), _PLANT + controller


def _powers_times(matrix: Matrix, column: Matrix) -> tuple[Matrix, Matrix]:
    """Return the columns matrix^k @ column for k < _BLOCK, and matrix^_BLOCK."""
    while column.shape[-1] < _BLOCK:
        column, matrix = np.concatenate([column, matrix @ column], axis=-1), matrix @ matrix
    return column, matrix


def step_response(gains: Matrix) -> tuple[Matrix, Vector]:
    """Return the exact step response at TIMES, and the largest real part of any pole."""
    from scipy.linalg import expm  # Slow to import, and `show` has no need of it.

    numerator, denominator = _closed_loop(gains)
    # The companion form, with the constant input as state 0. It copes with repeated poles.
    system = np.tile(np.eye(6, k=-1), (len(gains), 1, 1))
    system[:, 1, 1:] = -denominator[:, 1:] / _PLANT[0]
    start = np.tile(np.eye(6, 1), (len(gains), 1, 1))
    step = expm(system * TIMES[1])
    rows, block_step = _powers_times(step.transpose(0, 2, 1), numerator[:, :, None] / _PLANT[0])
    states, _ = _powers_times(block_step.transpose(0, 2, 1), start)
    response = (states.transpose(0, 2, 1) @ rows).reshape(len(gains), -1)[:, : len(TIMES)]
    return response, np.linalg.eigvals(system[:, 1:, 1:]).real.max(axis=1)


def _itae(response: Matrix) -> Vector:
    return np.asarray(np.trapezoid(TIMES * np.abs(1 - response), TIMES))


def _simulated_itae(gains: Vector) -> float:
    from scipy import signal

    numerator, denominator = (np.trim_zeros(each[0], "f") for each in _closed_loop(gains[None]))
    return float(_itae(signal.step((numerator, denominator), T=TIMES)[1]))


def pid_tuning(settings: RegulatorSettings) -> Problem:
    ceiling = 1 + settings.overshoot

    def evaluate(gains: Matrix) -> Outputs:
        response, pole = step_response(gains)
        return Outputs(_itae(response), np.stack([1 - response.max(1) / ceiling, -pole], axis=1))

    def readings(gains: Vector) -> Readings:
        (response,), (pole,) = step_response(gains[None])
        unsettled = TIMES[np.abs(response - 1) > 0.02]
        quantities = {"time last outside 2% (s)": float(unsettled[-1])}
        limits, scales = np.array([ceiling, 0]), np.array([ceiling, 1])
        return Readings(np.array([response.max(), pole]), limits, scales, quantities)

    def pictures(gains: Vector) -> list[Section]:
        plot = Plot(
            name="step-response",
            caption="Terminal voltage after a unit step in the set point.",
            x_label="Time (s)",
            y_label="Voltage over set point",
            series=[Series("This design", TIMES, step_response(gains[None])[0][0])],
            levels=[Level("Overshoot limit", ceiling), Level("Set point", 1)],
        )
        return [Section("The step response", [plot])]

    return Problem(
        name="pid-tuning",
        title="PID tuning of a voltage regulator",
        description=(
            "The PID gains with the least time-weighted absolute error (ITAE) over the 5 s after a "
            "step, with limited overshoot. The plant and upper bounds are from Gaing (2004); the "
            "cost, horizon and limit are this project's, so the optimum is no published figure."
        ),
        space=Space(
            [
                Variable("Kp", 0.01, 1.5),
                Variable("Ki", 0.01, 1, "1/s"),
                Variable("Kd", 0.01, 1, "s"),
            ]
        ),
        evaluate=evaluate,
        goal="ITAE",
        unit="s^2",
        constraints=(
            Constraint("overshoot", rule="peak voltage over set point"),
            Constraint("stable", rule="largest real part of a pole", unit="1/s"),
        ),
        reference=Reference("scipy.signal.step", _simulated_itae),
        readings=readings,
        pictures=pictures,
    )
