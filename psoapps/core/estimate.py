"""A number that was estimated from a sample."""

from typing import NamedTuple


class IntervalEstimate(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def record(self) -> dict[str, float | list[float]]:
        return {"value": self.value, "interval": [self.low, self.high]}
