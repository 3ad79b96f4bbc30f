"""The 5(4) pair of Dormand and Prince (1980), with Shampine's (1986) dense output."""

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.ode.solvers.system import System, error_norm, rates

# The work array k holds the stage derivatives k1 to k7, then the latest stage value and the error.
WORK_ROWS = 9

# As in Hairer and Wanner's DOPRI5: the tableau A and B, the error weights E, the dense output D.
A31, A32 = 3 / 40, 9 / 40
A41, A42, A43 = 44 / 45, -56 / 15, 32 / 9
A51, A52, A53, A54 = 19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729
A61, A62, A63, A64, A65 = 9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656
B1, B3, B4, B5, B6 = 35 / 384, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84
E1, E3, E4, E5, E6, E7 = 71 / 57600, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40
D1, D3, D4 = -12715105075 / 11282082432, 87487479700 / 32700410799, -10690763975 / 1880347072
D5, D6, D7 = 701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423


@inner_kernel
def dopri_step(system: System, t: float, h: float, y: Vector, y_new: Vector, k: Matrix) -> float:
    """Fill `y_new`, given f(t, y) in k[0]. Return the error norm, which is acceptable up to 1."""
    size, stage, error = len(y), k[7], k[8]
    for i in range(size):
        stage[i] = y[i] + h * (1 / 5) * k[0, i]
    rates(system, system.rates, t + h * (1 / 5), stage, k[1])
    for i in range(size):
        stage[i] = y[i] + h * (A31 * k[0, i] + A32 * k[1, i])
    rates(system, system.rates, t + h * (3 / 10), stage, k[2])
    for i in range(size):
        stage[i] = y[i] + h * (A41 * k[0, i] + A42 * k[1, i] + A43 * k[2, i])
    rates(system, system.rates, t + h * (4 / 5), stage, k[3])
    for i in range(size):
        stage[i] = y[i] + h * (A51 * k[0, i] + A52 * k[1, i] + A53 * k[2, i] + A54 * k[3, i])
    rates(system, system.rates, t + h * (8 / 9), stage, k[4])
    for i in range(size):
        increment = A61 * k[0, i] + A62 * k[1, i] + A63 * k[2, i] + A64 * k[3, i] + A65 * k[4, i]
        stage[i] = y[i] + h * increment
    rates(system, system.rates, t + h, stage, k[5])
    for i in range(size):
        increment = B1 * k[0, i] + B3 * k[2, i] + B4 * k[3, i] + B5 * k[4, i] + B6 * k[5, i]
        y_new[i] = y[i] + h * increment
    rates(system, system.rates, t + h, y_new, k[6])
    for i in range(size):
        error[i] = h * (
            E1 * k[0, i] + E3 * k[2, i] + E4 * k[3, i] + E5 * k[4, i] + E6 * k[5, i] + E7 * k[6, i]
        )
    return error_norm(system, error, y, y_new)


@inner_kernel
def dopri_output(theta: float, h: float, y: Vector, y_new: Vector, k: Matrix, out: Vector) -> None:
    """Fill `out` with the dense output at the fraction `theta` of the step just made."""
    rest = 1 - theta
    for i in range(len(y)):
        r1 = y_new[i] - y[i]
        r2 = h * k[0, i] - r1
        r3 = r1 - h * k[6, i] - r2
        r4 = h * (
            D1 * k[0, i] + D3 * k[2, i] + D4 * k[3, i] + D5 * k[4, i] + D6 * k[5, i] + D7 * k[6, i]
        )
        out[i] = y[i] + theta * (r1 + rest * (r2 + theta * (r3 + rest * r4)))


@inner_kernel
def dopri_spectral_radius(system: System, y_new: Vector, k: Matrix) -> float:
    """Estimate the Jacobian's spectral radius from the two stages at the end of a step."""
    difference, stage = k[8], k[7]
    # Sensitivities count too, since at a steady state they alone may still move.
    for i in range(len(y_new)):
        difference[i] = y_new[i] - stage[i]
    moved = error_norm(system, difference, y_new, y_new)
    for i in range(len(y_new)):
        difference[i] = k[6, i] - k[5, i]
    return error_norm(system, difference, y_new, y_new) / moved if moved > 0 else 0.0
