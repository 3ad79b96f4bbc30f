"""The limits on the size of inputs. A test keeps docs/limits.md in step with them."""

from dataclasses import dataclass

from psoapps.core.errors import InputError


@dataclass(frozen=True)
class Capacity:
    most: int
    what: str  # What is counted, in the plural.
    fix: str

    def require(self, count: float, place: object) -> None:
        """Refuse a count that is over the limit. Call this before the work that grows with it."""
        if not count <= self.most:  # A count that overflowed may be NaN.
            raise self.exceeded(place)

    def exceeded(self, place: object) -> InputError:
        return InputError(f"{place}: there are over {self.most:,} {self.what}. {self.fix}")


_WRONG_FILE = "Check that it is the file you meant."
_FEWER_ROWS = "Keep the rows and columns that you need."
_USE_LET = "Split it up with `let`."

DOCUMENT_BYTES = Capacity(5_000_000, "bytes in a YAML or JSON file", _WRONG_FILE)
DOCUMENT_VALUES = Capacity(
    500_000, "keys and values in a document, with aliases expanded", "Move data to a table."
)
DOCUMENT_CHARACTERS = Capacity(
    5_000_000, "characters in a document, with aliases expanded", "Repeat less."
)
DOCUMENT_LEVELS = Capacity(40, "levels of nesting in a document", "Flatten it.")

SBML_BYTES = Capacity(50_000_000, "bytes in an SBML file and those that it names", _WRONG_FILE)
FILE_BYTES = Capacity(100_000_000, "bytes in any other input file", _WRONG_FILE)
ROWS = Capacity(1_048_576, "rows in a table", _FEWER_ROWS)  # This is the height of a spreadsheet.
COLUMNS = Capacity(16_384, "columns in a table", "Put each record on a row of its own.")
CELLS = Capacity(10_000_000, "cells in a table or a workbook, empty ones included", _FEWER_ROWS)
ROW_CHARACTERS = Capacity(1_000_000, "characters in a row of a table", _WRONG_FILE)
TABLE_CHARACTERS = Capacity(100_000_000, "characters in the cells of a table", _FEWER_ROWS)
LONG_FORM_VARIABLES = Capacity(200, "variables in a long-form table", _FEWER_ROWS)
LONG_FORM_CELLS = Capacity(20_000_000, "rows times variables in a long-form table", _FEWER_ROWS)
UNPACKED_BYTES = Capacity(
    200_000_000, "bytes in a workbook or .npz file once unpacked", "Save the data alone, as CSV."
)
WORKBOOK_MARKUP = Capacity(
    500_000, "styles, merged ranges and the like in a workbook", "Save the sheet as CSV."
)

FORMULA_CHARACTERS = Capacity(50_000, "characters in a formula", _USE_LET)
FORMULA_LEVELS = Capacity(100, "levels of nesting in a formula", _USE_LET)
SUMMANDS = Capacity(2_000, "terms written out in one sum", _USE_LET)
VECTOR_ENTRIES = Capacity(100_000, "entries in a vector or matrix", "Use fewer.")
ENTRIES = Capacity(
    10_000_000, "entries in all the steps of a file's formulas", "Use shorter vectors."
)
OPERATIONS = Capacity(
    300_000,
    "operations in a file's formulas, or in a model's with their derivatives",
    "Use fewer formulas, parameters or entries.",
)

SBML_OPERANDS = Capacity(10_000, "operands in a row in an SBML formula", "Split it up with rules.")
SBML_INLINED = Capacity(
    300_000, "operations in an SBML model's function calls, written out", "Use rules instead."
)
SUBMODELS = Capacity(1_000, "SBML submodels, counting those within others", "Use fewer.")
SUBMODEL_LEVELS = Capacity(40, "levels of SBML submodels and external definitions", "Nest less.")
FLATTENED_TAGS = Capacity(
    200_000, "XML tags in an SBML model with its submodels written out", "Use fewer submodels."
)

