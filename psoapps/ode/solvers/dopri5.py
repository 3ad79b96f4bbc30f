"""The 5(4) pair of Dormand and Prince (1980), with Shampine's (1986) interpolant."""

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.ode.solvers.system import SENSITIVITY_SLACK, System, error_size, rates

ROWS = 9  # Of the work array: seven slopes, the sixth stage, and the error.


@inner_kernel
def step(system: System, t: float, h: float, y: Vector, ahead: Vector, k: Matrix) -> float:
    """Fill `ahead`, given the slope at y in k[0]. Returns the error; 1 is just acceptable."""
    size, stage, error = len(y), k[7], k[8]
    for i in range(size):
        stage[i] = y[i] + h * (1 / 5) * k[0, i]
    rates(system, t + h * (1 / 5), stage, k[1])
    for i in range(size):
        stage[i] = y[i] + h * (3 / 40 * k[0, i] + 9 / 40 * k[1, i])
    rates(system, t + h * (3 / 10), stage, k[2])
    for i in range(size):
        stage[i] = y[i] + h * (44 / 45 * k[0, i] - 56 / 15 * k[1, i] + 32 / 9 * k[2, i])
    rates(system, t + h * (4 / 5), stage, k[3])
    for i in range(size):
        stage[i] = y[i] + h * (
            19372 / 6561 * k[0, i] - 25360 / 2187 * k[1, i] + 64448 / 6561 * k[2, i]
            - 212 / 729 * k[3, i]
        )  # fmt: skip
    rates(system, t + h * (8 / 9), stage, k[4])
    for i in range(size):
        stage[i] = y[i] + h * (
            9017 / 3168 * k[0, i] - 355 / 33 * k[1, i] + 46732 / 5247 * k[2, i]
            + 49 / 176 * k[3, i] - 5103 / 18656 * k[4, i]
        )  # fmt: skip
    rates(system, t + h, stage, k[5])
    for i in range(size):
        ahead[i] = y[i] + h * (
            35 / 384 * k[0, i] + 500 / 1113 * k[2, i] + 125 / 192 * k[3, i]
            - 2187 / 6784 * k[4, i] + 11 / 84 * k[5, i]
        )  # fmt: skip
    rates(system, t + h, ahead, k[6])
    for i in range(size):
        error[i] = h * (
            71 / 57600 * k[0, i] - 71 / 16695 * k[2, i] + 71 / 1920 * k[3, i]
            - 17253 / 339200 * k[4, i] + 22 / 525 * k[5, i] - 1 / 40 * k[6, i]
        )  # fmt: skip
    return error_size(system, error, y, ahead)


@inner_kernel
def interpolate(share: float, h: float, y: Vector, ahead: Vector, k: Matrix, out: Vector) -> None:
    """The solution at this share of the step just made."""
    rest = 1 - share
    for i in range(len(y)):
        rise = ahead[i] - y[i]
        bend = h * k[0, i] - rise
        twist = rise - h * k[6, i] - bend
        ripple = h * (
            -12715105075 / 11282082432 * k[0, i] + 87487479700 / 32700410799 * k[2, i]
            - 10690763975 / 1880347072 * k[3, i] + 701980252875 / 199316789632 * k[4, i]
            - 1453857185 / 822651844 * k[5, i] + 69997945 / 29380423 * k[6, i]
        )  # fmt: skip
        out[i] = y[i] + share * (rise + rest * (bend + share * (twist + rest * ripple)))


@inner_kernel
def fastest_rate(system: System, ahead: Vector, k: Matrix) -> float:
    """The Jacobian's largest eigenvalue, roughly, from the two slopes at the end of a step."""
    slopes = states = 0.0
    for i in range(system.states):
        size = abs(ahead[i]) + system.floor * system.peaks[i]
        # Sensitivities count too, since at a steady state they alone may still move.
        for column in range(len(system.per_parameter)):
            j = column * system.states + i
            own = SENSITIVITY_SLACK * (abs(ahead[j]) + size * system.per_parameter[column])
            weight = 1 / (own if column else size)
            slopes += ((k[6, j] - k[5, j]) * weight) ** 2
            states += ((ahead[j] - k[7, j]) * weight) ** 2
    return float((slopes / states) ** 0.5) if states > 0 else 0.0
