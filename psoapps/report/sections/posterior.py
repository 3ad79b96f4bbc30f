"""The report's account of a posterior: its intervals, its shapes and its checks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.blocks import Block, Cell, Explanation, Panels, Plot, Section, Series, Table, Text
from psoapps.inference.estimates import Estimate
from psoapps.inference.forecast.scores import Scores
from psoapps.inference.posterior.result import GOOD_ESS, GOOD_R_HAT, MarginalPosterior, Posterior
from psoapps.inference.posterior.shapes import Shapes, shapes_of
from psoapps.inference.problem import EstimationProblem
from psoapps.report.folder import SAMPLES
from psoapps.report.sections.estimates import interval_text
from psoapps.report.sections.plots import MOST_PANELS, only_drawn, panels
from psoapps.report.sections.scores import coverage_in_words, scored_panels, with_doubt
from psoapps.report.sections.wording import aligned, counted, in_words, significant

_MOST_PAIRS, _DOTS, _LONGEST_LABEL = 15, 700, 20
_MANY_FAILED, _CLEARLY_BETTER = 0.01, 0.5
_LOG_AXIS_RATIO = 5  # A narrower range reads better on a linear axis.
_ENDINGS = {
    "converged": "Sampling ended",
    "time": "The time for sampling ran out",
    "evaluations": "The evaluations for sampling ran out",
    "interrupted": "Sampling was interrupted",
}


def with_posterior(
    explanation: Explanation, fit: EstimationProblem, posterior: Posterior, check: Scores | None
) -> Explanation:
    lead = [_outcome(posterior), *_remarks(posterior)]
    if posterior.improper:
        return with_doubt(explanation, "the posterior is improper").extended(lead)
    if not posterior.converged:
        explanation = with_doubt(explanation, "the posterior has not converged")
    if posterior.draws is None:
        return explanation.extended(lead)
    rows = [_row(name, each) for name, each in posterior.marginals.items() if each.sd != 0]
    header = ["Name", "Mean", "Sd", "95% interval", "R-hat", "Effective samples"]
    caption = (
        "Each interval leaves 2.5% of the posterior on either side. A parameter without a prior is "
        "uniform on its scale, within its bounds."
    )
    blocks: list[Block] = [Table(header, rows, caption), *_figures(fit, posterior)]
    sections = [Section("Posterior", blocks)]
    if check:
        caption = f"The data beside draws from the posterior. {coverage_in_words(check)}"
        figure = scored_panels("predictive", caption, fit, check, "Measured")
        sections.append(Section("Predictive check", [figure]))
        if check.falls_short:
            text = f"The posterior does not reproduce the data. {coverage_in_words(check)}"
            lead.append(Text(f"{text} Check the model, its noise and its priors.", "warning"))
    title = "posterior" if posterior.converged else "not converged"
    table = [[title, "mean", "sd", *header[3:5], "ESS"], *([str(x or "") for x in r] for r in rows)]
    explanation = replace(explanation, printed=[*explanation.printed, *aligned(table)])
    return explanation.extended(
        lead, sections, {SAMPLES: Table.of_columns(posterior.samples.items())}
    )


def _outcome(posterior: Posterior) -> Text:
    if posterior.improper:
        limits = [
            f"{name} goes to {' or '.join(ends)}" for name, ends in posterior.improper.items()
        ]
        fix = f"Give {in_words(list(posterior.improper))} `bounds` or a `prior`."
        if all(name not in posterior.marginals for name in posterior.improper):
            fix = "State the `sd` under `noise`, or add data."
        return Text(
            f"The posterior is improper: the likelihood does not fall away as {in_words(limits)}, "
            f"and no bound or prior stops that. So it has no samples or intervals. {fix}",
            "warning",
        )
    ending = _ENDINGS[posterior.stop]
    if posterior.draws is None:
        return Text(f"{ending} before there were any samples. Give more --time.", "warning")
    chains, draws = posterior.draws.shape[:2]
    figures = (
        f"R-hat is at most {posterior.r_hat:.3f}, and the effective sample size at least "
        f"{posterior.ess:,.0f}, in {chains} chains of {draws:,} draws"
    )
    if not posterior.converged:
        return Text(
            f"{ending} before the chains converged, so don't rely on the posterior. {figures}; "
            f"they should be under {GOOD_R_HAT} and over {GOOD_ESS}. Give more --time, or narrow "
            "the bounds or the priors.",
            "warning",
        )
    start = "The" if posterior.stop == "converged" else f"{ending}, but the"
    return Text(f"{start} posterior has converged: {figures}.")


def _remarks(posterior: Posterior) -> Iterator[Text]:
    if posterior.short_by > _CLEARLY_BETTER:
        text = (
            f"The sampler found a better fit than the estimates, by {posterior.short_by:.3g} "
            "in log-likelihood. The posterior includes it. Fit again with more --runs."
        )
        yield Text(text, "warning")
    if posterior.failed:
        text = (
            f"Of the sampler's {posterior.evaluations:,} simulations, {posterior.failed:,} failed. "
            "The posterior leaves out the values at which they do."
        )
        many = posterior.failed > _MANY_FAILED * posterior.evaluations
        yield Text(text, "warning" if many else "plain")
    for name, each in posterior.marginals.items():
        if each.undefined:
            text = (
                f"{name} has no value in {counted(each.undefined, 'sample')}, and so no posterior."
            )
            yield Text(text, "warning")


def _row(name: str, marginal: MarginalPosterior) -> list[Cell]:
    if math.isnan(marginal.mean):
        return [name, *[None] * 5]
    size = abs(marginal.mean) / marginal.sd
    mean = significant(marginal.mean, max(4, 2 + math.ceil(math.log10(size + 1))))
    interval = interval_text(Estimate(name=name, value=marginal.mean, interval=marginal.interval))
    mixing = f"{marginal.r_hat:.3f}", f"{min(marginal.ess, marginal.tail_ess):,.0f}"
    return [name, mean, significant(marginal.sd, 3), interval, *mixing]


def _figures(fit: EstimationProblem, posterior: Posterior) -> list[Panels]:
    space, samples = fit.space, posterior.samples
    values = np.array([samples[name] for name in space.names]).T
    free = np.flatnonzero(np.ptp(values, axis=0)).tolist()
    plots = [_shapes_plot(shapes_of(fit, i, values[:, i])) for i in free[:MOST_PANELS]]
    caption = (
        "Each parameter's prior and posterior, scaled to the same height, as densities on its own "
        "scale. Where they look alike, the data add little to the prior."
    )
    caption += only_drawn(len(plots), len(free), "parameters")
    figures = [panels("posterior", caption, plots, 3)] if plots else []
    if len(free) > 1:
        figures.append(_pair_plots(fit, values, free))
    return figures


def _shapes_plot(shapes: Shapes) -> Plot:
    series = [
        Series("Posterior", shapes.edges, shapes.posterior, "steps"),
        Series("Prior", shapes.x, shapes.prior, "dashes"),
    ]
    return Plot(
        x_label=shapes.name,
        y_label="",
        series=series,
        log_x=shapes.logged and shapes.x[-1] > _LOG_AXIS_RATIO * shapes.x[0],
        y_range=(0, 1.08),
    )


def _pair_plots(fit: EstimationProblem, values: Matrix, free: Sequence[int]) -> Panels:
    names, pairs = fit.space.names, list(combinations(free, 2))
    dots = values[:: 1 + len(values) // _DOTS]
    logged = fit.space.log & (dots.max(axis=0) / _LOG_AXIS_RATIO > dots.min(axis=0))
    caption = f"{len(dots):,} of the samples, for each pair of parameters."
    if len(pairs) > _MOST_PAIRS:
        with np.errstate(all="ignore"):  # A fixed parameter has no correlation.
            strengths = np.nan_to_num(np.abs(np.corrcoef(fit.space.encode(dots).T)))
        pairs = sorted(pairs, key=lambda pair: -strengths[pair])[:_MOST_PAIRS]
        caption = f"{len(dots):,} of the samples, for the {_MOST_PAIRS} most correlated pairs."
    plots = [
        Plot(
            x_label=names[a],
            y_label=names[b][:_LONGEST_LABEL],
            series=[Series("Sample", dots[:, a], dots[:, b], "dots")],
            log_x=bool(logged[a]),
            log_y=bool(logged[b]),
        )
        for a, b in pairs
    ]
    return panels("pairs", caption, plots, 3)
