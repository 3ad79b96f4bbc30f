"""The text for each kind of value that a spreadsheet stores."""

import datetime

from psoapps.inputs.tables.grid import StoredNumber

EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_DAY = datetime.timedelta(days=1)
_LEAP_DAY = 60  # Excel counts a 29 February 1900, which libraries give as the 28th.


def value_text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int() | float():
            return StoredNumber(value)
        case datetime.date() | datetime.time():
            return value.isoformat().removesuffix("T00:00:00")
        case datetime.timedelta():
            return f"PT{value.total_seconds():.15g}S"
        case _:
            return str(value).strip()


def duration_text(moment: datetime.date, epoch: datetime.datetime = EXCEL_EPOCH) -> str:
    """Return the duration that a library took for a date, as it does with h:mm from 24:00 on."""
    elapsed = datetime.datetime.fromisoformat(moment.isoformat()) - epoch
    if epoch == EXCEL_EPOCH and elapsed.days == _LEAP_DAY:
        return "59 or 60 days: format the cell as [h]:mm"  # Reading it as a time shows this text.
    is_shifted = epoch == EXCEL_EPOCH and 0 < elapsed.days < _LEAP_DAY
    return value_text(elapsed - _DAY if is_shifted else elapsed)
