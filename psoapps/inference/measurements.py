"""The measured values of one observed column."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.inputs.tables.table import Column

SIDE_WORDS = np.array(["", "above", "below"])  # Indexed by a measurement's side.


@dataclass(frozen=True)
class Measurements:
    """Rows in order of experiment, and then of time or of the independent columns."""

    experiments: Indices
    times: Vector
    columns: Matrix  # The independent columns, and then any covariates that the formulas use.
    values: Vector  # A censored value is given as its limit.
    sides: Vector  # -1 for "at most the value", 1 for "at least", and 0 for a measured one.
    far_limits: Vector  # The other end of a censored value's interval, or NaN if it has none.
    origins: Indices = field(repr=False)  # Which of `sources` each is from, and its row there.
    sources: Sequence[Column] = field(repr=False)

    @classmethod
    def of(
        cls, rows: Matrix, sources: Sequence[Column], far_limits: Vector | None = None
    ) -> "Measurements":
        """Sort rows that hold the fields side by side, all but the far limits."""
        order = np.lexsort(rows.T[::-1])
        rows = rows[order]
        far = np.full(len(rows), np.nan) if far_limits is None else far_limits[order]
        experiments, origins = (part.astype(np.int64) for part in (rows[:, 0], rows[:, -2:]))
        numbers = (rows[:, 1], rows[:, 2:-4], rows[:, -4], rows[:, -3])
        times, columns, values, sides = (each.copy() for each in numbers)
        return cls(experiments, times, columns, values, sides, far, origins, sources)

    def only(self, rows: Mask) -> "Measurements":
        arrays = {name: each[rows] for name, each in vars(self).items() if name != "sources"}
        return Measurements(**arrays, sources=self.sources)

    def __len__(self) -> int:
        return len(self.values)

    def place(self, index: int) -> str:
        source, row = self.origins[index]
        return self.sources[int(source)].place(int(row))
