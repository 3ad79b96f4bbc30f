"""The ways in which a simulation can end, and the message for each failure."""

DONE, BAD_START, UNDEFINED, BLOWN_UP, OUT_OF_STEPS, STUCK, NO_ROOT, UNSTEADY, BAD_DOSE = range(9)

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
}
