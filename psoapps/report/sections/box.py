"""The report's account of the box that a named algorithm was given for open bounds."""

from psoapps.core.entries import grouped
from psoapps.core.result import Result
from psoapps.report.sections.wording import in_words, significant

_MOST_NAMED = 6


def box_remark(result: Result) -> str:
    if not (box := result.details.get("box")):
        return ""
    names, ends, ranges = list(box), list(box.values()), []
    for stem, own, _ in grouped(names):
        lows, highs = zip(*(ends[position] for position in own), strict=True)
        extent = f"from {significant(min(lows), 6)} to {significant(max(highs), 6)}"
        if len(own) == 1:
            ranges.append(f"{names[own[0]]} {extent}")
        elif len({*lows}) == len({*highs}) == 1:
            ranges.append(f"each open entry of {stem} {extent}")
        else:
            ranges.append(f"the entries of {stem} in ranges that together run {extent}")
    if len(ranges) > _MOST_NAMED:
        ranges[_MOST_NAMED:] = [f"{len(ranges) - _MOST_NAMED:,} more"]
    return (
        f"{result.algorithm} needs a finite box, and some bounds are open. The box that it "
        f"searched has {in_words(ranges)} (details.box in result.json). To choose the box, give "
        "finite bounds."
    )
