"""The report of a campaign: the runs to make next, the best so far, and what the model says."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from psoapps.core.blocks import (
    Band,
    Block,
    Cell,
    Explanation,
    Heatmap,
    Plot,
    Section,
    Series,
    Table,
    Text,
)
from psoapps.core.errors import listing
from psoapps.engine.gaussian.batches import FILLING, first_runs, is_flat
from psoapps.engine.gaussian.campaign import Campaign, Map, Slice, is_coarse
from psoapps.engine.gaussian.surface import known_in_advance
from psoapps.inputs.runs import RunTable
from psoapps.report.folder import SUGGESTED
from psoapps.report.sections.plots import panels
from psoapps.report.sections.wording import (
    aligned,
    condensed,
    counted,
    label,
    percent,
    with_interval,
    with_unit,
)

_MOST_COLUMNS, _MOST_PREDICTED, _MOST_ROWS = 8, 3, 24


def suggested_table(campaign: Campaign, table: RunTable) -> Table:
    """Return the new runs under the user's own headers, with all but the variables left empty."""
    runs = map(campaign.problem.space.present, campaign.batch.values)
    rows = [[each.get(name) for _, name in table.columns] for each in runs]
    return Table([header for header, _ in table.columns], rows)


def explain_campaign(
    campaign: Campaign, table: RunTable, warnings: Sequence[str], path: Path | None
) -> Explanation:
    count, runs = len(campaign.batch.values), _next_runs(campaign)
    headline = f"{counted(count, 'run')} to make next" if count else "No run is left to suggest"
    shown = [row[:-1] for row in ([*runs.columns], *runs.rows)] if count else []
    names = len(campaign.problem.space.chosen)
    printed = aligned([[str(cell) for cell in row[: names + 1]] for row in shown])
    printed = printed if names <= _MOST_COLUMNS and count <= _MOST_ROWS else []
    if path and count:
        printed.append(f"Add the rows of {path} to your table, and fill in their outputs.")
    sections = [Section("The next runs", [runs])] if count else []
    if campaign.design is not None:
        sections.append(Section("The best so far", _best_blocks(campaign, table)))
    if campaign.fits:
        sections += [_surface_section(campaign), _effects_section(campaign)]
    about = [*filter(None, [campaign.problem.description, " ".join(table.notes)])]
    return Explanation(
        headline=headline + _best_in_brief(campaign),
        lead=[
            *(Text(text, "warning") for text in (*warnings, *_cautions(campaign))),
            Text(_tally(campaign)),
            *([Text(_outlook(campaign))] if count else []),
        ],
        printed=printed,
        sections=sections,
        appendix=[Section("The problem and the table", list(map(Text, about)))] if about else [],
        attachments={SUGGESTED: suggested_table(campaign, table)},
    )


def _best_in_brief(campaign: Campaign) -> str:
    problem, design = campaign.problem, campaign.design
    if design is None:
        return ""
    if not design.feasible:
        return ". No run so far meets every limit"
    if problem.objectives:
        return f". The front so far has {counted(len(campaign.best), 'run')}"
    value = f"about {design.objective:.4g}" if campaign.smoothed else f"{design.objective:.6g}"
    return f". The best {problem.goal} so far is {with_unit(value, problem.unit)}"


def _cautions(campaign: Campaign) -> list[str]:
    texts, batch = [], campaign.batch
    if batch.unmet:
        texts.append(
            f"No values within the bounds were found that meet {listing(condensed(batch.unmet))}, "
            "so the runs below only come near. Check the limits."
        )
    if len(batch.values) < batch.asked:
        texts.append(
            "Every other choice of the variables has been run or is under way. If repeats would "
            "differ, add `noisy: true`."
        )
    problem = campaign.problem
    pairs = zip(problem.constraints, known_in_advance(problem), strict=True)
    if equalities := [rule.name for rule, known in pairs if rule.equality and not known]:
        texts.append(
            f"A measurement hardly ever meets an equality, so {listing(condensed(equalities))} may "
            "rule out every run. Give the range that you would accept, as in `6.9 <= pH <= 7.1`."
        )
    if rough := campaign.rough:
        texts.append(
            f"No smooth surface passes through the readings of {listing(condensed(rough))}. If a "
            "repeat would differ, the best run may only be the luckiest, so add `noisy: true`."
        )
    if campaign.smoothed and not problem.noisy:
        texts.append(
            "Runs with the same values gave other outputs, so the best run is judged by the model. "
            "Add `noisy: true`, so that promising runs may be repeated."
        )
    return texts


