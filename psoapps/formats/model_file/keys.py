"""The keys of a model file."""

from typing import get_args

from psoapps.formats.nonmem.keys import NONMEM_KEYS
from psoapps.inference.noise import NOISE_MODELS
from psoapps.inference.random_effects import Distribution
from psoapps.inputs.forms import (
    EMPTY,
    FORMAT_KEY,
    FORMULA,
    LABEL_KEYS,
    NUMBER,
    PAIR,
    TEXT,
    TRUTH,
    Keys,
    choice,
    described,
    either,
    list_of,
    named,
    one_or_more,
    or_empty,
    record,
    suggesting,
)
from psoapps.inputs.series.source import READING_KEYS
from psoapps.inputs.variables import VARIABLE_KEYS
from psoapps.symbolic.rules import RULES

# The keys of a model file whose values may hold formulas that use its constants.
FORMULA_KEYS = (
    *("equations", "implicit", "initial", "constants", "let", "derived", "constraints"),
    *("observe", "noise", "doses", "nonmem", "experiments", "reactions", "events", "inputs"),
)
FIRST_ROW = "first"
AT_DOSE = ("before", "after")
INTERPOLATIONS = ("linear", "previous")
PER = ("experiment",)
LOSSES = {"sse": "normal", "log-sse": "lognormal", "orthogonal": "normal"}  # With their noise.

PRIOR_KEYS: Keys = {
    "normal": described("A normal density of the value, as [MEAN, SD].", PAIR),
    "lognormal": described("A normal density of the natural logarithm, as [MEDIAN, SD].", PAIR),
    "laplace": described("A Laplace density of the value, as [CENTRE, SCALE].", PAIR),
}
PARAMETER_KEYS: Keys = {
    **VARIABLE_KEYS,
    "start": described(
        "A first guess. With `per`, there may be one for each experiment.", FORMULA, named(NUMBER)
    ),
    "per": described("Fit it separately in each experiment.", choice(PER)),
    "prior": described("What is known of it from elsewhere.", record(PRIOR_KEYS)),
    "random": described("How it varies from subject to subject.", choice(get_args(Distribution))),
    "sd": described(
        "The standard deviation of its random effect, to simulate or start from.", NUMBER
    ),
    "correlation": described(
        "The correlation of its random effect with each other one.", named(NUMBER)
    ),
}
COVARIATE_KEYS: Keys = {"column": described("The data column that gives this constant.", TEXT)}

REACTION_KEYS: Keys = {
    "equation": described("Species joined by +, on either side of -> or <->.", TEXT),
    "k": described("The mass-action rate constant, or [FORWARD, BACKWARD] for <->.", FORMULA),
    "rate": described("In place of `k`, the whole formula for the net rate.", FORMULA),
}
EVENT_KEYS: Keys = {
    "when": described("The condition that sets it off by turning true, such as T >= 80.", TEXT),
    "set": described("The new value of each of some states.", named(FORMULA)),
    "delay": described("It takes effect this much later.", FORMULA),
    "priority": described("Of events at one moment, the highest goes first.", FORMULA),
    "at_start": described("Whether a condition that holds at the start fires it there.", TRUTH),
    "name": described("What messages and the report call it.", TEXT),
}

TOTAL_KEYS: Keys = {
    "total": described("The rate to add up.", FORMULA),
    "over": described("The length of the period that ends at each row.", FORMULA),
}
NOISE_KEYS: Keys = {
    "type": described("How measurements scatter. Default: normal.", choice(NOISE_MODELS)),
    "sd": described("A known standard deviation: a column, a number or a formula.", FORMULA),
    "below": described("A value at or below this limit is censored.", FORMULA),
    "above": described("A value at or above this limit is censored.", FORMULA),
    "censored": described("A column of flags. A flagged value is an upper limit.", TEXT),
}
SOLVER_KEYS: Keys = {
    "tolerance": described("The relative tolerance, from 1e-12 to 1e-3. Default: 1e-8.", NUMBER),
    "steps": described("The most steps in one simulation. Default: 20000.", NUMBER),
}

