"""The ways in which a simulation can end, and the message for each failure."""

DONE, BAD_START, UNDEFINED, BLOWN_UP, OUT_OF_STEPS, STUCK, NO_ROOT, UNSTEADY, BAD_DOSE = range(9)
TRIGGERED = -1  # An interval has ended early, where a trigger's condition changes.
NEEDS_STEPS = -2  # The exact solution won't do, and the integrator was compiled with no other.
# With these, an ending has the trigger's index in place of the steps.
OF_A_TRIGGER = ENDLESS, BAD_DELAY, BAD_VALUE = 9, 10, 11

REASONS = {
    BAD_START: "an initial value is not a finite number",
    UNDEFINED: "an equation gives NaN or infinity",
    BLOWN_UP: "the solution grows without limit",
    OUT_OF_STEPS: "the integrator uses up its steps (`solver: {steps: N}` allows more)",
    STUCK: "no step is small enough, as happens where a solution blows up or becomes undefined",
    NO_ROOT: "the implicit equation has no solution that can be found",
    UNSTEADY: "the model comes to no steady state, but goes on growing, drifting or oscillating",
    BAD_DOSE: (
        "its lag is negative, its rate or duration is not above 0, or at steady state they span "
        "too many dosing intervals. Check the formulas under `compartments`, and their bounds"
    ),
    ENDLESS: (
        "fires without end. Check whether events set each other off, or come ever faster, as the "
        "bounces of a ball do. If so, add a delay or a condition that ends them"
    ),
    BAD_VALUE: "sets a value that is NaN or infinite. Check its formulas",
    BAD_DELAY: "has a delay that is negative or not a number. Check its formula",
}
