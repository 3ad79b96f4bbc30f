"""The origin of a fit in PEtab: its description in the report, and its output as PEtab tables."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Block, Cell, Equations, Math, Section, Table, Text
from psoapps.core.errors import listing, unknown
from psoapps.formats.petab.symbols import LABELS, ConditionPair
from psoapps.formats.petab.tables import PetabTables
from psoapps.formats.sbml.mathml import TIME
from psoapps.formats.sbml.model import SbmlModel
from psoapps.inference.problem import EstimationProblem, Provenance
from psoapps.symbolic.syntax import Apply, Name, Node, names_in, parse
from psoapps.symbolic.typeset import derivative, name, typeset

FILES = ("simulations.tsv", "estimates.tsv")
_MOST_LINES, _MOST_NODES, _MOST_COLUMNS = 60, 400, 8  # More would swamp the report.


@dataclass(frozen=True, kw_only=True)
class PetabProvenance(Provenance):
    tables: PetabTables
    sbml: SbmlModel
    pairs: Sequence[ConditionPair]
    fixed: Mapping[str, float]

    @property
    def paths(self) -> list[Path]:
        return self.tables.paths

    def cautions(self, fit: EstimationProblem) -> list[str]:
        kinds = (row["initializationPriorType"].value for row in self.tables.parameters.values())
        unused = any(kind and kind != "parameterScaleUniform" for kind in kinds)
        warning = "The initialization priors are not used: the search covers the bounds."
        return [*self._idle_rows(), *([warning] if unused else [])]

    def _idle_rows(self) -> Iterator[str]:
        """Warn of parameter rows that name nothing, since a misspelt id leaves SBML's value."""
        tables, named = self.tables, dict.fromkeys(self.sbml.places)
        for row in tables.observables.values():
            for column in ("observableFormula", "noiseFormula"):
                named |= dict.fromkeys(names_in(parse(row[column])))
        for row in tables.conditions.values():
            cells = (row[column].text() for column in row.cells if column not in LABELS)
            named |= dict.fromkeys(cells)
        for row in tables.measurements:
            for column in ("observableParameters", "noiseParameters"):
                named |= dict.fromkeys(part.strip() for part in row[column].text().split(";"))
        if idle := [key for key in tables.parameters if key not in named]:
            place = tables.parameters[idle[0]]["parameterId"].place
            others = f" The same holds for {listing(idle[1:])}." if idle[1:] else ""
            yield (
                f"{place}: this row has no effect, since neither the model nor another table has "
                f"its id: {unknown('id', idle[0], self.sbml.initial)} Or remove the row.{others}"
            )

    def sections(self, fit: EstimationProblem) -> list[Section]:
        sbml, observables = self.sbml, self.tables.observables
        groups: dict[str, list[tuple[Math, Node]]] = {
            "": [(derivative(key), rate) for key, rate in sbml.rates.items()],
            "Reactions and rules": [(name(key), rule) for key, rule in sbml.rules.items()],
            "Initial values, unless a condition sets them": [
                (name(key), start) for key in sbml.rates if (start := sbml.initial[key]) is not None
            ],
            "Observables": [
                (name(each.name), parse(observables[each.name]["observableFormula"]))
                for each in fit.observations
            ],
            "Parameters that are not estimated": [(name(key), x) for key, x in self.fixed.items()],
        }
        files = ", ".join(path.name for path in self.paths)
        model: list[Block] = [Text(f"Read from the PEtab files {files}.")]
        for caption, sides in groups.items():
            if shown := [(left, _typeset(node)) for left, node in sides[:_MOST_LINES]]:
                cut = f" (the first {len(shown)} of {len(sides):,})" if sides[_MOST_LINES:] else ""
                model.append(Equations(shown, caption + cut))
        return [Section("The model", model), Section("Experiments", [self._conditions(fit)])]

    def files(
        self, fit: EstimationProblem, values: Vector, fitted: Sequence[Vector]
    ) -> dict[str, str]:
        """Return the simulation table, and the parameter table with the estimates."""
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
        return dict(zip(FILES, map(_tsv, (simulations, estimates)), strict=True))

    def _conditions(self, fit: EstimationProblem) -> Table:
        columns = list(dict.fromkeys(column for pair in self.pairs for column in pair.columns))
        shown = columns[:_MOST_COLUMNS]
        rows: list[list[Cell]] = [
            [
                pair.simulation["conditionId"].text(),
                pair.preequilibration["conditionId"].text() if pair.preequilibration else "",
                int(count),
                *(pair.simulation[column].text() for column in shown),
            ]
            for pair, count in list(zip(self.pairs, fit.counts, strict=True))[:_MOST_LINES]
        ]
        whole = len(rows) == len(self.pairs) and shown == columns
        caption = "" if whole else "This is a part of the condition table."
        header = ["Condition", "Preequilibration", "Measurements", *shown]
        return Table(header, rows, caption).without_blanks()


def _typeset(node: Node) -> Math:
    left = _MOST_NODES

    def plain(part: Node) -> Node:
        nonlocal left
        if (left := left - 1) < 0:
            raise RecursionError
        if isinstance(part, Apply):
            return Apply(part.operation, tuple(map(plain, part.arguments)))
        return Name("t") if part == TIME else part

    try:
        return typeset(plain(node))
    except RecursionError:
        return Math("number", "(too long to show)")


def _tsv(rows: Sequence[Mapping[str, str]]) -> str:
    text = io.StringIO()
    header = list(dict.fromkeys(column for row in rows for column in row))
    writer = csv.DictWriter(text, header, delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
