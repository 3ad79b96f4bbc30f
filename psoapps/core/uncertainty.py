"""The random inputs of a design: tolerances on its variables, and uncertain constants.

Each is a further variable after the user's own, fixed at its nominal value. So the problem as it
stands is the nominal one, and a sample is a row with other numbers in those columns.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix

WORST = 1.0  # The quantile that stands for the worst case.


@dataclass(frozen=True)
class RandomInput:
    name: str  # That of the constant, or of the variable that scatters.
    kind: Literal["normal", "lognormal", "uniform", "cases"]
    centre: float  # The nominal value: the mean, or a lognormal's median.
    spread: float = 0.0  # The standard deviation, that of the logarithm, or half the width.
    cases: tuple[float, ...] = ()
    table: str = ""  # Inputs from one table take their cases from the same row.
    variable: int | None = None  # For a tolerance, the variable that it is added to.
    relative: bool = False  # The tolerance is a share of that variable's value.

    @property
    def bounded(self) -> bool:
        return self.kind in ("uniform", "cases") or not self.spread


@dataclass(frozen=True)
class Scatter:
    """The inputs are functions of independent standard normal coordinates `u`."""

    first: int  # The column of the first input. Constants come before tolerances.
    inputs: tuple[RandomInput, ...]
    # For each objective, the quantile of it that is minimised or maximised, or None for its mean.
    quantiles: tuple[float | None, ...] = (None,)

    @cached_property
    def axes(self) -> Indices:
        """The coordinate that each input follows. Those of one table share theirs."""
        numbers: dict[str | int, int] = {}
        keys = (each.table or index for index, each in enumerate(self.inputs))
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    @cached_property
    def case_counts(self) -> Indices:
        """The rows of each coordinate's table, or 0 if it is continuous."""
        counts = np.zeros(self.axes.max() + 1, dtype=np.int64)
        counts[self.axes] = [len(each.cases) for each in self.inputs]
        return counts

    @property
    def axis_names(self) -> list[str]:
        """The name of each coordinate. That of a table lists its constants."""
        groups: dict[int, dict[str, None]] = {}
        for axis, each in zip(self.axes.tolist(), self.inputs, strict=True):
            name = each.name.partition("[")[0] if each.table else each.name
            groups.setdefault(axis, {})[name] = None
        return [", ".join(names) for names in groups.values()]

    @property
    def dimension(self) -> int:
        return len(self.case_counts)

    @property
    def continuous(self) -> Mask:
        return np.asarray(self.case_counts == 0)

    def rows(self, designs: Matrix, u: Matrix) -> Matrix:
        """Return the designs with their random inputs set. The two arrays are broadcast."""
        from scipy.special import ndtr  # Bad input must not wait for SciPy.

        shape = np.broadcast_shapes(designs.shape[:-1], u.shape[:-1])
        rows = np.empty((*shape, designs.shape[-1]))
        rows[..., : self.first] = designs[..., : self.first]
        for column, (each, axis) in enumerate(zip(self.inputs, self.axes, strict=True), self.first):
            own = u[..., axis]
            if each.kind == "normal":
                rows[..., column] = each.centre + each.spread * own
            elif each.kind == "lognormal":
                rows[..., column] = each.centre * np.exp(each.spread * own)
            elif each.kind == "uniform":
                rows[..., column] = each.centre + each.spread * (2 * ndtr(own) - 1)
            else:
                chosen = (ndtr(own) * len(each.cases)).astype(int)
                rows[..., column] = np.take(each.cases, chosen, mode="clip")
        return rows.reshape(-1, rows.shape[-1])

    def as_made(self, rows: Matrix) -> Matrix:
        """Return the variables with their tolerances added, and then the uncertain constants."""
        tolerances = [(k, each) for k, each in enumerate(self.inputs) if each.variable is not None]
        made = rows[..., : self.first + len(self.inputs) - len(tolerances)].copy()
        for k, each in tolerances:
            size = rows[..., each.variable] if each.relative else 1
            made[..., each.variable] += size * rows[..., self.first + k]
        return made
