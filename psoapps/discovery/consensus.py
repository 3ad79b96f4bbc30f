"""A driven model that can be trusted with other inputs, where no choice of terms is right.

Unlike models that fit the data alike can part, or blow up, when the inputs come in another order.
Their median is a better guide there than any one of them.
"""

from collections.abc import Sequence

import numpy as np

from psoapps.discovery.drive import Drive
from psoapps.discovery.library import Trajectory
from psoapps.discovery.shooting import BY_STARTS_ALONE, Fit, MultipleShooting

_SHIFTS, _REFITTED, _FEWEST_MODELS = 4, 3, 3


def most_typical(fits: Sequence[Fit], shooting: MultipleShooting) -> Fit:
    """Refit the models nearest to the median, to it as well as to the data, and return the best."""
    library, (times, values, drive) = shooting.library, shooting.trajectories[0]
    assert drive is not None
    if len(fits) < _FEWEST_MODELS:
        return fits[0]
    levels, held = drive.at(times), [not each.any() for each in drive.slopes.T]
    shifted = [np.roll(levels, k * len(times) // _SHIFTS, axis=0) for k in range(_SHIFTS)]
    orders = [*shifted[1:], *(each[::-1] for each in shifted)]
    drives = [Drive.of(times, each, held) for each in orders]
    runs = library.dynamics.runs(times, np.tile([0, len(times)], (len(drives), 1)), drives)
    starts = [np.tile(fit.starts[0], (len(drives), 1)) for fit in fits]
    simulated = [
        library.dynamics.simulate(fit.equations, runs, own, shooting.tolerance)[:, 0]
        for fit, own in zip(fits, starts, strict=True)
    ]
    paths, size = shooting.as_read(np.array(simulated)), library.measured
    distances = np.full(len(fits), np.inf)
    if not (stable := np.isfinite(paths).all(axis=(1, 2))).any():
        return fits[0]
    median = np.median(paths[stable], axis=0)
    gaps = (paths[stable] - median)[..., :size] / np.nanstd(values[:, :size], axis=0)
    distances[stable], median[:, size:] = (gaps**2).mean(axis=(1, 2)), np.nan

    made_up = map(Trajectory, [times] * len(drives), np.split(median, len(drives)), drives)
    both = shooting.with_records(list(made_up))
    nearest = distances.argsort()[: min(_REFITTED, stable.sum())]
    trials = (
        both.trial(fits[k].support, fits[k].equations, np.vstack([fits[k].starts, starts[k]]))
        for k in nearest
    )
    best = min(map(both.fit, trials), key=lambda each: each.deviance)
    alone = shooting.trial(best.support, best.equations, best.starts[: len(shooting.spans)])
    return shooting.fit(alone, by=BY_STARTS_ALONE)