def _tally(campaign: Campaign) -> str:
    if not (len(campaign.runs) or campaign.pending):
        return "There are no runs yet, so these are spread over the ranges."
    text = f"The table has {counted(len(campaign.runs), 'finished run')}"
    if failed := int(campaign.runs.failed.sum()):
        text += f", of which {failed:,} failed"
    if campaign.pending:
        text += f", and {campaign.pending:,} under way"
    if not len(campaign.batch.values):
        return f"{text}."
    if FILLING in campaign.batch.reasons:
        return f"{text}. {_why_no_model(campaign)}, so the new runs fill the gaps between them."
    return f"{text}. A Gaussian process of each output chose the new ones."


def _why_no_model(campaign: Campaign) -> str:
    problem, worked = campaign.problem, campaign.runs[~campaign.runs.failed]
    if len(np.unique(worked.values, axis=0)) < first_runs(problem):
        return "That is too few for a model"
    if is_flat(problem, worked):
        return "No output has varied yet"
    return "Too few of them have every output for a model"


def _outlook(campaign: Campaign) -> str:
    problem, outlook = campaign.problem, campaign.outlook
    chance = f"{outlook.chance:.0%}"
    if outlook.verdict == "too early":
        return (
            "Go on: the runs are too few, or the model too poor, to tell how much is left to gain."
        )
    if outlook.verdict == "infeasible" and not problem.constraints:
        return "Go on: no run so far has allowed values and an objective that is a number."
    if outlook.verdict == "infeasible":
        return f"The most promising new run has a chance of about {chance} to meet every limit."
    gain = f"improve the {problem.goal} by {with_unit(f'{outlook.gain:.2g}', problem.unit)}"
    if problem.objectives:
        gain = f"advance the front by {outlook.gain:.1%} of its extent"
    if outlook.verdict == "likely":
        return (
            f"More runs are likely to pay. The most promising is expected to {gain}, and the "
            f"safest has a chance of about {chance} to be an improvement."
        )
    return (
        f"More runs are unlikely to pay much: the most promising is expected to {gain}. That is "
        "the model's view, and it can't see a narrow peak between the runs."
    )


def _next_runs(campaign: Campaign) -> Table:
    space, batch = campaign.problem.space, campaign.batch
    runs = [space.present(each) for each in batch.values]
    columns: list[tuple[str, list[Cell]]] = [("Run", list(range(1, len(runs) + 1)))]
    columns += [
        (label(v.name, v.unit), [with_unit(each[v.name], "") for each in runs])
        for v in space.chosen.variables
    ]
    columns += [
        (f"Predicted {fit.name}", [with_interval(each[fit.name]) for each in campaign.predictions])
        for fit in campaign.fits[:_MOST_PREDICTED]
    ]
    columns.append(("Chosen for", list(batch.reasons)))
    caption = f"{SUGGESTED} has these under your table's own headers."
    if campaign.fits:
        caption += " Brackets hold 95% intervals, without the scatter of a single run."
    return Table.of_columns(columns, caption)


def _best_blocks(campaign: Campaign, table: RunTable) -> list[Block]:
    problem, runs, best = campaign.problem, campaign.runs, campaign.best[:_MOST_ROWS]
    values = [problem.space.present(each) for each in runs.values[best]]
    columns: list[tuple[str, list[Cell]]] = [("In the table", [table.rows[k] for k in best])]
    columns += [
        (label(v.name, v.unit), [with_unit(each[v.name], "") for each in values])
        for v in problem.space.chosen.variables
    ]
    columns += [(problem.outputs[k], runs.outputs[best, k].tolist()) for k in problem.used_outputs]
    caption = "The outputs are as you measured them."
    if campaign.design and not campaign.design.feasible:
        caption += f" This run is the nearest, and misses {listing(campaign.design.violated)}."
    if campaign.smoothed and not problem.objectives:
        smoothed = (f"{n} at {with_interval(x)}" for n, x in campaign.estimates[0].items())
        caption += f" One reading may be lucky: the model puts {listing(smoothed)}."
    return [Table.of_columns(columns, caption), _progress(campaign)]


