"""Warnings about a fit that can be made, but is likely to mislead."""

import re
from collections.abc import Iterator

import numpy as np

from psoapps.core.errors import listing
from psoapps.inputs.tables import Column
from psoapps.inputs.tables.names import loosely
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.model import uses
from psoapps.problems.ode.noise import COUNTS
from psoapps.problems.ode.observations import Observation
from psoapps.problems.ode.sheets import Sheet

_VERY_DIFFERENT = 30  # A ratio of sizes, which is 900 in squares.
_REPEATS_AT_A_LIMIT = 3
_MISSING_CODES = (-99, -999, -9999, -99999, 9999, 99999, 999999)


def cautions(fit: Calibration) -> list[str]:
    found = [*_idle_parameters(fit), *_too_few_values(fit), *_unequal_columns(fit)]
    found += [text for each in fit.observations for text in _missing_code(each)]
    found += [text for each in fit.observations for text in _detection_limit(each, fit.loss)]
    return found + [text for sheet in fit.sheets for text in _about_sheet(fit, sheet)]


def unused_columns(fit: Calibration, sheet: Sheet) -> list[Column]:
    named = [entry for o in fit.observations for entry in (o.noise.sd, o.noise.censored) if entry]
    used = [*sheet.known, *sheet.observed.values(), *(sheet.table.find(e.text()) for e in named)]
    return [column for column in sheet.table.columns if column not in used]


def _idle_parameters(fit: Calibration) -> Iterator[str]:
    model = fit.model
    terms = [term for each in fit.observations for term in (each.mean, each.spread) if term]
    terms += [term for state in model.states for term in (state.equation, state.initial) if term]
    pairs = zip(model.parameters, model.symbols, strict=True)
    if idle := [v.name for v, symbol in pairs if v.lower < v.upper and not uses(terms, [symbol])]:
        yield f"Nothing that is measured uses {listing(idle)}, so any value is as good."


def _too_few_values(fit: Calibration) -> Iterator[str]:
    free = sum(v.lower < v.upper and not v.internal for v in fit.model.parameters)
    if fit.count <= free:
        yield (
            f"There are no more values ({fit.count}) than parameters ({free}), so a close fit "
            "says nothing of the model."
        )
    elif len(fit.observations) > 1 and not fit.loss:
        few = [
            o.name for o in fit.observations if o.level_is_implied and len(o.data) <= min(free, 3)
        ]
        if few:
            yield (
                f"{listing(few)}: so few values can be matched exactly, which makes their "
                "estimated noise far too small. Give them an `sd` under `noise`."
            )


def _unequal_columns(fit: Calibration) -> Iterator[str]:
    small, *_, large = sorted([*fit.observations] * 2, key=lambda each: each.size)
    if fit.loss == "sse" and large.size > _VERY_DIFFERENT * small.size:
        yield (
            f"{large.name} is about {large.size / small.size:,.0f} times the size of {small.name}, "
            f"so `loss: sse` all but ignores {small.name}. Remove `loss` to give each column its "
            "own noise level, or use `loss: log-sse`."
        )


def _detection_limit(each: Observation, loss: str | None) -> Iterator[str]:
    """A minimum that repeats far more often than other values do."""
    if each.noise.type in COUNTS or each.data.sides.any():
        return
    values, counts = np.unique(each.data.values, return_counts=True)
    at_times = np.unique(each.data.times[each.data.values == values[0]])
    only_at_start = len(at_times) == 1 and not each.data.columns.size
    usual = counts[1:].max() if len(counts) > 1 else np.inf
    if counts[0] >= max(_REPEATS_AT_A_LIMIT, 2 * usual) and values[0] > 0 and not only_at_start:
        yield (
            f"{each.name} has its lowest value, {values[0]:g}, {counts[0]:,} times, as if that "
            "were "
            f"a detection limit. If so, write `noise: {{{each.name}: {{type: {each.noise.type}, "
            f"below: {values[0]:g}}}}}`{' in place of `loss`' if loss else ''}."
        )


def _missing_code(each: Observation) -> Iterator[str]:
    values = each.data.values
    coded = np.isin(values, _MISSING_CODES)
    for row in np.flatnonzero(coded)[: 1 if (~coded).any() else 0]:
        rest = values[~coded]
        if values[row] < 0 <= rest.min() or abs(values[row]) > 10 * np.abs(rest).max():
            yield (
                f"{each.data.place(row)}: {values[row]:g} looks like a code for a missing value, "
                "but is fitted as a number. If it is a code, empty the cell."
            )


def _about_sheet(fit: Calibration, sheet: Sheet) -> Iterator[str]:
    fitted, source = {each.name for each in fit.observations}, sheet.table.source
    if empty := [name for name in sheet.observed if name not in fitted]:
        yield f"{source} has no values for {listing(empty)}, which is therefore not fitted."
    for name, own in sheet.observed.items():
        pattern = re.escape(loosely(own.name)) + r"[-.#]?(rep|replicate)?\d+"
        spare = [
            c.header for c in unused_columns(fit, sheet) if re.fullmatch(pattern, loosely(c.name))
        ]
        if spare:
            yield (
                f"{source}: {listing(spare)} is not used. If that is a replicate of {name}, add it "
                "under `observe` with the same expression."
            )
    column = next(iter(sheet.observed.values()))
    rows = [row for row, cell in enumerate(column.cells) if cell]
    known = [each.cells for each in sheet.known]
    places = [tuple(cells[row] for cells in known) for row in rows]
    if (distinct := len(set(places))) == len(places):
        return
    for other in unused_columns(fit, sheet):
        labels = [other.cells[row] for row in rows]
        groups, apart = len(set(labels)), len(set(zip(places, labels, strict=True)))
        is_label = 2 * groups <= len(rows) and not loosely(other.name).startswith("rep")
        if is_label and apart - distinct >= (len(places) - distinct) / 2:
            yield (
                f"In {source}, times repeat, and the unused column {other.header!r} tells the "
                f"repeats apart. Its {groups} groups are fitted as replicates of one experiment. "
                "If they had different conditions, fit each alone."
            )
            return
