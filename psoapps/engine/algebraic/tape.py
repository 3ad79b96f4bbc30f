"""The values of a program's nodes, and their exact first and second derivatives.

The kernels take a `Tape`'s arrays one by one, which Numba dispatches far sooner than a tuple.
"""

import math

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.program import (
    AFFINE,
    ARGMAX,
    ATAN,
    COPY,
    EQUALS,
    EXP,
    FLOOR,
    LAST_VARIABLE,
    LOG,
    MAX,
    POWER,
    PRODUCT,
    SIN,
    STEP,
    TANH,
    VARIABLE,
    Program,
)

_ERF_SLOPE = 2 / math.sqrt(math.pi)


@kernel
def univariate(kind: int, exponent: float, a: float) -> tuple[float, float, float]:
    """Return a function of one argument, with its first and second derivatives."""
    if kind == POWER:
        if exponent == 2:
            return a * a, 2 * a, 2.0
        slope = exponent * a ** (exponent - 1)
        return a**exponent, slope, exponent * (exponent - 1) * a ** (exponent - 2)
    if kind == EXP:
        value = math.exp(a)
        return value, value, value
    if kind == LOG:
        return math.log(a), 1 / a, -1 / (a * a)
    if kind == SIN:
        return math.sin(a), math.cos(a), -math.sin(a)
    if kind == TANH:
        value = math.tanh(a)
        return value, 1 - value * value, -2 * value * (1 - value * value)
    if kind == ATAN:
        return math.atan(a), 1 / (1 + a * a), -2 * a / (1 + a * a) ** 2
    slope = _ERF_SLOPE * math.exp(-a * a)
    return math.erf(a), slope, -2 * a * slope


@kernel
def forward(
    kinds: Indices,
    starts: Indices,
    arguments: Indices,
    weights: Vector,
    constants: Vector,
    z: Vector,
    partials: Vector,
    curvatures: Vector,
    auxiliaries_too: bool,
) -> None:
    """Fill in `z` from its variables, with each node's derivatives by its own arguments."""
    for k in range(len(kinds)):
        kind, first, end = kinds[k], starts[k], starts[k + 1]
        if kind == AFFINE:
            z[k] = constants[k]
            for edge in range(first, end):
                z[k] += weights[edge] * z[arguments[edge]]
                partials[edge] = weights[edge]
        elif kind == PRODUCT:
            partials[first], partials[first + 1] = z[arguments[first + 1]], z[arguments[first]]
            z[k] = partials[first] * partials[first + 1]
        elif kind > PRODUCT:
            z[k], slope, curvature = univariate(kind, constants[k], z[arguments[first]])
            # A root's infinite derivative at 0 counts as 0, since it would spread NaN.
            partials[first] = slope if math.isfinite(slope) else 0.0
            curvatures[k] = curvature if math.isfinite(curvature) else 0.0
        elif auxiliaries_too and kind != VARIABLE:
            largest = first
            for edge in range(first, end):
                partials[edge] = 0.0
                if z[arguments[edge]] > z[arguments[largest]]:
                    largest = edge
            a = z[arguments[largest]]
            if kind in (COPY, MAX):
                z[k], partials[largest] = a, 1.0
            elif kind == ARGMAX:
                z[k] = largest - first == constants[k]
            elif kind == STEP:
                z[k] = a > 0
            elif kind == FLOOR:
                z[k] = np.floor(a)
            elif kind == EQUALS:
                z[k] = a == constants[k]


@kernel
def sparse_gradients(
    kinds: Indices,
    starts: Indices,
    arguments: Indices,
    partials: Vector,
    places: Indices,
    variables: Indices,
    gradients: Vector,
    sums: Vector,
) -> None:
    """Fill in every node's gradient, laid out as `Dependencies`. `sums` is zeros to work in."""
    for k in range(len(kinds)):
        if kinds[k] <= LAST_VARIABLE:
            gradients[places[k]] = 1.0
            continue
        for edge in range(starts[k], starts[k + 1]):
            for place in range(places[arguments[edge]], places[arguments[edge] + 1]):
                sums[variables[place]] += partials[edge] * gradients[place]
        for place in range(places[k], places[k + 1]):
            gradients[place], sums[variables[place]] = sums[variables[place]], 0.0


@kernel
def backward(starts: Indices, arguments: Indices, partials: Vector, adjoints: Vector) -> None:
    """Turn weights on some nodes into the derivatives of their weighted sum by every node."""
    for k in range(len(adjoints) - 1, -1, -1):
        if adjoints[k] != 0:
            for edge in range(starts[k], starts[k + 1]):
                adjoints[arguments[edge]] += adjoints[k] * partials[edge]


@kernel
def _dense_gradients(
    starts: Indices, arguments: Indices, partials: Vector, gradients: Matrix
) -> None:
    for k in range(len(gradients)):
        for edge in range(starts[k], starts[k + 1]):
            for column in range(gradients.shape[1]):
                gradients[k, column] += partials[edge] * gradients[arguments[edge], column]


class Evaluation:
    """A program's nodes at one point, with their derivatives by their own arguments."""

    __slots__ = ("curvatures", "partials", "z")

    def __init__(self, program: Program, z: Vector, auxiliaries_too: bool = False) -> None:
        self.z, self.curvatures = z.copy(), np.zeros(len(z))
        self.partials = np.zeros(len(program.tape.arguments))
        forward(*program.tape, self.z, self.partials, self.curvatures, auxiliaries_too)

    @classmethod
    def of_design(cls, program: Program, values: Vector) -> "Evaluation":
        """Evaluate at the problem's values, which settle those of the auxiliary variables."""
        z = np.zeros(len(program.lower))
        z[: len(values)] = values
        return cls(program, z, auxiliaries_too=True)


def design_gradient(program: Program, values: Vector) -> Vector:
    """Return the objective's gradient by the problem's own variables."""
    adjoints = np.zeros(len(program.lower))
    adjoints[program.objective] = 1
    partials = Evaluation.of_design(program, values).partials
    backward(program.tape.starts, program.tape.arguments, partials, adjoints)
    return adjoints[: len(values)]


def design_gradients(program: Program, values: Vector) -> Matrix:
    """Return each node's gradient by the problem's own variables, which must be few."""
    gradients = np.eye(len(program.lower), len(values))
    partials = Evaluation.of_design(program, values).partials
    _dense_gradients(program.tape.starts, program.tape.arguments, partials, gradients)
    return gradients
