"""The time of one objective on each PEtab benchmark, beside libroadrunner and AMICI.

    python benchmarks/petab_speed.py objective|evaluate [NAME...]

`objective` needs `pip install libroadrunner petab`, and for AMICI the 20 models that petab_fits.py
has compiled. Each tool gets the loosest tolerance from which on its objective at the nominal values
is right to 0.001, or six digits. We count our whole objective, and only their solvers.
`evaluate` times that command, after a first call that fills the caches.
"""

import os
import sys
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
from petab_fits import BEST, FOLDER, command, problem_file, pypesto_problem

from psoapps.formats.loading import load_estimation_problem
from psoapps.ode.simulator import Simulator, Solution

TOLERANCES, ALLOWED_ERROR, ALLOWED_SHARE = 10.0 ** -np.arange(3, 11), 1e-3, 1e-6
ABSOLUTE_SHARE = 1e-4  # The peers' absolute tolerance, as a share of the relative one.
LONG_TIME = 1e7  # libroadrunner integrates so long for a steady state.


def ours(path):
    fit = load_estimation_problem(path, [], {}, {})

    def at(tolerance):
        accuracy = replace(fit.model.accuracy, tolerance=tolerance, steps=10**6)
        own = replace(fit, model=replace(fit.model, accuracy=accuracy), compiled=fit.simulator)

        def objective():
            start = time.process_time()
            [value] = own.likelihood(fit.provenance.nominal[None]).value
            return value, time.process_time() - start

        return objective

    return at


class Roadrunner(Simulator):
    """libroadrunner's states, from a model for each condition. A pre-equilibration runs once."""

    def __init__(self, model, path):
        import petab.v1 as petab

        super().__init__(model)
        self.problem, self.runners = petab.Problem.from_yaml(path), {}
        self.tolerance = self.seconds = 0.0

    def path(self, condition, times, start=None):
        import libsbml
        import petab.v1 as petab
        import roadrunner

        if condition not in self.runners:
            document, sbml = petab.get_model_for_condition(self.problem, condition)
            for name, value in self.problem.condition_df.loc[condition].items():
                if value in (0, "0") and sbml.getParameter(name):  # That function skips zeros.
                    sbml.getParameter(name).setValue(0)
            amounts = [s.getId() for s in sbml.getListOfSpecies() if s.getHasOnlySubstanceUnits()]
            names = [each.name for each in self.model.states]
            ids = [f"[{n}]" if sbml.getSpecies(n) and n not in amounts else n for n in names]
            self.runners[condition] = (
                roadrunner.RoadRunner(libsbml.writeSBMLToString(document)),
                ids,
            )
        runner, ids = self.runners[condition]
        runner.resetAll()
        given = self.problem.condition_df.loc[condition].dropna()
        for name, value in zip(ids, [] if start is None else start, strict=False):
            if name.strip("[]") not in given:
                runner[name] = value
        solver = runner.integrator
        solver.relative_tolerance, solver.maximum_num_steps = self.tolerance, 10**6
        solver.absolute_tolerance = ABSOLUTE_SHARE * self.tolerance
        grid = np.union1d([0, max(times[-1], 1e-9)], times)
        began = time.process_time()
        found = np.array(runner.simulate(times=grid.tolist(), selections=ids))
        self.seconds += time.process_time() - began
        return found[np.searchsorted(grid, times)]

    def solve(self, inputs, rows, sensitivities):
        steady, states, self.seconds = {}, np.zeros((1, len(rows), len(self.model.states))), 0.0
        for number, experiment in enumerate(self.model.experiments):
            first, _, condition = experiment.name.rpartition(":")
            if first and first not in steady:
                [steady[first]] = self.path(first, [LONG_TIME])
            own = rows.experiments == number
            times = np.minimum(rows.times[own], LONG_TIME)
            states[0, own] = self.path(condition, times, steady.get(first))
        return Solution(states, np.zeros((1, 4)))


def libroadrunner(path):
    fit = load_estimation_problem(path, [], {}, {})
    simulator = Roadrunner(fit.model, path)
    predictor = fit.likelihood.predictor.with_simulator(simulator)

    def at(tolerance):
        def objective():
            simulator.tolerance = tolerance
            predictions = predictor(fit.provenance.nominal[None]).arrays
            return fit.likelihood.of_predictions(predictions).value[0], simulator.seconds

        return objective

    return at


def amici(path):
    import petab.v1 as petab

    whole = pypesto_problem(path).objective
    [own, *_] = getattr(whole, "_objectives", [whole])  # The others are priors.
    nominal = np.array(petab.Problem.from_yaml(path).x_nominal_free_scaled)

    def at(tolerance):
        def objective():
            own.amici_solver.set_relative_tolerance(tolerance)
            own.amici_solver.set_absolute_tolerance(ABSOLUTE_SHARE * tolerance)
            own.amici_solver.set_max_steps(10**6)
            found = whole(nominal, return_dict=True)
            return found["fval"], sum(each.cpu_time_total for each in found["rdatas"]) / 1e3

        return objective

    return at


def least_time(at, precise):
    """Return a tool's time at the accuracy asked for, or NaN if it never has that."""
    chosen = None
    for tolerance in TOLERANCES[::-1]:
        value = np.nan
        with suppress(RuntimeError):
            value, _ = (objective := at(tolerance))()
        if abs(value - precise) < max(ALLOWED_ERROR, ALLOWED_SHARE * abs(precise)):
            chosen = objective
        elif chosen:
            break
    return min(chosen()[1] for _ in range(3)) if chosen else np.nan


def objectives(names):
    tools = [ours, libroadrunner, *[amici] * ("AMICI_MODELS" in os.environ)]
    seconds = np.full((len(names), len(tools)), np.nan)
    for row, name in zip(seconds, names, strict=True):
        path = problem_file(name)
        precise, _ = ours(path)(TOLERANCES[-1])()
        for column, tool in enumerate(tools if name in BEST else tools[:2]):
            with suppress(Exception):  # A peer may refuse a problem.
                row[column] = least_time(tool(path), precise)
        print(f"{name}:", *(f"{1e3 * each:.2f} ms" for each in row), flush=True)
    for tool, theirs in zip(tools[1:], seconds.T[1:], strict=True):
        ratios = (seconds[:, 0] / theirs)[both := np.isfinite(theirs)]
        mine, other = 1e3 * np.median([seconds[both, 0], theirs[both]], axis=1)
        print(f"{tool.__name__}: median {mine:.2f} ms against {other:.2f} ms;", end=" ")
        print(f"median ratio {np.median(ratios):.2f};", end=" ")
        print(f"quicker on {(ratios < 1).sum()} of {len(ratios)}")


def evaluations(names):
    command("evaluate", problem_file("Liu"))
    command("evaluate", problem_file("Boehm"))
    for name in names:
        result, seconds = command("evaluate", problem_file(name))
        checks = [f"{c['method']}: {c['agrees']}" for c in result["checks"][:1]] or ["not checked"]
        print(f"{name}: {seconds:.1f} s; {checks[0]}", flush=True)


if __name__ == "__main__":
    if not FOLDER.is_dir():
        print(f"Skipped: {FOLDER} is absent.")
        sys.exit()
    every = sorted(each.name.partition("_")[0] for each in FOLDER.glob("*_*"))
    {"objective": objectives, "evaluate": evaluations}[sys.argv[1]](sys.argv[2:] or every)
