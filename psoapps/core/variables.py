"""A variable: its range, and which values within it are allowed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Self

OPEN_END = 1e140  # It stands for an open bound. Its square is still finite.
# An open range is first searched this far, or within this factor of a start.
USUAL_REACH, _USUAL_FACTOR = 1e3, 10
_NEARLY_NOTHING = 1e-6  # A share of a range.


@dataclass(frozen=True)
class Variable:
    """A variable, which is real unless it has a `step`, `choices` or `labels`."""

    name: str
    lower: float
    upper: float
    unit: str = ""
    periodic: bool = False  # An angle: the two bounds are the same point.
    log: bool = False
    step: float = 0.0  # The values are lower + k * step, and `upper` is the last of them.
    choices: tuple[float, ...] = ()  # They are in rising order.
    labels: tuple[str, ...] = ()  # The value is a label's index.
    start: float = math.nan
    description: str = ""
    # The range that a search begins in, if the bounds are wide defaults and not the user's.
    usual: tuple[float, float] | None = None
    positive_by_default: bool = False  # The user gave no bounds, and so never ruled out a sign.
    least: float = 0.0  # The smallest positive value of a log scale whose lower bound is 0.
    internal: bool = False  # It is searched, but is not the user's. A noise level is one.
    random: bool = False  # It is an internal one that stands for a random input.
    permutation: str = ""  # The name of the permutation that it is an entry of.

    @classmethod
    def stepped(
        cls, name: str, lower: float, upper: float, step: float, unit: str = "", log: bool = False
    ) -> Self:
        # In decimal, so that [0, 0.3] by 0.1 ends at 0.3, and not at 0.2 or 0.30000000000000004.
        first, gap = _decimal(lower), _decimal(step)
        steps = math.floor((_decimal(upper) - first) / gap + Decimal("1e-9"))
        return cls(name, lower, min(upper, float(first + steps * gap)), unit, log=log, step=step)

    @classmethod
    def catalogue(cls, name: str, choices: Iterable[float], unit: str = "") -> Self:
        rising = tuple(sorted(set(choices)))
        return cls(name, rising[0], rising[-1], unit, choices=rising)

    @classmethod
    def labelled(cls, name: str, labels: Iterable[str]) -> Self:
        labels = tuple(labels)
        return cls(name, 0, len(labels) - 1, step=1, labels=labels)

    def with_open_bounds(self, lower: float, upper: float, near: Sequence[float] = ()) -> Self:
        """Return it on a linear scale, with a usual range around the values that it is `near`."""
        ends = [end for end in (lower, upper) if math.isfinite(end)]
        known = [*near] or ends or [0.0]
        reach = _USUAL_FACTOR * max(map(abs, known))
        reach = reach if near and reach else max(reach, USUAL_REACH)
        reach = max(reach, _USUAL_FACTOR * self.step)
        usual = max(min(known) - reach, lower), min(max(known) + reach, upper)
        lower, upper = max(lower, -OPEN_END), min(upper, OPEN_END)
        return replace(
            self, lower=lower, upper=upper, log=False, usual=usual, positive_by_default=False
        )

    def with_either_sign(self, value: float) -> Self:
        """Return it without bounds. A `value` that has run to zero says nothing of its size."""
        sizes = [value, 1.0 if math.isnan(self.start) else self.start]
        return self.with_open_bounds(-math.inf, math.inf, sizes)

    def logged(self) -> Self:
        """Return it on a log scale. A lower bound of 0 gives way to one far below the top."""
        if self.log:
            return self
        top = self.usual[1] if self.usual else self.upper
        lower = self.lower if self.lower > 0 else _NEARLY_NOTHING**2 * top
        start = self.start if self.start > 0 else math.nan
        usual = max(lower, _NEARLY_NOTHING * top), top
        return replace(self, lower=lower, log=True, start=start, usual=self.usual and usual)

    def inside_its_bounds(self) -> Self:
        margin = _NEARLY_NOTHING * (self.upper - self.lower)
        lower, upper = self.lower + margin, self.upper - margin
        return replace(self, lower=lower, upper=upper, start=min(max(self.start, lower), upper))

    @property
    def bounds(self) -> tuple[float, float]:
        """The bounds as the user means them, with infinity at an open end."""
        if self.usual is None:
            return self.lower, self.upper
        lower = -math.inf if self.lower <= -OPEN_END else self.lower
        lower = 0.0 if self.positive_by_default else lower  # A log scale has a stand-in for 0.
        return lower, math.inf if self.log or self.upper >= OPEN_END else self.upper

    @property
    def open(self) -> bool:
        return self.usual is not None and math.isinf(self.bounds[1] - self.bounds[0])

    @property
    def span(self) -> float:
        """The width of the range. An open one counts as the size of the start, or else as 1."""
        if not self.open:
            return self.upper - self.lower
        return abs(self.start) if abs(self.start) > 0 else 1.0

    @property
    def discrete(self) -> bool:
        return bool(self.step or self.choices)

    @property
    def origin(self) -> float:
        """The value that steps count from: the lower bound, or 0 if that is open."""
        return self.lower if self.lower > -OPEN_END else 0.0

    @property
    def count(self) -> int:
        """The number of values that a discrete variable has, which is vast in an open range."""
        return len(self.choices) or round((self.upper - self.lower) / self.step) + 1

    @cached_property
    def decimals(self) -> int:
        """The decimal places of a stepped variable's values."""
        exponents = (_decimal(x).normalize().as_tuple().exponent for x in (self.lower, self.step))
        return max(0, *(-int(exponent) for exponent in exponents))

    def present(self, value: float) -> float | int | str:
        """Return the value as the user writes it."""
        if self.labels:
            return self.labels[int(value)]
        return int(value) if self._whole else float(value)

    @cached_property
    def _whole(self) -> bool:
        if self.choices:
            return all(choice % 1 == 0 for choice in self.choices)
        return bool(self.step) and not self.decimals

    @property
    def allowed(self) -> str:
        """The allowed values, in words."""
        if entries := self.labels or [f"{choice:.10g}" for choice in self.choices]:
            if len(entries) > 5:
                return f"one of {len(entries)}, {entries[0]} to {entries[-1]}"
            return "one of " + ", ".join(entries)
        if self.permutation:
            return f"0 to {self.upper:.0f}, each once"
        span = _range_in_words(*self.bounds)
        if self.least:
            return f"0, or {self.least:.10g} to {self.upper:.10g}, log scale"
        if self.lower == self.upper:
            return f"fixed at {self.lower:.10g}"
        if self.step:
            whole = self.step == 1 and self._whole
            return f"{span}, whole" if whole else f"{span} in steps of {self.step:.10g}"
        return span + (", periodic" if self.periodic else "") + (", log scale" if self.log else "")


def _range_in_words(lower: float, upper: float) -> str:
    if math.isinf(lower):
        return "any number" if math.isinf(upper) else f"{upper:.10g} or less"
    return f"{lower:.10g} or more" if math.isinf(upper) else f"{lower:.10g} to {upper:.10g}"


def _decimal(number: float) -> Decimal:
    return Decimal(repr(float(number)))
