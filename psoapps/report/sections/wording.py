"""Small phrases that several sections share."""

import math
import os
from collections.abc import Callable, Sequence

from psoapps.core.entries import grouped
from psoapps.core.errors import listing
from psoapps.core.estimate import IntervalEstimate

_MOST_NAMED = 16
_MOST_NAMED_ENTRIES = 5  # More entries of one array are counted.


def with_unit(value: object, unit: str) -> str:
    text = f"{value:.7g}" if isinstance(value, float) else str(value)
    return f"{text} {unit}".strip()


def significant(value: float, digits: int) -> str:
    """Round to significant digits, with no exponent below a million: 172100, not 1.721e+05."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def in_words(names: Sequence[str]) -> str:
    """Join names as in `a, b and c`."""
    if len(names) < 2 or len(names) > _MOST_NAMED:
        return listing(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def condensed(names: Sequence[str]) -> list[str]:
    """Replace many entries of one array by their number, as in `40 entries of ramp`."""
    many = [group for group in grouped(names) if len(group.positions) > _MOST_NAMED_ENTRIES]
    hidden = {position for group in many for position in group.positions}
    named = [name for position, name in enumerate(names) if position not in hidden]
    return named + [f"{len(group.positions):,} entries of {group.name}" for group in many]


def abbreviated(names: Sequence[str], width: int) -> list[str]:
    """Shorten names to a width so that they still differ, or else number them."""
    shared = len(os.path.commonprefix(list(names)))  # noqa: RUF071  # These are no paths.
    kept = width - 1
    cuts: tuple[Callable[[str], str], ...] = (
        lambda name: f"{name[:kept]}…",
        lambda name: f"…{name[-kept:]}",
        lambda name: f"…{name[shared:][: kept - 1]}…",
    )
    for cut in cuts:
        short = [name if len(name) <= width else cut(name) for name in names]
        if len(set(short)) == len(set(names)):
            return short
    return [f"#{number}" for number in range(1, len(names) + 1)]


def size_in_words(shape: Sequence[int]) -> str:
    return " by ".join(f"{length:,}" for length in shape) + " entries"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a table's lines for a terminal, with its columns aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def label(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def percent(share: float, signed: bool = False) -> str | None:
    if not math.isfinite(share):
        return None
    if abs(share) < 5e-7:
        return "0%"
    digits = ",.0f" if abs(share) >= 1 else ".3g" if abs(share) >= 1e-4 else ".1g"
    return f"{100 * share:{'+' if signed else ''}{digits}}%"


def with_interval(estimate: IntervalEstimate) -> str:
    """Write an estimate with the digits that its interval supports, as in `5.31 (5.20 to 5.42)`."""
    value, low, high = estimate
    if not (math.isfinite(high - low) and high - low > 1e-5 * abs(value)):
        return f"{value:.6g}"
    size = max(abs(low), abs(high))
    digits = max(math.floor(math.log10(size)) - math.floor(math.log10(high - low)) + 2, 2)
    return "{} ({} to {})".format(*(significant(x, digits) for x in estimate))
