"""Labels in a row above or below the header, which tell columns of one name apart."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from psoapps.core.errors import listing
from psoapps.inputs.tables.grid import CellGrid, GridRow
from psoapps.inputs.tables.names import looks_like_unit, normalised_name, split_header
from psoapps.inputs.tables.notation import is_number, is_word

_REPLICATE = re.compile(r"(?i)(rep|replicate|repeat|r|run|trial)?[-_.# ]*(\d{1,4})(\.0+)?")
_KIND_OF_LABEL = re.compile(r"(group|condition|treatment|experiment|sample|subject|dose)s?:?")


@dataclass(frozen=True)
class Heading:
    """The header, with labels joined to the names that they tell apart, as in `A mean`."""

    row: GridRow
    stems: dict[int, str] = field(default_factory=dict)  # Those names without their labels.
    warnings: tuple[str, ...] = ()

    def with_row_below(self, row: GridRow, data: Sequence[GridRow]) -> "Heading | None":
        """Return the heading with this row as its sub-header, or None if the row may be data."""
        groups = self._like_named(row, data)
        spanned = {at for group in groups for at in group}
        if not groups or 0 in spanned:
            return None
        for at, cell in enumerate(row.cells):
            is_unit = looks_like_unit(cell) and not any(is_word(each.cell(at)) for each in data[:1])
            if cell and at not in spanned and not is_unit:
                return None
        heading = self
        for group in groups:
            labels = [row.cell(at) for at in group]
            if _count_replicates(labels):
                labels = [""] * len(group)
            elif not all(map(is_word, labels)):
                return None
            heading = heading._joined(group, labels)
        return heading

    def with_row_above(self, row: GridRow, data: Sequence[GridRow], grid: CellGrid) -> "Heading":
        """Return the heading with this row's labels. What may be a title gets only a warning."""
        groups = self._like_named(row, data)
        corner = normalised_name(
            row.cell(min(set(range(len(row.cells) + 1)).difference(*groups), default=0))
        )
        is_labels = not corner or bool(_KIND_OF_LABEL.fullmatch(corner))
        if not (is_labels or row.number == self.row.number - 1):
            return self
        heading = self
        for group in groups:
            labels = [_merged_cell(row, at) for at in group]
            if len(set(map(normalised_name, labels))) < 2 or _count_replicates(labels):
                continue
            if is_labels and all(is_word(each) or is_number(each) for each in labels):
                heading = heading._joined(group, labels)
            else:
                warning = (
                    f"{grid.place(row)}: {listing(map(repr, filter(None, labels)))} over the "
                    f"columns named {self.row.cell(group[0])!r} is not used. If that tells them "
                    "apart, give each a header of its own."
                )
                heading = replace(heading, warnings=(*heading.warnings, warning))
        return heading

    def spread(self, units: GridRow, header: GridRow) -> GridRow:
        """Return the units with one for each column that `header` merged and a label has named."""
        cells = [
            units.cell(at) if header.cell(at) or not name else _merged_cell(units, at)
            for at, name in enumerate(self.row.cells)
        ]
        return units._replace(cells=cells + units.cells[len(cells) :])

    def _like_named(self, labels: GridRow, data: Sequence[GridRow]) -> list[list[int]]:
        """Return the positions that share each repeated header, or each merged one."""
        groups, name = defaultdict[str, list[int]](list), ""
        for at in range(max(self.row.width, labels.width)):
            has_numbers = any(is_number(row.cell(at)) for row in data)
            name = self.row.cell(at) or (name if has_numbers else "")
            if name and (self.row.cell(at) or labels.cell(at)):
                groups[name].append(at)
        return [group for group in groups.values() if len(group) > 1]

    def _joined(self, group: Sequence[int], labels: Sequence[str]) -> "Heading":
        name, unit = split_header(self.row.cell(group[0]))
        cells = [self.row.cell(at) for at in range(max(len(self.row.cells), group[-1] + 1))]
        for at, label in zip(group, labels, strict=True):
            cells[at] = " ".join(filter(None, (name, label, unit and f"({unit})")))
        stems = dict.fromkeys(group, name) if any(labels) else {}
        return replace(self, row=self.row._replace(cells=cells), stems=stems | self.stems)


def _merged_cell(row: GridRow, position: int) -> str:
    """Return the cell, or else the nearest on its left, which may have been merged with it."""
    return next(filter(None, reversed(row.cells[: position + 1])), "")


def _count_replicates(labels: Sequence[str]) -> bool:
    """Return whether the labels are like `rep 4`, or count from 1. Other numbers may be doses."""
    matches = [match for label in labels if (match := _REPLICATE.fullmatch(label))]
    numbers = {int(match[2]) for match in matches}
    counts = len(numbers) > 1 and numbers == set(range(1, len(numbers) + 1))
    return len(matches) == len(labels) and (counts or all(match[1] for match in matches))
