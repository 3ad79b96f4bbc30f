"""The public surface. A released line of surface.txt stays for good, and a new one is a promise."""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import typer.main

import psoapps
from psoapps.algorithms import ALGORITHMS
from psoapps.cli.app import app
from psoapps.cli.outcome import Exit
from psoapps.core.settings import describe
from psoapps.problems import PROBLEMS
from psoapps.workflows.examples import EXAMPLES
from psoapps.workflows.problems import load_problem
from psoapps.workflows.study.study import StudyResult

PINNED = Path(__file__).with_name("surface.txt")
MODEL_RESULTS = {
    psoapps.FitResult: ("parameters", "covariance", "fitted", "samples", "holdout"),
    psoapps.DiscoveryResult: ("fitted",),
}
FILE_KEYS = {
    "problem file": "problems.user.keys:PROBLEM_KEYS",
    "variable": "inputs.variables:DESIGN_KEYS",
    "table constant": "inputs.table_constants:_KEYS",
    "catalogue": "inputs.catalogues:_TABLE_KEYS",
    "simulator command": "problems.external.keys:COMMAND_KEYS",
    "model file": "formats.model_file.keys:MODEL_KEYS",
    "data item": "formats.model_file.keys:DATA_KEYS",
    "dose": "formats.model_file.keys:DOSE_KEYS",
    "input": "formats.model_file.keys:INPUT_KEYS",
    "reaction": "formats.model_file.keys:REACTION_KEYS",
    "event": "formats.model_file.keys:EVENT_KEYS",
    "nonmem": "formats.nonmem.keys:NONMEM_KEYS",
    "compartment": "formats.nonmem.keys:DOSE_TERMS",
    "noise": "formats.model_file.keys:NOISE_KEYS",
    "study file": "workflows.study.keys:STUDY_KEYS",
    "rule": "symbolic.rules:RULE_KEYS",
    "tolerance": "inputs.variables:TOLERANCE_KEYS",
    "distribution": "inputs.uncertainty:_DISTRIBUTION_KEYS",
    "output pattern": "problems.external.keys:PATTERN_KEYS",
    "parameter": "formats.model_file.keys:PARAMETER_KEYS",
    "prior": "formats.model_file.keys:PRIOR_KEYS",
    "total": "formats.model_file.keys:TOTAL_KEYS",
    "solver": "formats.model_file.keys:SOLVER_KEYS",
    "experiments": "formats.model_file.keys:EXPERIMENT_KEYS",
    "scenario": "formats.model_file.scenario:SCENARIO_KEYS",
}


def call(name, function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"python {name}{inspect.Signature(bare)}"


def python_surface():
    for name in psoapps.__all__:
        if name not in ("DiscoveryResult", "FitResult", "InputError", "Result"):
            yield call(name, getattr(psoapps, name))
    yield f"python InputError is a {psoapps.InputError.__base__.__name__}"
    search = psoapps.AskTell([(0, 1)], max_evals=1)
    for name in (name for name in dir(search) if not name.startswith("_")):
        member = getattr(search, name)
        yield call(f"AskTell.{name}", member) if callable(member) else f"python AskTell.{name}"
    for kind in (psoapps.Result, StudyResult):
        yield f"python {kind.__name__} has {' '.join(f.name for f in dataclasses.fields(kind))}"
    for method in ("__getitem__", "plot", "save"):
        yield call(f"Result.{method}", getattr(psoapps.Result, method))
    for kind, names in MODEL_RESULTS.items():
        assert issubclass(kind, psoapps.Result)
        yield f"python {kind.__name__} has {' '.join(n for n in names if hasattr(kind, n))}"
        yield call(f"{kind.__name__}.simulate", kind.simulate)


def command_surface():
    for name, command in typer.main.get_command(app).commands.items():
        words = (p.opts[0] if p.opts[0].startswith("-") else p.metavar for p in command.params)
        yield f"command {name} {' '.join(words)}"
    yield f"exit codes {' '.join(str(code.value) for code in Exit)}"


def named_surface():
    for name in PROBLEMS.entries:
        yield " ".join(["problem", name, *(row[0] for row in load_problem(name, {}).adjustable)])
    for name in ALGORITHMS.entries:
        options = describe(ALGORITHMS.load(name).options)
        yield " ".join(["algorithm", name, *(row[0] for row in options)])
    yield f"examples {' '.join(EXAMPLES)}"
    for kind, home in FILE_KEYS.items():
        module, name = home.split(":")
        yield f"{kind} keys {' '.join(getattr(import_module(f'psoapps.{module}'), name))}"


def surface():
    return [*python_surface(), *command_surface(), *named_surface()]


def test_the_public_surface_is_the_pinned_one():
    assert surface() == PINNED.read_text(encoding="utf-8").splitlines()