VARIABLES = Capacity(10_000, "variables, counting each entry", "Use fewer.")
CHOICES = Capacity(100_000, "choices for a variable", "Keep those that could be best.")
ALL_CHOICES = Capacity(2_000_000, "choices for all variables together", "Use shorter catalogues.")
CONSTRAINTS = Capacity(20_000, "constraints, counting each entry", "Join some with max( ).")
RANDOM_INPUTS = Capacity(
    1_000, "tolerances and uncertain constants, counting each entry", "Keep those that matter."
)
MODELLED_VARIABLES = Capacity(
    50, "variables in a noisy problem or a campaign", "Fix those that matter least."
)
MODELLED_OUTPUTS = Capacity(
    200, "outputs that are noisy or measured, counting each entry", "Combine some."
)
SUGGESTIONS = Capacity(200, "runs suggested at once", "Ask for fewer.")
PAST_RUNS = Capacity(10_000, "past runs in a table", _FEWER_ROWS)
OBJECTIVES = Capacity(10, "objectives", "Make some of them constraints, or add some up.")
PARTICLES = Capacity(5_000, "particles in a population", "Use fewer.")
COORDINATES = Capacity(10_000_000, "particles times variables", "Lower the population.")

STATES = Capacity(500, "equations in a model", "Use fewer.")
REACTIONS = Capacity(10_000, "reactions in a model file", "Use fewer.")
SPECIES = Capacity(50, "species on one side of a reaction", "Write their `equations`.")
TRIGGERS = Capacity(500, "events in a model file", "Use `doses` or `inputs` for a timetable.")
PARAMETERS = Capacity(300, "parameters in a model", "Fix some, as `constants`.")
FITTED_VALUES = Capacity(
    1_000, "parameters, counting those of each experiment", "Share some, or fit fewer experiments."
)
EXPERIMENTS = Capacity(2_000, "experiments", "Check `by`.")
EVENTS = Capacity(
    1_000_000,
    "doses and steps of inputs in one experiment",
    "Check the unit of `every`, or write a steady rate into the equation.",
)
INPUT_HISTORY = Capacity(
    2_000,
    "changes before `t0` of an input with a fitted lag, in all experiments",
    "Remove those from further back than the lag can reach.",
)
TIMES = Capacity(2_000_000, "rows to simulate", "Use a longer step.")
SIMULATED_VALUES = Capacity(
    20_000_000, "rows times states or outputs to simulate", "Use a longer step."
)

POSTERIOR_QUANTITIES = Capacity(
    500, "parameters and derived quantities in a posterior", "Share, fix or remove some."
)
POSTERIOR_SAMPLES = Capacity(100_000, "samples of a posterior", "Use those that `fit` wrote.")
SCENARIOS = Capacity(30, "scenarios", "Split the file.")
PREDICTIONS = Capacity(
    200_000,
    "rows to predict, over all scenarios and variables",
    "Use a longer step, --variable or --experiment.",
)

PLANNED = Capacity(1_000, "measurements in a plan", "Plan fewer, and repeat that plan.")
PLAN_VARIATIONS = Capacity(
    500, "combinations of the values that a plan varies", "Use longer steps."
)
PLAN_CANDIDATES = Capacity(
    5_000_000,
    "measurements on offer to a plan, times parameters",
    "Use a longer step, or choose with --experiment and --variable.",
)
CENSORED_COUNTS = Capacity(1_000, "counts below a limit of detection", "Use `combined` noise.")

DISCOVERY_COLUMNS = Capacity(200, "states and inputs in a discovery", "Choose some with --states.")
TRAJECTORIES = Capacity(2_000, "trajectories in a discovery", "Check --by, or give fewer tables.")

CODES = Capacity(256, "radar codes in a set", "Use fewer.")
CODE_VARIABLES = Capacity(
    65_536, "chips in a set of radar codes, plus twice its filters' taps", "Use fewer."
)
CORRELATIONS = Capacity(
    5_000_000, "lags of all pairs of radar codes, at all Doppler shifts", "Use fewer."
)

RUNS = Capacity(10_000, "runs of one command", "Use a study.")
STUDY_CASES = Capacity(10_000, "problems, or algorithms, in a study after its sweep", "Sweep less.")
STUDY_RUNS = Capacity(1_000_000, "runs in a study", "Split the study.")
