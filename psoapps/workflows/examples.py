"""Lists the working examples in configs/, and copies them out."""

from dataclasses import dataclass
from pathlib import Path

from psoapps.core.command_line import join_words
from psoapps.core.errors import InputError, unknown
from psoapps.core.paths import CONFIGS
from psoapps.problems import PROBLEMS
from psoapps.workflows.schemas import schema_text


@dataclass(frozen=True)
class Example:
    summary: str
    files: list[str]  # The paths are relative to configs/.
    command: str = "solve {0}"  # {0}, {1}, ... stand for the copies.


_STUDIES = {
    "compare": "Start here to study: five algorithms on four problems",
    "load-sweep": "How the best welded beam changes with its load",
    "spadepso-paper": "The SpadePSO paper's experiment on CEC2014",
    "abs-papers": "The experiment of the CHxPSO-ABS and DCPSO-ABS papers",
    "clpso-opr-paper": "The CLPSO-OPR paper's experiment",
    "ahpso-paper": "The grouping plans of the AHPSO paper",
}
_TABLES = {"unit-commitment": ["engineering/generators.csv", "engineering/load.csv"]}
_SCENARIO_FILES = ("fit/outbreak-scenarios.yaml", "fit/missed-doses.yaml")
_KIND_BY_FOLDER = {
    "design": "problem",
    "engineering": "problem",
    "tradeoffs": "problem",
    "fit": "model",
    "study": "study",
}

EXAMPLES = {
    "bracket": Example(
        "Start here: a problem file with each kind of variable", ["design/bracket.yaml"]
    ),
    "roof-truss": Example(
        "A vector of sections from a CSV catalogue", ["design/roof-truss.yaml", "design/tubes.csv"]
    ),
    "heat-sink": Example(
        "A problem file whose physics is a Python function",
        ["design/heat-sink.yaml", "design/heat_sink.py"],
    ),
    "beam-tradeoff": Example(
        "Two objectives: a welded beam's cost against its deflection",
        ["tradeoffs/beam-tradeoff.yaml"],
    ),
    "truss-tradeoff": Example(
        "Two objectives: a ten-bar truss's weight against its displacement",
        ["tradeoffs/truss-tradeoff.yaml"],
    ),
    "amplifier": Example(
        "A slow simulator: sizes a transistor amplifier with ngspice",
        ["design/amplifier.yaml", "design/amplifier.cir"],
        "solve {0} --workers 2",
    ),
    "shaft": Example(
        "Tolerances and an uncertain load: a shaft with stated reliabilities", ["design/shaft.yaml"]
    ),
    "coupling": Example(
        "A lab campaign: the next runs of a reaction, from a table of past ones",
        ["design/coupling.yaml", "design/coupling-runs.csv"],
        "suggest {0} {1}",
    ),
    "can": Example("A problem built by hand in Python", ["design/can.py"], "solve {0}:can"),
    "hiv-decay": Example(
        "Start here to fit: HIV viral decay under treatment, with a detection limit",
        ["fit/hiv-decay.yaml", "fit/hiv-decay.csv"],
        "fit {0} {1}",
    ),
    "hiv-treatment": Example(
        "Three patients who start treatment on different days, from a steady state",
        ["fit/hiv-treatment.yaml", "fit/hiv-treatment.csv"],
        "fit {0}",
    ),
    "hiv-trial": Example(
        "A population fit: thirty patients in two arms of a trial, with random effects",
        ["fit/hiv-trial.yaml", "fit/hiv-trial.csv"],
        "fit {0} {1}",
    ),
    "absorption": Example(
        "Repeated doses in four subjects, and two competing models of them",
        ["fit/absorption.yaml", "fit/absorption-lag.yaml", "fit/absorption.csv"],
        "compare {0} {1} --data {2}",
    ),
    "outbreak": Example(
        "An epidemic fitted to dated daily counts, with a lockdown",
        ["fit/outbreak.yaml", "fit/outbreak.csv"],
        "fit {0} {1}",
    ),
    "outbreak-forecast": Example(
        "The same epidemic, with scenarios for `predict`",
        ["fit/outbreak.yaml", "fit/outbreak.csv", "fit/outbreak-scenarios.yaml"],
        "fit {0} {1}",
    ),
    "hiv-rebound": Example(
        "HIV under a daily drug, with scenarios of missed doses for `predict`",
        ["fit/hiv-rebound.yaml", "fit/hiv-rebound.csv", "fit/missed-doses.yaml"],
        "fit {0} {1}",
    ),
    "enzyme": Example(
        "A model written as reactions, fitted to three progress curves",
        ["fit/enzyme.yaml", "fit/enzyme.csv"],
        "fit {0} {1}",
    ),
    "thermostat": Example(
        "Events that switch a heater, with their thresholds fitted",
        ["fit/thermostat.yaml", "fit/thermostat.csv"],
        "fit {0} {1}",
    ),
    "solar-cell": Example(
        "An implicit curve fitted to an I-V file",
        ["fit/solar-cell.yaml", "fit/solar-cell.csv"],
        "fit {0} {1}",
    ),
    "petab": Example(
        "A PEtab problem: two species that turn into each other",
        [
            "petab/conversion.yaml",
            "petab/conversion.xml",
            "petab/conditions.tsv",
            "petab/measurements.tsv",
            "petab/observables.tsv",
            "petab/parameters.tsv",
        ],
        "fit {0}",
    ),
    "predators": Example(
        "Two noisy trajectories, to find the equations of",
        ["discover/pond-a.csv", "discover/pond-b.csv"],
        "discover {0} {1}",
    ),
    **{
        name: Example(summary, [f"study/{name}.yaml"], "study {0}")
        for name, summary in _STUDIES.items()
    },
    **{
        name: Example(listing.summary, [f"engineering/{name}.yaml", *_TABLES.get(name, [])])
        for name, listing in PROBLEMS.entries.items()
        if (CONFIGS / "engineering" / f"{name}.yaml").exists()
    },
}


def file_kind(file: str) -> str | None:
    """Return which schema a file of configs/ follows, if any does."""
    if file in _SCENARIO_FILES:
        return "scenarios"
    return _KIND_BY_FOLDER.get(Path(file).parent.name) if file.endswith(".yaml") else None


def _contents(example: Example, schemas: bool) -> dict[str, bytes]:
    """Return the example's files by name, followed by any schemas that their first lines name."""
    files, added = {}, {}
    for file in example.files:
        content = (CONFIGS / file).read_bytes()
        if schemas and (kind := file_kind(file)):
            name = f"psoapps-{kind}.schema.json"
            content = f"# yaml-language-server: $schema=./{name}\n".encode() + content
            added[name] = schema_text(kind).encode()
        files[Path(file).name] = content
    return files | added


def copy_example(name: str, folder: Path, schemas: bool = False) -> tuple[list[Path], str]:
    """Copy an example, replacing no file. Return the copies and the command that runs them."""
    if name not in EXAMPLES:
        raise InputError(unknown("example", name, EXAMPLES))
    example = EXAMPLES[name]
    contents = {folder / file: content for file, content in _contents(example, schemas).items()}
    for copy, content in contents.items():
        if copy.exists() and not (copy.is_file() and copy.read_bytes() == content):
            raise InputError(f"{copy} already exists. Move it, or give another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for copy, content in contents.items():
            copy.write_bytes(content)
    except OSError as error:
        cause = error.strerror
        raise InputError(f"can't write to {folder}: {cause}. Give another folder.") from None
    words = (word.format(*contents) for word in example.command.split())
    return list(contents), join_words(["psoapps", *words])
