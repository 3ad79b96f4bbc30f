"""The twelve classic test functions, each compiled over a batch of points."""

import math

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import kernel


@kernel
def quadric(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        running = 0.0
        for value in x[k]:
            running += value
            f[k] += running**2
    return f


@kernel
def sphere(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for value in x[k]:
            f[k] += value**2
    return f


@kernel
def schwefel_2_22(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        product = 1.0
        for value in x[k]:
            f[k] += abs(value)
            product *= abs(value)
        f[k] += product
    return f


@kernel
def rosenbrock(x: Matrix) -> Vector:
    f = np.empty(len(x))
    for k in range(len(x)):
        total = 0.0
        for i in range(x.shape[1] - 1):
            total += 100 * (x[k, i + 1] - x[k, i] ** 2) ** 2 + (x[k, i] - 1) ** 2
        f[k] = total
    return f


@kernel
def sum_squares(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for i, value in enumerate(x[k], 1):
            f[k] += i * value**2
    return f


@kernel
def step(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for value in x[k]:
            f[k] += np.floor(value + 0.5) ** 2
    return f


@kernel
def ackley(x: Matrix) -> Vector:
    f = np.empty(len(x))
    for k in range(len(x)):
        squares = cosines = 0.0
        for value in x[k]:
            squares += value**2
            cosines += math.cos(2 * math.pi * value)
        funnel = 20 - 20 * math.exp(-0.2 * math.sqrt(squares / x.shape[1]))
        f[k] = funnel + (math.e - math.exp(cosines / x.shape[1]))
    return f


@kernel
def michalewicz(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for i, value in enumerate(x[k], 1):
            f[k] -= math.sin(value) * math.sin(i * value**2 / math.pi) ** 20
    return f


@kernel
def schwefel(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for value in x[k]:
            f[k] += 418.9829 - value * math.sin(math.sqrt(abs(value)))
    return f


@kernel
def dixon_price(x: Matrix) -> Vector:
    f = np.empty(len(x))
    for k in range(len(x)):
        f[k] = (x[k, 0] - 1) ** 2
        for i in range(1, x.shape[1]):
            f[k] += (i + 1) * (2 * x[k, i] ** 2 - x[k, i - 1]) ** 2
    return f


@kernel
def griewank(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        product = 1.0
        for i, value in enumerate(x[k], 1):
            f[k] += value**2 / 4000
            product *= math.cos(value / math.sqrt(i))
        f[k] += 1 - product
    return f


@kernel
def rastrigin(x: Matrix) -> Vector:
    f = np.zeros(len(x))
    for k in range(len(x)):
        for value in x[k]:
            f[k] += value**2 + 10 * (1 - math.cos(2 * math.pi * value))
    return f
