"""The origin of a fit in PEtab: its description in the report, and its output as PEtab files."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Cell, Section, Table, Text
from psoapps.core.errors import listing, unknown
from psoapps.formats.petab.experiments import Period, PetabExperiment
from psoapps.formats.petab.files import PetabFiles
from psoapps.formats.petab.tables import PetabTables
from psoapps.formats.sbml.description import equation_blocks, model_equations
from psoapps.formats.sbml.model import SbmlModel
from psoapps.formats.sbml.writer import with_values
from psoapps.inference.problem import EstimationProblem, Provenance
from psoapps.symbolic.typeset import name

# Many problems call their own model model.xml, and no output may replace an input.
FILES = ("simulations.tsv", "estimates.tsv", "estimates.xml")
_MOST_LINES, _MOST_COLUMNS = 60, 8  # More would swamp the report.
_LabelledPeriod = tuple[list[Cell], Period]


@dataclass(frozen=True, kw_only=True)
class PetabProvenance(Provenance):
    sources: PetabFiles
    tables: PetabTables
    sbml: SbmlModel
    experiments: Sequence[PetabExperiment]
    fixed: Mapping[str, float]

    @property
    def paths(self) -> list[Path]:
        tables = (path for each in self.sources.tables.values() for path in each)
        return [*filter(None, [self.sources.own_path]), *self.sbml.paths, *tables]

    def cautions(self, fit: EstimationProblem) -> list[str]:
        kinds = (row["initializationPriorType"].value for row in self.tables.parameters.values())
        unused = any(kind and kind != "parameterScaleUniform" for kind in kinds)
        warning = "The initialization priors are not used: the search covers the bounds."
        ignored = [*self.sources.cautions, *self.tables.cautions, *self.sbml.unchecked_constraints]
        return [*ignored, *self._idle_rows(), *([warning] if unused else [])]

    def _idle_rows(self) -> Iterator[str]:
        """Warn of parameter rows that name nothing, since a misspelt id leaves SBML's value."""
        tables = self.tables
        named = {*self.sbml.places, *tables.formulas.aliases, *tables.mentioned}
        if idle := [key for key in tables.parameters if key not in named]:
            place = tables.parameters[idle[0]]["parameterId"].place
            others = f" The same holds for {listing(idle[1:])}." if idle[1:] else ""
            yield (
                f"{place}: this row has no effect, since neither the model nor another table has "
                f"its id: {unknown('id', idle[0], self.sbml.initial)} Or remove the row.{others}"
            )

    def sections(self, fit: EstimationProblem) -> list[Section]:
        observables = self.tables.observables
        groups = model_equations(self.sbml, "Initial values, unless a condition sets them")
        groups |= {
            "Observables": [
                (name(each.name), self.tables.formulas(observables[each.name]["observableFormula"]))
                for each in fit.observations
            ],
            "Parameters that are not estimated": [(name(key), x) for key, x in self.fixed.items()],
        }
        files = ", ".join(path.name for path in self.paths)
        model = [Text(f"Read from the PEtab files {files}."), *equation_blocks(groups)]
        return [Section("The model", model), Section("Experiments", [self._conditions(fit)])]

    def files(
        self, fit: EstimationProblem, values: Vector, fitted: Sequence[Vector]
    ) -> dict[str, str]:
        """Return the simulation table, and the parameter table and model with the estimates."""
        simulated = {
            each.data.place(index): value
            for each, own in zip(fit.observations, fitted, strict=True)
            for index, value in enumerate(own.tolist())
        }
        simulations = []
        for row in self.tables.measurements:
            cells = row.cells | {"measurement": repr(simulated[row["measurement"].place])}
            cells.pop("simulation", None)  # Those of an earlier run would replace the new ones.
            simulations.append({"simulation" if c == "measurement" else c: cells[c] for c in cells})
        found = {**self.fixed, **fit.space.present(values)}
        estimates = [
            row.cells | {"nominalValue": repr(found[key])}
            for key, row in self.tables.parameters.items()
        ]
        aliases = self.tables.formulas.aliases
        numbers = {aliases.get(key, key): float(value) for key, value in found.items()}
        texts = _tsv(simulations), _tsv(estimates), with_values(self.sbml, numbers)
        return dict(zip(FILES, texts, strict=True))

    def _conditions(self, fit: EstimationProblem) -> Table:
        header, rows = self._periods(fit) if self.tables.version > 1 else self._pairs(fit)
        columns = list(dict.fromkeys(name for _, period in rows for name in period.changes))
        shown = columns[:_MOST_COLUMNS]
        cells = [
            [*labels, *(p.changes[name].cell.text() if name in p.changes else "" for name in shown)]
            for labels, p in rows[:_MOST_LINES]
        ]
        whole = len(cells) == len(rows) and shown == columns
        caption = "" if whole else "This is a part of the condition table."
        return Table([*header, *shown], cells, caption).without_blanks()

    def _pairs(self, fit: EstimationProblem) -> tuple[list[str], list[_LabelledPeriod]]:
        rows: list[_LabelledPeriod] = []
        for each, count in zip(self.experiments, fit.counts.tolist(), strict=True):
            first, last = each.periods[0], each.periods[-1]
            before = first.conditions[0] if each.preequilibrates else ""
            rows.append(([last.conditions[0], before, count], last))
        return ["Condition", "Preequilibration", "Measurements"], rows

    def _periods(self, fit: EstimationProblem) -> tuple[list[str], list[_LabelledPeriod]]:
        rows: list[_LabelledPeriod] = []
        for each, count in zip(self.experiments, fit.counts.tolist(), strict=True):
            for index, period in enumerate(each.periods):
                start = "preequilibration" if period.time == -math.inf else f"{period.time:.10g}"
                lead: list[Cell] = ["", ""] if index else [each.name, count]
                rows.append(([*lead, start, ", ".join(period.conditions)], period))
        return ["Experiment", "Measurements", "From", "Conditions"], rows


def _tsv(rows: Sequence[Mapping[str, str]]) -> str:
    text = io.StringIO()
    header = list(dict.fromkeys(column for row in rows for column in row))
    writer = csv.DictWriter(text, header, delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
