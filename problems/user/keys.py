"""The keys of a problem file."""

from psoapps.inputs.forms import (
    FORMAT_KEY,
    FORMULA,
    LABEL_KEYS,
    NUMBER,
    PAIR,
    TEXT,
    TRUTH,
    Form,
    Keys,
    described,
    named,
    one_or_more,
    or_empty,
    record,
)
from psoapps.inputs.table_constants import TABLE
from psoapps.inputs.uncertainty import ROBUST, UNCERTAIN
from psoapps.inputs.variables import DESIGN_KEYS
from psoapps.problems.external.keys import COMMAND_KEYS
from psoapps.symbolic.rules import RULES

PROBLEM_KEYS: Keys = {
    **LABEL_KEYS,
    "variables": described(
        "What the search chooses, each with `bounds` or `choices`.",
        named(PAIR, record(DESIGN_KEYS)),
    ),
    "constants": described(
        "Named numbers, lists, tables, or formulas of other constants. --set replaces one.",
        named(FORMULA, TABLE, {"type": "object"}),
    ),
    "let": described("Named formulas, in any order.", named(FORMULA)),
    "python": described("A function that computes named outputs, as FILE.py:NAME.", TEXT),
    "minimize": described(
        "The objective to make small. Several named ones ask for their trade-off.",
        FORMULA,
        named(FORMULA),
    ),
    "maximize": described(
        "The objective to make large. Several named ones ask for their trade-off.",
        FORMULA,
        named(FORMULA),
    ),
    "unit": described("The objective's unit, or that of each named objective.", TEXT, named(TEXT)),
    "constraints": described("Named rules that compare with <=, >= or ==.", RULES),
    "command": described(
        "A program that computes named outputs.", one_or_more(TEXT), record(COMMAND_KEYS, "run")
    ),
    "expensive": described(
        "Whether evaluations are slow, and so few. Default: with `command`.", TRUTH
    ),
    "timeout": described(
        "The seconds after which a call of `python` or `command` has failed.", NUMBER
    ),
    "format": FORMAT_KEY,
    "uncertain": described(
        "Constants that scatter, each with its distribution or cases.", UNCERTAIN
    ),
    "robust": described(
        "What to optimise under scatter: the mean, the worst or a quantile.", ROBUST
    ),
    "noisy": described("Whether the outputs differ from call to call.", TRUTH),
    "measured": described("The outputs that you supply in a table of runs.", one_or_more(TEXT)),
}

# The user's code may take any dict. Without code, a constant that has a `file` must be a table.
_HAS_CODE: Form = {"anyOf": [{"required": ["python"]}, {"required": ["command"]}]}
_TABLE_IF_FILE: Form = {"if": {"type": "object", "required": ["file"]}, "then": TABLE}
PROBLEM_FILE: Form = {
    **record(or_empty(PROBLEM_KEYS), "variables"),
    "if": _HAS_CODE,
    "else": {"properties": {"constants": {"additionalProperties": _TABLE_IF_FILE}}},
}
