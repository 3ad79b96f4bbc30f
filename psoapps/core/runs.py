"""Finished runs of an experiment or a simulator, as arrays."""

from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Mask, Matrix


@dataclass(frozen=True)
class RunData:
    """An output is NaN where it was not measured, or where the run failed."""

    values: Matrix
    outputs: Matrix  # It has a column for each of the problem's `outputs`.
    failed: Mask

    @classmethod
    def none(cls, variables: int, outputs: int) -> "RunData":
        return cls(np.empty((0, variables)), np.empty((0, outputs)), np.empty(0, dtype=bool))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Mask | slice) -> "RunData":
        return RunData(self.values[rows], self.outputs[rows], self.failed[rows])

    def __add__(self, more: "RunData") -> "RunData":
        pairs = zip(vars(self).values(), vars(more).values(), strict=True)
        return RunData(*map(np.concatenate, pairs))

    @property
    def rows(self) -> Matrix:
        return np.hstack([self.values, self.outputs])
