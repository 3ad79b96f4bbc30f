"""The settings of `polyphase`, and the refusal of those that can't go together."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from psoapps.core import capacity
from psoapps.core.errors import InputError
from psoapps.core.settings import Rule, configure, number, one_of, setting, whole, yes_or_no
from psoapps.problems.radar.correlator import Correlator, furthest_lag
from psoapps.problems.radar.mismatch import Mismatch
from psoapps.problems.radar.notch import Notch
from psoapps.problems.radar.objective import CodeObjective

MOST_CHIPS, _MOST_PHASES, _MOST_BANDS = 16_384, 65_536, 64
_DOPPLER = replace(
    number(0, 0.9), allowed="0 to 0.9 cycles: the Doppler frequency times the pulse duration"
)
_DEPTH = replace(number(-100, -1), allowed="a level from -100 to -1 dB, such as -30")
_LOSS = replace(number(0, 10), allowed="a loss from 0 to 10 dB, such as 1")
_BANDS = (
    f"none, or up to {_MOST_BANDS} bands LOW:HIGH parted by commas, in cycles per chip from 0 to "
    "1. A negative frequency f is 1 + f, so a band around 0 is 0.9:1,0:0.1"
)


def _phases(given: Any) -> int | str:
    return given if given == "continuous" else int(whole(2, _MOST_PHASES).convert(given))


def _lags(given: Any) -> str:
    if given == "all":
        return "all"
    if isinstance(given, str):
        given = re.split(r"(?<=\d)\s*(?:-|:|\.\.|,|\N{EN DASH})\s*", given.strip("[]() "))
    ends = given if isinstance(given, list | tuple) else [given]
    first, last = map(whole(-(10**9), 10**9).convert, [1, *ends] if len(ends) == 1 else ends)
    return f"{first}:{last}"


def _bands(given: Any) -> list[tuple[float, float]]:
    """Read text, one pair or a list of either. Return rising bands, joining overlaps."""
    parts: list[Any] = given.split(",") if isinstance(given, str) else list(given)
    if parts and not isinstance(parts[0], str | list | tuple):
        parts = [parts]
    between = r"(?<=\d)\s*(?:-|:|\.\.|\N{EN DASH})\s*"
    pairs = (re.split(between, each) if isinstance(each, str) else each for each in parts)
    bands: list[tuple[float, float]] = []
    for low, high in sorted(tuple(map(number(0, 1).convert, pair)) for pair in pairs):
        if low > high or len(parts) > _MOST_BANDS:
            raise ValueError
        if bands and low <= bands[-1][1]:
            low, high = bands[-1][0], max(high, bands.pop()[1])
        bands.append((low, high))
    return bands


def _notch(given: Any) -> str:
    bands = [] if given == "none" else _bands(given)
    return ",".join(f"{low:.12g}:{high:.12g}" for low, high in bands) or "none"


def _taps(given: Any) -> int | str:
    return given if given == "matched" else int(whole(1, 10**9).convert(given))


@dataclass(frozen=True)
class PolyphaseSettings:
    length: int = setting(64, whole(2, MOST_CHIPS), "Chips")
    goal: str = setting("psl", one_of("psl", "isl"), "The peak sidelobe, or the sidelobes' energy")
    phases: int | str = setting(
        "continuous",
        Rule(f"continuous, or a whole number from 2 to {_MOST_PHASES:,}", _phases),
        "How many evenly spaced phases the shifter has",
    )
    periodic: bool = setting(False, yes_or_no(), "The code repeats without a gap")
    lags: str = setting(
        "all", Rule("all, or FIRST:LAST from 1 to length - 1", _lags), "The lags that count"
    )
    doppler: float = setting(0.0, _DOPPLER, "The largest shift, in cycles over the pulse")
    codes: int = setting(
        1, Rule("a whole number from 1", whole(1, 10**9).convert), "How many codes the set has"
    )
    notch: str = setting("none", Rule(_BANDS, _notch), "The bands that each code keeps out of")
    notch_db: float = setting(-30.0, _DEPTH, "The highest power in them, over the spectrum's mean")
    filter: int | str = setting(
        "matched", Rule("matched, or a number of taps", _taps), "The taps of a mismatched filter"
    )
    loss_db: float = setting(1.0, _LOSS, "The most signal-to-noise ratio that this filter may lose")

    @classmethod
    def read(cls, given: Mapping[str, object]) -> "PolyphaseSettings":
        return configure(cls, given, "polyphase setting")

    @property
    def symbols(self) -> int | None:
        return None if isinstance(self.phases, str) else self.phases

    @property
    def taps(self) -> int:
        return 0 if isinstance(self.filter, str) else self.filter

    def objective(self) -> CodeObjective:
        """Return what these settings ask for, or refuse them."""
        self._require_consistent()
        correlator = self._correlator()
        self._require_room(correlator)
        bands = () if self.notch == "none" else tuple(_bands(self.notch))
        return CodeObjective(
            correlator,
            Notch(self.length, bands, self.notch_db) if bands else None,
            Mismatch(self.length, self.taps, self.loss_db) if self.taps else None,
        )

    def _correlator(self) -> Correlator:
        furthest = furthest_lag(self.length, self.taps)
        first, last = (1, furthest) if self.lags == "all" else map(int, self.lags.split(":"))
        if not 1 <= first <= last <= furthest:
            raise InputError(
                f"polyphase setting lags can't be {self.lags!r} for {self.length} chips. Give "
                f"FIRST:LAST, rising and from 1 to {furthest}."
            )
        peak = self.goal == "psl"
        return Correlator(
            self.length, self.periodic, (first, last), self.doppler, peak, self.codes, self.taps
        )

    def _require_consistent(self) -> None:
        length, taps, usual = self.length, self.taps, PolyphaseSettings()
        if self.notch == usual.notch and self.notch_db != usual.notch_db:
            raise InputError("polyphase setting notch_db needs a band. Add --set notch=LOW:HIGH.")
        if not taps and self.loss_db != usual.loss_db:
            raise InputError(
                f"polyphase setting loss_db needs a filter. Add --set filter={3 * length}."
            )
        if taps and self.periodic and taps != length:
            raise InputError(
                f"polyphase settings filter={taps} and periodic can't go together: a periodic "
                f"code's filter spans exactly one period. Give filter={length}."
            )
        if 0 < taps < length:
            raise InputError(
                f"polyphase setting filter: {taps:,} taps are fewer than the code's {length:,} "
                f"chips. Give at least {length:,}; filter={3 * length} is usual."
            )

    def _require_room(self, correlator: Correlator) -> None:
        each = self.length + 2 * self.taps

        def fits(codes: int) -> bool:
            few = codes <= capacity.CODES.most and codes * each <= capacity.CODE_VARIABLES.most
            return few and replace(correlator, codes=codes).work <= capacity.CORRELATIONS.most

        if fits(self.codes):
            return
        most = max(filter(fits, range(1, capacity.CODES.most + 1)), default=0)
        longest = (capacity.CODE_VARIABLES.most - self.length) // 2
        fix = f"Give at most codes={most}" if most else f"Give at most filter={longest}"
        limit = capacity.CORRELATIONS
        if self.codes * each > capacity.CODE_VARIABLES.most:
            limit = capacity.CODE_VARIABLES
        limit = capacity.CODES if self.codes > capacity.CODES.most else limit
        taps = f" and {self.taps:,} taps" if self.taps else ""
        fix += "." if most == capacity.CODES.most else ", or shorten the codes."
        raise replace(limit, fix=fix).exceeded(
            f"polyphase with codes={self.codes}, {self.length:,} chips{taps} is too large"
        )
