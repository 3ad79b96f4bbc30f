"""The choice of a plan as a `Problem`, whose own search exchanges one measurement at a time."""

from functools import partial
from itertools import count

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.space import Space
from psoapps.core.structure import Evaluating, Outputs, SearchContext, Structure
from psoapps.core.variables import Variable
from psoapps.inference.planning.criterion import Criterion

_GAIN = 1e-9  # A smaller relative gain is rounding.
_PATIENCE = 40  # Descents in a row that find nothing better.
_REDRAWN = 3  # Every other descent starts from the best plan, with so many measurements redrawn.
# No descent begins after this much arithmetic, which takes some seconds. It is counted and not
# timed, so that a seed gives one answer. A scan has a fixed cost too.
_MOST_WORK, _WORK_PER_ENTRY, _WORK_PER_SCAN = 2e10, 16, 2e6


def exchange_problem(name: str, title: str, criterion: Criterion, start: Indices) -> Problem:
    """Pose it with a variable for each measurement, whose value is the number of a candidate."""
    last = criterion.roots.shape[1] - 1

    def evaluate(plans: Matrix) -> Outputs:
        return Outputs(np.array([criterion(plan) for plan in plans.astype(np.int64)]))

    return Problem(
        name=name,
        title=title,
        space=Space(Variable.stepped(f"measurement[{i}]", 0, last, 1) for i in range(len(start))),
        evaluate=evaluate,
        goal="mean standard error" if criterion.target is None else "standard error",
        structure=Structure(
            starts=start[None].astype(float), own_search=partial(_search, criterion)
        ),
    )


def _search(criterion: Criterion, context: SearchContext) -> Vector:
    evaluator, rng, (_, candidates, size) = context.evaluator, context.rng, criterion.roots.shape
    evaluator.begin("refine", "exchange")
    best = plan = evaluator.space.decode(context.start[None])[0].astype(np.int64)
    least, improved, work = np.inf, 0, 0.0
    for descent in count():
        score, scans = _descend(criterion, evaluator, plan)
        if score < least * (1 - _GAIN):
            best, least, improved = plan, score, descent
        work += scans * (criterion.roots.size * (size + _WORK_PER_ENTRY) + _WORK_PER_SCAN)
        if descent - improved >= _PATIENCE or work > _MOST_WORK:
            break
        plan = rng.permutation(best)
        redrawn = min(_REDRAWN, len(best)) if descent % 2 else len(best)
        plan[:redrawn] = rng.integers(candidates, size=redrawn)
    return np.asarray(evaluator.space.encode(best[None].astype(float))[0])


def _descend(criterion: Criterion, evaluator: Evaluating, plan: Indices) -> tuple[float, int]:
    """Exchange in place until no one exchange helps. Return the score and the number of scans."""

    def scored(trial: Indices) -> float:
        return float(evaluator.scores(evaluator.space.encode(trial[None].astype(float)))[0])

    score, scans, settled, slot = scored(plan), 0, set[int](), 0
    while not settled.issuperset(plan.tolist()):
        slot = (slot - 1) % len(plan)  # Backwards, so that the others adapt to any redrawn ones.
        if plan[slot] in settled:
            continue
        evaluator.spend(1)
        trial, scans = plan.copy(), scans + 1
        trial[slot] = criterion.best_addition(np.delete(plan, slot))
        if trial[slot] != plan[slot] and (found := scored(trial)) < score * (1 - _GAIN):
            plan[slot], score = trial[slot], found
            settled.clear()
        settled.add(int(plan[slot]))
    return score, scans
