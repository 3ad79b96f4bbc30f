"""A fit's profiles, traced a few at a time. That bounds the memory, and lets workers share them."""

from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.best import Best
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.parallel.jobs import Spreader
from psoapps.inference.experiment_blocks import ExperimentBlocks
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.profiles import NOTICEABLE, ProfileBranch, trace_profiles

_MOST_ENTRIES = 4_000_000  # The Hessians of one job hold about this many numbers.
_PAIRS_IF_LARGE = 6  # Time may run out, and then the jobs that have ended give their intervals.
# A large fit takes the first tolerance at which its optimum's log-likelihood errs so little.
_TOLERANCES, _ALLOWED_ERROR = (1e-4, 1e-5, 1e-6), 1e-3


class ProfileJob(NamedTuple):
    branches: list[ProfileBranch]  # Both branches of a quantity are in one job, side by side.
    threshold: float


class TracedJob(NamedTuple):
    branches: list[ProfileBranch]
    gain: float  # By how much the best point that it met beats the optimum.
    best: Best
    evaluations: int


def quantities(fit: EstimationProblem, points: Matrix) -> tuple[Matrix, Matrix]:
    """Return the parameters' coordinates and the derived quantities, and their gradients."""
    space = fit.space
    own = [index for index, variable in enumerate(space.variables) if not variable.internal]
    gradients = np.broadcast_to(np.eye(len(space))[own], (len(points), len(own), len(space)))
    if not fit.model.derived:
        return points[:, own], gradients
    values = space.decode(points)
    derived = fit.derived(values)
    by_coordinate = derived[:, 1:].mT * np.where(space.log, values, 1)[:, None]
    return np.hstack([points[:, own], derived[:, 0]]), np.hstack([gradients, by_coordinate])


def traced_in_parts(
    fit: EstimationProblem,
    branches: Sequence[ProfileBranch],
    threshold: float,
    budget: Budget,
    spreader: Spreader[EstimationProblem] | None,
) -> Generator[list[ProfileBranch] | Vector, None, None]:
    """Yield branches as they are finished, or else a better optimum, which voids them all."""
    if branches and (blocks := ExperimentBlocks.of(fit, branches[0].inside[0].point)):
        branches = yield from blocks.traced(branches, threshold, budget)
    pairs = max(_MOST_ENTRIES // (2 * len(fit.space) ** 2), 1)
    size = 2 * (min(pairs, _PAIRS_IF_LARGE) if fit.is_large else pairs)
    jobs = [
        ProfileJob(list(branches[i : i + size]), threshold) for i in range(0, len(branches), size)
    ]
    finished = 0
    with closing(_in_order(fit, jobs, budget, spreader)) as results:
        for done in results:
            yield done.best.point if done.gain > NOTICEABLE else done.branches
            finished += bool(done.branches)
    if finished < len(jobs):  # A limit has ended one of them.
        raise Stopped("time")


def _in_order(
    fit: EstimationProblem,
    jobs: list[ProfileJob],
    budget: Budget,
    spreader: Spreader[EstimationProblem] | None,
) -> Generator[TracedJob, None, None]:
    if spreader is None or len(jobs) < 2:
        for job in jobs:
            budget.spend(0)
            yield _trace(fit, budget, job)
        return
    arrived, due = dict[int, TracedJob](), 0
    try:
        with closing(spreader.each(_trace, jobs, budget)) as arrivals:
            for index, done in arrivals:
                arrived[index] = done
                while due in arrived:
                    done, due = arrived.pop(due), due + 1
                    if done.evaluations < budget.remaining:
                        budget.spent += done.evaluations
                    else:  # It is made again within what is left, as it would be without workers.
                        done = _trace(fit, budget, jobs[due - 1])
                    yield done
    except Stopped:
        yield from arrived.values()
        raise


def _trace(fit: EstimationProblem, budget: Budget, job: ProfileJob) -> TracedJob:
    optimum = job.branches[0].inside[0].point[None]
    fit = _as_loose_as_may_be(fit, fit.space.decode(optimum)) if fit.is_large else fit
    evaluator, least = Evaluator(fit.problem(as_likelihood=True), budget), np.nan
    with suppress(Stopped):
        least = float(evaluator.scores(optimum)[0])
        trace_profiles(evaluator, job.branches, partial(quantities, fit), least, job.threshold)
        return TracedJob(
            job.branches, least - evaluator.best.score, evaluator.best, evaluator.spent
        )
    return TracedJob([], least - evaluator.best.score, evaluator.best, evaluator.spent)


def _as_loose_as_may_be(fit: EstimationProblem, optimum: Matrix) -> EstimationProblem:
    precise = fit.posterior(optimum, False).value
    for loose in map(fit.loosened, _TOLERANCES):
        if abs(loose.posterior(optimum, False).value - precise) < _ALLOWED_ERROR:
            return loose
    return fit
