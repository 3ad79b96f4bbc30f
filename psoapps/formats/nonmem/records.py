"""The dose and reset records of a table, checked against NONMEM's rules."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Indices, Mask, Vector
from psoapps.core.errors import InputError, listing
from psoapps.formats.nonmem.items import DOSE, OBSERVATION, RESET, RESET_AND_DOSE, Items
from psoapps.formats.nonmem.keys import NonmemKeys, code
from psoapps.inputs.series.axis import TimeColumn

MODELLED_RATE, MODELLED_DURATION = -1, -2  # Values of RATE.
SUPERPOSED = 2  # The value of SS that adds to the earlier doses.


@dataclass(frozen=True, eq=False)
class Records:
    items: Items
    keys: NonmemKeys
    stamps: TimeColumn
    times: Vector

    def place(self, row: int) -> str:
        return f"{self.items.subject(row)} ({self.items.table.place(row)})"

    @cached_property
    def resets(self) -> Mask:
        return np.isin(self.items.evid, (RESET, RESET_AND_DOSE))

    @cached_property
    def doses(self) -> Mask:
        """Return which records give something. A placebo's amount of 0 does not."""
        items = self.items
        given = (items.numbers("AMT") != 0) | (items.numbers("SS") != 0)
        return np.asarray(np.isin(items.evid, (DOSE, RESET_AND_DOSE)) & given)

    @cached_property
    def compartments(self) -> Indices:
        """Return the index of each record's compartment, or -1. An empty CMT means the first."""
        names = list(self.keys.compartments)
        known = {"": 0, "0": 0} | {str(index + 1): index for index in range(len(names))}
        known |= {code(name): index for index, name in enumerate(names)}
        exact = {name: index for index, name in enumerate(names)}  # States a and A may both exist.
        codes, column = self.items.codes("CMT"), self.items.columns.get("CMT")
        pairs = zip(column.cells if column else codes, codes, strict=True)
        return np.array([exact.get(cell, known.get(own, -1)) for cell, own in pairs], np.int64)

    @property
    def summary(self) -> str:
        """Return a sentence that counts the kinds of record."""
        items, doses = self.items, self.doses
        kinds = {
            "observations": items.evid == OBSERVATION,
            "doses": doses,
            "infusions among them": doses & (items.numbers("RATE") != 0),
            "at steady state": doses & (items.numbers("SS") != 0),
            "with further doses": doses & (items.numbers("ADDL") != 0),
            "resets": self.resets,
        }
        counts = listing(f"{rows.sum():,} {kind}" for kind, rows in kinds.items() if rows.any())
        inferred = (
            "" if "EVID" in items.columns else " EVID is inferred from AMT, RATE, SS and MDV."
        )
        return f"The records are {counts}.{inferred}"

    def occasions(self, rows: Indices) -> list[Indices]:
        """Split a subject's rows wherever the time starts afresh, as it may only at a reset."""
        backwards = np.flatnonzero(np.diff(self.times[rows]) < 0) + 1
        if (unexplained := backwards[~self.resets[rows[backwards]]]).size:
            index = unexplained[0]
            row, before, cells = int(rows[index]), int(rows[index - 1]), self.stamps.column.cells
            raise InputError(
                f"{self.stamps.column.place(row)}: the time of {self.items.subject(row)} runs "
                f"backwards, from {cells[before]} at {self.items.table.row_name(before)} to "
                f"{cells[row]}. Sort the records, give a new occasion EVID 3 or 4, or give a new "
                "subject an ID of its own."
            )
        return np.split(rows, backwards) if backwards.size else [rows]

    def check(self) -> None:
        self.items.refuse(self.stamps.column, np.isnan(self.times), "no time here. Fill it in.")
        self._check_compartments()
        self._check_doses()
        self._check_steady_states()
        self._check_time_unit()

    def _check_time_unit(self) -> None:
        """Refuse II and RATE beside dates, which we count in days and NM-TRAN in hours."""
        for item in ("II", "RATE") if self.stamps.kind == "dates" else ():
            self.items.refuse(
                item,
                self.doses & (self.items.numbers(item) > 0),
                f"{item} {{cell}} in a dated table. Is its unit of time the hour, as in NONMEM, or "
                "the day, as for other dated data? Give the time as a number, in the unit of II "
                "and RATE.",
            )

    def _check_compartments(self) -> None:
        keys, names = self.keys, list(self.keys.compartments)
        # Other records may name any state, NONMEM's output compartment, or a key of `dvid`.
        numbers = map(str, range(1, len(keys.states) + 2))
        allowed = [*numbers, *map(code, keys.states), *keys.dvid]
        harmless = ~self.doses & np.isin(self.items.codes("CMT"), allowed)
        self.items.refuse(
            "CMT",
            (self.compartments < 0) & ~harmless,
            "the unknown CMT {cell}. The compartments are "
            f"{listing(f'{number} ({name})' for number, name in enumerate(names, 1))}. Correct it, "
            "or list the states in CMT order under `nonmem: {compartments: ...}`.",
        )

    def _check_doses(self) -> None:
        items, doses, refuse = self.items, self.doses, self.items.refuse
        amount, rate, interval, further = map(items.numbers, ("AMT", "RATE", "II", "ADDL"))
        is_dose = np.isin(items.evid, (DOSE, RESET_AND_DOSE))
        if "AMT" not in items.columns:
            refuse("EVID", is_dose & ~doses, "a dose, but there is no column AMT. Add or name it.")
        refuse(
            "AMT",
            ~is_dose & (amount != 0),
            "an amount on a record whose EVID is no dose. Make EVID 1 or 4, or empty the cell.",
        )
        refuse("AMT", amount < 0, "a negative amount. Correct it.")
        refuse(
            "RATE",
            is_dose & ~doses & (rate > 0),
            "an infusion with no AMT. Give its amount, or SS 1 if it has run to a steady state.",
        )
        refuse(
            "RATE",
            doses & (rate < 0) & ~np.isin(rate, (MODELLED_RATE, MODELLED_DURATION)),
            "the RATE {cell}. Write 0 for a bolus, a rate above 0, or -1 or -2 for the model's "
            "`rate` or `duration`.",
        )
        for index, (name, terms) in enumerate(self.keys.compartments.items()):
            for value, key in ((MODELLED_RATE, "rate"), (MODELLED_DURATION, "duration")):
                refuse(
                    "RATE",
                    doses & (rate == value) & (self.compartments == index) & (key not in terms),
                    f"RATE {value}, but {name!r} has no `{key}`. Add `{name}: {{{key}: FORMULA}}` "
                    "under `nonmem: {compartments: ...}`.",
                )
        refuse("II", doses & (interval < 0), "a negative time between doses. Correct it.")
        wrong = doses & ((further < 0) | (further % 1 != 0))
        refuse("ADDL", wrong, "{cell} further doses. Write a whole number of 0 or more.")
        wrong = doses & (further > 0) & (interval == 0)
        refuse("ADDL", wrong, "further doses, but no time between them. Give II.")

    def _check_steady_states(self) -> None:
        items, refuse = self.items, self.items.refuse
        amount, rate, interval, steady = map(items.numbers, ("AMT", "RATE", "II", "SS"))
        refuse(
            "SS",
            self.doses & ~np.isin(steady, (0, 1, 2, 3)),
            "the unknown SS {cell}. Write 1 for a steady state, 2 to add one to the earlier "
            "doses, or else 0.",
        )
        is_steady = self.doses & (steady != 0)
        refuse(
            "SS",
            is_steady & (amount > 0) & (interval == 0),
            "a dose at steady state with no time between doses, so it has no steady state. Give "
            "II, or for a constant infusion AMT 0 and a RATE.",
        )
        refuse(
            "SS",
            is_steady & (amount == 0) & ((interval > 0) | ~((rate > 0) | (rate == MODELLED_RATE))),
            "a dose at steady state with no amount. Give AMT and II, or for a constant infusion "
            "II 0 and a RATE above 0, or of -1.",
        )
