"""L-SHADE: differential evolution that learns its own rates, with a shrinking population."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators.differential import SuccessHistory, make_trials, select, trim
from psoapps.algorithms.operators.options import MAX_PARTICLES, round_half_up
from psoapps.algorithms.operators.stream import open_stream
from psoapps.core import capacity
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import number, setting, whole

_FINAL_POPULATION = 4  # This is the paper's minimum, which the mutation needs.
_POPULATION_PER_VARIABLE = 18  # This is the paper's tuned value.


@dataclass(frozen=True, kw_only=True)
class LShadeOptions:
    population: int | None = setting(
        None,
        whole(_FINAL_POPULATION, MAX_PARTICLES),
        f"Individuals at first; by default 18 for each variable, up to {MAX_PARTICLES:,}",
    )
    memory: int = setting(6, whole(1, 1_000), "Remembered pairs of F and CR")
    elite: float = setting(0.11, number(0, 1), "The best share that mutants head for, p")
    archive: float = setting(2.6, number(0, 10), "Archive size over population size")


def lshade(context: Context, options: LShadeOptions) -> Search:
    box, stream = context.box, open_stream(context.rng)
    limit = min(MAX_PARTICLES, capacity.COORDINATES.most // box.dimension)
    initial = options.population or min(_POPULATION_PER_VARIABLE * box.dimension, limit)
    history = SuccessHistory(options.memory, stream)
    archive = np.empty((round_half_up(options.archive * initial) + initial, box.dimension))
    archived = 0

    x = context.first_points(initial)
    f = (yield x.copy()).copy()
    while True:
        # Sorting puts the elite first, and makes shrinking drop the worst.
        size = round_half_up(initial + (_FINAL_POPULATION - initial) * context.progress)
        survivors = f.argsort(kind="stable")[:size]
        x, f = x[survivors], f[survivors]
        archived = trim(archive, archived, round_half_up(options.archive * size), stream)

        rates = history.draw(size)
        elite = max(2, round_half_up(options.elite * size))
        trials = make_trials(x, archive[:archived], elite, rates, box.lower, box.upper, stream)
        scores = yield trials
        gains, archived = select(x, f, trials, scores, archive, archived)
        history.learn(rates, gains)


LSHADE = Algorithm(
    lshade,
    LShadeOptions,
    source=(
        "Tanabe and Fukunaga (2014), Improving the Search Performance of SHADE Using Linear "
        "Population Size Reduction"
    ),
    description=(
        "Not a swarm but a differential evolution. Each trial steps toward one of the best "
        "individuals and along the difference of two others, so its steps adapt to the valley's "
        "shape. The step size and crossover rate are drawn around values that succeeded lately. "
        "The population shrinks to 4 over the budget, which must be many times its first size."
    ),
)
