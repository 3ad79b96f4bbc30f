"""The `nonmem` key of a model file."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from psoapps.core.errors import InputError, unknown
from psoapps.inputs.entry import Entry
from psoapps.inputs.forms import EMPTY, FORMULA, TEXT, Keys, described, list_of, named, record

DOSE_TERMS: Keys = {
    "bioavailability": described("The share of each dose that arrives, as NONMEM's F.", FORMULA),
    "lag": described("Each dose takes effect this much later, as NONMEM's ALAG.", FORMULA),
    "rate": described("The rate of an infusion whose RATE is -1.", FORMULA),
    "duration": described("The length of an infusion whose RATE is -2.", FORMULA),
}
NONMEM_KEYS: Keys = {
    "compartments": described(
        "The states in the order of CMT, with any terms for their doses.",
        list_of(TEXT),
        named(EMPTY, record(DOSE_TERMS)),
    ),
    "dvid": described("For each value of DVID, the observed name that it means.", named(TEXT)),
}


@dataclass(frozen=True)
class NonmemKeys:
    entry: Entry
    states: Sequence[str]  # A plain curve has none.
    compartments: Mapping[str, Mapping[str, Entry]]  # Each state's dose terms, in CMT order.
    dvid: Mapping[str, Entry]  # The observed name that each `code` stands for.

    @classmethod
    def read(
        cls, entry: Entry | None, states: Sequence[str], observed: Sequence[str]
    ) -> "NonmemKeys | None":
        if entry is None or not (isinstance(entry.value, dict) or entry.truth()):
            return None
        keys = entry.mapping(NONMEM_KEYS) if isinstance(entry.value, dict) else {}
        dvid = keys["dvid"].mapping() if "dvid" in keys else {}
        for name in dvid.values():
            if name.text() not in observed:
                cause = unknown("observed name", name.text(), observed)
                raise name.error(f"{cause} Write `dvid: {{VALUE: NAME}}`, with NAME in `observe`.")
        codes = {code(value): name for value, name in dvid.items()}
        return cls(entry, states, _compartments(keys.get("compartments"), states), codes)


def code(cell: str) -> str:
    """Return a label in one spelling, so that 1 matches 1.0, and CP matches cp."""
    with suppress(InputError):  # It is no finite number.
        return f"{Entry(cell.replace(',', '.'), '').number() + 0.0:.15g}"  # -0 becomes 0.
    return cell.casefold()


def _compartments(entry: Entry | None, states: Sequence[str]) -> dict[str, Mapping[str, Entry]]:
    if entry is None:
        return {name: {} for name in states}
    if not states:
        raise entry.error("`compartments` is for a model with `equations`. Remove it.")
    if isinstance(entry.value, list):
        given = {each.text(): Entry(None, each.place) for each in entry.value}
        if len(given) < len(entry.value):  # The later compartments would get other numbers.
            raise entry.error("`compartments` lists a state twice. Remove one.")
    else:
        given = entry.mapping()
    for name, own in given.items():
        if name not in states:
            raise own.error(f"this compartment is an {unknown('state', name, states)}")
    return {name: own.mapping(DOSE_TERMS) if own.value else {} for name, own in given.items()}
