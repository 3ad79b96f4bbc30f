"""One data table, with its columns matched to a model's names."""

from dataclasses import dataclass

from psoapps.core.errors import listing, unknown
from psoapps.inputs.series.axis import Stamps
from psoapps.inputs.series.columns import matched, time_column
from psoapps.inputs.series.source import Source
from psoapps.inputs.tables import Column, Table
from psoapps.problems.ode.model_file import ModelFile


@dataclass(frozen=True)
class Sheet:
    table: Table
    stamps: Stamps | None  # None for a curve of other columns than the time.
    independent: dict[str, Column]
    observed: dict[str, Column]

    @classmethod
    def read(cls, source: Source, file: ModelFile, measured: bool = True) -> "Sheet":
        """Unless it is `measured`, the table need only say where to run the model."""
        reading, known = source.reading, list(file.independent)
        table = source.table(known or [reading.time or "t"], file.observed if measured else ())
        stamps = None
        if not known:
            column = time_column(table, reading.time, file.observed)
            stamps = Stamps.read(table, column, reading.dates)
        found = matched(table, [*known, *file.observed], [stamps.column] if stamps else [])
        headers = [column.name for column in table.columns]
        for name, entry in file.independent.items():
            if name not in found:
                raise table.error(f"{unknown('column', name, headers)} ({entry.place} needs it.)")
        observed = {name: found[name] for name in file.observed if name in found}
        if measured and not observed:
            raise table.error(
                f"none of the columns {listing(headers)} is named like {listing(file.observed)}. "
                "Say what each column measures, as in `observe: {COLUMN: expression}`."
            )
        return cls(table, stamps, {name: found[name] for name in known}, observed)

    @property
    def known(self) -> list[Column]:
        """The columns that say where a row is."""
        return [self.stamps.column] if self.stamps else list(self.independent.values())
