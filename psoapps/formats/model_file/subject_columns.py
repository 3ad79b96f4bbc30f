"""The columns of the data that describe subjects, whether or not the model uses them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from psoapps.core.errors import InputError
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.groups import read_groups
from psoapps.formats.model_file.sheets import Sheet
from psoapps.inputs.tables import Column
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_missing

_MOST_LABELS = 12  # A column with more kinds of text names the subjects, and describes none.


def subject_covariates(file: ModelFile, sheets: Sequence[Sheet]) -> dict[str, Any]:
    """Return each subject's number or text, for every column that has just one in each subject.

    A covariate of the model that changes in time counts by its first value.
    """
    groups, protocol = read_groups(file, sheets), file.protocol
    used = {normalised_name(entry.text()) for entry in protocol.column_constants.values()}
    cells, columns = defaultdict[str, dict[str, str]](dict), dict[str, Column]()
    varying = {normalised_name(name) for name in (*protocol.by_columns, *protocol.timed_columns)}
    for group in groups:
        for sheet, rows in group.parts:
            for column in sheet.table.columns:
                if column in sheet.coordinates or (key := normalised_name(column.name)) in varying:
                    continue
                columns.setdefault(key, column)
                for cell in dict.fromkeys(column.cells[row] for row in rows.tolist()):
                    if not is_missing(cell) and cells[key].setdefault(group.name, cell) != cell:
                        varying |= {key} - used
    subjects, found = list(dict.fromkeys(group.name for group in groups)), {}
    for key, column in columns.items():
        own = [cells[key].get(subject, "") for subject in subjects]
        if key in varying or len(kinds := set(filter(None, own))) < 2:
            continue
        try:
            found[column.name] = column.with_cells(own).numbers()
        except (InputError, IndexError):
            if len(kinds) <= _MOST_LABELS:
                found[column.name] = np.array(own)
    return found
