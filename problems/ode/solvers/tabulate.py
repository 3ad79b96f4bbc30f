"""Works out formulas of the states at many rows."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.native import call


@kernel
def tabulate(
    routine: int, times: Vector, states: Matrix, at: Indices, inputs: Matrix, columns: Matrix,
    out: Matrix,
) -> None:  # fmt: skip
    """Fill out[point, output, row] from states[point, at[row]], the inputs and the columns."""
    size = inputs.shape[1]
    known, results = np.empty(size + columns.shape[1]), np.empty(out.shape[1])
    for point in range(len(inputs)):
        for i in range(size):
            known[i] = inputs[point, i]
        for row in range(len(times)):
            for i in range(columns.shape[1]):
                known[size + i] = columns[row, i]
            call(routine, times[row], states[point, at[row]], known, results)
            for i in range(len(results)):
                out[point, i, row] = results[i]
