"""One simulation beside odeint at equal accuracy, and how a fit scales with its rows.

python benchmarks/fit_speed.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from timeit import repeat

import numpy as np
from scipy.integrate import odeint, solve_ivp

from psoapps.formats.model_file.builder import ModelBuilder
from psoapps.formats.model_file.document import ModelFile
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.schedule import Rows
from psoapps.ode.simulator import Simulator


def hiv(y, t, s, d, b, e, p, c):
    cells, infected, virus = y
    return [
        s - d * cells - b * cells * virus,
        b * cells * virus - e * infected,
        p * infected - c * virus,
    ]


def lotka_volterra(y, t, a, b, c, d):
    prey, predator = y
    return [a * prey - b * prey * predator, c * prey * predator - d * predator]


def van_der_pol(y, t, mu):
    x, v = y
    return [v, mu * (1 - x * x) * v - x]


SYSTEMS = {
    "HIV": (
        hiv,
        {"T": "s - d*T - b*T*V", "I": "b*T*V - e*I", "V": "p*I - c*V"},
        {"s": 80, "d": 0.15, "b": 2e-5, "e": 0.55, "p": 495, "c": 5.5},
        [100, 150, 50_000],
        60,
    ),
    "Lotka-Volterra": (
        lotka_volterra,
        {"x": "a*x - b*x*y", "y": "c*x*y - d*y"},
        {"a": 0.55, "b": 0.028, "c": 0.024, "d": 0.8},
        [30, 4],
        20,
    ),
    "Van der Pol, mu = 1000": (
        van_der_pol,
        {"x": "v", "v": "mu*(1 - x^2)*v - x"},
        {"mu": 1000},
        [2, 0],
        3000,
    ),
}


def simulation(name, rates, equations, values, start, end):
    times, arguments = np.linspace(0, end, 60), tuple(map(float, values.values()))
    exact = solve_ivp(
        lambda t, y: rates(y, t, *arguments),
        (0, end),
        start,
        "Radau",
        times,
        rtol=1e-13,
        atol=1e-15,
    ).y.T

    def error(path):
        return (np.abs(path - exact) / np.abs(exact).max(axis=0)).max()

    keys = {"equations": equations, "initial": dict(zip(equations, start, strict=True))}
    file = ModelFile.read(keys | {"parameters": dict.fromkeys(values)})
    rows = Rows.at(times)
    for _ in range(2):  # The first loads the integrator.
        began = time.perf_counter()
        simulator = Simulator(ModelBuilder(file, TimeAxis(), {}).model)
        point = simulator.model.inputs_at(np.array([arguments]))
        ours = error(simulator.solve(point, rows, False).states[0])
        compiling = time.perf_counter() - began

    def by_odeint(tolerance):
        return odeint(
            rates, start, times, arguments, rtol=tolerance, atol=tolerance * 1e-3, mxstep=10**6
        )

    # The tightest tolerance at which odeint is still no more accurate than we are.
    tolerance = min(
        each for each in np.geomspace(1e-5, 1e-13, 33) if error(by_odeint(each)) >= ours
    )
    solvers = [lambda: simulator.solve(point, rows, False), lambda: by_odeint(tolerance)]
    rounds = [[min(repeat(each, number=5, repeat=3)) / 5 for each in solvers] for _ in range(15)]
    mine, theirs = np.median(rounds, axis=0)
    print(
        f"{name}: error {ours:.0e}, psoapps {mine * 1e6:.0f} µs, odeint {theirs * 1e6:.0f} µs, "
        f"ratio {theirs / mine:.0f}; equations to machine code {compiling * 1e3:.0f} ms"
    )


MODEL = """
equations: {gut: -ka * gut, C: ka * gut / V - ke * C}
initial: {gut: 100, C: 0}
parameters: {ka: {bounds: [0.5, 100], scale: log}, ke: {bounds: [1e-3, 0.5], scale: log}, V: }
"""


def scaling(folder, rows):
    t = np.linspace(0, 24, rows)
    level = 100 / 30 * 1.5 / 1.4 * (np.exp(-0.1 * t) - np.exp(-1.5 * t))
    table = np.column_stack([t, level + np.random.default_rng(1).normal(0, 0.1, rows)])
    np.savetxt(folder / "data.csv", table, "%.7g", ",", header="t,C", comments="")
    (folder / "model.yaml").write_text(MODEL)
    command = [sys.executable, "-m", "psoapps", "fit", "model.yaml", "data.csv", "--seed", "1"]
    began = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    print(f"{rows:,} rows: {time.perf_counter() - began:.1f} s, {usage.ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for count in (1_000, 10_000, 100_000):
            scaling(Path(scratch), count)
    for label, system in SYSTEMS.items():
        simulation(label, *system)
