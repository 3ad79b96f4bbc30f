"""The keys of a study file."""

from psoapps.algorithms import ALGORITHMS
from psoapps.engine import AUTO
from psoapps.inputs.forms import (
    ANYTHING,
    FORMAT_KEY,
    LABEL_KEYS,
    LIST,
    NUMBER,
    TEXT,
    TRUTH,
    Keys,
    choice,
    described,
    named,
    one_or_more,
    or_empty,
    record,
    suggesting,
)
from psoapps.problems import PROBLEMS, SUITES

INDICATORS = ("hypervolume", "igd")
_PROBLEM = suggesting([*PROBLEMS.entries, *SUITES])
_ALGORITHM = suggesting([AUTO, *ALGORITHMS.entries])
_LABEL = described("What the tables and figures call it. Default: its name.", TEXT)

ITEM_KEYS: dict[str, Keys] = {
    "problems": {
        "name": described(
            "A built-in name, a problem file, FILE.py:NAME or a model file.", _PROBLEM
        ),
        "label": _LABEL,
        "set": described("Its settings or constants, as --set gives them.", named(ANYTHING)),
        "data": described("The data files of a model.", one_or_more(TEXT)),
    },
    "algorithms": {
        "name": described("A built-in name, auto, or FILE.py:NAME.", _ALGORITHM),
        "label": _LABEL,
        "options": described("Its options, as --option gives them.", named(ANYTHING)),
        "refine": described("Whether a local solver refines its best point.", TRUTH),
    },
}
STUDY_KEYS: Keys = {
    **LABEL_KEYS,
    "problems": described(
        "Built-in names, problem files, FILE.py:NAME or model files.",
        one_or_more(_PROBLEM, record(ITEM_KEYS["problems"], "name")),
    ),
    "algorithms": described(
        "Built-in names or FILE.py:NAME. Default: auto.",
        one_or_more(_ALGORITHM, record(ITEM_KEYS["algorithms"], "name")),
    ),
    "sweep": described("Lists of values for problem settings, or for option.NAME.", named(LIST)),
    "runs": described("The runs of each algorithm on each problem. Default: 10.", NUMBER),
    "evals": described("Evaluations for each run: a number or a formula of `dim`.", TEXT),
    "target_error": described("A run stops this close to the best known value.", NUMBER),
    "reference": described(
        "The algorithm that the others are tested against. Default: the first.", _ALGORITHM
    ),
    "seed": described("The first run's seed. Default: 1.", NUMBER),
    "refine": described(
        "Whether a local solver refines each run's best point. Default: false.", TRUTH
    ),
    "indicator": described(
        "What compares runs with several objectives. Default: hypervolume.", choice(INDICATORS)
    ),
    "format": FORMAT_KEY,
}
STUDY_FILE = record(or_empty(STUDY_KEYS), "problems")
