"""A fit that came from a model file and tables: how to describe it, and to write it out again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Section
from psoapps.formats.model_file import description
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.saving import as_yaml, with_estimates
from psoapps.formats.model_file.sheets import Sheet
from psoapps.formats.model_file.table_cautions import table_cautions
from psoapps.inference.problem import EstimationProblem, Provenance
from psoapps.inputs.entry import Entry
from psoapps.symbolic.graph import Term


@dataclass(frozen=True, kw_only=True)
class ModelFileProvenance(Provenance):
    file: ModelFile  # With any settings written into it.
    sheets: Sequence[Sheet]
    replaced: Sequence[Entry]  # Data files that the model says more of, but that are not fitted.
    varied: Mapping[str, Term]  # The constants that differ between experiments.

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.file.path, *(s.source.path for s in self.sheets)) if path]

    def cautions(self, fit: EstimationProblem) -> list[str]:
        lost = [
            f"{each.place}: other data replace {each.text()}, so what is said of it there is not "
            "used."
            for each in self.replaced[:1]
        ]
        return lost + table_cautions(fit, self.file, self.sheets)

    def sections(self, fit: EstimationProblem) -> list[Section]:
        return [
            description.model_section(self.file),
            *description.experiment_sections(fit.model, fit.axis, self.varied, fit.counts),
            description.data_section(fit, self.sheets),
        ]

    def files(
        self, fit: EstimationProblem, values: Vector, fitted: Sequence[Vector]
    ) -> dict[str, str]:
        return {"model.yaml": as_yaml(with_estimates(self.file, fit.space.present(values)))}
