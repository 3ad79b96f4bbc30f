"""The check that no date in a dated model is read as arithmetic, as `t > 2021-05-20` would be."""

import re
from collections.abc import Iterable

from psoapps.inputs.entry import Entry
from psoapps.inputs.series.timestamps import kind_of_text, with_dates

# Under these keys a date may stand alone, if it is written year first with hyphens.
_TAKING_DATES = ("constants", "doses", "steady_state", "from", "set")
_TIMES = ("from", "time")
_NO_FORMULAS = ("column", "by", "name", "description")
_QUOTED = re.compile(r"""(?<![\w'])'[^']*'|"[^"]*\"""")  # A prime, as in x', opens no text.
_YEAR = r"(?:19|20)\d\d"
_WITH_FULL_YEAR = re.compile(
    rf"(?<![\w./])(?:{_YEAR}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2{_YEAR})(?![\w./])"
)
# Anywhere but as a time, 10/24/60 is more likely a fraction of a day.
_WITH_SHORT_YEAR = re.compile(r"\A\d\d?([-/])\d\d?\1\d\d\Z")


def refuse_bare_dates(
    entries: Iterable[Entry], takes_dates: bool = False, in_event: bool = False
) -> None:
    """Raise an error for the first date within these entries that is not marked as one."""
    for entry in entries:
        if entry.key in _NO_FORMULAS:
            continue
        # Only a scenario's `set` takes a date, and not an event's.
        takes = takes_dates or (entry.key in _TAKING_DATES and not in_event)
        inner = takes, in_event or entry.key == "events"
        if isinstance(entry.value, dict):
            refuse_bare_dates(entry.value.values(), *inner)
        elif isinstance(entry.value, list):
            refuse_bare_dates(entry.value, *inner)
        elif isinstance(entry.value, str):
            _refuse_in_formula(with_dates(entry) if takes else entry)


def _refuse_in_formula(entry: Entry) -> None:
    text = _QUOTED.sub("", entry.text())
    found = _WITH_FULL_YEAR.search(text)
    if not found and entry.key in _TIMES:
        found = _WITH_SHORT_YEAR.search(text)
    if found and kind_of_text(found[0]) == "dates":
        raise entry.error(
            f"{found[0]} looks like a date, but would be read as arithmetic. Write "
            f'date("{found[0]}"), or if it is arithmetic, put spaces around its signs.'
        )
