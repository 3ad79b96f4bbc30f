"""Warnings about data tables that can be fitted, but likely mean something else."""

import re
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from psoapps.core.arrays import Mask
from psoapps.core.errors import listing
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.groups import subjects_left_out
from psoapps.formats.model_file.sheets import Sheet, is_nonzero
from psoapps.formats.nonmem.cautions import ignored_dates, ignored_items
from psoapps.formats.nonmem.items import Items
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem
from psoapps.inputs.tables import Column
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_missing, is_mostly_numbers

_REPEATS_AT_A_LIMIT = 3  # Fewer equal minima may well be chance.
_OUTLIER_FACTOR = 10  # A code this many times the largest other value is hardly a measurement.
_MISSING_CODES = (-99, -999, -9999, -99999, 9999, 99999, 999999)


def table_cautions(fit: EstimationProblem, file: ModelFile, sheets: Sequence[Sheet]) -> list[str]:
    found = [text for each in fit.observations for text in _missing_code(each)]
    found += [text for each in fit.observations for text in _detection_limit(each, fit.loss)]
    found += [text for each in fit.observations for text in _not_detected(each)]
    for sheet in sheets:
        found += [*sheet.table.warnings, *_unnamed_columns(fit, sheet)]
        found += [*_suspect_doses(file, sheet), *_ignored_items(fit, file, sheet)]
        found += _suspect_records(file, sheet)
        if sheet.observed:
            found += _fitted_non_observations(unused_columns(fit, sheet), sheet)
            found += [*_unfitted_columns(fit, sheet), *_merged_experiments(fit, sheet)]
    return [*found, *_unmeasured_subjects(fit, file, sheets)]


def unused_columns(fit: EstimationProblem, sheet: Sheet) -> list[Column]:
    named = [entry for o in fit.observations for _, entry in o.column_roles]
    used = [*sheet.coordinates, *sheet.observed.values(), *sheet.design.values()]
    used += sheet.items.columns.values() if sheet.items else ()
    used += filter(None, (sheet.table.find(entry.text()) for entry in named))
    positions = {column.position for column in sheet.observed.values() if sheet.items}
    return [c for c in sheet.table.columns if c not in used and c.position not in positions]


def _unnamed_columns(fit: EstimationProblem, sheet: Sheet) -> Iterator[str]:
    """Warn of unused numbers under no header, except in a first column, which counts the rows."""
    unnamed = [c for c in unused_columns(fit, sheet) if not c.is_named and c.position > 1]
    if found := [f"column {c.position}" for c in unnamed if is_mostly_numbers(c.cells)]:
        yield (
            f"{sheet.table.source}: the numbers in {listing(found)} have no header, and are not "
            "used. If they are replicates, repeat the header of their column over them."
        )


def _not_detected(observation: Observation) -> Iterator[str]:
    data = observation.data
    censored = np.flatnonzero(data.sides < 0).tolist()
    cells = {i: data.sources[data.origins[i, 0]].cells[data.origins[i, 1]] for i in censored}
    if rows := [row for row, cell in cells.items() if re.fullmatch(r"(?i)n\.? ?d\.?", cell)]:
        more = f", and so in {len(rows) - 1:,} more cells" if len(rows) > 1 else ""
        yield (
            f"{data.place(rows[0])}: {cells[rows[0]]!r} is read as not detected, and so at most "
            f"{data.values[rows[0]]:g}{more}. If it means not determined, empty the cell; if not, "
            "write BLQ."
        )


