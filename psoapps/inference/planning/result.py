"""The result of planning."""

from typing import Any

import numpy as np

from psoapps.core.result import Result


class PlanResult(Result):
    """The measurements to make. `variables` are the parameter values that they were planned at."""

    @property
    def plan(self) -> dict[str, Any]:
        """The columns of plan.csv, with a row for each new measurement."""
        return {name: np.array(column) for name, column in self.details["plan"].items()}

    @property
    def intervals(self) -> dict[str, Any]:
        """A table of name, estimate, and the ends of the 95% interval at each stage.

        The ends are `now_low`, `now_high`, and likewise for `planned` and `even`. NaN is open.
        """
        found = self.details["intervals"]
        estimates = np.array([each["value"] for each in found.values()], dtype=float)
        table = {"name": np.array(list(found)), "estimate": estimates}
        for stage in ("now", "planned", "even"):
            ends = np.array([each[stage]["interval"] for each in found.values()], dtype=float)
            table |= {f"{stage}_low": ends[:, 0], f"{stage}_high": ends[:, 1]}
        return table