def _progress(campaign: Campaign) -> Plot:
    problem, objectives = campaign.problem, campaign.objectives
    x, y = np.arange(1, len(objectives) + 1), objectives[:, 0]
    labels = ["Finished run", label(problem.goal, problem.unit)]
    if problem.objectives:
        x, y = objectives.T[:2]
        labels = [label(each.name, each.unit) for each in problem.objectives[:2]]
    kinds = {"Feasible": campaign.feasible, "Infeasible": ~campaign.feasible & np.isfinite(y)}
    series = [
        Series(kind if problem.constraints else "Run", x[own], y[own], "points", kind != "Feasible")
        for kind, own in kinds.items()
        if own.any()
    ]
    series.append(Series("Best", x[campaign.best], y[campaign.best], "marks"))
    return Plot(
        name="runs",
        caption="Each point is one run, as you measured it.",
        x_label=labels[0],
        y_label=labels[1],
        series=series,
        whole_x=not problem.objectives,
    )


def _surface_section(campaign: Campaign) -> Section:
    rows: list[list[Cell]] = [
        [
            each.name,
            percent(round(each.explained, 2)),
            f"{each.noise:.2g}" if campaign.smoothed else "",
        ]
        for each in campaign.fits
    ]
    caption = (
        "The model is tested by predicting each run from the others. If it predicts less than 50% "
        "of the variance, the figures of its predictions are only a guess."
    )
    header = ["Output", "Variance predicted", "Scatter of one run"]
    blocks: list[Block] = [Table(header, rows, caption).without_blanks()]
    if campaign.map is not None:
        blocks += _maps(campaign, campaign.map)
    for number, (name, slices) in enumerate(groupby(campaign.slices, lambda s: s.output), 1):
        caption = f"{name} along each variable, with the others as in the best run."
        blocks.append(panels(f"slices-{number}", caption, [_slice(campaign, s) for s in slices]))
    return Section("The fitted surface", blocks)


def _maps(campaign: Campaign, found: Map) -> list[Heatmap]:
    variables = [campaign.problem.space.variables[index] for index in found.variables]
    x, y = (f"log10 of {v.name}" if v.log else label(v.name, v.unit) for v in variables)
    others = (
        ", with the others as in the best run" if campaign.problem.space.movable.sum() > 2 else ""
    )
    layers = [
        ("surface", found.mean, found.output, f"The predicted {found.output}{others}."),
        (
            "uncertainty",
            found.reach,
            "Uncertainty",
            "Half the width of that prediction's 95% band.",
        ),
    ]
    return [
        Heatmap(
            name=name,
            caption=caption,
            x_label=x,
            y_label=y,
            x=found.x,
            y=found.y,
            z=z,
            z_label=title,
            z_range=(float(z.min()), float(z.max())),
        )
        for name, z, title, caption in layers
    ]


def _slice(campaign: Campaign, found: Slice) -> Plot:
    variable = campaign.problem.space.variables[found.variable]
    mean, low, high = found.y.T
    at = campaign.runs.values[campaign.best[0], found.variable]
    series = [
        Series("Predicted", found.x, mean, "line+points" if is_coarse(variable) else "line"),
        Series("Best run", [at], [campaign.estimates[0][found.output].value], "marks"),
    ]
    return Plot(
        x_label=label(variable.name, variable.unit),
        y_label=found.output,
        series=series,
        bands=[Band("95% band", found.x, low, high)],
        log_x=variable.log,
        x_names=dict(enumerate(variable.labels)) or None,
    )


def _effects_section(campaign: Campaign) -> Section:
    space, effects = campaign.problem.space, campaign.effects
    assert effects is not None
    names = [name for name, moves in zip(space.names, space.movable, strict=True) if moves]
    order = np.argsort(-effects.max(axis=0), kind="stable")
    columns: list[tuple[str, list[Cell]]] = [("Variable", [names[k] for k in order])]
    columns += [
        (fit.name, [f"{share:.0%}" for share in shares[order]])
        for fit, shares in list(zip(campaign.fits, effects, strict=True))[:_MOST_COLUMNS]
    ]
    caption = (
        "The share of each output's variance that each variable causes, according to the model "
        "(total Sobol' indices). An interaction counts for each of its variables, so the shares "
        "can add up to over 100%."
    )
    return Section("Each variable's effect", [Table.of_columns(columns, caption)])