def _suspect_doses(file: ModelFile, sheet: Sheet) -> Iterator[str]:
    def subjects(own: Sheet, rows: Mask) -> set[tuple[str, ...]]:
        labels = [own.design[name].cells for name in file.protocol.by_columns if name in own.design]
        return {tuple(cells[row] for cells in labels) for row in np.flatnonzero(rows)}

    for dose in file.protocol.doses:
        names = [name for name in dose.amount_columns if name in sheet.design]
        if not (dose.by_row and names):
            continue
        given = sheet.nonzero_rows(names)
        all_subjects = subjects(sheet, np.ones(len(sheet.table), dtype=bool))
        amounts = len(set(zip(*(sheet.design[name].cells for name in names), strict=True)))
        repeated = given.all() and amounts <= len(all_subjects) < len(given) / 2
        all_sampled = any(not any(map(is_missing, c.cells)) for c in sheet.observed.values())
        if sheet.observed and repeated and (all_sampled or _is_uneven(sheet)):
            yield (
                f"{sheet.table.source}: every row has {listing(names)}, so every row gives a "
                "dose. If the column only repeats the one dose of each experiment, give the dose "
                "a `time`."
            )
        excluded = sheet.excluded
        if excluded and subjects(excluded, excluded.nonzero_rows(names)) & all_subjects:
            yield (
                f"{sheet.table.source}: `where` leaves out rows with {listing(names)}, so those "
                "doses are not given. To drop only a measurement, empty its cell."
            )


def _ignored_items(fit: EstimationProblem, file: ModelFile, sheet: Sheet) -> Iterator[str]:
    unused = [] if file.nonmem else unused_columns(fit, sheet)
    return ignored_items(sheet.table, unused, bool(file.protocol.doses))


def _suspect_records(file: ModelFile, sheet: Sheet) -> Iterator[str]:
    """Warn where the reading of NONMEM records fills a gap, or loses a dose or a date."""
    if not sheet.records:
        return
    if "AMT" not in sheet.records.items.columns and file.keys.keys().isdisjoint(
        ("initial", "sbml")
    ):
        yield (
            f"{sheet.table.source}: there is no column AMT, so no dose is given, and every "
            "compartment starts empty. Call the column of the doses AMT, or add `initial`."
        )
    yield from ignored_dates(sheet.records)
    for entry in file.protocol.column_constants.values():
        column = sheet.design.get(entry.text())
        cells = enumerate(column.cells if column else ())
        if column and (empty := [r for r, c in cells if is_missing(c) and c.lower() != "none"]):
            yield (
                f"{column.place(empty[0])}: this covariate is empty ({len(empty):,} cells in all), "
                "so it keeps the subject's last value, or has its first. NONMEM would read 0. If "
                "that is meant, write 0."
            )
    if excluded := sheet.excluded:
        subjects = [excluded.design[name] for name in file.protocol.by_columns]
        lost, kept = Items(excluded.table, subjects), sheet.records.items
        names = set(map(kept.subject, range(len(sheet.table))))
        amounts = lost.columns.get("AMT")
        rows = np.flatnonzero(is_nonzero(amounts)).tolist() if amounts else []
        if rows := [row for row in rows if lost.subject(row) in names]:
            yield (
                f"{excluded.table.place(rows[0])}: `where` leaves out this dose of "
                f"{lost.subject(rows[0])} ({len(rows):,} in all), so it is not given. To drop only "
                "a measurement, set its MDV to 1."
            )


def _unmeasured_subjects(
    fit: EstimationProblem, file: ModelFile, sheets: Sequence[Sheet]
) -> Iterator[str]:
    kept = {each.name for each in fit.model.experiments}
    if names := subjects_left_out(file, sheets, kept):
        yield (
            f"{sheets[0].table.source}: these subjects have no measurement to fit, and are left "
            f"out: {listing(map(repr, names))}."
        )


def _is_uneven(sheet: Sheet) -> bool:
    """Return whether the times are unevenly spaced, as samples often are and doses seldom."""
    gaps = np.diff(sheet.stamps.values) if sheet.stamps else np.empty(0)
    return bool((gaps := gaps[gaps > 0]).size and gaps.max() > 3 * gaps.min())


