"""The report of a plan."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from psoapps.core.arrays import Indices
from psoapps.core.blocks import Block, Explanation, Level, Plot, Section, Series, Table, Text
from psoapps.core.errors import listing
from psoapps.inference.planning.analysis import PlanAnalysis, PlannedCurve, Precision
from psoapps.report.folder import PLAN
from psoapps.report.sections.plots import panels
from psoapps.report.sections.wording import aligned, counted, in_words, label, significant

_MOST_PRINTED, _MOST_IN_HEADLINE = 16, 6
_NOTABLE_WIDENING, _NOTABLE_GAIN = 1.2, 1.01


def explain_plan(analysis: PlanAnalysis) -> Explanation:
    task, measurements = analysis.survey.task, _measurements(analysis, analysis.chosen)
    intervals, even = _intervals(analysis), _measurements(analysis, analysis.even)
    caption = "The planned measurements on the model's curves."
    plots = [_plot(analysis, curve) for curve in analysis.curves]
    blocks: list[Block] = [measurements, panels("plan", caption, plots)]
    return Explanation(
        headline=_headline(analysis),
        lead=[
            *(Text(each, "warning") for each in _warnings(analysis)),
            *map(Text, _lead(analysis)),
        ],
        printed=[*_printed(measurements), "", *_printed(intervals), ""],
        sections=[
            Section("The plan", blocks),
            Section("What it will teach", [intervals, *map(Text, _assumptions(analysis))]),
            *task.sections(),
        ],
        appendix=[Section("The evenly spaced measurements", [even])],
        attachments={PLAN: Table.of_columns(analysis.columns(analysis.chosen).items())},
    )


def _headline(analysis: PlanAnalysis) -> str:
    survey, task, offered = analysis.survey, analysis.survey.task, analysis.survey.candidates
    planned = counted(task.count, "measurement")
    if analysis.missed:
        return f"{planned} can't determine {in_words(analysis.missed)}"
    if task.target and not survey.target:
        return f"No plan can determine {task.target}, so this one is for the parameters as a whole"
    aims = [survey.target] if survey.target else task.knowledge.space.names
    promises = analysis.promises
    left = [name for name in aims if name in promises and promises[name].planned.is_open]
    if survey.assumed_noise:  # A wide interval may then be only the assumption's doing.
        left = [name for name in left if name in analysis.unattainable]
    doubt = f", but {in_words(left)} will stay undetermined" if left else ""
    doubt = doubt if task.knowledge.degrees_of_freedom > 0 else ""
    aim = f"To determine {survey.target}, measure" if survey.target and not left else "Measure"
    places = np.unique(offered.x[analysis.chosen]).tolist()
    names = list(dict.fromkeys(analysis.columns(analysis.chosen)["variable"]))
    first, *others = (offered.arms[i].varied for i in np.unique(offered.arm[analysis.chosen]))
    if first:
        varied = f"several values of {in_words(list(first))}" if others else _values(first)
        doubt = f", with {varied}{doubt}"
    if len(places) > _MOST_IN_HEADLINE:
        return f"{aim} {in_words(names)} at {len(places)} values of {task.x_name}{doubt}"
    written = [task.axis.written(x) if task.x_name == "t" else f"{x:.10g}" for x in places]
    return f"{aim} {in_words(names)} at {task.x_name} = {in_words(written)}{doubt}"


def _warnings(analysis: PlanAnalysis) -> Iterator[str]:
    yield from _about_parameters(analysis)
    yield from _about_noise(analysis)
    survey = analysis.survey
    if survey.left_out:
        total = survey.left_out + len(survey.candidates)
        yield (
            f"The model has no value for {survey.left_out:,} of the {total:,} measurements on "
            f"offer, so they were left out: {survey.why_left_out}."
        )
    if survey.failed_draws:
        yield (
            f"The simulation failed for {counted(survey.failed_draws, 'draw')} of the parameters. "
            f"The plan rests on the estimates and {counted(survey.draws, 'other draw')}."
        )
    if survey.cut_short:
        drawn = counted(survey.draws, "draw")
        yield f"The time ran out after {drawn} of the parameters. More --time would allow more."


def _about_parameters(analysis: PlanAnalysis) -> Iterator[str]:
    survey, task = analysis.survey, analysis.survey.task
    if analysis.missed and task.count < analysis.least_count:
        yield (
            f"There are too few measurements: the parameters need at least {analysis.least_count}. "
            "Raise --count, or aim at one quantity with --for."
            if not survey.target
            else f"There are too few measurements. Raise --count to {analysis.least_count}."
        )
    elif analysis.missed:
        yield f"This plan leaves {in_words(analysis.missed)} open. Raise --count."
    if task.target and not survey.target:
        yield f"No measurements on offer can determine {task.target}, so --for has no effect."
    for names, combination in analysis.confounded:
        only = f"only {combination}" if combination else "only a combination of them"
        yield (
            f"No measurements on offer can tell {in_words(names)} apart: they determine {only}. "
            "Fix one, or offer other measurements. The plan is for what can be determined."
        )
    grouped = {name for each in analysis.confounded for name in each.names}
    grouped.update(analysis.set_aside)
    if alone := [name for name in analysis.unattainable if name not in grouped]:
        yield f"No measurement on offer depends on {in_words(alone)}. The plan is for the rest."
    if analysis.set_aside:
        held = [f"{n} = {significant(analysis.promises[n].value, 3)}" for n in analysis.set_aside]
        yield (
            f"At {in_words(held)}, on a bound or with almost no effect, these measurements can't "
            "determine a value. The plan and the other intervals take it as known. To plan for "
            "it, use the model file with a value at which it matters."
        )
    if analysis.nonlinear:
        yield (
            f"For {in_words(analysis.nonlinear)}, the linear theory behind these intervals is far "
            "from the fit's own. Use them to compare plans, and not as a promise."
        )
    if analysis.on_a_bound:
        yield (
            f"On a bound: {in_words(analysis.on_a_bound)}. The plan treats such a parameter as "
            "free to move, so the intervals are rough, and may be too wide."
        )


def _about_noise(analysis: PlanAnalysis) -> Iterator[str]:
    survey, task = analysis.survey, analysis.survey.task
    if survey.assumed_noise:
        levels = [f"{_values(own)} for {name}" for name, own in survey.assumed_noise.items()]
        yield (
            f"The model doesn't say how large the noise is, so the plan assumes {listing(levels)}. "
            "The intervals scale with that. To set it, give an `sd` under `noise`."
        )
    if task.knowledge.degrees_of_freedom <= 0:
        yield "The fit has too few measurements to estimate the noise, so no interval is known."
    if analysis.likely_censored:
        yield (
            f"{analysis.likely_censored} of the planned values will more likely than not lie "
            "beyond a limit of detection."
        )
    if len(analysis.tiny):
        name = analysis.columns(analysis.tiny)["variable"][0]
        yield (
            f"The plan counts on measuring {name} at {survey.outlook.means[analysis.tiny[0]]:.2g}, "
            "with the same relative error as ever. If there is a limit of detection, state it as "
            "`below` under `noise`."
        )


def _lead(analysis: PlanAnalysis) -> Iterator[str]:
    survey, task, known = analysis.survey, analysis.survey.task, analysis.survey.task.knowledge
    aim = survey.target if survey.target else "all parameters (D-optimal)"
    counts = ["the new measurements", *(["the priors"] if known.priors else [])]
    if known.fit and not task.fresh:
        counts.insert(0, f"the {counted(known.fit.count, 'measurement')} so far")
    source = "posterior" if known.samples is not None else "fit's uncertainty"
    where = "at the estimates" if known.fit else "at the model's starting values"
    if survey.draws:
        drawn = counted(survey.draws, "draw")
        where = f"on average over the estimates and {drawn} from the {source}"
    yield (
        f"This is the best plan found for determining {aim}. It is judged by the information in "
        f"{in_words(counts)}, {where}."
    )
    variance = "its variance" if survey.target else "a typical parameter's variance"
    if analysis.gain > _NOTABLE_GAIN:
        factor = significant(analysis.gain, 3)
        yield f"Evenly spaced measurements would leave {variance} {factor} times as large."
    elif math.isfinite(analysis.gain):
        yield "Evenly spaced measurements would do about as well."
    if len(np.unique(survey.candidates.arm[analysis.chosen])) > 1:
        varied = in_words(list(survey.candidates.arms[0].varied))
        yield f"Measurements that differ in {varied} belong to separate runs."


def _assumptions(analysis: PlanAnalysis) -> Iterator[str]:
    yield (
        "These intervals come from the Fisher information at the values shown, with the noise at "
        "its present level. A fit's own intervals follow the likelihood, and differ where they "
        "are wide. An end that would pass a bound is open."
    )
    if analysis.survey.task.fresh and analysis.survey.task.knowledge.fit:
        yield "The new study stands alone: only the intervals under Now use the data so far."
    if math.isnan(analysis.widening):
        yield "The study has no measurement to spare, so it can't estimate its own noise."
    elif analysis.widening > _NOTABLE_WIDENING:
        yield (
            "If the study must also estimate its own noise, its intervals will be about "
            f"{analysis.widening:.2g} times as wide."
        )


def _measurements(analysis: PlanAnalysis, chosen: Indices) -> Table:
    distinct, firsts, repeats = np.unique(chosen, return_index=True, return_counts=True)
    distinct, repeats = distinct[np.argsort(firsts)], repeats[np.argsort(firsts)]
    outlook, columns = analysis.survey.outlook, list(analysis.columns(distinct).items())
    columns += [("repeats", repeats.tolist())]
    columns += [("expected value", [significant(x, 4) for x in outlook.means[distinct]])]
    chances = [f"{x:.0%}" if x >= 0.005 else "" for x in outlook.censored[distinct]]
    return Table.of_columns([*columns, ("chance of censoring", chances)]).without_blanks()


def _intervals(analysis: PlanAnalysis) -> Table:
    known, names = analysis.survey.task.knowledge, list(analysis.promises)
    blank = "not determined" if known.degrees_of_freedom > 0 else "unknown"

    def span(own: Precision) -> str:
        if own.is_open:
            return blank
        sizes = abs(own.low) / (own.high - own.low) if own.high > own.low else 1
        digits = min(max(3, 3 + int(math.log10(max(sizes, 1)))), 12)
        ends = ("open" if math.isnan(x) else significant(x, digits) for x in (own.low, own.high))
        return " to ".join(ends)

    rows = [
        [
            label(name, each.unit),
            significant(each.value, 4),
            span(each.now) if known.fit or known.priors else "",
            span(each.planned),
            span(each.even),
        ]
        for name, each in analysis.promises.items()
    ]
    columns = ["Name", "Value", "Now", "After the plan", "After evenly spaced"]
    target = analysis.survey.target
    highlight = names.index(target) if target in names else None
    return Table(columns, rows, "95% intervals.", highlight).without_blanks()


def _printed(table: Table) -> list[str]:
    rows = [[f"{x:.10g}" if isinstance(x, float) else str(x) for x in row] for row in table.rows]
    more = [f"and {len(rows) - _MOST_PRINTED:,} more"] if len(rows) > _MOST_PRINTED else []
    return [*aligned([table.columns, *rows[:_MOST_PRINTED]]), *more]


def _values(named: Mapping[str, float]) -> str:
    return in_words([f"{name} = {x:.10g}" for name, x in named.items()])


def _plot(analysis: PlanAnalysis, curve: PlannedCurve) -> Plot:
    survey, assay = analysis.survey, curve.assay
    offered, experiments = survey.candidates, survey.candidates.arms[0].model.experiments
    planned = offered.x[curve.chosen], survey.outlook.means[curve.chosen]
    series = [Series("Model", curve.x, curve.y), Series("Planned", *planned, "marks")]
    if curve.measured:
        series.append(Series("Measured so far", *curve.measured, "points", muted=True))
    title = [f"experiment {experiments[curve.experiment].name}"] if len(experiments) > 1 else []
    limits = [x for x in (assay.below, assay.above) if math.isfinite(x)]
    return Plot(
        title=", ".join([*title, *([_values(curve.varied)] if curve.varied else [])]),
        x_label=survey.task.axis.label if survey.task.x_name == "t" else survey.task.x_name,
        y_label=assay.name,
        series=series,
        levels=[Level("Limit of detection", x) for x in limits],
        log_y=assay.noise.logged,
    )
