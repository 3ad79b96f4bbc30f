"""Warnings that only the best fit can raise: signs that the model or its noise is wrong."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.special import chdtrc, fdtrc

from psoapps.core.blocks import Text
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.noise import COUNTS
from psoapps.workflows.fit.curves import Trace
from psoapps.workflows.fit.quality import Comparison, Quality

_SURPRISING = 1e-3  # A probability.
_LEAST_SERIAL_CORRELATION = 0.5
_CLEAR_GAIN = 3.0  # In log-likelihood.
_OUTLYING, _FAR_LIMIT = 6.0, 4.0  # Robust standard deviations.


def doubts(fit: Calibration, quality: Quality, traces: Sequence[Trace]) -> list[Text]:
    texts = [*_aliases(fit, quality, traces), *_effort(fit, quality.steps)]
    for each in quality.comparisons:
        # Below the floor, what is left is rounding.
        errors = each.measured * each.deviations.max()
        if len(errors) > 3 and np.std(errors) > 2 * each.observation.least_sd:
            # One fault tends to show as the others too, so the likeliest cause speaks alone.
            faults = (_unlike_replicates, _far_limit, _scatter, _drift, _fanning, _outlier)
            texts += [text for fault in faults for text in fault(each)][:1]
    return [Text(text, "warning") for text in texts]


def _unlike_replicates(each: Comparison) -> Iterator[str]:
    """Whether tables that share an experiment differ by more than noise, by the F test."""
    data, measured = each.observation.data, each.observation.data.sides == 0
    if len(data.sources) < 2 or data.experiments.any():
        return
    _, tables, sizes = np.unique(data.origins[measured, 0], return_inverse=True, return_counts=True)
    z, groups = each.measured, len(sizes)
    means = np.bincount(tables, z) / sizes
    between, within = sizes @ (means - z.mean()) ** 2, ((z - means[tables]) ** 2).sum()
    if 1 < groups < len(z) and between > within / 4 > 0:
        ratio = between / (groups - 1) / (within / (len(z) - groups))
        if fdtrc(groups - 1, len(z) - groups, ratio) < _SURPRISING:
            yield (
                f"The tables are fitted as replicates of one experiment, but their values of "
                f"{each.observation.name} differ. If they began differently, give each initial "
                "value a parameter with `per: experiment`."
            )


def _far_limit(each: Comparison) -> Iterator[str]:
    """A censored value has no residual, so it can't show as an outlier."""
    observation, data = each.observation, each.observation.data
    with np.errstate(all="ignore"):
        fitted = np.log(each.fitted) if observation.noise.logged else each.fitted
        beyond = np.nan_to_num(data.sides * (observation.targets - fitted) / each.deviations)
    row, typical = int(beyond.argmax()), float(np.median(np.abs(each.measured))) / 0.6745
    if observation.noise.type not in COUNTS and beyond[row] > max(_FAR_LIMIT * typical, 2.5):
        yield (
            f"{data.place(row)}: this is censored at {data.values[row]:g}, where the fit has "
            f"{each.fitted[row]:.3g}, and so pulls on it. If it was not measured, empty the cell."
        )


def _scatter(each: Comparison) -> Iterator[str]:
    """Noise that is given, not estimated, can be too small for the data."""
    noise, count = each.observation.noise, len(each.measured)
    total = float(each.measured @ each.measured)
    given = noise.type == "poisson" or (noise.sd is not None and not noise.laplace)
    if given and total > 1.5 * count and chdtrc(count, total) < _SURPRISING:
        fix = "Use `negative-binomial`" if noise.sd is None else "Have the noise estimated"
        yield (
            f"{each.observation.name} scatters {math.sqrt(total / count):.3g} times as much as its "
            f"noise allows, so the intervals are too narrow. {fix}, or revise the model."
        )


def _drift(each: Comparison) -> Iterator[str]:
    z = each.measured
    serial = z[1:] @ z[:-1] / (z @ z)
    if serial > _LEAST_SERIAL_CORRELATION and serial * math.sqrt(len(z)) > 2.6:
        yield (
            f"The residuals of {each.observation.name} run in streaks, where noise would scatter. "
            "The model may be missing something, and the intervals are then too narrow."
        )


def _fanning(each: Comparison) -> Iterator[str]:
    """Whether noise that grows with the value would suit these very residuals better."""
    observation = each.observation
    if observation.noise.type != "normal" or observation.noise.sd is not None:
        return
    sizes = each.fitted[observation.data.sides == 0] / observation.size
    variances = sizes**2 + np.geomspace(1e-5, 10, 13)[:, None]
    levels = np.mean(each.measured**2 / variances, axis=1) / np.mean(each.measured**2)
    gains = -(len(sizes) * np.log(levels) + np.log(variances).sum(axis=1)) / 2
    if gains.max() > _CLEAR_GAIN + 0.005 * len(sizes):
        yield (
            f"The scatter of {observation.name} grows with its size, but one level is assumed, so "
            "the intervals may mislead. Try `lognormal` or `combined` under `noise`."
        )


def _outlier(each: Comparison) -> Iterator[str]:
    sizes, observation = np.abs(each.residuals), each.observation
    typical, row = float(np.nanmedian(sizes)) / 0.6745, int(np.nanargmax(sizes))
    # With few values the typical size is itself unsure.
    limit = _OUTLYING * (1 + 20 / len(each.measured))
    if observation.noise.type not in COUNTS and sizes[row] > max(limit * typical, 2):
        yield (
            f"{observation.data.place(row)}: {observation.data.values[row]:g} lies far further "
            "from the fit than the other values, and pulls on it. Check it."
        )


def _aliases(fit: Calibration, quality: Quality, traces: Sequence[Trace]) -> Iterator[str]:
    for each, trace in product(quality.comparisons, traces):
        if (
            trace.observation is not each.observation
            or fit.model.experiments[trace.experiment].events
        ):
            continue
        fitted = each.fitted[each.observation.data.experiments == trace.experiment]
        turns = np.diff(np.sign(steps := np.diff(trace.y))) != 0
        swings = np.abs(steps).sum() > 2 * np.abs(np.diff(fitted)).sum()
        if swings and turns.sum() > max(len(np.unique(fitted)) / 2, 3):
            yield (
                f"The fitted {trace.name} swings between the samples, so it may be an alias of a "
                "slower curve. Bound the parameters to rule such speeds out."
            )
            return


def _effort(fit: Calibration, steps: int) -> Iterator[str]:
    if fit.model.dynamic and steps > fit.simulator.budget(fit.predictor.rows) / 2:
        yield (
            "This fit takes over half of the integrator's steps, so a better one may have been cut "
            f"off. Allow more, as in `solver: {{steps: {10 * steps}}}`."
        )