def _fitted_non_observations(unused: Sequence[Column], sheet: Sheet) -> Iterator[str]:
    flag_columns = [each for each in sheet.flag_columns if each in unused]
    for flags, column in product(flag_columns, sheet.observed.values()):
        pairs = zip(is_nonzero(flags).tolist(), column.cells, strict=True)
        if count := sum(flag and not is_missing(cell) for flag, cell in pairs):
            yield (
                f"{sheet.table.source}: {count:,} rows are flagged by {flags.header}, but their "
                f"{column.header} is fitted. To skip them, add `where: {flags.name} == 0`, "
                "or read the table by NONMEM's rules with `nonmem: true`."
            )
            return


def _detection_limit(each: Observation, loss: str | None) -> Iterator[str]:
    """Warn of a minimum that repeats far more often than other values do."""
    if each.noise.model.counts or each.data.sides.any():
        return
    values, counts = np.unique(each.data.values, return_counts=True)
    at_times = np.unique(each.data.times[each.data.values == values[0]])
    only_at_start = len(at_times) == 1 and not each.data.columns.size
    usual = counts[1:].max() if len(counts) > 1 else np.inf
    if counts[0] >= max(_REPEATS_AT_A_LIMIT, 2 * usual) and values[0] > 0 and not only_at_start:
        instead = " in place of `loss`" if loss else ""
        yield (
            f"{each.name} has its lowest value, {values[0]:g}, {counts[0]:,} times, as if that "
            f"were a detection limit. If so, write `noise: {{{each.name}: {{type: "
            f"{each.noise.model.name}, below: {values[0]:g}}}}}`{instead}."
        )


def _missing_code(each: Observation) -> Iterator[str]:
    coded = np.isin(each.data.values, _MISSING_CODES)
    if coded.any() and not coded.all():
        row = int(coded.argmax())
        value, rest = each.data.values[row], each.data.values[~coded]
        if value < 0 <= rest.min() or abs(value) > _OUTLIER_FACTOR * np.abs(rest).max():
            yield (
                f"{each.data.place(row)}: {value:g} looks like a code for a missing value, but is "
                "fitted as a number. If it is a code, empty the cell."
            )


def _unfitted_columns(fit: EstimationProblem, sheet: Sheet) -> Iterator[str]:
    fitted, source = {each.name for each in fit.observations}, sheet.table.source
    if empty := [name for name in sheet.observed if name not in fitted]:
        yield f"{source} has no values for {listing(empty)}, which is therefore not fitted."
    unused = unused_columns(fit, sheet)
    for name, own in sheet.observed.items():
        pattern = re.escape(normalised_name(own.name)) + r"[-.#]?(rep|replicate)?\d+"
        if spare := [c.header for c in unused if re.fullmatch(pattern, normalised_name(c.name))]:
            yield (
                f"{source}: {listing(spare)} is not used. If that is a replicate of {name}, add it "
                "under `observe` with the same expression."
            )


def _merged_experiments(fit: EstimationProblem, sheet: Sheet) -> Iterator[str]:
    column, source = next(iter(sheet.observed.values())), sheet.table.source
    rows = [row for row, cell in enumerate(column.cells) if cell]
    places = [tuple(each.cells[row] for each in sheet.coordinates) for row in rows]
    if (distinct := len(set(places))) == len(places) or len(fit.model.experiments) > 1:
        return
    for other in unused_columns(fit, sheet):
        labels = [other.cells[row] for row in rows]
        groups, apart = len(set(labels)), len(set(zip(places, labels, strict=True)))
        is_label = 2 * groups <= len(rows) and not normalised_name(other.name).startswith("rep")
        if is_label and apart - distinct >= (len(places) - distinct) / 2:
            yield (
                f"In {source}, times repeat, and the unused column {other.header!r} tells the "
                f"repeats apart. Its {groups} groups are fitted as replicates of one experiment. "
                f"If they differ, add `experiments: {{by: {other.name}}}`."
            )
            return
