"""Works out formulas of the states at many rows."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.native import call


@kernel
def tabulate(
    routine: int, times: Vector, experiments: Indices, columns: Matrix, states: Matrix, at: Indices,
    inputs: Matrix, parameter_index: Indices, slopes: int, out: Matrix,
) -> None:  # fmt: skip
    """Fill out[point, layer, term, row] from states[point, at[row]], the inputs and the columns.

    The routine also gives slopes by so many symbols. Each is added to its parameter's layer.
    """
    size, terms = inputs.shape[2], out.shape[2]
    known, results = np.empty(size + columns.shape[1]), np.empty((1 + slopes) * terms)
    for point in range(len(inputs)):
        for row in range(len(times)):
            experiment = experiments[row]
            if row == 0 or experiment != experiments[row - 1]:
                for i in range(size):
                    known[i] = inputs[point, experiment, i]
            for i in range(columns.shape[1]):
                known[size + i] = columns[row, i]
            call(routine, times[row], states[point, at[row]], known, results)
            for term in range(terms):
                out[point, 0, term, row] = results[term]
            for symbol in range(slopes):
                home = parameter_index[experiment, symbol]
                for term in range(terms if home >= 0 else 0):
                    out[point, 1 + home, term, row] += results[(1 + symbol) * terms + term]