_WHERE = described("A condition on the columns. Only rows that meet it are used.", FORMULA)
DATA_KEYS: Keys = {
    "file": described("A table of measurements, relative to the model file.", TEXT),
    **READING_KEYS,
    "name": described("The name of this item's experiment.", TEXT),
    "constants": described("The constants that this experiment has of its own.", named(FORMULA)),
    "initial": described("The initial values that this experiment has of its own.", named(FORMULA)),
    "where": _WHERE,
}
EXPERIMENT_KEYS: Keys = {
    "by": described("What tells experiments apart: columns, `file` or `sheet`.", one_or_more(TEXT)),
    "constants": described("For each experiment, its own constants.", named(named(FORMULA))),
    "initial": described("For each experiment, its own initial values.", named(named(FORMULA))),
}
DOSE_KEYS: Keys = {
    "state": described("The state that the dose is added to.", TEXT),
    "amount": described("How much is added: a number, a formula or a data column.", FORMULA),
    "time": described("When it is given. Without this, on each row that has an amount.", FORMULA),
    "every": described("The time between repeated doses.", FORMULA),
    "count": described("The number of repeated doses.", FORMULA),
    "duration": described("The length of an infusion. Without this, the dose is a bolus.", FORMULA),
    "lag": described("The dose takes effect this much later.", FORMULA),
}
INPUT_KEYS: Keys = {
    "column": described("The data column. Default: the input's name.", TEXT),
    "interpolate": described("The value between rows. Default: linear.", choice(INTERPOLATIONS)),
    "lag": described("The input takes effect this much later.", FORMULA),
}
STEADY_STATE_KEYS: Keys = {
    "set": described("The values that hold on the way to the steady state.", named(FORMULA))
}

_REACTION = record(or_empty(REACTION_KEYS), "equation")
_EVENT = record(or_empty(EVENT_KEYS), "when", "set")
EVENTS = either(one_or_more(_EVENT), named(_EVENT))
_NOISE = either(choice(NOISE_MODELS), record(NOISE_KEYS))
DOSES = one_or_more(record(DOSE_KEYS, "state", "amount"))

MODEL_KEYS: Keys = {
    **LABEL_KEYS,
    "equations": described("Each state's rate of change, under S, dS/dt or S'.", named(FORMULA)),
    "reactions": described(
        "Reactions, beside or in place of `equations`.", named(_REACTION), list_of(_REACTION)
    ),
    "sbml": described("An SBML file, in place of `equations`, `reactions` and `initial`.", TEXT),
    "events": described("Events that set states when a condition turns true.", EVENTS),
    "initial": described(
        "Each state's value at `t0`, from parameters and constants.", named(FORMULA)
    ),
    "t0": described(
        "When `initial` holds: a time, a date, or `first` for each experiment's first row.",
        suggesting([FIRST_ROW]),
    ),
    "constants": described(
        "Named numbers, lists, formulas of other constants, or data columns. --set replaces one.",
        named(FORMULA, record(COVARIATE_KEYS, "column")),
    ),
    "parameters": described(
        "What the fit estimates. One without bounds is positive, unless its `start` is not.",
        named(EMPTY, PAIR, record(PARAMETER_KEYS)),
    ),
    "correlated": described(
        "Groups of parameters whose random effects are correlated.", list_of(one_or_more(TEXT))
    ),
    "constraints": described("Named rules between parameters, with <=, >= or ==.", RULES),
    "let": described("Named formulas, in any order.", named(FORMULA)),
    "observe": described(
        "For each data column, what it measures. Default: the columns named like states.",
        named(FORMULA, record(TOTAL_KEYS, *TOTAL_KEYS)),
    ),
    "noise": described(
        "How measurements scatter, in all columns or in each.", _NOISE, named(_NOISE)
    ),
    "loss": described("A sum of squares, in place of the likelihood.", choice(LOSSES)),
    "derived": described("Formulas of the parameters, reported with intervals.", named(FORMULA)),
    "independent": described("The columns that a plain curve depends on.", one_or_more(TEXT)),
    "implicit": described(
        "For each unknown of a curve, an equation with == to solve.", named(TEXT)
    ),
    "data": described(
        "The data files, unless the command line names them.",
        one_or_more(TEXT, record(DATA_KEYS, "file")),
    ),
    **READING_KEYS,
    "solver": described("The integrator's accuracy and limit.", record(SOLVER_KEYS)),
    "experiments": described("How the data part into experiments.", record(EXPERIMENT_KEYS)),
    "where": _WHERE,
    "nonmem": described("Read the data as a NONMEM table of records.", TRUTH, record(NONMEM_KEYS)),
    "doses": described("Amounts that are added to states.", DOSES),
    "at_dose": described(
        "Whether a sample at the time of a dose is taken before it, the default, or after it.",
        choice(AT_DOSE),
    ),
    "inputs": described(
        "Data columns that drive the model.", one_or_more(TEXT), named(TEXT, record(INPUT_KEYS))
    ),
    "steady_state": described(
        "Start from the steady state that `initial` leads to.", TRUTH, record(STEADY_STATE_KEYS)
    ),
    "format": FORMAT_KEY,
}
MODEL_FILE = record(or_empty(MODEL_KEYS))
