"""The kernel that evaluates functions of the states at many rows."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.native import call
from psoapps.symbolic.layout import padded, position


@kernel
def tabulate(
    routine: int,
    times: Vector,
    experiments: Indices,
    columns: Matrix,
    states: Matrix,
    at: Indices,
    inputs: Matrix,
    parameter_index: Indices,
    symbols: Indices,
    out: Matrix,
) -> None:
    """Fill out[point, layer, term, row] from states[point, at[row]], the inputs and the columns.

    The routine also gives derivatives by these symbols. Each is added to its parameter's layer.
    """
    size, terms = inputs.shape[2], out.shape[2]
    arguments, results = (
        np.empty(size + columns.shape[1]),
        np.empty(position(terms, 0, padded(len(symbols)))),
    )
    for point in range(len(inputs)):
        for row in range(len(times)):
            experiment = experiments[row]
            if row == 0 or experiment != experiments[row - 1]:
                for i in range(size):
                    arguments[i] = inputs[point, experiment, i]
            for i in range(columns.shape[1]):
                arguments[size + i] = columns[row, i]
            call(routine, times[row], states[point, at[row]], arguments, results)
            for term in range(terms):
                out[point, 0, term, row] = results[term]
            for column in range(len(symbols)):
                parameter = parameter_index[experiment, symbols[column]]
                for term in range(terms if parameter >= 0 else 0):
                    out[point, 1 + parameter, term, row] += results[position(terms, term, column)]
