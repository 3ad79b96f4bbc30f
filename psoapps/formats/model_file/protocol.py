"""The keys of a model file that describe its experiments, and the data columns that they need."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from psoapps.formats.model_file.keys import (
    AT_DOSE,
    COVARIATE_KEYS,
    DOSE_KEYS,
    EXPERIMENT_KEYS,
    INPUT_KEYS,
    INTERPOLATIONS,
    PER,
    STEADY_STATE_KEYS,
)
from psoapps.formats.nonmem.keys import NonmemKeys
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.timestamps import with_dates
from psoapps.inputs.text import canonical
from psoapps.symbolic.syntax import names_in, parse

_SOURCE_LABELS = ("file", "sheet")


@dataclass(frozen=True)
class Dose:
    entry: Entry
    keys: Mapping[str, Entry]
    columns: Mapping[str, Entry]  # Its names that the model doesn't define are data columns.

    @property
    def by_row(self) -> bool:
        return "time" not in self.keys

    @property
    def amount_columns(self) -> list[str]:
        return [name for name in names_in(parse(self.keys["amount"])) if name in self.columns]


@dataclass(frozen=True)
class Input:
    column: Entry
    linear: bool  # Without linear interpolation, the last value is carried forward.
    lag: Entry | None = None


@dataclass(frozen=True)
class Protocol:
    keys: Mapping[str, Entry]
    defined: frozenset[str]  # The names that the model defines, in canonical form.
    nonmem: NonmemKeys | None = None

    @cached_property
    def experiments(self) -> dict[str, Entry]:
        default = {"by": Entry("ID", self.nonmem.entry.place)} if self.nonmem else {}
        if (entry := self.keys.get("experiments")) is None:
            return default
        if isinstance(entry.value, str):
            raise entry.error(f"write `experiments: {{by: {entry.value}}}`.")
        return default | entry.mapping(EXPERIMENT_KEYS)

    @cached_property
    def by(self) -> dict[str, Entry]:
        """Return what identifies an experiment: names of columns, `file` or `sheet`."""
        return {each.text(): each for each in listed(self.experiments.get("by"))}

    @property
    def by_columns(self) -> list[str]:
        return [name for name in self.by if name not in _SOURCE_LABELS]

    @cached_property
    def column_constants(self) -> dict[str, Entry]:
        """Return the data column of each constant that is a covariate."""
        constants = self.keys["constants"].mapping() if "constants" in self.keys else {}
        for name, entry in constants.items():
            if entry.value == {}:
                raise entry.error(f"write a number, or `{name}: {{column: COLUMN}}`.")
        from_data = {name: e for name, e in constants.items() if isinstance(e.value, dict)}
        return {name: entry.mapping(COVARIATE_KEYS)["column"] for name, entry in from_data.items()}

    @cached_property
    def per_experiment(self) -> dict[str, Entry]:
        parameters = self.keys["parameters"].mapping() if "parameters" in self.keys else {}
        pers = {n: e.value.get("per") for n, e in parameters.items() if isinstance(e.value, dict)}
        return {name: per for name, per in pers.items() if per and per.one_of(*PER)}

    @cached_property
    def inputs(self) -> dict[str, Input]:
        entry = self.keys.get("inputs")
        if entry is None or not isinstance(entry.value, dict):
            return {each.text(): Input(each, linear=True) for each in listed(entry)}
        inputs = {}
        for name, own in entry.value.items():
            given = isinstance(own.value, dict)
            keys = own.mapping(INPUT_KEYS) if given else {"column": own}
            how = keys.get("interpolate", Entry("linear", "")).one_of(*INTERPOLATIONS)
            column = keys.get("column", Entry(name, own.place))
            inputs[name] = Input(column, how == "linear", keys.get("lag"))
        return inputs

    @cached_property
    def doses(self) -> list[Dose]:
        defined, doses = self.defined | set(map(canonical, self.inputs)), []
        for entry in listed(self.keys.get("doses")):
            if rate := entry.mapping().get("rate"):
                raise rate.error("an infusion has a `duration`. Write the amount over the rate.")
            keys = {key: with_dates(own) for key, own in entry.mapping(DOSE_KEYS).items()}
            if not keys.keys() >= {"state", "amount"}:
                raise entry.error("a dose needs a `state` and an `amount`. Add them.")
            if "count" in keys and "every" not in keys:
                raise keys["count"].error("`count` needs `every`, the time between doses. Add it.")
            columns = {
                name: own
                for key, own in keys.items()
                for name in (names_in(parse(own)) if key != "state" else ())
                if canonical(name) not in defined
            }
            doses.append(Dose(entry, keys, columns))
            if doses[-1].by_row and not doses[-1].amount_columns:
                raise entry.error(
                    "when is this dose given? Add a `time`, or name a data column in `amount` for "
                    "one dose on each row where that is not 0."
                )
        return doses

    @cached_property
    def timed_columns(self) -> dict[str, Entry]:
        """Return the columns of inputs and dosing records, whose rows need a time."""
        columns = {each.column.text(): each.column for each in self.inputs.values()}
        return columns | {n: e for d in self.doses if d.by_row for n, e in d.columns.items()}

    @cached_property
    def columns(self) -> dict[str, Entry]:
        """Return every column that the protocol needs, with an entry that names it."""
        columns = {name: self.by[name] for name in self.by_columns}
        columns |= {entry.text(): entry for entry in self.column_constants.values()}
        columns |= self.timed_columns
        return columns | {n: e for dose in self.doses for n, e in dose.columns.items()}

    @property
    def samples_come_first(self) -> bool:
        return self.keys.get("at_dose", Entry("before", "")).one_of(*AT_DOSE) == "before"

    @cached_property
    def steady_state(self) -> dict[str, Entry] | None:
        """Return the values set during preequilibration, or None if there is none."""
        entry = self.keys.get("steady_state")
        if entry is None or isinstance(entry.value, str):
            return {} if entry and entry.truth() else None
        keys = entry.mapping(STEADY_STATE_KEYS)
        return keys["set"].mapping() if keys else {}


def listed(entry: Entry | None) -> list[Entry]:
    return [] if entry is None else entry.listed()
